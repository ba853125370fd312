"""Policies that are given as data, so that all about them is known."""

import copy
from abc import abstractmethod
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np

from goal_env._core.actions import drawn
from goal_env._core.dynamics import Queue
from goal_env._core.policy import Actor, Policy, own_generator
from goal_env._core.problem import Averages, Problem
from goal_env._core.state import State
from goal_env._core.tabular import TabularProblem
from goal_env._evaluation.memory_chain import MemoryChain, check_chain_size
from goal_env._support.errors import InputError
from goal_env._support.types import Array, PerCopy

#: Whatever a rule keeps from one slot to the next. It is None before the first slot.
Memory: TypeAlias = Any


class Rule(Policy):
    """A policy that reads the state directly. Its `queue` is its own, and not the environment's."""

    @abstractmethod
    def step(
        self,
        state: State,
        backlog: Array,
        memory: Memory,
        random: np.random.Generator,
        fresh: Array | None = None,
    ) -> tuple[Array, Memory]:
        """Return a batch's actions and its next memory. Rows that are `fresh` begin a new run."""

    def actor(self, seed: int) -> Actor:
        random, memory = own_generator(seed), None

        def act(state: State, backlog: Array) -> Array:
            nonlocal memory
            actions, memory = self.step(state, backlog, memory, random)
            return actions

        return act

    def backlog_after(self, backlog: PerCopy, state: State, actions: PerCopy) -> PerCopy:
        """Return its next backlog. It is told only the means of what a step spends and takes."""
        durations = self.problem.durations
        duration = None if durations is None else durations[state.state_index, actions]
        return self.queue.after(backlog, self.problem.spending(state, actions), duration)

    def in_problem(self, problem: Problem) -> Self:
        """Return the same rule in another problem, or refuse one that it cannot act in."""
        if problem != self.problem:
            raise InputError(
                f"the agent was made for {self.problem.definition}, and {problem.definition} is "
                "another"
            )
        return self


class TabularRule(Rule):
    """A rule that looks its actions up in tables, and can also act on Python numbers."""

    problem: TabularProblem

    def first_memory(self, uniform: PerCopy) -> PerCopy:
        """Turn a uniform number into the memory that a run begins with."""
        return 0

    @abstractmethod
    def action(self, state: State, backlog: PerCopy, memory: PerCopy, uniform: PerCopy) -> PerCopy:
        """Return the action, which a uniform number decides where it is random."""

    def next_memory(self, memory: PerCopy, spent: PerCopy, moved: PerCopy) -> PerCopy:
        """Return the memory after a slot that spent so much, and in which the source `moved`."""
        return memory

    @abstractmethod
    def _adopt(self, problem: TabularProblem) -> None:
        """Fit the tables, which were made for `self.problem`, to this other problem."""

    def in_problem(self, problem: Problem) -> Self:
        if not isinstance(problem, type(self.problem)):
            raise InputError(
                f"the agent was made for a single {self.problem.kind}, not a {problem.kind}"
            )
        moved = copy.copy(self)
        moved._adopt(problem)
        moved.problem = problem
        return moved


class LastSlot(NamedTuple):
    """What an automaton remembers. Its next memory waits to see the state's first field."""

    memory: Array
    spent: Array
    source: Array


def _no_queue(problem: Problem) -> Queue:
    """Return a queue that is always empty, for each of the problem's budgets."""
    return Queue(0.0 * problem.constraints.most_spent, 0.0)


class Automaton(TabularRule):
    """A policy with finitely many memories. It begins with memory m with probability `first[m]`.

    It acts by `tables[m]`, and then goes to `after[m, whether it spent, whether the source moved]`.
    """

    def __init__(
        self, problem: TabularProblem, tables: Array, after: Array, first: Array | None = None
    ) -> None:
        super().__init__(problem, _no_queue(problem))
        self.tables, self.after = problem.tables.adopted(tables, problem), after
        self.first = np.ones(1) if first is None else first

    def _adopt(self, problem: TabularProblem) -> None:
        self.tables, self.queue = (
            problem.tables.adopted(self.tables, self.problem),
            _no_queue(problem),
        )

    def first_memory(self, uniform: PerCopy) -> PerCopy:
        return np.searchsorted(np.cumsum(self.first)[:-1], uniform, side="right")

    def action(self, state: State, backlog: PerCopy, memory: PerCopy, uniform: PerCopy) -> PerCopy:
        return drawn(self.tables[(memory, *self.problem.space.coordinates(state))], uniform)

    def next_memory(self, memory: PerCopy, spent: PerCopy, moved: PerCopy) -> PerCopy:
        return self.after[memory, 1 * (spent > 0), 1 * moved]

    def step(
        self,
        state: State,
        backlog: Array,
        memory: LastSlot | None,
        random: np.random.Generator,
        fresh: Array | None = None,
    ) -> tuple[Array, LastSlot]:
        for_memory, for_action = random.random((2, len(backlog)))
        if memory is None:
            now = self.first_memory(for_memory)
        else:
            now = self.next_memory(memory.memory, memory.spent, state[0] != memory.source)
            if fresh is not None:
                now = np.where(fresh, self.first_memory(for_memory), now)
        actions = self.problem.effective(state, self.action(state, backlog, now, for_action))
        spent = self.problem.constraints.total(self.problem.spending(state, actions))
        return actions, LastSlot(now, spent, state[0])

    def exact_averages(self, *, quick: bool = False) -> Averages:
        problem = self.problem
        if all(np.array_equal(table, self.tables[-1]) for table in self.tables):
            return problem.table_averages(self.tables[0])
        check_chain_size(problem, len(self.tables), quick=quick)
        chain = MemoryChain(problem, self.tables, self.next_memory, self.first)
        return problem.averages(chain.solve()[0])


class Tables(Automaton):
    """A table, or a `Mixture` of them: an automaton that keeps the memory that it begins with."""

    def __init__(self, problem: TabularProblem, policy: object) -> None:
        """`policy` is written as users write it, and as `Solution.policy` is."""
        mixture = problem.tables.checked_tables(policy)
        count = len(mixture.tables)
        stay = np.broadcast_to(np.arange(count)[:, None, None], (count, 2, 2))
        tables = mixture.tables[0][None] if count == 1 else np.array(mixture.tables)
        super().__init__(problem, tables, stay, np.array(mixture.weights))

    def exact_averages(self, *, quick: bool = False) -> Averages:
        occupancies = [self.problem.occupancy(table) for table in self.tables]
        return self.problem.averages(np.average(occupancies, axis=0, weights=self.first))

    def table(self) -> Array | None:
        return self.tables[0] if len(self.tables) == 1 else None

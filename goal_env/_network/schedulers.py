"""A network's rules, which choose the links that send: the optimal ones, and the index rule."""

import copy
import math
from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from goal_env._core.actions import drawn
from goal_env._core.load import load_problem
from goal_env._core.policy import Policy
from goal_env._core.problem import Averages, Decide, Problem
from goal_env._core.state import State
from goal_env._evaluation.rules import Memory, Rule, Tables
from goal_env._network.actions import senders_of
from goal_env._network.joint import JointChain
from goal_env._network.joint_solver import JointTables
from goal_env._network.network import Network, layout_of
from goal_env._network.source import Source
from goal_env._network.tables import TablesOfLinks
from goal_env._support.errors import InputError, NoExactChain
from goal_env._support.types import Array, PerCopy, Record


class Scheduler(Rule):
    """A rule that keeps within the channels, and within the budget if there is one."""

    def __init__(self, problem: Problem, first_backlog: float = 0.0) -> None:
        super().__init__(problem, problem.constraints.queue(math.inf, first_backlog))
        self.layout, self.channels = layout_of(problem.definition), problem.definition.channels

    def first_memory(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        """Return a row of memory for each run. `shape` is that of the actions."""
        return np.zeros(shape[0], int)

    @abstractmethod
    def choose(
        self, state: State, backlog: Array, memory: Array, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return the actions, and the next memory."""

    def step(
        self,
        state: State,
        backlog: Array,
        memory: Memory,
        random: np.random.Generator,
        fresh: Array | None = None,
    ) -> tuple[Array, Memory]:
        shape = len(backlog), self.problem.n_links
        if memory is None:
            memory = self.first_memory(shape, random)
        elif fresh is not None and fresh.any():
            memory[fresh] = self.first_memory(shape, random)[fresh]
        return self.choose(state, backlog, memory, random)

    def run_on(self, problem: Problem) -> Self:
        """Return the same choices on a network of the same form, but other
        distributions or costs.
        """
        moved = copy.copy(self)
        moved.problem = problem
        return moved

    def in_problem(self, problem: Problem) -> Self:
        """It is not told what a slot spent, so its queue counts each action's mean resource."""
        rule = super().in_problem(problem)
        return rule.run_on(problem.with_mean_spending()) if rule.reads_queue else rule

    def resource_bound(self) -> float:
        is_sure = self.problem.budget is not None and self.problem.constraints.can_idle
        return self.problem.budget if is_sure else math.inf

    def joint_averages(self, decide: Decide) -> Averages:
        """Return the exact averages of a function of the joint state alone."""
        return self.problem.table_averages(self.problem.tabulate(decide, np.zeros(1))[0])

    def summed_averages(self, policy_of: Callable[[Source], Policy], quick: bool) -> Averages:
        """Return the exact averages where each link, seen alone, follows a policy of its own."""
        try:
            links = [
                (count, policy_of(member).exact_averages(quick=quick).means)
                for count, member in self.layout.counted
            ]
        except InputError:  # A link is too large to solve.
            raise NoExactChain from None
        figures = self.layout.figures
        return Averages(
            {k: sum(count * means.get(k, 0) for count, means in links) for k in figures}
        )


class IndexRule(Scheduler):
    """It sends on the links with the highest positive index − λ·c. Under a budget, λ = slope · Z.

    Here c is what an action spends beyond action 0, and a link with several actions takes its best.
    `indices` has a table for each distinct source, with a last axis for the actions from 1 up. With
    `which`, link i reads `indices[which[i]]`. An infinite index counts as the highest finite one,
    several times over. Where exactly M must act, the index need not be positive.
    """

    has_memory = False

    def __init__(
        self,
        problem: Problem,
        indices: Sequence[Array],
        slope: float = 0.0,
        first_backlog: float = 0.0,
        which: Array | None = None,
    ) -> None:
        super().__init__(problem, first_backlog)
        highest = max(index[np.isfinite(index)].max(initial=0) for index in indices)
        top = 4 * max(highest, slope * first_backlog * max(problem.constraints.amounts)) or 1.0
        self.index = TablesOfLinks(
            self.layout, [np.minimum(i, top) for i in indices], -np.inf, which
        )
        self.slope, self.reads_queue = slope, problem.budget is not None

    def arrays(self) -> Record:
        """Return what `from_arrays` takes."""
        tables = {"rows": self.index.rows, "starts": self.index.starts}
        return tables | {"slope": self.slope, "first_backlog": self.queue.first_backlog}

    @classmethod
    def from_arrays(
        cls, network: Network, rows: Array, starts: Array, slope: float, first_backlog: float
    ) -> Self:
        """Return the rule whose tables are stacked in `rows`. Link i's begins at `starts[i]`."""
        firsts, which = np.unique(starts, return_inverse=True)
        return cls(load_problem(network), np.split(rows, firsts)[1:], slope, first_backlog, which)

    def decisions(self, state: State, backlog: PerCopy) -> Array:
        scores = self.index(state)
        if self.reads_queue:
            added = self.layout.added_spending(state)
            scores -= backlog[:, None, None] * (self.slope * added)
            if self.queue.budget == 0:
                scores = np.where(added > 0, -np.inf, scores)
        if scores.shape[-1] == 1:
            return senders_of(self.problem.definition, scores[..., 0])
        return senders_of(self.problem.definition, scores.max(axis=-1)) * (
            scores.argmax(axis=-1) + 1
        )

    def choose(
        self, state: State, backlog: Array, memory: Array, random: np.random.Generator
    ) -> tuple[Array, Array]:
        return self.decisions(state, backlog), memory

    def exact_averages(self, *, quick: bool = False) -> Averages:
        if self.reads_queue:
            raise NoExactChain
        return self.joint_averages(self.decisions)


class SeparateTables(Scheduler):
    """Where there is a channel for every link, each follows its source's table or mixture."""

    def __init__(self, problem: Problem, policies: Sequence[object]) -> None:
        super().__init__(problem)
        problems = [member.problem for member in self.layout.members]
        self._policies = dict(zip(problems, policies, strict=True))
        mixtures = [own.tables.checked_tables(policy) for own, policy in self._policies.items()]
        self._first_weights = self.layout.per_link([mixture.weights[0] for mixture in mixtures])
        self._first, self._last = (
            TablesOfLinks(self.layout, [mixture.tables[k][..., 1:] for mixture in mixtures], 0.0)
            for k in (0, -1)
        )

    def first_memory(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        """The memory is whether each link has drawn the first of its tables."""
        return random.random(shape) < self._first_weights

    def choose(
        self, state: State, backlog: Array, memory: Array, random: np.random.Generator
    ) -> tuple[Array, Array]:
        probs = np.where(memory[..., None], self._first(state), self._last(state))
        return drawn(np.insert(probs, 0, 0, axis=-1), random.random(memory.shape)), memory

    def exact_averages(self, *, quick: bool = False) -> Averages:
        return self.summed_averages(
            lambda one: Tables(one.problem, self._policies[one.problem]), quick
        )


class JointRule(Scheduler):
    """It looks its action up by the joint state."""

    def __init__(self, tables: JointTables) -> None:
        super().__init__(load_problem(tables.chain.network))
        self._tables = tables

    def arrays(self) -> Record:
        """Return what `from_arrays` takes."""
        return {name: getattr(self._tables, name) for name in ("left", "right", "share")}

    @classmethod
    def from_arrays(cls, network: Network, left: Array, right: Array, share: Array | float) -> Self:
        """Return the rule of these fields of `JointTables`."""
        right = left if np.array_equal(left, right) else right
        return cls(JointTables(JointChain(network), left, right, share))

    def first_memory(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        """The memory is the uniform number that picks one table of a mixture."""
        return random.random(shape[0])

    def choose(
        self, state: State, backlog: Array, memory: Array, random: np.random.Generator
    ) -> tuple[Array, Array]:
        tables = self._tables
        index = tables.chain.index_of_state(state)
        if isinstance(tables.share, np.ndarray):
            takes_right = random.random(len(index)) < tables.share[index]
        else:
            takes_right = memory < tables.share
        numbers = np.where(takes_right, tables.right[index], tables.left[index])
        return tables.chain.senders[numbers].astype(np.int16), memory

    def exact_averages(self, *, quick: bool = False) -> Averages:
        tables, chain = self._tables, self._tables.chain
        if self.problem.definition == chain.network:
            return Averages(tables.averages())
        if tables.left is not tables.right:
            raise NoExactChain
        return self.joint_averages(
            lambda state, _: chain.senders[tables.left[chain.index_of_state(state)]]
        )

"""Rules that act by the belief. An agent keeps that itself, from what it sees and does."""

import copy
import math
from abc import abstractmethod
from typing import NamedTuple

import numpy as np

from goal_env._core.dynamics import Queue
from goal_env._core.policy import Actor, Policy
from goal_env._core.problem import Averages, Problem
from goal_env._core.state import State
from goal_env._core.tables import Mixture
from goal_env._evaluation.queue_rule import QueueRule
from goal_env._evaluation.rules import Memory, Rule, Tables
from goal_env._hidden.beliefs import Beliefs
from goal_env._hidden.filter import filter_of
from goal_env._hidden.listed import ListedProblem
from goal_env._model.model import Model, budgeted, extras_of, hiding_of
from goal_env._model.slot import ModelState
from goal_env._model.states import indices_among
from goal_env._support.errors import InputError, listing
from goal_env._support.types import Array, PerBudget, PerCopy


class Known(NamedTuple):
    """What a rule remembers of the last slot."""

    observed: Array
    belief: Array
    backlog: Array
    action: Array
    #: The memory of the rule's own choices.
    own: Memory


class BeliefRule(Rule):
    """It runs the filter of the model that it was made for, also when it acts in another."""

    has_table = False

    def __init__(self, problem: Problem, queue: Queue) -> None:
        super().__init__(problem, queue)
        self._model = problem.definition
        #: The observation that it takes each of the problem's states for.
        self._observed = hiding_of(self._model).observed

    @abstractmethod
    def _choose(
        self, known: Known, random: np.random.Generator, fresh: Array | None
    ) -> tuple[Array, Memory]:
        """Return the actions for the present observation, belief and backlog, and its own next
        memory.
        """

    def step(
        self,
        state: State,
        backlog: Array,
        memory: Known | None,
        random: np.random.Generator,
        fresh: Array | None = None,
    ) -> tuple[Array, Known]:
        bayes, observed = filter_of(self._model), self._observed[state.state_index]
        first = bayes.first_beliefs[observed], self.queue.first_backlogs(len(observed))
        now = Known(observed, *first, observed, None)
        if memory is not None:
            belief = bayes.updated(memory.belief, memory.observed, memory.action, observed)
            steps = bayes.step_of(memory.observed, memory.action, observed)
            spent, duration = bayes.resources_and_durations(steps)
            spent = budgeted(self._model, spent if self._model.resources else spent[:, 0])
            now = Known(
                observed,
                belief,
                self.queue.after(memory.backlog, spent, duration),
                observed,
                memory.own,
            )
            if fresh is not None:
                now.belief[fresh], now.backlog[fresh] = first[0][fresh], first[1][fresh]
        actions, own = self._choose(now, random, fresh)
        return actions, now._replace(action=actions, own=own)

    def in_problem(self, problem: Problem) -> Policy:  # type: ignore[override]
        other, own = problem.definition, hiding_of(self._model)
        if problem.kind.name != self.problem.kind.name or other.n_actions != self._model.n_actions:
            raise InputError(f"the agent was made for {self._model}, not {other}")
        actions = extras_of(self._model).action_names, extras_of(other).action_names
        if all(actions) and actions[0] != actions[1]:
            raise InputError(f"the agent has the actions {listing(actions[0])}: keep their order")
        if names := [name for name in own.visible if name in problem.hidden]:
            raise InputError(f"the agent needs the hidden {listing(names)}")
        observations = [
            tuple(getattr(state, k, None) for k in own.visible) for state in other.states
        ]
        moved = copy.copy(self)
        moved.problem, moved._observed = (
            problem,
            indices_among(own.observations, observations, "the agent"),
        )
        return _Tracking(moved)


class _Tracking(Policy):
    """Such a rule in another model, where the true belief is not its own."""

    def __init__(self, rule: BeliefRule) -> None:
        super().__init__(rule.problem, Queue(0.0 * rule.problem.constraints.most_spent, 0.0))
        self._rule = rule

    def actor(self, seed: int) -> Actor:
        return Rule.actor(self._rule, seed)


class Controller(Tables):
    """A table over listed beliefs, or a mixture. It is scored on the true states."""

    problem: ListedProblem

    def exact_averages(self, *, quick: bool = False) -> Averages:
        return self.problem.true_averages(Mixture(tuple(self.tables), tuple(self.first)))


class OptimalRule(BeliefRule):
    """Where the beliefs end, it follows a table or a mixture over them.

    It keeps the listed belief in place of the true one, and so moves just as the listed model does.
    A true belief that nears a limit could creep on to a listed one with another action.
    """

    def __init__(self, problem: Problem, tables: Controller) -> None:
        super().__init__(problem, tables.queue)
        self.controller, self._beliefs = tables, tables.problem.beliefs

    def _choose(
        self, known: Known, random: np.random.Generator, fresh: Array | None
    ) -> tuple[Array, Memory]:
        indices = self._beliefs.locate(known.observed, known.belief)[2]
        known.belief[:] = self._beliefs.point[indices]
        return self.controller.step(ModelState(indices), known.backlog, known.own, random, fresh)

    def in_problem(self, problem: Problem) -> Policy:  # type: ignore[override]
        if not is_own(self._model, problem):
            return super().in_problem(problem)
        return self.controller.in_problem(ListedProblem(problem.definition, self._beliefs))


class GreedyRule(BeliefRule):
    """It takes the action that is best by some values of the belief, at the price of its queue.

    The queue counts what each slot really spent, which follows from what is seen.
    """

    has_memory = False

    def __init__(self, problem: Problem, queue: Queue) -> None:
        super().__init__(problem, queue)
        self.reads_queue = problem.budget is not None

    @abstractmethod
    def best(self, observed: Array, belief: Array, backlog: Array) -> Array:
        """Return the action for each row of a batch."""

    def _choose(
        self, known: Known, random: np.random.Generator, fresh: Array | None
    ) -> tuple[Array, Memory]:
        return self.best(known.observed, known.belief, known.backlog), None

    def decisions(self, state: State, backlog: PerCopy) -> Array:
        return self.best(self._observed[state.state_index], state.belief, backlog)

    def actor(self, seed: int) -> Actor:
        return self.decisions

    def in_problem(self, problem: Problem) -> Policy:  # type: ignore[override]
        return self if problem == self.problem else super().in_problem(problem)


class InterpolatedRule(GreedyRule):
    """Its values are those of the listed beliefs, interpolated."""

    def __init__(self, problem: Problem, beliefs: Beliefs, priced: QueueRule) -> None:
        super().__init__(problem, priced.queue)
        self._beliefs, self._priced, self._table = beliefs, priced, priced.linear_table()
        self._allowed = problem.definition.allowed[hiding_of(self._model).stand_ins]

    def best(self, observed: Array, belief: Array, backlog: Array) -> Array:
        terms = self._beliefs.interpolated(self._table, observed, belief)
        values = terms[..., 0] + (terms[..., 1:] * backlog.reshape(len(observed), 1, -1)).sum(
            axis=-1
        )
        return np.where(self._allowed[observed], values, math.inf).argmin(axis=1)

    def resource_bound(self) -> PerBudget:
        return self._priced.resource_bound()


class FixedAction(GreedyRule):
    """It repeats one action. Where that is forbidden, it takes the lowest that is allowed."""

    def __init__(self, problem: Problem, action: int) -> None:
        super().__init__(problem, Queue(0.0 * problem.constraints.most_spent, 0.0))
        allowed, self.reads_queue = problem.definition.allowed, False
        self._played = np.where(allowed[:, action], action, allowed.argmax(axis=1))

    def best(self, observed: Array, belief: Array, backlog: Array) -> Array:
        return self._played[hiding_of(self._model).stand_ins[observed]]

    def exact_averages(self, *, quick: bool = False) -> Averages:
        return self.problem.table_averages(np.eye(self._model.n_actions)[self._played])


def is_own(model: Model, problem: Problem) -> bool:
    """Return whether a problem is that of this model, with any budgets."""
    return bool(problem.hidden) and problem.definition.replace(budget=None) == model.replace(
        budget=None
    )

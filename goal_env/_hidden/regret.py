"""What actions lose in a model with hidden fields. Its mean is a report's `lost_to_actions`."""

import numpy as np

from goal_env._core.durations import per_step
from goal_env._core.problem import Target
from goal_env._core.solution import Solution
from goal_env._core.state import State
from goal_env._core.tabular import TableOfRegrets, TabularProblem
from goal_env._hidden.beliefs import Beliefs
from goal_env._model.model import durations_of, hiding_of
from goal_env._support.types import Array, PerCopy


class BeliefRegret:
    """Where the beliefs end, it is the regret in their own model."""

    def __init__(self, problem: TabularProblem, beliefs: Beliefs, best: Solution) -> None:
        assert best.regrets is not None and best.relative_values is not None
        self._observed, self._beliefs = hiding_of(problem.definition).observed, beliefs
        self._table = per_step(best.regrets, durations_of(beliefs.model))
        self._values = best.relative_values

    def _index(self, state: State) -> Array:
        observed = np.ravel(self._observed[state.state_index])
        indices = self._beliefs.locate(observed, np.atleast_2d(state.belief))[2]
        return indices.reshape(np.shape(state.state_index))

    def __call__(self, state: State, action: PerCopy) -> PerCopy:
        if not np.ndim(state.belief):  # Without a belief, it may be anything.
            return np.full(np.shape(state.state_index), self._table.max())
        return self._table[self._index(state), action]

    def value(self, state: State) -> float:
        return float(self._values[self._index(state)])


class SeenRegret:
    """Elsewhere it is the regret if nothing were hidden, in the mean under the belief.

    That is moved to the bound's own cost and prices, so it is 0 only on average for an agent that
    meets the bound.
    """

    def __init__(self, problem: TabularProblem, seen: Target, bound: Target) -> None:
        assert isinstance(seen.regret, TableOfRegrets)
        self._hiding, budget = (
            hiding_of(problem.definition),
            0.0 if problem.budget is None else problem.budget,
        )
        self._values = seen.regret.values
        repriced = (bound.multiplier - seen.multiplier) * (problem.action_resources - budget)
        rates = seen.regret.table + problem.constraints.total(repriced) + seen.cost - bound.cost
        self._table = per_step(rates, problem.durations)

    def __call__(self, state: State, action: PerCopy) -> PerCopy:
        if not np.ndim(state.belief):
            return self._table[state.state_index, action]
        indices = self._hiding.indices[self._hiding.observed[state.state_index]]
        return (self._table[indices, np.asarray(action)[..., None]] * state.belief).sum(axis=-1)

    def value(self, state: State) -> float:
        indices = self._hiding.indices[self._hiding.observed[state.state_index]]
        return float(self._values[indices] @ state.belief)

"""What `for_training=True` plays where steps have durations: Schweitzer's transformation.

A learner minimises the cost per step, and so would favour short steps. So each step is made to take
the same time η, the shortest mean duration. An action of the mean duration T then has the share
η / T of its mean cost and resources, and it moves the state with that probability. Any policy that
does not draw its actions has the same averages per unit of time as in the model itself.
"""

import numpy as np

from goal_env._core.constraints import figure_of
from goal_env._core.draws import Draws, random_bits
from goal_env._core.dynamics import Chosen, Dynamics, Generators, Step
from goal_env._core.problem import Problem, Regret
from goal_env._core.state import State
from goal_env._core.training import TimeSlices
from goal_env._model.model import budgeted, hiding_of
from goal_env._support.types import Array, PerCopy


class ModelSlices(TimeSlices):
    """The slices of a model. With hidden fields, the means are those under the belief."""

    def __init__(self, problem: Problem) -> None:
        self._problem, model = problem, problem.definition
        self.length = float(model.duration.min())
        #: The means of a whole step, each [state, action].
        self._totals = {"duration": model.duration, "cost": model.cost, "spent": budgeted(model)}
        self._totals |= {figure_of(name): spent for name, spent in model.resources.items()}

    def _mean(self, table: Array, state: State, action: PerCopy) -> PerCopy:
        if not self._problem.hidden:
            return table[state.state_index, action]
        hiding = hiding_of(self._problem.definition)
        alike = hiding.indices[hiding.observed[state.state_index]]
        entries = table[alike, np.asarray(action)[..., None]]
        return (entries.T * state.belief.T).T.sum(axis=alike.ndim - 1)

    def share(self, state: State, action: PerCopy) -> PerCopy:
        """Return η / T, the share of a whole step that a slice is."""
        return self.length / self._mean(self._totals["duration"], state, action)

    def totals(self, state: State, action: PerCopy, share: PerCopy) -> dict[str, PerCopy]:
        """Return that share of a step's duration, cost and spending, and of each named resource."""
        means = {name: self._mean(table, state, action) for name, table in self._totals.items()}
        return {name: (mean.T * share).T for name, mean in means.items()}

    def dynamics(self, copies: int | None) -> Dynamics:
        return _SlicedDynamics(self, self._problem.dynamics(copies))

    def regret(self, of_a_step: Regret) -> Regret:
        return _SlicedRegret(self, of_a_step)


class _SlicedDynamics(Dynamics):
    """A step of the model is played in full, and a second draw decides whether its move counts."""

    def __init__(self, slices: ModelSlices, whole: Dynamics) -> None:
        self._slices, self._whole = slices, whole

    def start(self, generators: Generators, chosen: Chosen) -> tuple[State, Array]:
        return self._whole.start(generators, chosen)

    def draws(self, keys: Array) -> Draws:
        return random_bits(keys)

    def slot(self, state: State, action: PerCopy, draws: Draws) -> Step:
        after, _, _, details = self._whole.slot(state, action, draws)
        share = self._slices.share(state, action)
        totals, moves = self._slices.totals(state, action, share), draws[1] < 2**32 * share
        if np.ndim(moves):
            fields = zip(after, state, strict=True)
            after = type(after)(*(np.where(moves, new.T, old.T).T for new, old in fields))
        else:
            after = after if moves else state
            totals = {name: x if x.ndim else x.item() for name, x in totals.items()}
        return after, totals.pop("cost"), totals.pop("spent"), details | totals

    def blank_details(self) -> dict[str, PerCopy]:
        return self._whole.blank_details()


class _SlicedRegret:
    def __init__(self, slices: ModelSlices, whole: Regret) -> None:
        self._slices, self._whole = slices, whole

    def __call__(self, state: State, action: PerCopy) -> PerCopy:
        return self._whole(state, action) * self._slices.share(state, action)

    def value(self, state: State) -> float:
        return self._whole.value(state)

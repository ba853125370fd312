"""How a model with hidden fields starts and steps. The state carries what an agent could know."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from goal_env._core.draws import Draws
from goal_env._core.dynamics import Chosen, Generators, Step, one_backlog
from goal_env._core.state import State, batch_of_one, one_copy
from goal_env._hidden.filter import filter_of
from goal_env._model.model import Model, hiding_of
from goal_env._model.slot import ModelDynamics, ModelSpace
from goal_env._support.types import Array, PerCopy

HISTORY = 8  # slots


class HiddenState(NamedTuple):
    """The true state's index, and what follows from all that has been seen.

    In a state that comes from a table, the last two are the number 0.
    """

    state_index: PerCopy
    belief: PerCopy = 0
    #: For each of the last slots, the latest first: 1 + observation · actions + action, or 0 for
    #: none.
    history: PerCopy = 0


class TrueSpace(ModelSpace):
    """The axis of a table over the true states."""

    def state(self, coordinates: Iterable[PerCopy]) -> State:
        return HiddenState(*coordinates)


def at_the_start(model: Model, index: Array) -> HiddenState:
    """Return a batch of first states, with the beliefs that their observations give."""
    belief = filter_of(model).first_beliefs[hiding_of(model).observed[index]]
    return HiddenState(index, belief, np.zeros((len(index), HISTORY), np.int64))


class HiddenDynamics(ModelDynamics):
    """The dynamics of a batch: the model's own, and then the filter."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self._filter, self._observed = filter_of(model), hiding_of(model).observed
        self._played = np.where(
            model.allowed, np.arange(self._actions), model.allowed.argmax(1)[:, None]
        )

    def start(self, generators: Generators, chosen: Chosen) -> tuple[State, Array]:
        states, keys = super().start(generators, chosen)
        return at_the_start(self._model, states.state_index), keys

    def slot(self, state: State, action: PerCopy, draws: Draws) -> Step:
        (index,), *paid = super().slot(state, action, draws)
        observed, played = (
            self._observed[state.state_index],
            self._played[state.state_index, action],
        )
        belief = self._filter.updated(state.belief, observed, played, self._observed[index])
        history = np.column_stack([1 + observed * self._actions + played, state.history[:, :-1]])
        return HiddenState(index, belief, history), *paid  # type: ignore[return-value]


class SingleHiddenDynamics(HiddenDynamics):
    """The same for one copy."""

    def slot(self, state: State, action: PerCopy, draws: Draws) -> Step:
        after, cost, spent, details = super().slot(batch_of_one(state), np.array([action]), draws)
        details = {key: values.item() for key, values in details.items()}
        return one_copy(after), cost.item(), one_backlog(spent), details

"""How a `Model` starts and steps: each slot draws one whole outcome of its state and action."""

from array import array
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from goal_env._core.constraints import figure_of
from goal_env._core.draws import Draws, random_bits
from goal_env._core.dynamics import Chosen, Dynamics, Generators, Step
from goal_env._core.state import State, StateSpace
from goal_env._model.model import Model, budgeted, extras_of, outcomes_of
from goal_env._support.types import Array, PerCopy

_ONE = 2**32  # Probabilities are resolved to the inverse of this, as on a link.


class ModelState(NamedTuple):
    """A model's state, as the package holds it: by its index in `Model.states`."""

    state_index: PerCopy


class ModelSpace(StateSpace):
    """A model's policy tables have one axis, which is the index."""

    def __init__(self, model: Model) -> None:
        super().__init__({"state": model.n_states})

    def coordinates(self, state: State) -> tuple[PerCopy, ...]:
        return (state.state_index,)

    def state(self, coordinates: Iterable[PerCopy]) -> State:
        return ModelState(*coordinates)


def first_indices(model: Model, uniform: Array) -> Array:
    """Turn uniform numbers into the indices of first states."""
    cumulative = np.cumsum(model.start)
    return cumulative.searchsorted(uniform * cumulative[-1], "right")


class ModelDynamics(Dynamics):
    """The dynamics of a batch of copies. A draw picks an outcome by a binary search."""

    def __init__(self, model: Model) -> None:
        outcomes = outcomes_of(model)
        self._model, self._actions, self._first = model, model.n_actions, outcomes.first()
        self._next_state, self._cost = outcomes.next_state, outcomes.cost
        self._resource = budgeted(model, outcomes.resource)
        names, allowed = extras_of(model).resource_names, extras_of(model).allowed
        #: Each detail of a step, for each outcome.
        self._details = {figure_of(name): outcomes.resource[:, k] for k, name in enumerate(names)}
        if allowed is not None:
            self._details["forbidden"] = outcomes.each(1.0 - allowed)
        if outcomes.duration is not None:
            self._details["duration"] = outcomes.duration
        # An outcome is drawn if the draw is below its cut, and not below the cuts before it.
        cuts = np.cumsum(np.rint(outcomes.probability * _ONE).astype(np.int64))
        self._last = self._first[1:] - 1
        self._cuts = cuts - outcomes.each(np.concatenate([[0], cuts[self._last[:-1]]]))
        self._cuts[self._last] = _ONE
        halvings = int(outcomes.counts.max() - 1).bit_length()
        self._strides = [2**power for power in reversed(range(halvings))]

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def __reduce__(self) -> tuple[type, tuple[Model]]:
        return type(self), (self._model,)

    def start(self, generators: Generators, chosen: Chosen) -> tuple[State, Array]:
        """The problem's `completed_start` puts in what `chosen` asks for."""
        uniform = np.array([one.random() for one in generators])
        return ModelState(first_indices(self._model, uniform)), self.new_keys(generators)

    def draws(self, keys: Array) -> Draws:
        return random_bits(keys)[:1]

    def slot(self, state: State, action: PerCopy, draws: Draws) -> Step:
        pair = self._pair(state.state_index, action)
        drawn, last = self._first.take(pair), self._last.take(pair)
        for stride in self._strides:
            drawn += stride * (self._cuts.take(np.minimum(drawn + (stride - 1), last)) <= draws[0])
        after = ModelState(self._next_state.take(drawn))
        details = {key: values[drawn] for key, values in self._details.items()}
        return after, self._cost.take(drawn), self._resource.take(drawn, axis=0), details

    def _pair(self, index: PerCopy, action: PerCopy) -> PerCopy:
        """Return the number of a state and an action, by which their outcomes are found."""
        return index * self._actions + action

    def blank_details(self) -> dict[str, PerCopy]:
        return dict.fromkeys(self._details, 0.0)


class SingleModelDynamics(ModelDynamics):
    """The same for one copy, in Python numbers."""

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        whole = self._first, self._cuts, self._next_state
        self._whole = [array("q", values.astype(np.int64).tobytes()) for values in whole]
        self._real: list[Any] = [
            array("d", values.tobytes()) if values.ndim == 1 else values
            for values in (self._cost, self._resource)
        ]

    def slot(self, state: State, action: PerCopy, draws: Draws) -> Step:
        (first, cuts, next_state), (cost, resource) = self._whole, self._real
        pair = state.state_index * self._actions + action
        drawn = bisect_right(cuts, draws[0], first[pair], first[pair + 1] - 1)
        details = {key: x.item(drawn) for key, x in self._details.items()} if self._details else {}
        return ModelState(next_state[drawn]), cost[drawn], resource[drawn], details


class StackedDynamics(ModelDynamics):
    """The slots of several models side by side, whose outcomes are in one table.

    Args:
        models: each has one unnamed resource.
        which: the model in each column of a batch.
    """

    def __init__(self, models: Sequence[Model], which: Array) -> None:
        self._arguments, each = (models, which), list(map(ModelDynamics, models))
        outcomes_before = np.cumsum([0, *(len(one._cuts) for one in each)])
        self._pairs_before = np.cumsum([0, *(len(one._last) for one in each)])[which]
        self._actions = np.array([model.n_actions for model in models])[which]  # type: ignore[assignment]
        shifted = list(zip(each, outcomes_before, strict=False))
        self._first = np.concatenate([one._first[:-1] + shift for one, shift in shifted])
        self._last = np.concatenate([one._last + shift for one, shift in shifted])
        for name in "_cuts", "_next_state", "_cost", "_resource":
            setattr(self, name, np.concatenate([getattr(one, name) for one in each]))
        self._details = {
            key: np.concatenate([one._details.get(key, 0 * one._cost) for one in each])
            for key in {key for one in each for key in one._details}
        }
        self._strides = max((one._strides for one in each), key=len)

    def __reduce__(self) -> tuple[type, Any]:
        return type(self), self._arguments

    def _pair(self, index: PerCopy, action: PerCopy) -> PerCopy:
        return self._pairs_before + index * self._actions + action

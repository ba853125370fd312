"""What an agent is shown of a model with hidden fields. Saved models depend on these layouts."""

from collections.abc import Iterable

import numpy as np
from gymnasium import Space, spaces

from goal_env._core.encodings import DictEncoding, Encoding, OneHot
from goal_env._core.features import WithQueueFeatures
from goal_env._core.state import State, StateSpace
from goal_env._core.views import View
from goal_env._hidden.slot import HISTORY, HiddenState
from goal_env._model.model import Model, extras_of, hiding_of
from goal_env._model.plain_states import whole_fields
from goal_env._model.view import ModelFeatures, ModelView, Translated
from goal_env._support.types import Array, Observation, PerBudget, PerCopy


class _SightSpace(StateSpace):
    """The axis of a table over the observations, for the observation "discrete"."""

    def __init__(self, model: Model) -> None:
        self._hiding = hiding_of(model)
        super().__init__({"state": len(self._hiding.observations)})

    def coordinates(self, state: State) -> tuple[PerCopy, ...]:
        return (self._hiding.observed[state.state_index],)

    def state(self, coordinates: Iterable[PerCopy]) -> State:
        return HiddenState(self._hiding.stand_ins[tuple(coordinates)])


class HiddenView(ModelView):
    """The visible fields are seen if they are whole numbers, and else as the key "state".

    That is the index in `Model.states` of a state that looks the same, whose hidden fields mean
    nothing. A state that is read back from an observation is such a one too.
    """

    def __init__(self, model: Model, most_spent: PerBudget) -> None:
        self.hiding = hiding = hiding_of(model)
        fields = whole_fields(hiding.visible, hiding.observations)
        if not fields:
            name = "index" if "state" in (*hiding.visible, *hiding.hidden) else "state"
            fields = {name: np.arange(len(hiding.observations))}
            self.values = {name: hiding.stand_ins}
        super().__init__(model, most_spent, {k: x[hiding.observed] for k, x in fields.items()})
        #: The view of the same model with nothing hidden.
        self.whole, self.space = ModelView(model, most_spent), _SightSpace(model)

    def settable(self) -> tuple[str, ...]:
        return tuple(self.whole.sizes)

    def beliefs(self, state: State) -> Array:
        """Return a new array of a state's beliefs."""
        return state.belief + np.zeros(
            (*np.shape(state.state_index), len(self.hiding.hidden_states))
        )


class _ShowsPast(Encoding):
    """An encoding that shows more than the present observation, so that it has no table."""

    shows_past = True
    view: HiddenView

    def could_give(self, batch: Array) -> bool:
        """Any belief or history is taken to be possible."""
        return all(map(self.space().contains, batch))


class BeliefEncoding(_ShowsPast, DictEncoding):
    """The observation "belief": "dict", with the probability of each of `Model.hidden_values`."""

    def space(self) -> Space[object]:
        entries = super().space()
        assert isinstance(entries, spaces.Dict)
        belief = spaces.Box(0, 1, (len(self.view.hiding.hidden_states),), np.float64)
        return spaces.Dict([*entries.items(), ("belief", belief)])

    def encode(self, state: State, backlog: Array) -> Observation:
        return super().encode(state, backlog) | {"belief": self.view.beliefs(state)}

    def encode_one(self, state: State, backlog: PerBudget) -> Observation:
        return super().encode_one(state, backlog) | {"belief": self.view.beliefs(state)}


class HistoryEncoding(_ShowsPast):
    """The observation "history": the last slots, the oldest first, and then "one_hot".

    Each slot has its fields one-hot, and the action that was played. Those before the start are 0.
    """

    def __init__(self, view: View, queue_limit: PerBudget) -> None:
        super().__init__(view, queue_limit)
        self._now, self._actions = OneHot(view, queue_limit), self.view.model.n_actions
        self._fields = sum(view.sizes.values())
        self._first = HISTORY * (self._fields + self._actions)

    def space(self) -> Space[object]:
        return spaces.Box(0, 1, (self._first + spaces.flatdim(self._now.space()),))

    def encode(self, state: State, backlog: Array) -> Observation:
        codes = np.broadcast_to(state.history, (len(backlog), HISTORY))[:, ::-1].ravel()
        observed, action = np.divmod(np.maximum(codes - 1, 0), self._actions)
        fields = self._now.encode(self.view.space.at(observed), backlog.repeat(HISTORY, axis=0))
        actions = action[:, None] == np.arange(self._actions)
        past = np.hstack([fields[:, : self._fields], actions]) * (codes > 0)[:, None]
        return np.hstack([past.reshape(len(backlog), -1), self._now.encode(state, backlog)])

    def decode(self, observation: Observation) -> tuple[list[Array], Array]:
        return self._now.decode(observation[..., self._first :])


class BeliefFeatures(_ShowsPast, WithQueueFeatures):
    """The belief, and then the mean under it of the `ModelFeatures` of the true state.

    The first of those is for any one state with that observation.
    """

    view: HiddenView

    def __init__(self, view: View, queue_limit: PerBudget) -> None:
        super().__init__(view, queue_limit)
        self._whole, self._first = (
            ModelFeatures(self.view.whole, queue_limit),
            len(self.view.hiding.hidden_states),
        )

    def encode(self, state: State, backlog: Array) -> Observation:
        hiding, belief = self.view.hiding, self.view.beliefs(state)
        visible = hiding.observed[state.state_index]
        each = self._whole.encode(
            HiddenState(hiding.indices[visible].ravel()), backlog.repeat(self._first, axis=0)
        )
        mean = np.einsum("ns,nsf->nf", belief.astype(np.float32), each.reshape(*belief.shape, -1))
        mean[:, 0] = hiding.stand_ins[visible] / len(hiding.observed)
        observed = np.hstack([belief, mean.clip(0, 1)], dtype=np.float32)
        if extras_of(self.view.model).allowed is not None:  # These must be exactly 0 or 1.
            masks = self.view.model.allowed[state.state_index]
            observed[:, -self.queue_width - masks.shape[1] : -self.queue_width] = masks
        self.put_queue(observed, backlog)
        return observed

    def decode(self, observation: Observation) -> tuple[list[Array], Array]:
        state = HiddenState(self._whole.index_in(observation[..., self._first]))
        return list(map(np.asarray, self.view.fields(state))), self.backlog(observation)


class OfBeliefs(Translated):
    """One of these encodings, for the states of the ordinary model of the beliefs."""

    shows_past = False

    def __init__(self, original: Encoding, indices: Array, beliefs: Array) -> None:
        super().__init__(original, indices)
        self._beliefs = beliefs

    def _translated(self, state: State) -> State:
        return HiddenState(self._indices[state.state_index], self._beliefs[state.state_index])

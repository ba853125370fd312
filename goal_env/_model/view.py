"""What an agent is shown of a `Model`: its view, and its observation "features"."""

import re
from collections.abc import Hashable, Mapping, Sequence
from numbers import Real
from typing import Any

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike

from goal_env._core.encodings import Encoding
from goal_env._core.features import AGE_SCALES, COST_SCALES, WithQueueFeatures
from goal_env._core.state import State
from goal_env._core.views import TabularView, View
from goal_env._model.model import Model, extras_of, fields_of
from goal_env._model.plain_states import shared_fields
from goal_env._model.slot import ModelSpace, ModelState
from goal_env._support.errors import InputError, listing, notice
from goal_env._support.types import Array, Observation, PerBudget, PerCopy

#: The names of one word that a `torch.nn.ModuleDict` has as attributes, and so refuses as keys.
TAKEN_BY_TORCH = frozenset(
    re.findall(
        r"\w+",
        "apply bfloat16 buffers children clear compile cpu cuda double eval float forward half ipu "
        "items keys modules mtia parameters pop to train training type update values xpu",
    )
)


def _unnamed_field(states: Sequence[Hashable]) -> tuple[str, Array | None]:
    """Return the one key that shows states without whole fields, and its values if it has any.

    The key is "state", for the index in `Model.states`, unless that could mislead.
    """
    numbers: Any = list(states)
    if not all(isinstance(number, Real | np.bool_) for number in numbers):
        return "index" if "state" in shared_fields(states) else "state", None
    if numbers == list(range(len(states))):
        return "state", None
    is_whole = all(abs(number) < 2**62 and number % 1 == 0 for number in numbers)
    values = np.array(numbers, np.int64 if is_whole else float)
    return ("value", values) if len(np.unique(values)) == len(values) else ("index", None)


def warn_of_names(model: Model, observation: str) -> None:
    """Warn of a field with which Stable-Baselines3 cannot build a network."""
    taken = [name for name in fields_of(model) if name in TAKEN_BY_TORCH]
    if taken and observation in ("dict", "belief"):
        notice(
            f"Stable-Baselines3's MultiInputPolicy fails on a field named {listing(taken)}, since "
            'torch uses that name itself: rename the field, or choose observation="features"'
        )


class ModelView(TabularView):
    """The whole state is seen: as its fields if they are whole numbers, and else as one number."""

    def __init__(
        self, model: Model, most_spent: PerBudget, columns: dict[str, Array] | None = None
    ) -> None:
        """`columns` have each field's value in each state, if not all are to be seen."""
        self.model, self.space, self.most_spent = model, ModelSpace(model), most_spent
        self.columns = columns or fields_of(model)
        if not self.columns:
            name, values = _unnamed_field(model.states)
            self.columns = {name: np.arange(model.n_states, dtype=np.int64)}
            self.values = {} if values is None else {name: values}
        self.sizes = {name: int(column.max()) + 1 for name, column in self.columns.items()}
        self.has_queue, self.description = model.budget is not None, str(model)
        self.queue_shape = np.shape(most_spent)
        codes = self._codes(list(self.columns.values()))
        self._indices = np.argsort(codes)
        self._sorted_codes = codes[self._indices]

    def _codes(self, fields: Sequence[Array] | Array) -> Array:
        return np.asarray(np.ravel_multi_index(tuple(fields), tuple(self.sizes.values())))

    def fields(self, state: State) -> list[PerCopy]:
        return [column[state.state_index] for column in self.columns.values()]

    def batch_as_dict(self, state: State) -> dict[str, Array]:
        return dict(zip(self.sizes, self.shown_fields(state), strict=True))

    def seen(self, fields: Mapping[str, Array]) -> State:
        return self.state(self.unshown([fields[name] for name in self.sizes]))

    def state(self, fields: Sequence[ArrayLike]) -> State:
        values = self.checked(fields)
        codes = self._codes(values)
        found = np.minimum(self._sorted_codes.searchsorted(codes), len(self._indices) - 1)
        if (is_unknown := self._sorted_codes[found] != codes).any():
            first = values.reshape(len(values), -1)[:, is_unknown.argmax()]
            named = ", ".join(f"{name}={x}" for name, x in zip(self.sizes, first, strict=True))
            raise InputError(f"the model has no state with {named}")
        return ModelState(self._indices[found])


class ModelFeatures(WithQueueFeatures):
    """A model's state, its present cost, and Z on two scales, which are 0 without a budget.

    First comes the state's index, as a share of their number. Then the state is one-hot, if there
    are at most `MOST_ONE_HOT`. Otherwise each field is, that has at most `MOST_OF_A_FIELD` values.
    A named field of over two values comes as a share of its greatest too, and on three shorter
    scales. The present cost is that of action 0 above the least cost, on four scales. If
    actions may be forbidden, a flag for each says whether it is allowed.
    """

    MOST_ONE_HOT, MOST_OF_A_FIELD = 256, 1024
    view: ModelView

    def __init__(self, view: View, queue_limit: PerBudget) -> None:
        super().__init__(view, queue_limit)
        model, columns, sizes = self.view.model, self.view.columns, self.view.sizes
        self._marked = [np.arange(model.n_states)]
        if model.n_states > self.MOST_ONE_HOT:
            self._marked = [columns[k] for k in columns if sizes[k] <= self.MOST_OF_A_FIELD]
        *self._offsets, self._first_number = np.cumsum([1, *(c.max() + 1 for c in self._marked)])
        numbers = []
        for column in fields_of(model).values():
            if column.max() > 1:
                numbers += [column / column.max(), *(column / (column + s) for s in AGE_SCALES)]
        cost = model.cost[:, 0] - model.cost.min()
        # The unit is a low cost, since the highest are mostly those of states that are avoided.
        unit = np.quantile(cost[cost > 0], 0.2) if cost.any() else 1.0
        numbers += [cost / (cost + unit * scale) for scale in COST_SCALES]
        if (allowed := extras_of(model).allowed) is not None:
            numbers += list(allowed.T)
        self._numbers = np.array(numbers, np.float32).T.copy()
        self.length = int(self._first_number) + len(numbers) + self.queue_width

    def encode(self, state: State, backlog: Array) -> Observation:
        index, rows = state.state_index, np.arange(len(backlog))
        observed = np.zeros((len(backlog), self.length), np.float32)
        observed[:, 0] = index / len(self._numbers)
        for offset, column in zip(self._offsets, self._marked, strict=True):
            observed[rows, offset + column[index]] = 1
        observed[:, self._first_number : -self.queue_width] = self._numbers[index]
        self.put_queue(observed, backlog)
        return observed

    def index_in(self, first_entries: Array) -> Array:
        """Return the indices that the first entries of some observations show."""
        size = len(self._numbers)
        index = np.rint(np.nan_to_num(first_entries).clip(0, 1) * size).astype(np.int64)
        return np.minimum(index, size - 1)

    def decode(self, observation: Observation) -> tuple[list[Array], Array]:
        fields = self.view.fields(ModelState(self.index_in(observation[..., 0])))
        return list(map(np.asarray, fields)), self.backlog(observation)


class Translated(Encoding):
    """Another model's encoding, in which state k of this one is shown as `indices[k]` of that."""

    def __init__(self, original: Encoding, indices: Array) -> None:
        super().__init__(original.view, original.queue_limit)
        self._original, self._indices = original, indices

    @property
    def original(self) -> Encoding:
        return self._original.original

    @property
    def shows_past(self) -> bool:  # type: ignore[override]
        return self._original.shows_past

    def _translated(self, state: State) -> State:
        return state._replace(state_index=self._indices[state.state_index])

    def space(self) -> Space[object]:
        return self._original.space()

    def encode(self, state: State, backlog: Array) -> Observation:
        return self._original.encode(self._translated(state), backlog)

    def encode_one(self, state: State, backlog: PerBudget) -> Observation:
        return self._original.encode_one(self._translated(state), backlog)

    def decode(self, observation: Observation) -> tuple[list[Array], Array]:
        return self._original.decode(observation)

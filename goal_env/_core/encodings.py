"""The ways in which a view and the backlog Z are shown to an agent, and are read back.

Each encoding has the fields in the order of its view, and then the Z of each budget.
Each kind of problem adds its own "features".
"""

from abc import ABC, abstractmethod

import numpy as np
from gymnasium import Space, spaces

from goal_env._core.state import State, batch_of_one
from goal_env._core.views import TabularView, View
from goal_env._support.errors import InputError, listing, whole
from goal_env._support.types import Array, Observation, PerBudget, PerCopy

QUEUE_LEVELS = 10
#: The attribute in which an environment's observation space has the arguments that made it, so
#: that `agent.observation_space = env.observation_space` declares them all. It is a plain dict.
ARGUMENTS = "goal_env_arguments"
_WIDEST = 2**25  # A one-hot observation has at most this many entries.
_ONE_FLOAT = np.zeros(1, np.float32)  # Copying this is quicker than making an array.


class Encoding(ABC):
    """A way of writing observations. Each observation is new memory, which an agent may keep."""

    #: Whether it shows more than the state's fields and Z, as a belief does.
    shows_past = False

    def __init__(self, view: View, queue_limit: PerBudget) -> None:
        self.view = view
        self.queue_limit = (
            np.full(view.queue_shape, queue_limit) if view.queue_shape else queue_limit
        )

    @property
    def original(self) -> "Encoding":
        """The encoding that writes the observations, which is another if this one translates."""
        return self

    @abstractmethod
    def space(self) -> Space[object]:
        """Return a new Gymnasium space of these observations."""

    @abstractmethod
    def encode(self, state: State, backlog: Array) -> Observation:
        """Return the observations of a batch."""

    def encode_one(self, state: State, backlog: PerBudget) -> Observation:
        """Return the observation of one copy. Subclasses do this more quickly."""
        return self.encode(batch_of_one(state), np.array([backlog]))[0]

    @abstractmethod
    def decode(self, observation: Observation) -> tuple[list[Array], Array]:
        """Return the view's fields and Z, unchecked, from one observation or a batch."""

    def could_give(self, batch: Array) -> bool:
        """Return whether the fields of this batch of vectors are as `encode` writes them."""
        try:
            fields, backlog = self.decode(batch)
            again = self.encode(self.view.state(fields), backlog.astype(float))
        except InputError:
            return False
        return np.allclose(again, batch, rtol=1e-4, atol=1e-5)


class DictEncoding(Encoding):
    """The observation "dict": an entry for each field, and `queue` if there is a budget."""

    def space(self) -> Space[object]:
        entries = {name: self.view.field_space(name) for name in self.view.sizes}
        if self.view.has_queue:
            entries["queue"] = spaces.Box(0, np.ravel(self.queue_limit).astype(np.float32))
        return spaces.Dict(list(entries.items()))

    def encode(self, state: State, backlog: Array) -> Observation:
        observed = self.view.batch_as_dict(state)
        if self.view.has_queue:
            observed["queue"] = backlog.astype(np.float32).reshape(-1, self.view.n_queues)
        return observed

    def encode_one(self, state: State, backlog: PerBudget) -> Observation:
        observed = self.view.as_dict(state)
        if self.view.queue_shape:
            observed["queue"] = backlog.astype(np.float32)
        elif self.view.has_queue:
            observed["queue"] = queue = _ONE_FLOAT.copy()
            queue[0] = backlog
        return observed

    def decode(self, observation: Observation) -> tuple[list[Array], Array]:
        if not self.view.sizes.keys() <= observation.keys():
            raise InputError(f"a dict observation needs the keys {listing(self.view.sizes)}")
        fields = self.view.unshown([np.asarray(observation[name]) for name in self.view.sizes])
        backlog = np.asarray(observation.get("queue", 0.0))
        if "queue" not in observation:
            return fields, np.zeros(fields[0].shape[:1] + self.view.queue_shape)
        return fields, self.view.backlog_in(backlog) if backlog.ndim else backlog


class OneHot(Encoding):
    """The observation "one_hot": each field one-hot, and then Z as a share of its limit."""

    def __init__(self, view: View, queue_limit: PerBudget) -> None:
        super().__init__(view, queue_limit)
        *self._offsets, self._length = np.cumsum([0, *view.sizes.values()]).tolist()
        self._width = self._length + view.n_queues

    def space(self) -> Space[object]:
        if self._width > _WIDEST:
            raise InputError(
                f'observation="one_hot" would have {self._width:,} entries, since a field has such '
                'large values: choose "triple" or "features"'
            )
        return spaces.Box(0, 1, (self._width,))

    def encode(self, state: State, backlog: Array) -> Observation:
        rows = np.arange(len(backlog))
        observed = np.zeros((len(backlog), self._width), np.float32)
        for offset, field in zip(self._offsets, self.view.fields(state), strict=True):
            observed[rows, offset + field] = 1
        observed[:, self._length :] = backlog.reshape(len(rows), -1) / self.queue_limit
        return observed

    def encode_one(self, state: State, backlog: PerBudget) -> Observation:
        observed = np.zeros(self._width, np.float32)
        for offset, field in zip(self._offsets, self.view.fields(state), strict=True):
            observed[offset + field] = 1.0
        if self.view.has_queue:
            observed[self._length :] = backlog / self.queue_limit
        return observed

    def decode(self, observation: Observation) -> tuple[list[Array], Array]:
        blocks = np.split(observation[..., : self._length], self._offsets[1:], axis=-1)
        backlog = self.view.backlog_in(observation[..., self._length :]) * self.queue_limit
        return [block.argmax(axis=-1) for block in blocks], backlog


class Triple(Encoding):
    """The observation "triple": the fields and Z as numbers, which on a plain link makes three."""

    def __init__(self, view: View, queue_limit: PerBudget) -> None:
        super().__init__(view, queue_limit)
        self._width = len(view.sizes) + view.n_queues

    def space(self) -> Space[object]:
        ends = [self.view.values.get(name, [size - 1]) for name, size in self.view.sizes.items()]
        highest = [max(np.max(values), 1) for values in ends]  # A box needs a range.
        high = np.array([*highest, *np.ravel(self.queue_limit)][: self._width], np.float32)
        low = np.zeros_like(high)
        low[: len(ends)] = [min(np.min(values), 0) for values in ends]
        return spaces.Box(low, high)

    def encode(self, state: State, backlog: Array) -> Observation:
        observed = np.empty((len(backlog), self._width), np.float32)
        queues = backlog.reshape(len(backlog), -1).T
        for column, values in enumerate((*self.view.shown_fields(state), *queues)[: self._width]):
            observed[:, column] = values
        return observed

    def encode_one(self, state: State, backlog: PerBudget) -> Observation:
        queues = backlog if self.view.queue_shape else (backlog,)
        return np.array((*self.view.shown_fields(state), *queues)[: self._width], np.float32)

    def decode(self, observation: Observation) -> tuple[list[Array], Array]:
        fields = len(self.view.sizes)
        return self.view.unshown(list(observation[..., :fields].T)), self.view.backlog_in(
            observation[..., fields:]
        )


class Index(Encoding):
    """The observation "discrete": level × number of states + the state's index in a flat table.

    The levels divide the range of Z evenly. With several budgets each Z has `levels` of them, and
    they are the digits of the whole level, with the first budget's first.
    """

    view: TabularView

    def __init__(self, view: View, queue_limit: PerBudget, levels: int | None = None) -> None:
        super().__init__(view, queue_limit)
        if levels is None:
            levels = QUEUE_LEVELS if view.has_queue else 1
        self._states = self.view.space
        queues = max(view.n_queues, 1)
        self.levels = whole("queue_levels", levels, 1, (2**62 // self._states.size) ** (1 / queues))

    def space(self) -> Space[object]:
        return spaces.Discrete(self.all_levels * self._states.size)

    @property
    def all_levels(self) -> int:
        """The number of levels of all the queues together."""
        return self.levels ** max(self.view.n_queues, 1)

    def _digits(self) -> Array:
        return self.levels ** np.arange(self.view.n_queues)[::-1]

    def _level(self, backlog: PerCopy) -> PerCopy:
        return backlog / self.queue_limit * self.levels + 1e-9  # Rounding must not lower a level.

    def encode(self, state: State, backlog: Array) -> Observation:
        level = np.minimum(self._level(backlog).astype(np.int64), self.levels - 1)
        level = level @ self._digits() if self.view.queue_shape else level
        return level * self._states.size + self._states.index(state)

    def encode_one(self, state: State, backlog: PerBudget) -> Observation:
        if self.view.queue_shape:
            return super().encode_one(state, backlog)
        level = min(int(self._level(backlog)), self.levels - 1)
        return np.int64(level * self._states.size + self._states.index(state))

    def decode(self, observation: Observation) -> tuple[list[Array], Array]:
        level, index = np.divmod(np.asarray(observation, np.int64), self._states.size)
        if self.view.queue_shape:
            level = level[..., None] // self._digits() % self.levels
        fields = self.view.fields(self._states.at(index))
        return list(map(np.asarray, fields)), level / self.levels * self.queue_limit


#: The encodings that any problem with tables has, beside its own "features".
STATE_ENCODINGS: dict[str, type[Encoding]] = {
    "dict": DictEncoding,
    "one_hot": OneHot,
    "triple": Triple,
    "discrete": Index,
}

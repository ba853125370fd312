"""The ways a state and its queue Z are shown to an agent, and read back from what it is shown.

Every encoding has the state's parts in the order of `StateSpace`, and Z last.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from goal_env._errors import InputError, whole
from goal_env._model.scenario import Scenario
from goal_env._model.state import State
from goal_env._types import Array

QUEUE_LEVELS = 10


class Observer(ABC):
    """Every observation is new memory. `one` is `batch` for a single state, only quicker."""

    queue_limit: float

    @abstractmethod
    def space(self) -> spaces.Space[Any]: ...

    @abstractmethod
    def batch(self, state: State, queue: Array) -> Any: ...

    @abstractmethod
    def read(self, observation: Any) -> tuple[list[Array], Array]:
        """The state's parts and Z, unchecked, from one observation or a batch."""

    @abstractmethod
    def one(self, state: State, queue: float) -> Any: ...

    @abstractmethod
    def checked(self, parts: Sequence[Any]) -> State:
        """The state that `read` found, if it is one."""


class Encoding(Observer):
    """Of a link."""

    def __init__(self, scenario: Scenario, queue_limit: float) -> None:
        self.states, self.queue_limit = scenario._space, queue_limit

    def one(self, state: State, queue: float) -> Any:
        return self.batch(State(*np.array(state)[:, None]), np.array([queue]))[0]

    def checked(self, parts: Sequence[Any]) -> State:
        states, values = self.states, np.array(parts)
        with np.errstate(invalid="ignore"):
            numbers = values.astype(np.int64)
        wrong = (numbers != values) | (numbers < 0) | (states.shape <= numbers.T).T
        if wrong.any():
            name = states.names[np.argwhere(wrong)[0][0]]
            raise InputError(
                f"observed states must be whole numbers: the {name} from 0 to "
                f"{states.sizes[name] - 1}"
            )
        return states.join(numbers)


class DictEncoding(Encoding):
    def __init__(self, scenario: Scenario, queue_limit: float) -> None:
        super().__init__(scenario, queue_limit)
        self._numbers = list(np.arange(scenario.n_states, dtype=np.int64))
        self._optional = self.states.names[2:]

    def space(self) -> spaces.Space[Any]:
        parts: dict[str, Any] = {k: spaces.Discrete(size) for k, size in self.states.sizes.items()}
        return spaces.Dict(**parts, queue=spaces.Box(0, np.float32(self.queue_limit).item(), (1,)))

    def batch(self, state: State, queue: Array) -> Any:
        observed = {"source": state.source.copy(), "estimate": state.estimate.copy()}
        for name in self._optional:
            observed[name] = getattr(state, name).copy()
        observed["queue"] = queue.astype(np.float32)[:, None]
        return observed

    def one(self, state: State, queue: float) -> Any:
        observed: dict[str, Any] = {
            "source": self._numbers[state.source],
            "estimate": self._numbers[state.estimate],
        }
        if self._optional:
            observed.update(
                zip(self._optional, map(np.int64, self.states.parts(state)[2:]), strict=True)
            )
        observed["queue"] = backlog = np.empty(1, np.float32)
        backlog[0] = queue
        return observed

    def read(self, observation: Any) -> tuple[list[Array], Array]:
        parts = [np.asarray(observation[name]) for name in self.states.names]
        return parts, np.asarray(observation["queue"])[..., 0]


class OneHot(Encoding):
    def __init__(self, scenario: Scenario, queue_limit: float) -> None:
        super().__init__(scenario, queue_limit)
        *self._offsets, self._length = np.cumsum([0, *self.states.shape]).tolist()
        self._queue_unit = queue_limit

    def space(self) -> spaces.Space[Any]:
        return spaces.Box(0, 1, (self._length + 1,))

    def batch(self, state: State, queue: Array) -> Any:
        rows = np.arange(len(queue))
        observed = np.zeros((len(queue), self._length + 1), np.float32)
        for offset, part in zip(self._offsets, self.states.parts(state), strict=True):
            observed[rows, offset + part] = 1
        observed[:, -1] = queue / self._queue_unit
        return observed

    def one(self, state: State, queue: float) -> Any:
        observed = np.zeros(self._length + 1, np.float32)
        for offset, part in zip(self._offsets, self.states.parts(state), strict=True):
            observed[offset + part] = 1.0
        observed[-1] = queue / self._queue_unit
        return observed

    def read(self, observation: Any) -> tuple[list[Array], Array]:
        blocks = np.split(observation[..., :-1], self._offsets[1:], axis=-1)
        return [block.argmax(axis=-1) for block in blocks], observation[..., -1] * self._queue_unit


class FlattenedDict(OneHot):
    """The dict behind Gymnasium's `FlattenObservation`: as one-hot, but with Z in its own units."""

    def __init__(self, scenario: Scenario, queue_limit: float) -> None:
        super().__init__(scenario, queue_limit)
        self._queue_unit = 1.0
        self._space: Any = spaces.flatten_space(DictEncoding(scenario, queue_limit).space())

    def space(self) -> spaces.Space[Any]:
        return self._space

    def batch(self, state: State, queue: Array) -> Any:
        return super().batch(state, queue).astype(self._space.dtype)

    def one(self, state: State, queue: float) -> Any:
        return super().one(state, queue).astype(self._space.dtype)


class Triple(Encoding):
    def space(self) -> spaces.Space[Any]:
        highest = [max(size - 1, 1) for size in self.states.shape]  # Gymnasium wants a range
        high = np.array([*highest, self.queue_limit], np.float32)
        return spaces.Box(np.zeros_like(high), high)

    def batch(self, state: State, queue: Array) -> Any:
        observed = np.empty((len(queue), len(self.states.shape) + 1), np.float32)
        for column, values in enumerate((*self.states.parts(state), queue)):
            observed[:, column] = values
        return observed

    def one(self, state: State, queue: float) -> Any:
        return np.array((*self.states.parts(state), queue), np.float32)

    def read(self, observation: Any) -> tuple[list[Array], Array]:
        return list(observation[..., :-1].T), observation[..., -1]


class Index(Encoding):
    """level · (number of states) + the state's place in a flattened table.

    The levels divide the range of Z evenly.
    """

    def __init__(self, scenario: Scenario, queue_limit: float, levels: int = QUEUE_LEVELS) -> None:
        super().__init__(scenario, queue_limit)
        self.levels = whole("queue_levels", levels, 1, 2**62 // self.states.size)

    def space(self) -> spaces.Space[Any]:
        return spaces.Discrete(self.levels * self.states.size)

    def _level(self, queue: Any) -> Any:
        return queue / self.queue_limit * self.levels + 1e-9  # rounding must not lower a level

    def batch(self, state: State, queue: Array) -> Any:
        level = np.minimum(self._level(queue).astype(np.int64), self.levels - 1)
        return level * self.states.size + self.states.index(state)

    def one(self, state: State, queue: float) -> Any:
        level = min(int(self._level(queue)), self.levels - 1)
        return np.int64(level * self.states.size + self.states.index(state))

    def read(self, observation: Any) -> tuple[list[Array], Array]:
        level, place = np.divmod(np.asarray(observation, np.int64), self.states.size)
        parts = np.unravel_index(place, self.states.shape)
        return list(map(np.asarray, parts)), level / self.levels * self.queue_limit


class FlattenedIndex(Index):
    """The index behind Gymnasium's `FlattenObservation`, which makes it one-hot."""

    def space(self) -> spaces.Space[Any]:
        return spaces.flatten_space(super().space())

    def batch(self, state: State, queue: Array) -> Any:
        observed = np.zeros((len(queue), self.levels * self.states.size), np.int64)
        observed[np.arange(len(queue)), super().batch(state, queue)] = 1
        return observed

    def one(self, state: State, queue: float) -> Any:
        return Encoding.one(self, state, queue)

    def read(self, observation: Any) -> tuple[list[Array], Array]:
        return super().read(observation.argmax(axis=-1))

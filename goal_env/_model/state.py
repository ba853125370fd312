"""A link's state, and the numbering of all the states that a scenario has."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np


class State(NamedTuple):
    """(X, X̂, Δ, S, B), as numbers for one link or as arrays for a batch.

    A part that the scenario lacks stays the number 0.
    """

    source: Any
    estimate: Any
    age: Any = 0
    channel: Any = 0
    battery: Any = 0


class StateSpace:
    """The parts of `State` that a scenario has. They are the axes of a policy table, in order."""

    def __init__(self, sizes: Mapping[str, int]) -> None:
        self.sizes = dict(sizes)
        self.names, self.shape = tuple(sizes), tuple(sizes.values())
        self.size = math.prod(self.shape)
        self._places = [State._fields.index(name) for name in self.names]

    def parts(self, state: tuple[Any, ...]) -> tuple[Any, ...]:
        """The values of the parts that there are: an index into a table."""
        return tuple([state[place] for place in self._places])

    def join(self, parts: Any) -> State:
        """The inverse of `parts`."""
        return State(**dict(zip(self.names, parts, strict=True)))

    def index(self, state: tuple[Any, ...]) -> Any:
        """The state's place in a flattened table."""
        index = 0
        for part, size in zip(self.parts(state), self.shape, strict=True):
            index = index * size + part
        return index

    def at(self, index: Any) -> State:
        """The inverse of `index`."""
        return self.join(np.unravel_index(index, self.shape))

    def grid(self) -> State:
        """Every state, as arrays that broadcast to the shape of a table."""
        return self.join(np.indices(self.shape, sparse=True))


def select(states: State, rows: Any) -> State:
    """Some rows of a batch."""
    return State(*[part[rows] if isinstance(part, np.ndarray) else part for part in states])

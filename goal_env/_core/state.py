"""States and batches of them, and the numbering of those that a policy table has entries for."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from goal_env._support.types import PerCopy, Rows

#: A named tuple of the problem's own. Each field is a number for one copy, and an array over the
#: copies for a batch. A field that a problem lacks stays the number 0.
State: TypeAlias = Any


class StateSpace(ABC):
    """The axes of a policy table: the fields of the state that a decision may depend on."""

    def __init__(self, sizes: Mapping[str, int]) -> None:
        self.sizes = dict(sizes)
        self.names, self.shape = tuple(sizes), tuple(sizes.values())
        self.size = math.prod(self.shape)

    @abstractmethod
    def coordinates(self, state: State) -> tuple[PerCopy, ...]:
        """Return the state's index along each axis, with which a table can be indexed."""

    @abstractmethod
    def state(self, coordinates: Iterable[PerCopy]) -> State:
        """Return the state that has these coordinates."""

    def index(self, state: State) -> PerCopy:
        """Return the state's index in a flattened table."""
        index = 0
        for coordinate, size in zip(self.coordinates(state), self.shape, strict=True):
            index = index * size + coordinate
        return index

    def at(self, index: PerCopy) -> State:
        """Return the state at this index in a flattened table."""
        return self.state(np.unravel_index(index, self.shape))

    def grid(self) -> State:
        """Return every state, as arrays that broadcast to the shape of a table."""
        return self.state(np.indices(self.shape, sparse=True))


def select(states: State, rows: Rows) -> State:
    """Return some rows of a batch of states."""
    return type(states)(*[part[rows] if isinstance(part, np.ndarray) else part for part in states])


def one_copy(states: State, row: int = 0) -> State:
    """Return one row of a batch, in Python numbers wherever a field has a single entry."""
    parts = select(states, row)
    return type(parts)(*[part.item() if isinstance(part, np.generic) else part for part in parts])


def batch_of_one(state: State) -> State:
    """Return the state of one copy as a batch with a single row."""
    return type(state)(*[np.asarray(part)[None] for part in state])


def stacked(batches: Sequence[State]) -> State:
    """Return several batches of states as one."""
    fields = zip(*batches, strict=True)
    return type(batches[0])(*[np.concatenate(p) if np.ndim(p[0]) else p[0] for p in fields])

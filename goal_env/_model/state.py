"""The state of a link, and the numbering of the states that a policy table has entries for."""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from goal_env._types import Array, PerCopy, Rows


class State(NamedTuple):
    """Everything that is true of a link at the start of a slot, whether the sender sees it or not.

    Each field is a number for one copy, an array over the copies for a batch, and an array indexed
    [copy, link] for a network. A field that the scenario lacks stays the number 0.
    """

    source: PerCopy = 0
    estimate: PerCopy = 0
    age: PerCopy = 0
    channel: PerCopy = 0
    battery: PerCopy = 0
    sample: PerCopy = 0
    sample_age: PerCopy = 0


#: The fields whose values are states of the source, and so have its labels.
LABELLED = ("source", "estimate", "sample")


class StateSpace:
    """The axes of a policy table: the fields of `State` that a decision may depend on."""

    def __init__(self, sizes: Mapping[str, int]) -> None:
        self.sizes = dict(sizes)
        self.names, self.shape = tuple(sizes), tuple(sizes.values())
        self.size = math.prod(self.shape)
        self._places = [State._fields.index(name) for name in self.names]

    def coordinates(self, state: tuple[PerCopy, ...]) -> tuple[PerCopy, ...]:
        """Return the state's place along each axis, with which a table can be indexed."""
        return tuple([state[place] for place in self._places])

    def state(self, coordinates: Iterable[PerCopy]) -> State:
        """Return the state that has these coordinates."""
        return State(**dict(zip(self.names, coordinates, strict=True)))

    def index(self, state: tuple[PerCopy, ...]) -> PerCopy:
        """Return the state's place in a flattened table."""
        index = 0
        for coordinate, size in zip(self.coordinates(state), self.shape, strict=True):
            index = index * size + coordinate
        return index

    def at(self, index: PerCopy) -> State:
        """Return the state at this place in a flattened table."""
        return self.state(np.unravel_index(index, self.shape))

    def grid(self) -> State:
        """Return every state, as arrays that broadcast to the shape of a table."""
        return self.state(np.indices(self.shape, sparse=True))

    def widened(self, tables: Array, first_axis: int = 0) -> Array:
        """Give tables that have just two axes of state, from `first_axis` on, all the others."""
        before, after = tables.shape[:first_axis], tables.shape[first_axis + 2 :]
        missing = range(first_axis + 2, first_axis + len(self.shape))
        return np.broadcast_to(np.expand_dims(tables, (*missing,)), (*before, *self.shape, *after))


class SampleSpace(StateSpace):
    """The axes where the estimate is none of them, but is `estimates[sample, sample_age]`.

    A puller's axes lack the source too. In its states, the sample stands in for that.
    """

    def __init__(self, sizes: Mapping[str, int], estimates: Array) -> None:
        super().__init__(sizes)
        self._estimates = estimates

    def state(self, coordinates: Iterable[PerCopy]) -> State:
        state = super().state(coordinates)
        source = state.source if "source" in self.sizes else state.sample
        estimate = self._estimates[state.sample, state.sample_age]
        return state._replace(source=source, estimate=estimate)

    def widened(self, tables: Array, first_axis: int = 0) -> Array:
        """Where the source is seen, the two axes are the source and the estimate, as ever."""
        if "source" not in self.sizes or tables.shape[first_axis + 1] == 1:
            return super().widened(tables, first_axis)
        grid, before = self.grid(), (slice(None),) * first_axis
        shape = (*tables.shape[:first_axis], *self.shape, *tables.shape[first_axis + 2 :])
        return np.broadcast_to(tables[(*before, grid.source, grid.estimate)], shape)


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

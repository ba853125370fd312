"""The state of a link, and the axes of its policy tables."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from goal_env._core.state import State, StateSpace
from goal_env._core.tables import Mixture, probabilities
from goal_env._support.errors import InputError
from goal_env._support.types import Array, PerCopy


class LinkState(NamedTuple):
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


class LinkSpace(StateSpace):
    """The axes are some fields of `LinkState`."""

    def __init__(self, sizes: Mapping[str, int]) -> None:
        super().__init__(sizes)
        self._indices = [LinkState._fields.index(name) for name in self.names]

    def coordinates(self, state: State) -> tuple[PerCopy, ...]:
        return tuple([state[index] for index in self._indices])

    def state(self, coordinates: Iterable[PerCopy]) -> State:
        return LinkState(**dict(zip(self.names, coordinates, strict=True)))

    def widened(self, tables: Array, first_axis: int = 0) -> Array:
        """Give tables that have just two axes of state, from `first_axis` on, all the others."""
        before, after = tables.shape[:first_axis], tables.shape[first_axis + 2 :]
        missing = range(first_axis + 2, first_axis + len(self.shape))
        return np.broadcast_to(np.expand_dims(tables, (*missing,)), (*before, *self.shape, *after))


class SampleSpace(LinkSpace):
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


def as_mixture(policy: object, space: LinkSpace) -> Mixture:
    """Check a table or a mixture against the states, and return it as a mixture of full tables."""
    given = policy.tables if isinstance(policy, Mixture) else (policy,)
    weights = policy.weights if isinstance(policy, Mixture) else (1.0,)
    tables = [probabilities("a policy's entries", table) for table in given]
    for table in tables:
        if table.shape not in (space.shape, space.shape[:2]):
            hint = '. One over "discrete" needs observation="discrete"' if table.ndim == 1 else ""
            raise InputError(
                f"a policy table must have shape {space.shape}, for {', '.join(space.names)}, not "
                f"{table.shape}{hint}"
            )
    full = (table if table.shape == space.shape else space.widened(table) for table in tables)
    return Mixture(tuple(full), weights)

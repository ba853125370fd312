"""The parameters of a batch whose rows follow different links, so that all advance in one pass."""

import array
import functools
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from goal_env._link.parts import penalty_table
from goal_env._link.scenario import Scenario, receiver_of
from goal_env._support.types import Array, PerCopy

#: A function from an index in a flattened table to the entry there.
LookUp = Callable[[PerCopy], PerCopy]


def structure_of(link: Scenario) -> Hashable:
    """Return what decides the steps of a slot. Links of one structure differ only in numbers."""
    age = link.age and (link.age.kind, penalty_table(link.age).ndim)
    channel = link.channel and link.channel.known
    return link.delay, age, channel, link.battery is None, receiver_of(link) is None


class LinkBatch:
    """A batch in which row k follows `links[which[k]]`. The links must have the same structure.

    With one link there may be any number of rows. If it is not `batched` there is one row, held in
    Python numbers, which are far quicker than arrays of one entry.
    """

    def __init__(
        self, links: Sequence[Scenario], which: Array | None = None, *, batched: bool = True
    ) -> None:
        self.links, self.first, self._which, self._batched = links, links[0], which, batched
        self.minimum: Callable[[PerCopy, PerCopy], PerCopy] = np.minimum if batched else _smaller

    def per_row(self, by_link: Sequence[float]) -> PerCopy:
        """Spread a number for each link over the rows. If all are equal, return just that one."""
        return by_link[0] if len(set(by_link)) == 1 else np.array(by_link)[self._which]

    def look_up(self, tables: Sequence[Array]) -> LookUp:
        """Return a function that reads each row's entry from the table of its own link."""
        flat = np.concatenate([table.ravel() for table in tables])
        if not self._batched:
            return array.array(flat.dtype.char, flat.tobytes()).__getitem__
        if len(tables) == 1:
            # Places are in range, and this mode is the quickest.
            return functools.partial(flat.take, mode="clip")
        starts = np.cumsum([0, *(table.size for table in tables[:-1])])
        return functools.partial(_take_from, flat, starts[self._which])


def _take_from(flat: Array, starts: Array, indices: Array) -> Array:
    return flat.take(indices + starts, mode="clip")


def _smaller(first: float, second: float) -> float:
    """Return the smaller number, in a third of the time that `min` takes."""
    return first if first < second else second

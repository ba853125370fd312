"""The parameters of a batch whose rows follow different links, so that all advance in one pass."""

import array
import functools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from goal_env._model.scenario import Scenario
from goal_env._types import Array


def structure_of(link: Scenario) -> tuple[Any, ...]:
    """What decides the steps of a slot. Links with the same structure differ only in numbers."""
    age = link.age and (link.age.kind, link.age._weights.ndim)
    return link.delay, age, link.channel and link.channel.known, link.battery is None


class Batch:
    """Row k follows `links[kinds[k]]`. The links must have the same structure.

    With one link, there may be any number of rows; or, if not `batched`, one in Python numbers.
    """

    def __init__(
        self, links: Sequence[Scenario], kinds: Array | None = None, *, batched: bool = True
    ) -> None:
        self.links, self.first, self._kinds, self.batched = links, links[0], kinds, batched
        self.minimum: Callable[[Any, Any], Any] = np.minimum if batched else _smaller

    def each(self, value: Callable[[Any], Any]) -> Any:
        """A number of each link, for each row. Where all are the same, just that number."""
        return self.by_row([value(link) for link in self.links])

    def by_row(self, values: Sequence[Any]) -> Any:
        return values[0] if len(set(values)) == 1 else np.array(values)[self._kinds]

    def stack(self, tables: Sequence[Array]) -> tuple[Callable[[Any], Any], Array | None]:
        """A look-up in the links' tables, flattened end to end; and each row's offset."""
        flat = np.concatenate([table.ravel() for table in tables])
        if not self.batched:  # this gives Python numbers, which are much the quicker
            return array.array(flat.dtype.char, flat.tobytes()).__getitem__, None
        starts = np.cumsum([0, *(table.size for table in tables[:-1])])
        # Indices are in range, and this mode skips the check, which takes half the time.
        take = functools.partial(flat.take, mode="wrap")
        return take, starts[self._kinds] if len(tables) > 1 else None


def _smaller(first: Any, second: Any) -> Any:
    """Three times as quick as `min`."""
    return first if first < second else second

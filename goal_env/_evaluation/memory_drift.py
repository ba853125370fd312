"""The test that what a simulated agent remembers has stopped drifting.

An agent may keep a queue of its own that takes far longer than a run to fill, and a belief may
creep towards a rare failure. Nothing that is paid changes meanwhile, so only the memory shows it.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from numbers import Real
from typing import Any

import numpy as np

_LOOKS = 32  # The memory is looked at this often in each measured third of a run.
_NEGLIGIBLE, _TINY = 1e-3, 1e-9
_DEEPEST = 4


class MemoryWatch:
    """The size of each part of the runs' memories, at evenly spaced times."""

    def __init__(self, steps_in_a_third: int) -> None:
        self._every = max(steps_in_a_third // _LOOKS, 1)
        self._sizes: dict[str, np.ndarray] = {}
        self._count = -(-2 * steps_in_a_third // self._every)

    def look(self, slot: int, memory: object, state: object) -> None:
        """Note the memories before one of the measured slots. Runs that are made in turn add up."""
        if slot % self._every:
            return
        parts = dict(_sizes("the agent's state", memory, _DEEPEST))
        if np.ndim(belief := getattr(state, "belief", 0)):
            totals = np.atleast_2d(belief).sum(axis=0)
            parts |= {f"the belief/{k}": total for k, total in enumerate(totals)}
        for name, size in parts.items():
            self._sizes.setdefault(name, np.zeros(self._count))[slot // self._every] += size

    def drifting(self) -> str | None:
        """Return what was clearly greater, or less, all through the last quarter than the first."""
        quarter = self._count // 4
        if quarter < 8:
            return None
        for name, sizes in self._sizes.items():
            first, last = sizes[:quarter], sizes[-quarter:]
            rises = last.min() > first.max() * (1 + _NEGLIGIBLE)
            falls = first.min() > last.max() * (1 + _NEGLIGIBLE) + _TINY
            if rises or falls:
                return name.partition("/")[0]
        return None


def _sizes(name: str, memory: object, depth: int) -> Iterator[tuple[str, float]]:
    """Yield a name and the sum of the absolute values for each array or number in a memory."""
    if isinstance(memory, Real) or hasattr(memory, "__array__"):
        with suppress(TypeError):  # It does not hold numbers.
            total: Any = abs(memory)  # type: ignore[arg-type]
            yield name, float(total.sum() if hasattr(total, "sum") else total)
    elif depth:
        parts = getattr(memory, "__dict__", {})
        if isinstance(memory, Mapping | list | tuple):
            parts = memory if isinstance(memory, Mapping) else dict(enumerate(memory[:64]))
        for key, part in parts.items():
            yield from _sizes(f"{name}/{key}", part, depth - 1)

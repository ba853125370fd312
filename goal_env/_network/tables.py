"""Tables of a network's distinct sources, in which all the links are looked up at once."""

from collections.abc import Mapping, Sequence
from typing import Protocol

import numpy as np

from goal_env._core.state import State
from goal_env._support.types import Array


class _Layout(Protocol):
    """What these need of a network's `Layout`."""

    @property
    def source_of(self) -> Array: ...

    def index(self, state: State) -> Array: ...


def chosen_entries(tables: Array, chosen: Array) -> Array:
    """Return the entry that is chosen along each last axis."""
    return np.take_along_axis(tables, chosen[..., None].astype(np.intp), -1)[..., 0]


def _stacked(tables: Sequence[Array], missing: float) -> tuple[Array, Array]:
    """Return the rows of all the tables, filled up to one width, and where each table begins."""
    starts = np.cumsum([0, *(table.size // table.shape[-1] for table in tables)])
    rows = np.full((starts[-1], max(table.shape[-1] for table in tables)), missing)
    for start, end, table in zip(starts, starts[1:], tables, strict=False):
        rows[start:end, : table.shape[-1]] = table.reshape(end - start, -1)
    return rows, starts[:-1]


class TablesOfLinks:
    """A table for each distinct source, in which all the links' states are looked up at once.

    Each has a last axis for the actions from 1 up, and is `missing` for those that it lacks. With
    `which`, link i reads `tables[which[i]]` in place of the table of its source.
    """

    def __init__(
        self, layout: _Layout, tables: Sequence[Array], missing: float, which: Array | None = None
    ) -> None:
        self._layout, (self.rows, starts) = layout, _stacked(tables, missing)
        self.starts = starts[layout.source_of if which is None else which]

    def __call__(self, state: State) -> Array:
        return self.rows.take(self.starts + self._layout.index(state), axis=0, mode="clip")


class TablesOfModels:
    """The same for a table [state, column] of each model. Any link has the row `of_links`."""

    def __init__(
        self, layout: _Layout, tables: Mapping[int, Array], of_links: Array, missing: float
    ) -> None:
        each = [tables.get(k, of_links) for k in range(layout.source_of.max() + 1)]
        self._flat, starts = _stacked(each, missing)
        self._starts = starts[layout.source_of]

    def __call__(self, state: State) -> Array:
        return self._flat.take(self._starts + state.state_index, axis=0)

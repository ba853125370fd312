"""Whatever a trace is given as, as a table: a file, a data frame, or sequences of readings."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from goal_env._errors import InputError
from goal_env._logs.tables import CHUNK, Table, chunks_of, open_log
from goal_env._storage.text import reading

#: The columns of a table that is made from sequences.
READINGS, TRAJECTORY = "readings", "trajectory"
_LONGEST_READING = 12


def naming(trace: Any) -> AbstractContextManager[None]:
    """Puts the file's name, if there is one, before any error about the trace."""
    return reading(Path(trace)) if isinstance(trace, str | os.PathLike) else nullcontext()


def table_of(trace: Any, column: Any, encoding: str | None, sheet: Any) -> tuple[Table, Any, Any]:
    """The table, its column of readings, and the column that tells trajectories apart, if any."""
    if isinstance(trace, str | os.PathLike):
        column, sheet = (None if name is None else str(name) for name in (column, sheet))
        return open_log(Path(trace).expanduser(), column, encoding, sheet), column, None
    if hasattr(trace, "columns") or isinstance(trace, Mapping):
        names = list(getattr(trace, "columns", trace))
        columns = [(str(name), trace[name]) for name in names]
        return _from_columns(columns + _time_index(trace)), column, None
    if not isinstance(trace, Iterable) or getattr(trace, "ndim", 1) != 1:
        raise InputError(
            "a trace must be a file, a data frame, a flat sequence of readings, or a list of those"
        )
    trace = trace if hasattr(trace, "__len__") else list(trace)
    if not len(trace) or not all(map(_is_trajectory, trace)):
        return _from_columns([(READINGS, trace), *_time_index(trace)]), READINGS, None
    if any(getattr(one, "ndim", 1) != 1 for one in trace):
        raise InputError("each trajectory in a list must be a flat sequence of readings")
    readings = list(itertools.chain.from_iterable(trace))
    numbers = np.repeat(np.arange(len(trace)), [len(one) for one in trace])
    return _from_columns([(READINGS, readings), (TRAJECTORY, numbers)]), READINGS, TRAJECTORY


def _is_trajectory(entry: Any) -> bool:
    """A short tuple is one reading, as of several quantities together."""
    if isinstance(entry, tuple):
        return len(entry) > _LONGEST_READING
    return isinstance(entry, list) or bool(getattr(entry, "ndim", 0))


def _time_index(data: Any) -> list[tuple[str, Any]]:
    index = getattr(data, "index", None)
    dated = getattr(getattr(index, "dtype", None), "kind", "") == "M"
    return [(str(index.name or "time"), index)] if dated else []  # type: ignore[union-attr]


def _from_columns(columns: list[tuple[str, Any]]) -> Table:
    def blocks(places: Sequence[int]) -> Iterator[list[list[str]]]:
        for name, values in (columns[place] for place in places):
            if (
                not isinstance(values, Iterable)
                or isinstance(values, str)
                or getattr(values, "ndim", 1) != 1
            ):
                raise InputError(f"the column {name!r} must be one flat sequence")
        values = [iter(columns[place][1]) for place in places]
        while any(block := [list(map(_as_cell, itertools.islice(v, CHUNK))) for v in values]):
            if len(set(map(len, block))) > 1:
                raise InputError("the columns must all be of one length")
            yield block

    return Table([name for name, _ in columns], lambda places: chunks_of(blocks(places)))


def _as_cell(value: Any) -> str:
    return "" if value is None or value is np.ma.masked else str(value)

"""Making a table of a trace, whether that is a file, a data frame, or sequences of readings."""

import itertools
import os
from collections.abc import Collection, Hashable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Protocol, TypeAlias, cast, runtime_checkable

import numpy as np

from goal_env._errors import InputError
from goal_env._logs.tables import CHUNK_ROWS, Column, Table, chunks_of, open_log
from goal_env._storage.text import file_errors
from goal_env._types import PathLike


@runtime_checkable
class Frame(Protocol):
    """A data frame, such as those of pandas and Polars."""

    @property
    def columns(self) -> Iterable[Hashable]: ...

    def __getitem__(self, name: Hashable, /) -> Iterable[object]: ...


#: A log file, a data frame, a dict of columns, a sequence of readings, or a list of such sequences.
Trace: TypeAlias = PathLike | Frame | Mapping[Hashable, Iterable[object]] | Iterable[object]
_NamedColumn: TypeAlias = tuple[str, Iterable[object]]

#: The columns of a table that is made from sequences.
READINGS, TRAJECTORY = "readings", "trajectory"
_MAX_TUPLE_READING = 12


def trace_errors(trace: Trace) -> AbstractContextManager[None]:
    """Put the file's name, if there is one, before any error about the trace."""
    return file_errors(Path(trace)) if isinstance(trace, str | os.PathLike) else nullcontext()


def open_trace(
    trace: Trace, column: Column | None, encoding: str | None, sheet: str | int | None
) -> tuple[Table, Column | None, Column | None]:
    """Return the table, its column of readings, and any column that tells trajectories apart."""
    if isinstance(trace, str | os.PathLike):
        header, tab = (None if name is None else str(name) for name in (column, sheet))
        return open_log(Path(trace).expanduser(), header, encoding, tab), header, None
    if isinstance(trace, Frame | Mapping):
        names = list(trace.columns if isinstance(trace, Frame) else trace)
        columns = [(str(name), trace[name]) for name in names]
        return _from_columns(columns + _time_index(trace)), column, None
    if not isinstance(trace, Iterable) or getattr(trace, "ndim", 1) != 1:
        raise InputError(
            "a trace must be a file, a data frame, a flat sequence of readings, or a list of those"
        )
    entries = trace if isinstance(trace, Sized) else list(trace)
    if not len(entries) or not all(map(_is_trajectory, entries)):
        return _from_columns([(READINGS, entries), *_time_index(trace)]), READINGS, None
    trajectories = cast(Collection[Collection[object]], entries)
    if any(getattr(one, "ndim", 1) != 1 for one in trajectories):
        raise InputError("each trajectory in a list must be a flat sequence of readings")
    readings = list(itertools.chain.from_iterable(trajectories))
    numbers = np.repeat(np.arange(len(trajectories)), [len(one) for one in trajectories])
    return _from_columns([(READINGS, readings), (TRAJECTORY, numbers)]), READINGS, TRAJECTORY


def _is_trajectory(entry: object) -> bool:
    """Tell a trajectory from a reading. A short tuple is one reading of several quantities."""
    if isinstance(entry, tuple):
        return len(entry) > _MAX_TUPLE_READING
    return isinstance(entry, list) or bool(getattr(entry, "ndim", 0))


def _time_index(data: object) -> list[_NamedColumn]:
    """Return a pandas index of dates as a named column, in a list that is otherwise empty."""
    index = getattr(data, "index", None)
    if index is None or getattr(getattr(index, "dtype", None), "kind", "") != "M":
        return []
    return [(str(index.name or "time"), index)]


def _from_columns(columns: list[_NamedColumn]) -> Table:
    def blocks(places: Sequence[int]) -> Iterator[list[list[str]]]:
        for name, values in (columns[place] for place in places):
            if (
                not isinstance(values, Iterable)
                or isinstance(values, str)
                or getattr(values, "ndim", 1) != 1
            ):
                raise InputError(f"the column {name!r} must be one flat sequence")
        values = [iter(columns[place][1]) for place in places]
        while any(block := [list(map(_as_cell, itertools.islice(v, CHUNK_ROWS))) for v in values]):
            if len(set(map(len, block))) > 1:
                raise InputError("the columns must all be of one length")
            yield block

    return Table([name for name, _ in columns], lambda places: chunks_of(blocks(places)))


def _as_cell(value: object) -> str:
    return "" if value is None or value is np.ma.masked else str(value)

"""Making chunks of text of a trace, whether that is a file, a data frame, or sequences."""

import functools
import itertools
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Sized
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from goal_env._storage.tables import read_table
from goal_env._storage.text import check_bytes, file_errors, library_errors, open_text
from goal_env._support.errors import InputError

MAX_ROWS = 5 * 10**7
_MAX_UNPACKED_BYTES = 2**31
_CHUNK_ROWS, _CHUNK_CELLS = 20_000, 10**6
#: A shorter tuple is one reading of several quantities, and a longer one is a trajectory.
_MAX_TUPLE_READING = 12
#: The columns of a table that is made from sequences.
READINGS, TRAJECTORY = "readings", "trajectory"
#: A log file, a data frame, a dict of columns, a sequence of readings, or a list of such sequences.
Trace: TypeAlias = Any


class Chunk(NamedTuple):
    """Consecutive rows of a trace."""

    header: list[str]
    #: It gives the cells of the column with this index, without stray spaces.
    column: Callable[[int], list[str]]
    #: The number of each row's line.
    lines: Sequence[int]
    delimiter: str = ","


def is_file(trace: Trace) -> bool:
    """Return whether a trace is given by its path."""
    return isinstance(trace, str | os.PathLike)


def trace_errors(trace: Trace) -> AbstractContextManager[None]:
    """Put the file's name, if there is one, before any error about the trace."""
    return file_errors(Path(trace)) if is_file(trace) else nullcontext()


def file_chunks(
    path: Path, column: str, encoding: str | None, sheet: str | int | None
) -> Iterator[Chunk]:
    """Yield the chunks of the table that has this column."""
    if path.suffix.lower() in (".parquet", ".pq"):
        with path.open("rb") as content, library_errors("Parquet"):
            from pyarrow.parquet import ParquetFile

            about = (parquet := ParquetFile(content)).metadata
            if about.num_rows > MAX_ROWS:
                raise InputError(f"the log has more than the limit of {MAX_ROWS:,} rows")
            groups = map(about.row_group, range(about.num_row_groups))
            check_bytes(sum(group.total_byte_size for group in groups), _MAX_UNPACKED_BYTES)
            for k, batch in enumerate(parquet.iter_batches(_CHUNK_ROWS)):
                batch.validate(full=True)
                yield from _chunks(batch.column_names, batch.to_pydict().values(), k * _CHUNK_ROWS)
        return
    with open_text(path, _MAX_UNPACKED_BYTES, MAX_ROWS + 10**6, encoding, sheet) as file:
        header, rows, delimiter = read_table(file, [column])
        size = min(_CHUNK_ROWS, _CHUNK_CELLS // len(header) + 1)
        while block := dict(itertools.islice(rows, size)):
            cells = functools.partial(_cells_of_rows, block.values())
            yield Chunk(header, cells, list(block), delimiter)


def _cells_of_rows(rows: Iterable[list[str]], index: int) -> list[str]:
    return [row[index].strip() for row in rows]


def memory_chunks(trace: Trace) -> tuple[Iterator[Chunk], dict[str, str]]:
    """Return the chunks of a trace in memory, and the options for reading that its form implies."""
    implied = {"column": READINGS}
    if hasattr(trace, "columns") or isinstance(trace, Mapping):
        names: Any = getattr(trace, "columns", trace)
        columns, implied = {str(name): trace[name] for name in names}, {}
    elif not isinstance(trace, Iterable) or getattr(trace, "ndim", 1) != 1:
        raise InputError(
            "a trace must be a file, a data frame, a flat sequence of readings, or a list of those"
        )
    else:
        entries: Any = trace if isinstance(trace, Sized) else list(trace)
        columns = {READINGS: entries}
        if len(entries) and all(map(_is_trajectory, entries)):
            if any(getattr(one, "ndim", 1) != 1 for one in entries):
                raise InputError("each trajectory in a list must be a flat sequence of readings")
            numbers = np.repeat(range(len(entries)), list(map(len, entries)))
            columns = {READINGS: list(itertools.chain(*entries)), TRAJECTORY: numbers}
            implied["by"] = TRAJECTORY
    index: Any = getattr(trace, "index", None)
    if hasattr(index, "tz"):  # It is a pandas index of dates.
        columns.setdefault(str(index.name or "time"), index)
    return _chunks(list(columns), columns.values()), implied


def _is_trajectory(entry: object) -> bool:
    if isinstance(entry, tuple):
        return len(entry) > _MAX_TUPLE_READING
    return isinstance(entry, list) or bool(getattr(entry, "ndim", 0))


def _chunks(header: list[str], given: Iterable[Any], skipped: int = 0) -> Iterator[Chunk]:
    if any(isinstance(x, str) or not np.iterable(x) or getattr(x, "ndim", 1) != 1 for x in given):
        raise InputError("each column must be one flat sequence")
    columns = [x if hasattr(x, "shape") else list(x) for x in given]
    if len(lengths := set(map(len, columns))) != 1:
        raise InputError("the columns must all be of one length")
    lines = range(skipped + 1, skipped + 1 + lengths.pop())
    for first in range(0, len(lines), _CHUNK_ROWS):
        rows = slice(first, first + _CHUNK_ROWS)
        yield Chunk(header, functools.partial(_cells_of_columns, columns, rows), lines[rows])


def _cells_of_columns(columns: list[Any], rows: slice, index: int) -> list[str]:
    values = getattr(columns[index], "iloc", columns[index])[rows]
    return ["" if x is None or x is np.ma.masked else str(x).strip() for x in values]

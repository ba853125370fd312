"""Reading a trace as one reading for each slot, in time order, with a missing one at each break."""

import itertools
import math
import re
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from goal_env._logs.slots import (
    Duration,
    Rows,
    in_time_order,
    in_words,
    on_grid,
    parse_duration,
    with_gaps,
)
from goal_env._logs.stamps import Stamps, find_stamps
from goal_env._logs.traces import Chunk, Trace, file_chunks, is_file, memory_chunks
from goal_env._logs.values import Column, MarkerValues, as_list
from goal_env._support.errors import InputError, notice, unknown
from goal_env._support.matrices import loosely
from goal_env._support.types import Array

#: Columns are given by their headers, or by their numbers from 1.
Columns: TypeAlias = str | int | Sequence[str | int]
_SUMMARY = re.compile(r"(?im)^(\w+ |sub)?(totals?|sum|average|avg|mean|std|median)\W*$")
_LAST_ROWS = 400


@dataclass(frozen=True)
class ReadOptions:
    """How to read a trace. The fields are `fit_scenario`'s arguments, and flags of the commands."""

    column: str | int | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    time: Columns | None = None
    every: Duration | None = None
    hold: Duration | None = None
    by: Columns | None = None
    missing: MarkerValues = ()
    keep: MarkerValues = ()
    diff: bool = False


class Readings(NamedTuple):
    """A trace with one reading for each slot, and a summary of how it was read."""

    #: Numbers, or indices into `labels` if there are any. A missing reading is NaN.
    values: Array
    labels: list[str] | None
    rows: int
    missing: int
    #: How often each word stood for a missing number.
    words: Counter[str]
    series: int
    gaps: int = 0
    #: A slot's length in seconds and in words, and the columns of the stamps, if there are any.
    seconds: float | None = None
    length: str | None = None
    stamps: str | None = None


def read_trace(trace: Trace, options: ReadOptions, *, numeric: bool) -> Readings:
    """Read a trace as numbers if `numeric`, and else as labels. Call it inside `trace_errors`."""
    if options.hold is not None and options.every is None:
        raise InputError("--hold limits how long --every holds a reading, so it needs --every")
    if is_file(trace):
        path = Path(trace).expanduser()
        chunks = file_chunks(path, str(options.column), options.encoding, options.sheet)
    else:
        chunks, implied = memory_chunks(trace)
        options = replace(options, **implied)  # type: ignore[arg-type]
    if (first := next(chunks, None)) is None:
        raise InputError("the column has no readings")
    header = first.header
    index, by = _index_of(header, options.column), _indices(header, options.by)
    others = [k for k in range(min(len(header), 200)) if k not in (index, *by)]
    is_as_written = str(*as_list(options.time)[:1]).lower() in ("none", "false")
    chosen = [] if is_as_written else _indices(header, options.time)
    stamps = None if is_as_written else find_stamps(first, chosen or others, chosen=bool(chosen))
    if stamps is None and options.every is not None:
        raise InputError("--every needs time stamps: name their column with --time")

    column = Column(numeric or options.diff, options.missing, options.keep)
    names: dict[tuple[str, ...], int] = {}
    series, summaries, last = [], [], deque[Chunk](maxlen=2)
    keys = [] if stamps or is_as_written else others[:3]
    for chunk in itertools.chain([first], chunks):
        values = column.add(chunk, index)
        if chunk is first and not by and options.time is None:
            _refuse_series_that_take_turns(first, others[:20], values, numeric)
        if by:
            cells = zip(*map(chunk.column, by), strict=True)
            series.append(np.array([names.setdefault(x, len(names)) for x in cells], np.int32))
        if stamps:
            stamps.add(list(map(chunk.column, stamps.columns)))
        summaries.append(_summary_rows(chunk, keys))
        last.append(chunk)

    is_kept = ~np.concatenate(summaries)
    times = stamps.times() if stamps else np.zeros(len(is_kept), np.int8)
    is_kept &= ~np.isnan(times)
    is_kept[len(is_kept) - _count_odd_last_rows(last, keys) :] = False
    if lost := np.count_nonzero(~is_kept):
        fault = f"{lost:,} of the {len(is_kept):,} rows have no time stamp, or look like summaries"
        if lost > max(0.2 * len(is_kept), min(20, len(is_kept) / 2)):
            raise InputError(f"{fault}: name the stamps with --time, or pass --time none")
        notice(f"{fault}, and are left out: --time none keeps them")
        times = times[is_kept]
    values, labels = column.result(is_kept)
    rows = Rows(
        values, times, np.concatenate(series)[is_kept] if by else np.zeros(len(times), np.int8)
    )
    found = Readings(
        values,
        labels,
        len(values),
        int(np.isnan(values).sum()),
        column.words,
        len(set(rows.series)) if by else 1,
    )
    found = _in_slots(
        found, rows.take(rows.series.argsort(kind="stable")) if by else rows, stamps, options
    )
    if stamps:
        source = " and ".join(repr(header[k] or k + 1) for k in stamps.columns)
        found = found._replace(stamps=f"{source}, {stamps.order}".removesuffix(", "))
    return found._replace(values=_differences(found.values)) if options.diff else found


def _in_slots(found: Readings, rows: Rows, stamps: Stamps | None, options: ReadOptions) -> Readings:
    if stamps is None or len(rows.times) < 3:
        ends = np.flatnonzero(np.diff(rows.series)) + 1
        return found._replace(values=np.insert(rows.values, ends, np.nan))
    rows = in_time_order(rows, stamps)
    if options.every is None:
        values, slot, gaps = with_gaps(rows)
    else:
        every = parse_duration("--every", options.every, stamps.unitless)
        hold = (
            math.inf
            if options.hold is None
            else parse_duration("--hold", options.hold, stamps.unitless)
        )
        values, slot, gaps = on_grid(rows, every, hold)
    length = f"{slot:g}" if stamps.unitless else in_words(slot)
    return found._replace(values=values, gaps=gaps, seconds=slot, length=length)


def _index_of(header: list[str], column: object) -> int:
    """Return the index of a column that is given by its header, or by its number from 1."""
    name = str(column)
    for key in str, loosely:
        found = [k for k, cell in enumerate(header) if cell and key(cell) == key(name)]
        if len(found) > 1:
            raise InputError(f"several columns are named {name!r}: give the number of one")
        if found:
            return found[0]
    numbers = [str(k + 1) for k in range(len(header))]
    if name not in numbers:
        raise unknown(
            "column", column, [cell or k for cell, k in zip(header, numbers, strict=True)]
        )
    return numbers.index(name)


def _indices(header: list[str], given: Columns | None) -> list[int]:
    """Do the same for an option: one column, a list of them, or several with commas between."""
    names = (
        x for one in map(str, as_list(given)) for x in ([one] if one in header else one.split(","))
    )
    return [_index_of(header, name) for name in names]


def _summary_rows(chunk: Chunk, keys: list[int]) -> Array:
    """Return a mask of the rows with a word such as "Total" in a column that has mostly numbers."""
    found = np.zeros(len(chunk.lines), bool)
    for cells in map(chunk.column, keys):
        if cells[0][:1].isdigit() and _SUMMARY.search("\n".join(cells)):
            found |= [bool(_SUMMARY.match(cell)) for cell in cells]
    return found


def _count_odd_last_rows(chunks: Sequence[Chunk], keys: list[int]) -> int:
    """Count the rows at the end, such as totals, that are unlike the rest in one of these columns.

    A column tells only if nearly all its cells have digits, or are labels that recur.
    """
    is_odd = np.zeros(min(sum(len(chunk.lines) for chunk in chunks), _LAST_ROWS), bool)
    for k in keys:
        cells = [cell for chunk in chunks for cell in chunk.column(k)][-_LAST_ROWS:]
        kinds = ["0" if re.match(r"\W?\d", cell) else cell for cell in cells]
        counts = Counter(kinds)
        is_rare = np.array([counts[kind] == 1 for kind in kinds])
        if len(cells) > 9 and is_rare[: len(cells) // 2].mean() < 0.05:
            is_odd |= is_rare
    return int(np.argmin(is_odd[::-1]))


def _refuse_series_that_take_turns(
    chunk: Chunk, others: list[int], values: Array, numeric: bool
) -> None:
    """Refuse a log in which a reading follows the last with the same label in another column.

    That column changes from most rows to the next. Within each of its labels, neighbouring readings
    are much more alike than those of neighbouring rows, and than those that are far apart.
    """

    def distance(first: Array, second: Array) -> float:
        differences = abs(first - second)
        return np.sum(differences / (len(distinct) / 2) if numeric else np.sign(differences))

    # Ranks keep an outlier from deciding it.
    present = np.flatnonzero(~np.isnan(values))[:4000]
    distinct, values = np.unique(values[present], return_inverse=True)
    for k in others:
        labels, codes = np.unique(np.array(chunk.column(k), object)[present], return_inverse=True)
        if not 1 < len(labels) < len(values) / 15 or np.mean(np.diff(codes) != 0) < 0.4:
            continue
        series = [values[codes == code] for code in range(len(labels))]
        within = sum(distance(one[1:], one[:-1]) for one in series)
        far = sum(distance(one, np.roll(one, len(one) // 2)) for one in series)
        if within + 2 * math.sqrt(within + 4) < 0.85 * min(far, distance(values[1:], values[:-1])):
            name = chunk.header[k] or str(k + 1)
            raise InputError(
                f"the rows are of several series that take turns: pass --by {name!r}. If they are "
                "of one, name its stamps with --time, or pass --time none"
            )


def counts_up(values: Array, rises_per_fall: int = 50) -> bool:
    """Return whether the values hardly ever fall, as a meter's do only when it is reset."""
    rises, falls = int(np.sum(values[1:] > values[:-1])), int(np.sum(values[1:] < values[:-1]))
    return rises > max(rises_per_fall * falls, 2)


def _differences(values: Array) -> Array:
    """Return the change from each reading to the next, without the rounding of a subtraction."""
    size = np.abs(values[~np.isnan(values)]).max(initial=0) or 1.0
    with np.errstate(all="ignore"):
        steps = np.round(np.diff(values), int(np.clip(12 - np.log10(size), -280, 280)))
    is_reset = (steps < 0) & counts_up(values)
    if is_reset.any():
        notice(f"each reset of the meter, {is_reset.sum():,} in all, counts as a missing reading")
    return np.where(np.isfinite(steps) & ~is_reset, steps, np.nan)

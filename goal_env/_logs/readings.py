"""Reading a trace as one reading for each slot, in time order, with a missing one at each break."""

from collections import Counter
from contextlib import closing
from dataclasses import dataclass
from unicodedata import normalize

import numpy as np

from goal_env._errors import InputError, notice
from goal_env._logs.slots import Slots, put_in_slots
from goal_env._logs.stamps import Stamps, find_stamps
from goal_env._logs.tables import Column, Columns, Table
from goal_env._logs.time_formats import (
    CONSECUTIVE_CELLS,
    NO_TIME,
    YEAR_FIRST,
    Duration,
    parse_duration,
)
from goal_env._logs.timeline import MAX_SLOTS, build_timeline
from goal_env._logs.traces import Trace, open_trace
from goal_env._logs.values import (
    MISSING,
    LabelColumn,
    MarkerValues,
    MissingMarkers,
    NumberColumn,
    counts_up,
)
from goal_env._text import counted
from goal_env._types import Array

_SAMPLE_ROWS = 500  # rows in which the time stamps are looked for
_MOST_SUMMARIES = 20  # rows such as totals, which may be much of a short log
_USUAL_WAY = "in the usual way"


@dataclass(frozen=True)
class ReadOptions:
    """How to read a trace. The fields are `fit_scenario`'s arguments, and flags of the commands."""

    column: Column | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    time: Columns | None = None
    every: Duration | None = None
    hold: Duration | None = None
    by: Columns | None = None
    missing: MarkerValues = ()
    keep: MarkerValues = ()
    diff: bool = False


@dataclass(frozen=True, eq=False)
class Readings:
    """A trace with one reading for each slot, and a summary of how it was read.

    Without `labels`, the `values` are numbers, and NaN where missing. With `labels`, they are
    indices into those, or `MISSING`.
    """

    values: Array
    labels: list[str] | None
    rows: int
    missing: int
    #: How often each word stood for a missing number.
    words: Counter[str]
    slots: Slots
    #: The time stamps' columns, and how they were read.
    stamps: str | None


def read_trace(trace: Trace, options: ReadOptions, *, numeric: bool) -> Readings:
    """Read a trace as numbers if `numeric`, and else as labels. Call it inside `trace_errors`."""
    if options.hold is not None and options.every is None:
        raise InputError("--hold limits how long --every holds a reading, so it needs --every")
    table, column, trajectory = open_trace(trace, options.column, options.encoding, options.sheet)
    place = table.place(column)
    series = [table.place(name) for name in _column_names(table, trajectory or options.by)]
    stamps = _locate_stamps(table, options, [place, *series])
    unitless = stamps is not None and stamps.unitless
    every, hold = (
        None if length is None else parse_duration(name, length, unitless)
        for name, length in (("--every", options.every), ("--hold", options.hold))
    )
    for note in table.notes:
        notice(note)
    kind = NumberColumn if numeric or options.diff else LabelColumn
    cells = kind(MissingMarkers(options.missing, options.keep), table.delimiter)
    groups, times = _read_rows(table, place, cells, series, stamps)
    labels, values = cells.result() if isinstance(cells, LabelColumn) else (None, cells.result())
    absent = np.nan if labels is None else MISSING
    is_missing = np.isnan(values) if labels is None else values == MISSING
    if stamps is not None and stamps.timeless:
        times[""][is_missing] = 0  # with no time to show a gap, these rows must stay
    chosen, source = _chosen_times(table, stamps, times, options, values.size)
    if stamps is not None and stamps.timeless:
        stamps, source = None, None
    placed, slots = put_in_slots(values, absent, groups, chosen, stamps, every, hold)
    if options.diff:
        placed = _differences(placed)
    return Readings(placed, labels, len(values), int(is_missing.sum()), cells.words, slots, source)


def _column_names(table: Table, given: Columns | None) -> list[object]:
    """List the columns in an option: one, a list of them, or several with commas between."""
    if given is None:
        return []
    if isinstance(given, list | tuple):
        return [name for one in given for name in _column_names(table, one)]
    return [*given.split(",")] if isinstance(given, str) and given not in table.header else [given]


def _locate_stamps(table: Table, options: ReadOptions, taken: list[int]) -> Stamps | None:
    """Find the stamps in the columns that --time names, or else in those not `taken`."""
    names = _column_names(table, None if options.time is False else options.time)
    refused = options.time is False or [str(name).lower() for name in names] == ["none"]
    places = [] if refused else [table.place(name) for name in names]
    chosen = bool(places)
    if not chosen and not refused:
        places = [k for k in range(min(len(table.header), 200)) if k not in taken]
    found = None
    if places:
        with closing(table.read([taken[0], *places])) as chunks:
            first = next(chunks, None)
        if first is not None and len(first.lines):
            # Some in a row, and some spread over the chunk, so as to see more than one day.
            spread = slice(CONSECUTIVE_CELLS, None, max(len(first.lines) // _SAMPLE_ROWS, 1))
            sample = [
                [cell.strip() for cell in column[:CONSECUTIVE_CELLS] + column[spread]]
                for column in first.columns[1:]
            ]
            found = find_stamps(table, dict(zip(places, sample, strict=True)), chosen)
            if found is None and chosen:
                shown = " ".join(column[0] for column in sample)
                raise InputError(f"--time: cannot read {shown[:60]!r} as a time stamp")
    if (found is None or found.timeless) and options.every is not None:
        raise InputError("--every needs time stamps: name their column with --time")
    return found


def _read_rows(
    table: Table,
    place: int,
    cells: LabelColumn | NumberColumn,
    series: list[int],
    stamps: Stamps | None,
) -> tuple[Array | None, dict[str, Array]]:
    """Read the table into `cells`.

    Return each row's series, and its time in each fitting format.
    """
    parsers = dict(stamps.parsers) if stamps else {}
    times: dict[str, list[Array]] = {name: [np.empty(0, np.int64)] for name in parsers}
    unread: Counter[str] = Counter()
    groups, known, rows = [np.empty(0, np.int32)], dict[tuple[str, ...], int](), 0
    for columns, lines in table.read([place, *series, *(stamps.places if stamps else [])]):
        if (rows := rows + len(lines)) > MAX_SLOTS:
            raise InputError(f"the log has more than the limit of {MAX_SLOTS:,} rows")
        if not len(lines):
            continue
        cells.add(columns[0], lines)
        rest = [list(map(str.strip, column)) for column in columns[1:]]
        if series:
            names = ([normalize("NFC", cell) for cell in column] for column in rest[: len(series)])
            keys = zip(*names, strict=True)
            groups.append(np.array([known.setdefault(key, len(known)) for key in keys], np.int32))
        for name, parse in parsers.items():
            times[name].append(parse(rest[len(series) :]))
            unread[name] += int(np.count_nonzero(times[name][-1] == NO_TIME))
        for name in [
            name for name in parsers if unread[name] > min(map(unread.__getitem__, parsers))
        ]:
            del parsers[name], times[name]  # a 13th day has shown which comes first
    joined = {name: np.concatenate(times.pop(name)) for name in list(times)}
    return np.concatenate(groups) if series else None, joined


def _chosen_times(
    table: Table, stamps: Stamps | None, times: dict[str, Array], options: ReadOptions, rows: int
) -> tuple[Array | None, str | None]:
    """Return the times in the likeliest format, and a description of where they came from."""
    if stamps is None or not rows:
        return None, None

    way = _likeliest_way(times) if len(times) > 1 else next(iter(times))
    columns = " and ".join(map(table.name, stamps.places))
    if alternatives := [other for other in times if _is_plausible_too(times, way, other)]:
        notice(
            f"the dates in {columns} are read {way or _USUAL_WAY}, but could be read "
            f"{alternatives[0] or _USUAL_WAY}. If that is wrong, write them as 2025-03-01, or pass "
            "--time none"
        )
    if unread := int(np.count_nonzero(times[way] == NO_TIME)):
        fault = f"{unread:,} of the {rows:,} rows have no time stamp that can be read in {columns}"
        at_end = int(np.count_nonzero(times[way][-_MOST_SUMMARIES:] == NO_TIME))
        if unread <= 0.2 * rows or unread == at_end < rows / 2:
            notice(f"{fault}, and are left out")
        elif options.time is None and options.every is None:
            notice(f"{fault}, so rows are taken as consecutive slots, as with --time none")
            return None, None
        else:
            raise InputError(fault)
    return times[way], columns + f", {way}" * bool(way)


def _irregularity(times: Array) -> tuple[int, int]:
    """Return how many steps are gaps, early or backwards, and the time that the log spans."""
    times = times[: 10**6]
    times = times[times != NO_TIME]
    timeline, steps = build_timeline(times), np.diff(times)
    turns = min(np.count_nonzero(steps < 0), np.count_nonzero(steps > 0))
    return len(timeline.gaps) + timeline.early + int(turns), int(np.ptp(times)) if len(times) else 0


def _likeliest_way(times: dict[str, Array]) -> str:
    """Return the name of the date format that gives the most regular times."""
    return min(times, key=lambda way: _irregularity(times[way]))


def _is_plausible_too(times: dict[str, Array], way: str, other: str) -> bool:
    """Tell whether the user should hear that the dates could be read in this other way.

    Nearly any date with a short year can be read from either end, and the wrong end turns its
    days into years. That is not worth a warning if it is less regular, or gives the same slots.
    """
    if np.array_equal(times[way], times[other]):
        return False
    if YEAR_FIRST not in (way, other):
        return True
    (faults, span), (other_faults, other_span) = (
        _irregularity(times[way]),
        _irregularity(times[other]),
    )
    if other_faults > faults and other_span > span:
        return False
    ours, theirs = (build_timeline(times[w][times[w] != NO_TIME]) for w in (way, other))
    return not (np.array_equal(ours.order, theirs.order) and np.array_equal(ours.gaps, theirs.gaps))


def _differences(values: Array) -> Array:
    """Return the change from each reading to the next, without the rounding of a subtraction."""
    size = np.abs(values[~np.isnan(values)]).max(initial=0) or 1.0
    with np.errstate(all="ignore"):
        steps = np.round(np.diff(values), int(np.clip(12 - np.log10(size), -280, 280)))
    steps[~np.isfinite(steps)] = np.nan
    if counts_up(values) and (resets := steps < 0).any():
        notice(
            f"the meter falls back {counted(resets.sum(), 'time')}, "
            f"which counts as a missing reading"
        )
        steps[resets] = np.nan
    return steps

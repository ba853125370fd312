"""Laying a log's series end to end, each in its slots, with a missing reading at every break."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from goal_env._errors import InputError, notice
from goal_env._logs.stamps import Stamps
from goal_env._logs.time_formats import NO_TIME, SECOND
from goal_env._logs.timeline import MOST_SLOTS, Timeline, in_words, on_grid, timeline
from goal_env._types import Array

_AS_WRITTEN = "so its rows are taken as consecutive slots, and the source is probably wrong"


@dataclass(frozen=True)
class Slots:
    """`seconds` and `length` are a slot's, or None where rows were taken as consecutive slots."""

    series: int
    gaps: int = 0
    seconds: float | None = None
    length: str | None = None


def in_slots(
    values: Array,
    absent: Any,
    groups: Array | None,
    times: Array | None,
    stamps: Stamps | None,
    every: int | None,
    hold: int | None,
) -> tuple[Array, Slots]:
    if times is not None and (stamped := times != NO_TIME).sum() < len(times):
        values, times = values[stamped], times[stamped]
        groups = None if groups is None else groups[stamped]
    series: list[Any] = [slice(None)]
    if groups is not None and len(groups):
        order = np.argsort(groups, kind="stable")
        series = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    if times is None or stamps is None or not len(times):
        return _end_to_end([values[rows] for rows in series], absent), Slots(len(series))
    parts, lengths, gaps, faults = [], [], 0, dict[str, str]()
    total = 0
    for rows in series:
        own = values[rows]
        line = timeline(times[rows], dateless=stamps.dateless, has_zone=stamps.has_zone)
        present = ~np.isnan(own) if np.isnan(absent) else own != absent
        line = _without_rows_of_other_columns(line, present, every is not None, faults)
        line = _without_copies(line, own, present, faults)
        if every is None:
            part, found = _by_stamps(own[_slot_order(line)], absent, line, faults)
            lengths += [] if found is None else [line.slot]
        else:
            part, found = _by_grid(own[line.order], absent, line, every, hold, faults)
            lengths.append(every)
        parts.append(part)
        gaps += found or 0
        if (total := total + len(part)) > 2 * MOST_SLOTS:
            raise InputError(
                f"--every gives more than the limit of {2 * MOST_SLOTS:,} slots in all"
            )
    if lengths and max(lengths) > 1.25 * min(lengths):
        shortest, longest = in_words(min(lengths)), in_words(max(lengths))
        faults["lengths"] = (
            f"the series' slots are from {shortest} to {longest} long: --every makes them alike"
        )
    for fault in faults.values():
        notice(fault)
    if not lengths:
        return _end_to_end(parts, absent), Slots(len(series))
    slot = float(np.median(lengths))
    length = f"{slot / SECOND:g}" if stamps.unitless else in_words(slot)
    return _end_to_end(parts, absent), Slots(len(series), gaps, slot / SECOND, length)


def _without_rows_of_other_columns(
    line: Timeline, present: Array, holding: bool, faults: dict[str, str]
) -> Timeline:
    """Drop rows without a reading, if the readings keep a more regular or a slower pace.

    Such rows record an event, or a column that is read more often. Dropping one where a reading
    was due leaves a gap. If readings are `holding` until the next row, those rows must stay.
    """
    present = present[line.order]
    if present.all() or np.count_nonzero(present) < 3:
        return line
    own = line.only(present)
    slower = own.slot > line.slot + line.tolerance
    tidier = own.short + own.repeats < line.short + line.repeats
    if own.irregular or own.interleaved or own.staggered or not (slower or tidier):
        return line
    if holding:
        latest = own.times[np.maximum(np.cumsum(present) - 1, 0)]
        due = line.times - latest >= own.slot - own.tolerance
        return line.only(present | due)
    if slower:
        faults["slower"] = (
            "the column has readings less often than the log has rows, so a slot is the time "
            "between two readings: --every sets another"
        )
    return own


def _without_copies(
    line: Timeline, values: Array, present: Array, faults: dict[str, str]
) -> Timeline:
    """Drop rows that repeat both the stamp and the reading of another, as overlapping exports do.

    If many stamps repeat and their readings differ, the rows are of several series, and all stay.
    """
    if not line.repeats or not line.slot:
        return line
    values, present = values[line.order], present[line.order]
    repeats = np.diff(line.times) == 0
    copies = repeats & ((values[1:] == values[:-1]) | ~(present[1:] | present[:-1]))
    if not copies.any() or (line.interleaved and (copies != repeats).any()):
        return line
    faults["copies"] = (
        "some rows repeat both the time stamp and the reading of another, as when exports "
        "overlap, and are counted once: --time none counts every row"
    )
    return line.only(np.append(True, ~copies))


def _slot_order(line: Timeline) -> Array:
    """Return the rows in time order, unless that would shuffle series that follow each other."""
    if not line.interleaved:
        return line.order
    return np.sort(line.order)[:: -1 if line.newest_first else 1]


def _repeats(line: Timeline) -> str:
    return (
        f"{line.repeats:,} of the log's time stamps repeat. If it holds several series, name the "
        "column that tells them apart with --by; if the stamps lack the time of day, name all "
        "their columns with --time"
    )


def _by_stamps(
    values: Array, absent: Any, line: Timeline, faults: dict[str, str]
) -> tuple[Array, int | None]:
    """One series with its gaps marked, and their number; or None if its stamps give no slots."""
    if len(values) < 2:
        return values, None
    if line.interleaved:
        faults["repeats"] = f"{_repeats(line)}. As it is, rows are taken as consecutive slots"
        return values, None
    if line.staggered:
        faults["bursts"] = (
            f"the log's rows come in bursts, {_AS_WRITTEN}: if they are of several series, name "
            "the column that tells them apart with --by, and otherwise use --every"
        )
        return values, None
    if line.irregular or (line.regular < 0.8 and _always_changes(values[:1000])):
        faults["irregular"] = (
            f"the log's time stamps are irregular, as when it is written on change, {_AS_WRITTEN}: "
            "--every 10min, say, puts it on a grid"
        )
        return values, None
    if line.repeats:
        faults.setdefault("repeats", f"{_repeats(line)}. As it is, each of those rows is a slot")
    if line.short:
        faults.setdefault(
            "irregular",
            f"{line.short:,} row(s) come early, and each is taken as a whole slot: --every "
            f"{in_words(line.slot).replace(' ', '')} puts an irregular log on a grid",
        )
    return np.insert(values, line.gaps + 1, absent), len(line.gaps)


def _by_grid(
    values: Array, absent: Any, line: Timeline, every: int, hold: int | None, faults: dict[str, str]
) -> tuple[Array, int]:
    """One series in slots of length `every`, and the number of its gaps."""
    if line.interleaved:
        faults["repeats"] = f"{_repeats(line)}, and --every takes the last row of each"
    last, stale = on_grid(line, every, hold)
    return np.where(stale, absent, values[last]), int(np.count_nonzero(stale[1:] > stale[:-1]))


def _always_changes(values: Array) -> bool:
    """Whether a few states follow each other with hardly a stay, as in a log of changes."""
    return np.mean(values[1:] != values[:-1]) > 0.9 and len(np.unique(values)) < len(values) / 3


def _end_to_end(parts: list[Array], absent: Any) -> Array:
    if len(parts) == 1:
        return parts[0]
    return np.insert(np.concatenate(parts), np.cumsum([len(part) for part in parts[:-1]]), absent)

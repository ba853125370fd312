"""Laying a log's series end to end, each in its slots, with a missing reading at every break."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from goal_env._errors import InputError, notice
from goal_env._logs.stamps import Stamps
from goal_env._logs.time_formats import NO_TIME, SECOND
from goal_env._logs.timeline import (
    MAX_SLOTS,
    Timeline,
    build_timeline,
    duration_in_words,
    rows_on_grid,
)
from goal_env._types import Array

_AS_WRITTEN = "so its rows are taken as consecutive slots, and the source is probably wrong"


@dataclass(frozen=True)
class Slots:
    """How a log's rows were put in slots.

    `seconds` and `length` give a slot's length as a number and in words. Both are None if the rows
    were taken as consecutive slots.
    """

    series: int
    gaps: int = 0
    seconds: float | None = None
    length: str | None = None


def put_in_slots(
    values: Array,
    absent: float,
    groups: Array | None,
    times: Array | None,
    stamps: Stamps | None,
    every: int | None,
    hold: int | None,
) -> tuple[Array, Slots]:
    """Return one reading for each slot, with `absent` at each gap and between two series.

    `groups` has each row's series and `times` its time, if the log has those. `every` and `hold`
    are the flags of those names, in microseconds. Each kind of doubt gets one warning.
    """
    if times is not None and (stamped := times != NO_TIME).sum() < len(times):
        values, times = values[stamped], times[stamped]
        groups = None if groups is None else groups[stamped]
    series: Sequence[slice | Array] = [slice(None)]
    if groups is not None and len(groups):
        order = np.argsort(groups, kind="stable")
        series = np.split(order, np.flatnonzero(np.diff(groups[order])) + 1)
    if times is None or stamps is None or not len(times):
        return _end_to_end([values[rows] for rows in series], absent), Slots(len(series))
    parts, lengths, gaps, doubts = [], [], 0, dict[str, str]()
    total = 0
    for rows in series:
        own = values[rows]
        timeline = build_timeline(times[rows], dateless=stamps.dateless, has_zone=stamps.has_zone)
        present = ~np.isnan(own) if np.isnan(absent) else own != absent
        timeline = _without_rows_of_other_columns(timeline, present, every is not None, doubts)
        timeline = _without_copies(timeline, own, present, doubts)
        if every is None:
            part, found = _mark_gaps(own[_slot_order(timeline)], absent, timeline, doubts)
            lengths += [] if found is None else [timeline.slot]
        else:
            part, found = _resample(own[timeline.order], absent, timeline, every, hold, doubts)
            lengths.append(every)
        parts.append(part)
        gaps += found or 0
        if (total := total + len(part)) > 2 * MAX_SLOTS:
            raise InputError(f"--every gives more than the limit of {2 * MAX_SLOTS:,} slots in all")
    if lengths and max(lengths) > 1.25 * min(lengths):
        shortest, longest = duration_in_words(min(lengths)), duration_in_words(max(lengths))
        doubts["lengths"] = (
            f"the series' slots are from {shortest} to {longest} long: --every makes them alike"
        )
    for doubt in doubts.values():
        notice(doubt)
    if not lengths:
        return _end_to_end(parts, absent), Slots(len(series))
    slot = float(np.median(lengths))
    length = f"{slot / SECOND:g}" if stamps.unitless else duration_in_words(slot)
    return _end_to_end(parts, absent), Slots(len(series), gaps, slot / SECOND, length)


def _without_rows_of_other_columns(
    timeline: Timeline, present: Array, holding: bool, doubts: dict[str, str]
) -> Timeline:
    """Drop rows without a reading, if the readings keep a more regular or a slower pace.

    Such rows record an event, or a column that is read more often. Dropping one where a reading
    was due leaves a gap. If readings are `holding` until the next row, those rows must stay.
    """
    present = present[timeline.order]
    if present.all() or np.count_nonzero(present) < 3:
        return timeline
    own = timeline.only(present)
    slower = own.slot > timeline.slot + timeline.tolerance
    tidier = own.early + own.repeats < timeline.early + timeline.repeats
    if own.irregular or own.interleaved or own.staggered or not (slower or tidier):
        return timeline
    if holding:
        latest = own.times[np.maximum(np.cumsum(present) - 1, 0)]
        due = timeline.times - latest >= own.slot - own.tolerance
        return timeline.only(present | due)
    if slower:
        doubts["slower"] = (
            "the column has readings less often than the log has rows, so a slot is the time "
            "between two readings: --every sets another"
        )
    return own


def _without_copies(
    timeline: Timeline, values: Array, present: Array, doubts: dict[str, str]
) -> Timeline:
    """Drop rows that repeat both the stamp and the reading of another, as overlapping exports do.

    If many stamps repeat and their readings differ, the rows are of several series, and all stay.
    """
    if not timeline.repeats or not timeline.slot:
        return timeline
    values, present = values[timeline.order], present[timeline.order]
    repeats = np.diff(timeline.times) == 0
    copies = repeats & ((values[1:] == values[:-1]) | ~(present[1:] | present[:-1]))
    if not copies.any() or (timeline.interleaved and (copies != repeats).any()):
        return timeline
    doubts["copies"] = (
        "some rows repeat both the time stamp and the reading of another, as when exports "
        "overlap, and are counted once: --time none counts every row"
    )
    return timeline.only(np.append(True, ~copies))


def _slot_order(timeline: Timeline) -> Array:
    """Return the rows in time order, unless that would shuffle series that follow each other."""
    if not timeline.interleaved:
        return timeline.order
    return np.sort(timeline.order)[:: -1 if timeline.newest_first else 1]


def _repeats_warning(timeline: Timeline) -> str:
    """Return the warning about stamps that repeat."""
    return (
        f"{timeline.repeats:,} of the log's time stamps repeat. If it holds several series, "
        "name the column that tells them apart with --by; if the stamps lack the time of day, "
        "name all their columns with --time"
    )


def _mark_gaps(
    values: Array, absent: float, timeline: Timeline, doubts: dict[str, str]
) -> tuple[Array, int | None]:
    """Mark one series' gaps, and count them. The count is None if its stamps give no slots."""
    if len(values) < 2:
        return values, None
    if timeline.interleaved:
        doubts["repeats"] = (
            f"{_repeats_warning(timeline)}. As it is, rows are taken as consecutive slots"
        )
        return values, None
    if timeline.staggered:
        doubts["bursts"] = (
            f"the log's rows come in bursts, {_AS_WRITTEN}: if they are of several series, name "
            "the column that tells them apart with --by, and otherwise use --every"
        )
        return values, None
    if timeline.irregular or (timeline.regular_share < 0.8 and _always_changes(values[:1000])):
        doubts["irregular"] = (
            f"the log's time stamps are irregular, as when it is written on change, {_AS_WRITTEN}: "
            "--every 10min, say, puts it on a grid"
        )
        return values, None
    if timeline.repeats:
        doubts.setdefault(
            "repeats", f"{_repeats_warning(timeline)}. As it is, each of those rows is a slot"
        )
    if timeline.early:
        doubts.setdefault(
            "irregular",
            f"rows come early, {timeline.early:,} in all, and each is taken as a whole slot: "
            f"--every {duration_in_words(timeline.slot).replace(' ', '')} "
            "puts an irregular log on a grid",
        )
    return np.insert(values, timeline.gaps + 1, absent), len(timeline.gaps)


def _resample(
    values: Array,
    absent: float,
    timeline: Timeline,
    every: int,
    hold: int | None,
    doubts: dict[str, str],
) -> tuple[Array, int]:
    """Put one series in slots of length `every`, and count its gaps."""
    if timeline.interleaved:
        doubts["repeats"] = f"{_repeats_warning(timeline)}, and --every takes the last row of each"
    last, stale = rows_on_grid(timeline, every, hold)
    return np.where(stale, absent, values[last]), int(np.count_nonzero(stale[1:] > stale[:-1]))


def _always_changes(values: Array) -> bool:
    """Tell whether a few states follow each other with hardly a stay, as in a change log."""
    return np.mean(values[1:] != values[:-1]) > 0.9 and len(np.unique(values)) < len(values) / 3


def _end_to_end(parts: list[Array], absent: float) -> Array:
    """Join the series, with a missing reading between each and the next."""
    if len(parts) == 1:
        return parts[0]
    return np.insert(np.concatenate(parts), np.cumsum([len(part) for part in parts[:-1]]), absent)

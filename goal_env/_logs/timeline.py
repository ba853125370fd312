"""Putting one series' readings in slots, by their time stamps."""

import datetime
import zoneinfo
from dataclasses import dataclass

import numpy as np

from goal_env._errors import InputError
from goal_env._logs.tables import MAX_ROWS
from goal_env._logs.time_formats import DAY, SECOND
from goal_env._types import Array

MAX_SLOTS = MAX_ROWS
_HOUR = 3600 * SECOND
_EPOCH = datetime.datetime(1970, 1, 1)
#: Between them, these change their clocks at nearly all the local times that any zone does.
_ZONES = (
    "Europe/London",
    "Europe/Berlin",
    "Europe/Helsinki",
    "America/New_York",
    "America/Mexico_City",
    "America/Santiago",
    "America/Sao_Paulo",
    "Asia/Jerusalem",
    "Australia/Sydney",
    "Pacific/Auckland",
)


@dataclass(frozen=True, eq=False)
class Timeline:
    """One series' rows in time order, with the length of its slot and its gaps."""

    #: The indices of the rows, sorted by time.
    order: Array
    #: The times of the rows in that order.
    times: Array
    #: The length of a slot, in microseconds.
    slot: float
    #: The indices into `times` after which there is a gap.
    gaps: Array
    #: How many stamps repeat the one before.
    repeats: int
    #: How many other steps are shorter than a slot.
    early: int
    #: The share of steps that are one slot long.
    regular_share: float
    #: Whether the file has its newest row first.
    newest_first: bool

    @property
    def tolerance(self) -> float:
        """The most that a step may differ from the slot's length and still be one slot."""
        return _tolerance(self.slot)

    def only(self, kept: Array) -> "Timeline":
        """Return the timeline of the rows that this mask over `times` keeps."""
        return _measure_steps(self.order[kept], self.times[kept], self.newest_first)

    @property
    def interleaved(self) -> bool:
        """True if stamps repeat so often that the rows are of several series, or within slots."""
        return self.repeats > 0.1 * len(self.times)

    @property
    def staggered(self) -> bool:
        """True if rows come in short bursts, as when several sensors report one after another."""
        steps = np.diff(self.times[:200_000])
        if len(steps) < 10:
            return False
        pauses = steps > np.quantile(steps, 0.98) / 2
        within = steps[~pauses].sum()
        return bool(0.04 < pauses.mean() < 0.6 and steps[pauses].sum() > 10 * within > 0)

    @property
    def irregular(self) -> bool:
        """True if too few steps are one slot long for the stamps to mark slots."""
        return self.regular_share < 0.5 or self.early > 0.05 * len(self.times)


def _tolerance(slot: float) -> float:
    """Return a margin that covers a few seconds of jitter, and months of 28 to 31 days."""
    return min(0.45 * slot, max(10 * SECOND, 0.11 * slot))


def usual_step(times: Array) -> float:
    """Return the typical time between consecutive stamps, or 0 if they are all equal."""
    steps = abs(np.diff(times[:200_000]))
    steps = np.sort(steps[steps > 0])
    if not len(steps):
        return 0.0
    middle = steps[(len(steps) - 1) // 2]
    return float(np.median(steps[abs(steps - middle) <= 2 * _tolerance(middle)]))


def build_timeline(times: Array, *, dateless: bool = False, has_zone: bool = False) -> Timeline:
    """Sort one series' rows by their stamps, with midnights and clock changes allowed for."""
    steps, order = np.diff(times), np.arange(len(times), dtype=np.int32)
    newest_first = bool(np.count_nonzero(steps < 0) > np.count_nonzero(steps > 0))
    if newest_first:
        times, order = times[::-1], order[::-1]
    if dateless:
        times = times + DAY * np.append(0, np.cumsum(np.diff(times) < -DAY / 2))
    times = _without_clock_changes(times, has_zone)
    if (np.diff(times) < 0).any():
        by_time = np.argsort(times, kind="stable")
        times, order = times[by_time], order[by_time]
    return _measure_steps(order, times, newest_first)


def _measure_steps(order: Array, times: Array, newest_first: bool) -> Timeline:
    """Find the slot and the gaps of sorted times."""
    steps, slot = np.diff(times), usual_step(times)
    repeats, margin = int(np.count_nonzero(steps == 0)), _tolerance(slot)
    early = int(np.count_nonzero(steps < slot - margin)) - repeats * (slot > 0)
    gaps = np.flatnonzero(steps > slot + margin)
    regular_share = 1 - (len(gaps) + early) / max(len(steps) - repeats, 1)
    return Timeline(order, times, slot, gaps, repeats, early, regular_share, newest_first)


def _without_clock_changes(times: Array, has_zone: bool) -> Array:
    """Undo summer time wherever a step is an hour off just as the clocks change."""
    steps, slot = np.diff(times), usual_step(times)
    if not 0 < slot < 10 * _HOUR:  # beyond, an hour is within the tolerance
        return times
    # With a zone, a missing hour is an outage. Only longer slots can follow the local clock.
    if has_zone and slot <= 1.5 * _HOUR:
        return times
    margin = min(_tolerance(slot), 60 * SECOND)
    shifts = {
        k + 1: hour
        for hour in (_HOUR, -_HOUR)
        for k in np.flatnonzero(abs(steps - (slot + hour)) <= margin)[:5000].tolist()
        if _clocks_change(
            int(times[k]), int(times[k + 1]), hour, any_time_that_day=slot > 1.5 * _HOUR
        )
    }
    if shifts:
        times = times.copy()
        for first, hour in shifts.items():
            times[first:] -= hour
    return times


def _clocks_change(before: int, after: int, by: int, *, any_time_that_day: bool) -> bool:
    """Tell whether some zone's clocks go forward `by` so much between two local times.

    Long slots may be kept by the local clock and stamped in UTC. For those, any change on
    the same day counts, with `any_time_that_day`.
    """
    try:
        ends = [
            _EPOCH + datetime.timedelta(microseconds=t)
            for t in (before - DAY * any_time_that_day, after + DAY * any_time_that_day)
        ]
        zones = [zoneinfo.ZoneInfo(name) for name in _ZONES]
    except (OverflowError, zoneinfo.ZoneInfoNotFoundError):
        return False
    for zone in zones:
        first, second = (
            end.replace(tzinfo=zone, fold=k * (by < 0)).utcoffset() for k, end in enumerate(ends)
        )
        assert first is not None and second is not None
        change = (second - first).total_seconds() * SECOND
        if change == by or (any_time_that_day and change == -by):
            return True
    return False


def rows_on_grid(timeline: Timeline, every: int, hold: int | None) -> tuple[Array, Array]:
    """Return the last row before each slot of length `every`, and whether `hold` has run out."""
    times = timeline.times
    slack = (
        0 if timeline.irregular else int(min(_tolerance(timeline.slot), 10 * SECOND, every / 10))
    )
    if (count := (int(times[-1]) - int(times[0]) + slack) // every + 1) > MAX_SLOTS:
        raise InputError(
            f"--every gives {count:,} slots, and the limit is {MAX_SLOTS:,}: make it longer"
        )
    grid = np.arange(count) * every + (times[0] + slack)
    last = times.searchsorted(grid, "right") - 1
    return last, np.zeros(count, bool) if hold is None else grid - times[last] > hold + 2 * slack


def duration_in_words(slot: float) -> str:
    """Write a slot's length as people say it, such as "10 min" or "1 month"."""
    if 27 * DAY <= slot <= 32 * DAY:
        return "1 month"
    if 364 * DAY <= slot <= 367 * DAY:
        return "1 year"
    for name, unit in (("d", DAY), ("h", _HOUR), ("min", 60 * SECOND)):
        if slot >= 0.98 * unit and abs(slot / unit - round(slot / unit)) < 0.02:
            return f"{round(slot / unit)} {name}"
    return f"{slot / SECOND:.4g} s"

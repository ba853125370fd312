"""Putting a log's readings in slots by their times, with a missing reading at every break.

Times are in seconds, and a missing reading is NaN.
"""

import re
import warnings
import zoneinfo
from contextlib import suppress
from datetime import timedelta
from typing import NamedTuple, TypeAlias

import numpy as np

from goal_env._logs.stamps import DAY, EPOCH, HOUR, Stamps
from goal_env._logs.traces import MAX_ROWS
from goal_env._support.errors import InputError, notice
from goal_env._support.types import Array

#: A length of time, such as "10min". It is a bare number only beside stamps without a unit.
Duration: TypeAlias = str | timedelta | np.timedelta64 | float
#: Between them, these change their clocks at nearly all the local times that any zone does.
_ZONES = (
    "Europe/London Europe/Berlin Europe/Helsinki America/New_York America/Mexico_City "
    "America/Santiago America/Sao_Paulo Asia/Jerusalem Australia/Sydney Pacific/Auckland"
)
_AS_THEY_ARE = "--time none takes the rows as consecutive slots"


class Rows(NamedTuple):
    """Each row's reading, time and series. The rows of a series are together."""

    values: Array
    times: Array
    series: Array

    def take(self, index: Array | slice) -> "Rows":
        """Return the rows at an index or a mask."""
        return Rows(*(column[index] for column in self))

    def steps(self) -> Array:
        """Return the time from each row to the next, which is NaN from one series to another."""
        steps = np.diff(self.times)
        steps[self.series[1:] != self.series[:-1]] = np.nan
        return steps


class Pace:
    """The usual step between some rows, which is the length of a slot, and how they keep to it."""

    def __init__(self, rows: Rows) -> None:
        steps = rows.steps()
        moves = np.abs(steps[:200_000][abs(steps[:200_000]) > 0])
        self.slot = float(np.quantile(moves, 0.5, method="lower")) if len(moves) else 0.0
        if len(moves):
            self.slot = float(np.median(moves[abs(moves - self.slot) <= 2 * self.tolerance]))
        #: For each step, whether it is longer than a slot, and whether it is one slot.
        self.is_gap = steps > self.slot + self.tolerance
        self.is_regular = (steps >= self.slot - self.tolerance) & ~self.is_gap
        self.repeats = np.count_nonzero(steps == 0)
        #: How many steps are shorter than a slot, the repeats among them.
        self.early = np.count_nonzero(steps < self.slot - self.tolerance)
        regular, gaps = self.is_regular.sum(), self.is_gap.sum()
        in_bursts = gaps > 0.04 * regular and steps[self.is_gap].sum() > 30 * regular * self.slot
        self.is_steady = regular >= gaps and self.early <= 0.05 * len(steps) + 1 and not in_bursts

    @property
    def tolerance(self) -> float:
        """A margin that covers a few seconds of jitter, and months of 28 to 31 days."""
        return min(0.45 * self.slot, max(10, 0.11 * self.slot))


def in_time_order(rows: Rows, stamps: Stamps) -> Rows:
    """Sort each series by its times, and drop the rows that an overlapping export repeats."""
    if np.sum(rows.steps() < 0) > np.sum(rows.steps() > 0):
        rows = rows.take(slice(None, None, -1))
    if stamps.is_dateless:
        rows.times[1:] += DAY * np.cumsum(rows.steps() < -DAY / 2)
    if not stamps.has_zone:
        _undo_summer_time(rows)
    if (rows.steps() < 0).any():
        rows = rows.take(np.lexsort((rows.times, rows.series)))
    repeats, is_missing = rows.steps() == 0, np.isnan(rows.values)
    if not repeats.any():
        return rows
    # A row without a reading adds nothing to another with the same stamp.
    is_spare = np.append(repeats & ~is_missing[1:], False) | np.append(False, repeats)
    rows = rows.take(~(is_spare & is_missing))
    repeats = rows.steps() == 0
    copies = repeats & (rows.values[1:] == rows.values[:-1])
    if repeats.mean() > 0.1 and (copies != repeats).any():
        return rows  # They are of several series.
    if copies.any():
        notice("some rows repeat both the stamp and the reading of another, and are counted once")
    return rows.take(np.append(True, ~copies))


def _undo_summer_time(rows: Rows) -> None:
    """Shift the times wherever a step is an hour off just as some zone's clocks change."""
    pace, steps, shifts = Pace(rows), rows.steps(), {}
    for hour in (HOUR, -HOUR) if pace.slot < 10 * HOUR else ():
        is_off = abs(steps - (pace.slot + hour)) <= min(pace.tolerance, 60)
        for k in np.flatnonzero(is_off)[:5000]:
            with suppress(OverflowError):
                before, after = (EPOCH + timedelta(seconds=t) for t in rows.times[k : k + 2])
                for zone in map(zoneinfo.ZoneInfo, _ZONES.split()):
                    first = before.replace(tzinfo=zone).timestamp()
                    second = after.replace(tzinfo=zone, fold=hour < 0).timestamp()
                    if abs(second - first - (steps[k] - hour)) < 1:
                        shifts[k + 1] = hour
    for first_row, hour in shifts.items():
        rows.times[first_row:] -= hour


def with_gaps(rows: Rows) -> tuple[Array, float, int]:
    """Return the readings with a break wherever a step is not one slot, the slot, and the gaps."""
    pace = Pace(rows)
    if np.isnan(rows.values).any():
        # Rows without a reading may record an event, or a column that is read more often.
        own = Pace(present := rows.take(~np.isnan(rows.values)))
        if own.is_steady and (own.slot > pace.slot + pace.tolerance or own.early < pace.early):
            rows, pace = present, own
    _refuse_repeats(pace, rows)
    first = rows.values[:1000]
    never_stays = np.mean(first[1:] != first[:-1]) > 0.9 and len(set(first)) < len(first) / 3
    if not pace.is_steady or (never_stays and pace.is_gap.mean() > 0.05):
        raise InputError(
            "the time stamps are irregular, as when a log is written on change. --every 10min "
            "puts it on a grid, and --hold limits how long a reading stands. If the rows are of "
            f"several series, name the column that tells them apart with --by. {_AS_THEY_ARE}"
        )
    breaks = np.flatnonzero(~pace.is_regular) + 1
    return np.insert(rows.values, breaks, np.nan), pace.slot, int(pace.is_gap.sum())


def _refuse_repeats(pace: Pace, rows: Rows) -> None:
    if pace.repeats > 0.05 * len(rows.times) + 1:
        raise InputError(
            f"{pace.repeats:,} of the time stamps repeat. If the log holds several series, name "
            "the column that tells them apart with --by. If the stamps lack the time of day, name "
            f"all their columns with --time. {_AS_THEY_ARE}"
        )


def on_grid(rows: Rows, every: float, hold: float) -> tuple[Array, float, int]:
    """Do the same for slots of length `every`. Each has the last reading, for at most `hold`."""
    _refuse_repeats(Pace(rows), rows)
    is_present = ~np.isnan(rows.values)
    pace, slack = Pace(rows.take(is_present)), 1e-6
    if pace.is_steady:
        slack = min(pace.tolerance, 10, every / 10)
        # A row without a reading ends the one before it only if a reading was due.
        latest = rows.times[np.maximum.accumulate(is_present * np.arange(len(is_present)))]
        rows = rows.take(is_present | (rows.times - latest >= pace.slot - pace.tolerance))
    ends = np.flatnonzero(np.diff(rows.series)) + 1
    parts, gaps, total = [], 0, 0
    for values, times in zip(np.split(rows.values, ends), np.split(rows.times, ends), strict=True):
        count = (times[-1] - times[0] + slack) // every + 1
        if (total := total + count) > MAX_ROWS:
            raise InputError(f"--every gives {total:,.0f} slots, and the limit is {MAX_ROWS:,}")
        grid = times[0] + slack + every * np.arange(count)
        last = times.searchsorted(grid, "right") - 1
        is_stale = grid - times[last] > hold + 2 * slack
        parts += [np.where(is_stale, np.nan, values[last]), np.full(1, np.nan, values.dtype)]
        gaps += int(np.count_nonzero(is_stale[1:] > is_stale[:-1]))
    return np.concatenate(parts[:-1]), every, gaps


def parse_duration(flag: str, value: Duration, unitless: bool) -> float:
    """Return the seconds in a length such as "10min". Beside `unitless` stamps it may be bare."""
    import pandas

    text = str(value).strip()
    if re.fullmatch(r"[\d.]+", text):
        if not unitless:
            raise InputError(f"{flag} needs a unit, as in 30s, 10min, 1h or 1d, not {text!r}")
        text += "s"
    with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
        if (seconds := pandas.Timedelta(text).total_seconds()) > 0:
            return seconds
    raise InputError(f"{flag} must be a length of time, such as 30s, 10min or 1d, not {text!r}")


def in_words(seconds: float) -> str:
    """Write a slot's length as people say it, such as "10 min"."""
    for name, unit in (
        ("year", 365 * DAY),
        ("month", 30.5 * DAY),
        ("d", DAY),
        ("h", HOUR),
        ("min", 60),
    ):
        if round(count := seconds / unit) and abs(count - round(count)) < 0.02:
            return f"{round(count)} {name}"
    return f"{seconds:.4g} s"

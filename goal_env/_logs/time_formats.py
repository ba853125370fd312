"""The formats in which a column may write a date or a time of day.

Times are integers, in microseconds since 1970. pandas does the parsing.
"""

import functools
import re
import warnings
from collections.abc import Callable, Sequence
from datetime import timedelta
from types import ModuleType
from typing import NamedTuple, TypeAlias

import numpy as np

from goal_env._errors import InputError
from goal_env._logs.cells import looks_like_stamp
from goal_env._logs.clocks import clock_seconds, split_stamp
from goal_env._types import Array

#: A length of time, such as "10min". It is a bare number only beside stamps without a unit.
Duration: TypeAlias = str | timedelta | np.timedelta64 | float

SECOND = 10**6
DAY = 86_400 * SECOND
NO_TIME = np.iinfo(np.int64).min  # also pandas's own
CONSECUTIVE_CELLS = 60  # a sample of a column begins with so many consecutive cells

#: The layouts of dates that are written in digits alone, by their length.
_COMPACT_PATTERNS = {
    6: ["%Y%m", "%y%m%d", "%d%m%y", "%m%d%y"],
    8: ["%Y%m%d"],
    10: ["%Y%m%d%H", "%y%m%d%H%M"],
    12: ["%Y%m%d%H%M", "%y%m%d%H%M%S"],
    14: ["%Y%m%d%H%M%S"],
}
_EPOCH_UNITS = {9: 1e6, 10: 1e6, 12: 1e3, 13: 1e3, 15: 1, 16: 1, 18: 1e-3, 19: 1e-3}  # by digits
_SERIAL_1970 = 25_569
#: What pandas does not guess: years of two digits, and months alone.
_OTHER_PATTERNS = [
    *(
        mark.join(f"%{field}" for field in order)
        for order in ("mdy", "dmy", "dby", "ymd", "ybd")
        for mark in ("/", ".", "-", " ", "")
    ),
    *(f"{month}{mark}%Y" for month in ("%b", "%B", "%m") for mark in " -/"),
]
YEAR_FIRST = "year first"
_ORDER_NAMES = {"%d": "day first", "%m": "month first", "%y": YEAR_FIRST}


class TimeFormat(NamedTuple):
    """One way of reading a column as times."""

    #: Turns the cells into microseconds, with `NO_TIME` for a cell that it cannot read.
    parse: Callable[[Sequence[str]], Array]
    #: Whether the cells fix their time zone, so that summer time does not shift them.
    has_zone: bool = False


def _pandas() -> ModuleType:
    import pandas  # slow to import

    return pandas


def parse_by_pattern(cells: Sequence[str], pattern: str) -> Array:
    """Parse cells by a `strptime` pattern, with `NO_TIME` for those that do not match."""
    pandas = _pandas()
    with warnings.catch_warnings(action="ignore"):
        times = pandas.to_datetime(
            np.array(cells, object), format=pattern, errors="coerce", utc=True
        )
    return times.as_unit("us").asi8.copy()


def parse_floats(cells: Sequence[str]) -> Array:
    """Parse cells as numbers with either decimal mark, with NaN for those that are none."""
    texts = np.array([cell.replace(",", ".") for cell in cells], object)
    return np.asarray(_pandas().to_numeric(texts, errors="coerce"), float)


def to_microseconds(values: Array, unit: float) -> Array:
    """Convert counts of `unit` to microseconds, with `NO_TIME` for NaN or an overflow."""
    with np.errstate(all="ignore"):
        times = np.rint(values * unit)
        return np.where(abs(times) < 2.0**61, times, NO_TIME).astype(np.int64)


def add_times(times: Sequence[Array]) -> Array:
    """Add parts of a time, such as a date and a clock. A sum is `NO_TIME` if any part is."""
    return np.where(np.min(times, axis=0) == NO_TIME, NO_TIME, np.sum(times, axis=0))


def _parse_clocks(cells: Sequence[str]) -> Array:
    """Read cells that hold a time of day and nothing else."""
    seconds = {cell: clock_seconds(cell) for cell in set(cells)}
    return to_microseconds(np.array([seconds[cell] for cell in cells]), SECOND)


def _parse_stamps(pattern: str, cells: Sequence[str]) -> Array:
    """Read dates in this layout, each with any time of day or with none, which is midnight."""
    times = (
        parse_by_pattern(cells, pattern) if pattern == "ISO8601" else np.full(len(cells), NO_TIME)
    )
    if unread := np.flatnonzero(times == NO_TIME).tolist():
        stamps = [split_stamp(cells[k]) for k in unread]
        dates = parse_by_pattern([stamp.date for stamp in stamps], pattern)
        clocks = to_microseconds(np.array([stamp.seconds for stamp in stamps]), SECOND)
        times[unread] = add_times([dates, clocks])
    return times


def _have_zones(cells: list[str]) -> bool:
    """Tell whether most of these stamps fix their time zone. ISO 8601 may omit the colons."""
    compact = re.compile(r"T\d+(?:\.\d+)?(?:Z|[+-]\d\d)")
    zoned = [split_stamp(cell).has_zone or bool(compact.search(cell)) for cell in cells]
    return bool(np.mean(zoned) > 0.5)


def _fitting_formats(patterns: list[str], cells: list[str]) -> dict[str, TimeFormat]:
    """Return the first layout that fits for each order of day, month and year, by its name."""
    found: dict[str, TimeFormat] = {}
    for pattern in patterns:
        order = _ORDER_NAMES.get(pattern[:2], "") if "%d" in pattern else ""
        time_format = TimeFormat(functools.partial(_parse_stamps, pattern))
        if (
            order not in found
            and fits(time_format, cells[:CONSECUTIVE_CELLS:6], 0.3)
            and fits(time_format, cells)
        ):
            found[order] = time_format._replace(has_zone=_have_zones(cells))
    return found


def date_formats(cells: list[str], named: bool) -> dict[str, TimeFormat]:
    """Return the date formats that fit the cells, by the name of their order of fields.

    `named` says that the header or the user calls the column a time.
    """
    first = cells[len(cells) // 2]
    if re.fullmatch(r"\d+(?:[.,]\d+)?", first):
        return _digit_date_formats(cells, first, named)
    if not looks_like_stamp(first) and not (named and re.search(r"\d{4}", first)):
        return {}
    if re.match(r"\d{4}-?\d\d(?!\s)", first) and (iso := _fitting_formats(["ISO8601"], cells)):
        return iso
    examples = (max(cells, key=len), first, cells[0], cells[-1])
    return _fitting_formats(
        _candidate_patterns([split_stamp(cell).date for cell in examples]), cells
    )


def fits(time_format: TimeFormat, cells: list[str], share: float = 0.8) -> bool:
    """Tell whether the format reads at least this share of the cells."""
    return bool(np.mean(time_format.parse(cells) != NO_TIME) >= share)


def _digit_date_formats(cells: list[str], first: str, named: bool) -> dict[str, TimeFormat]:
    """Return the formats that fit digits, as in 202503011200 or a count from 1970.

    In a column that is not named as a time, such a count must rise evenly.
    """
    patterns = _COMPACT_PATTERNS.get(len(first), [])
    full_year = re.match(r"1[89]|20", first) and (named or len(first) >= 8)
    patterns = [pattern for pattern in patterns if (full_year if "%Y" in pattern else named)]
    found = _fitting_formats(patterns, cells)
    unit = _EPOCH_UNITS.get(len(re.split("[.,]", first)[0]))
    with np.errstate(all="ignore"):
        steps = np.diff(parse_floats(cells[:CONSECUTIVE_CELLS]))
        usual = np.median(steps) if len(steps) > 2 else 0
        even = usual != 0 and np.mean(abs(steps - usual) <= 0.02 * abs(usual)) > 0.8
    if unit and (named or (even and first[0] == "1")):
        since_1970 = TimeFormat(
            lambda cells: to_microseconds(parse_floats(cells), unit), has_zone=True
        )
        return {"": since_1970} | found
    return found


def _candidate_patterns(examples: list[str]) -> list[str]:
    """List the patterns to try: pandas's guesses, then those that an example cannot rule out."""
    from pandas.tseries.api import guess_datetime_format

    with warnings.catch_warnings(action="ignore"):
        guessed = [guess_datetime_format(x, dayfirst=d) for d in (False, True) for x in examples]
    patterns = [pattern for pattern in guessed if pattern and not re.match(r"%Y.%d", pattern)]
    patterns += [re.sub(r"^%([dm])(.)%([dm])", r"%\3\2%\1", pattern) for pattern in patterns]
    patterns += [one.replace(*pair) for one in patterns for pair in (("%B", "%b"), ("%b", "%B"))]
    return list(dict.fromkeys(patterns + _OTHER_PATTERNS))


def serial_day_formats(cells: list[str], header: str) -> dict[str, TimeFormat]:
    """Return a spreadsheet's count of days, if it fits. Whole days need a date's header."""
    days = parse_floats(cells)
    fine = any(re.search(r"[.,]\d{5}", cell) for cell in cells)
    if np.mean((days > 20_000) & (days < 60_000)) < 0.8 or not (fine or "dat" in header.lower()):
        return {}
    return {
        "": TimeFormat(
            lambda c: to_microseconds(np.rint((parse_floats(c) - _SERIAL_1970) * 86_400), SECOND)
        )
    }


def clock_format(cells: list[str], named: bool) -> TimeFormat | None:
    """Return the format of a time of day, if it fits. 8.30 is a time only if `named`."""
    first = cells[len(cells) // 2]
    plain = ":" in first or first.count(".") == 2 or named
    interval = re.fullmatch(r"\d+:\d\d-\d+:\d\d", first)  # its end would pass for an offset
    if not plain or interval or not fits(TimeFormat(_parse_clocks), cells):
        return None
    return TimeFormat(_parse_clocks, _have_zones(cells))


def digit_clock_format(cells: list[str]) -> TimeFormat | None:
    """Return the format of a time of day such as 8, 830 or 83000, by the largest value."""
    if not all(cell.isdecimal() and len(cell) <= 6 for cell in cells):
        return None
    top = max(map(int, cells))
    shift = 10**4 if top <= 24 else 100 if top <= 2400 else 1

    def parse(cells: Sequence[str]) -> Array:
        with np.errstate(all="ignore"):
            digits = parse_floats(cells) * shift
            hours, minutes, seconds = digits // 10**4, digits // 100 % 100, digits % 100
            valid = (hours <= 24) & (minutes < 60) & (seconds < 60)
        return to_microseconds(
            np.where(valid, 3600 * hours + 60 * minutes + seconds, np.nan), SECOND
        )

    return TimeFormat(parse) if fits(TimeFormat(parse), cells) else None


def parse_duration(name: str, value: Duration, unitless: bool = False) -> int:
    """Convert a length such as "10min" or a timedelta to microseconds.

    If the stamps are `unitless` numbers, it may be a bare number too.
    """
    text = str(value).strip()
    if re.fullmatch(r"[\d.]+", text):
        if not unitless:
            raise InputError(f"{name} needs a unit, as in 30s, 10min, 1h or 1d, not {text!r}")
        text += "s"
    try:
        with warnings.catch_warnings(action="ignore"):
            length = round(_pandas().Timedelta(text).total_seconds() * SECOND)
    except (ValueError, OverflowError):
        length = 0
    if length <= 0:
        raise InputError(
            f"{name} must be a length of time, such as 30s, 10min, 1h or 1d, not {text!r}"
        )
    return length

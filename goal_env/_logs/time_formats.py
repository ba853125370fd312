"""The ways in which a column spells a date or a time of day, as microseconds. pandas parses."""

import functools
import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from goal_env._errors import InputError
from goal_env._logs.cells import looks_like_stamp
from goal_env._logs.clocks import clock_seconds, split_stamp
from goal_env._types import Array

SECOND = 10**6
DAY = 86_400 * SECOND
NO_TIME = np.iinfo(np.int64).min  # also pandas's own
IN_A_ROW = 60  # a sample of a column begins with so many consecutive cells

#: The layouts of dates that are written in digits alone, by their length.
_COMPACT_LAYOUTS = {
    6: ["%Y%m", "%y%m%d", "%d%m%y", "%m%d%y"],
    8: ["%Y%m%d"],
    10: ["%Y%m%d%H", "%y%m%d%H%M"],
    12: ["%Y%m%d%H%M", "%y%m%d%H%M%S"],
    14: ["%Y%m%d%H%M%S"],
}
_EPOCH_UNITS = {9: 1e6, 10: 1e6, 12: 1e3, 13: 1e3, 15: 1, 16: 1, 18: 1e-3, 19: 1e-3}  # by digits
_SERIAL_1970 = 25_569
#: What pandas does not guess: years of two digits, and months alone.
_OTHER_LAYOUTS = [
    *(
        mark.join(f"%{field}" for field in order)
        for order in ("mdy", "dmy", "dby", "ymd", "ybd")
        for mark in ("/", ".", "-", " ", "")
    ),
    *(f"{month}{mark}%Y" for month in ("%b", "%B", "%m") for mark in " -/"),
]
YEAR_FIRST = "year first"
_ORDER_NAMES = {"%d": "day first", "%m": "month first", "%y": YEAR_FIRST}


class Spelling(NamedTuple):
    """One way of reading a column as times."""

    #: Turns the cells into microseconds, with `NO_TIME` for a cell that it cannot read.
    parse: Callable[[Sequence[str]], Array]
    #: Whether the cells fix their time zone, so that summer time does not shift them.
    has_zone: bool = False


def _pandas() -> Any:
    import pandas  # slow to import

    return pandas


def by_format(cells: Sequence[str], layout: str) -> Array:
    pandas = _pandas()
    with warnings.catch_warnings(action="ignore"):
        times = pandas.to_datetime(
            np.array(cells, object), format=layout, errors="coerce", utc=True
        )
    return times.as_unit("us").asi8.copy()


def numbers(cells: Sequence[str]) -> Array:
    texts = np.array([cell.replace(",", ".") for cell in cells], object)
    return np.asarray(_pandas().to_numeric(texts, errors="coerce"), float)


def scaled(values: Array, unit: float) -> Array:
    with np.errstate(all="ignore"):
        scaled = np.rint(values * unit)
        return np.where(abs(scaled) < 2.0**61, scaled, NO_TIME).astype(np.int64)


def added(times: Sequence[Array]) -> Array:
    return np.where(np.min(times, axis=0) == NO_TIME, NO_TIME, np.sum(times, axis=0))


def _parse_clocks(cells: Sequence[str]) -> Array:
    """Read cells that hold a time of day and nothing else."""
    seconds = {cell: clock_seconds(cell) for cell in set(cells)}
    return scaled(np.array([seconds[cell] for cell in cells]), SECOND)


def _parse_stamps(layout: str, cells: Sequence[str]) -> Array:
    """Read dates in this layout, each with any time of day or with none, which is midnight."""
    times = by_format(cells, layout) if layout == "ISO8601" else np.full(len(cells), NO_TIME)
    if unread := np.flatnonzero(times == NO_TIME).tolist():
        stamps = [split_stamp(cells[k]) for k in unread]
        dates = by_format([stamp.date for stamp in stamps], layout)
        clocks = scaled(np.array([stamp.seconds for stamp in stamps]), SECOND)
        times[unread] = added([dates, clocks])
    return times


def _have_zones(cells: list[str]) -> bool:
    """Whether most of these stamps fix their time zone. ISO 8601 may leave out the colons."""
    compact = re.compile(r"T\d+(?:\.\d+)?(?:Z|[+-]\d\d)")
    zoned = [split_stamp(cell).has_zone or bool(compact.search(cell)) for cell in cells]
    return bool(np.mean(zoned) > 0.5)


def _fitting_layouts(layouts: list[str], cells: list[str]) -> dict[str, Spelling]:
    """Return the first layout that fits for each order of day, month and year, by its name."""
    found: dict[str, Spelling] = {}
    for layout in layouts:
        order = _ORDER_NAMES.get(layout[:2], "") if "%d" in layout else ""
        spelling = Spelling(functools.partial(_parse_stamps, layout))
        if order not in found and fits(spelling, cells[:IN_A_ROW:6], 0.3) and fits(spelling, cells):
            found[order] = spelling._replace(has_zone=_have_zones(cells))
    return found


def date_spellings(cells: list[str], named: bool) -> dict[str, Spelling]:
    """The ways of reading a column of dates that fit its cells. `named`: it is said to be one."""
    first = cells[len(cells) // 2]
    if re.fullmatch(r"\d+(?:[.,]\d+)?", first):
        return _as_digits(cells, first, named)
    if not looks_like_stamp(first) and not (named and re.search(r"\d{4}", first)):
        return {}
    if re.match(r"\d{4}-?\d\d(?!\s)", first) and (iso := _fitting_layouts(["ISO8601"], cells)):
        return iso
    examples = (max(cells, key=len), first, cells[0], cells[-1])
    return _fitting_layouts(_layouts([split_stamp(cell).date for cell in examples]), cells)


def fits(spelling: Spelling, cells: list[str], share: float = 0.8) -> bool:
    return bool(np.mean(spelling.parse(cells) != NO_TIME) >= share)


def _as_digits(cells: list[str], first: str, named: bool) -> dict[str, Spelling]:
    """As in 202503011200, or counted from 1970. Without a name, such a count must rise evenly."""
    layouts = _COMPACT_LAYOUTS.get(len(first), [])
    full_year = re.match(r"1[89]|20", first) and (named or len(first) >= 8)
    layouts = [layout for layout in layouts if (full_year if "%Y" in layout else named)]
    found = _fitting_layouts(layouts, cells)
    unit = _EPOCH_UNITS.get(len(re.split("[.,]", first)[0]))
    with np.errstate(all="ignore"):
        steps = np.diff(numbers(cells[:IN_A_ROW]))
        usual = np.median(steps) if len(steps) > 2 else 0
        even = usual != 0 and np.mean(abs(steps - usual) <= 0.02 * abs(usual)) > 0.8
    if unit and (named or (even and first[0] == "1")):
        since_1970 = Spelling(lambda cells: scaled(numbers(cells), unit), has_zone=True)
        return {"": since_1970} | found
    return found


def _layouts(examples: list[str]) -> list[str]:
    """pandas's guesses, then what one example cannot rule out."""
    from pandas.tseries.api import guess_datetime_format

    with warnings.catch_warnings(action="ignore"):
        guessed = [guess_datetime_format(x, dayfirst=d) for d in (False, True) for x in examples]
    layouts = [layout for layout in guessed if layout and not re.match(r"%Y.%d", layout)]
    layouts += [re.sub(r"^%([dm])(.)%([dm])", r"%\3\2%\1", layout) for layout in layouts]
    layouts += [one.replace(*pair) for one in layouts for pair in (("%B", "%b"), ("%b", "%B"))]
    return list(dict.fromkeys(layouts + _OTHER_LAYOUTS))


def serial_spelling(cells: list[str], header: str) -> dict[str, Spelling]:
    """Days, as a spreadsheet counts them. Whole ones need a header that says they are dates."""
    days = numbers(cells)
    fine = any(re.search(r"[.,]\d{5}", cell) for cell in cells)
    if np.mean((days > 20_000) & (days < 60_000)) < 0.8 or not (fine or "dat" in header.lower()):
        return {}
    return {"": Spelling(lambda c: scaled(np.rint((numbers(c) - _SERIAL_1970) * 86_400), SECOND))}


def clock_spelling(cells: list[str], named: bool) -> Spelling | None:
    """8.30 could be a number, so it is a time only under a header that says so."""
    first = cells[len(cells) // 2]
    plain = ":" in first or first.count(".") == 2 or named
    interval = re.fullmatch(r"\d+:\d\d-\d+:\d\d", first)  # its end would pass for an offset
    if not plain or interval or not fits(Spelling(_parse_clocks), cells):
        return None
    return Spelling(_parse_clocks, _have_zones(cells))


def digits_spelling(cells: list[str]) -> Spelling | None:
    """A time of day as 8, 830 or 83000, whichever its largest value allows."""
    if not all(cell.isdecimal() and len(cell) <= 6 for cell in cells):
        return None
    top = max(map(int, cells))
    shift = 10**4 if top <= 24 else 100 if top <= 2400 else 1

    def parse(cells: Sequence[str]) -> Array:
        with np.errstate(all="ignore"):
            digits = numbers(cells) * shift
            hours, minutes, seconds = digits // 10**4, digits // 100 % 100, digits % 100
            valid = (hours <= 24) & (minutes < 60) & (seconds < 60)
        return scaled(np.where(valid, 3600 * hours + 60 * minutes + seconds, np.nan), SECOND)

    return Spelling(parse) if fits(Spelling(parse), cells) else None


def duration(name: str, value: Any, unitless: bool = False) -> int:
    """Such as "10min" or a timedelta, in microseconds. Beside unitless stamps, a bare number."""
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

"""The ways in which a column spells a date or a time of day, as microseconds. pandas parses."""

import re
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from goal_env._errors import InputError
from goal_env._files.cells import looks_like_stamp
from goal_env._types import Array

SECOND = 10**6
DAY = 86_400 * SECOND
NO_TIME = np.iinfo(np.int64).min  # also pandas's own
IN_A_ROW = 60  # a sample of a column begins with so many consecutive cells
#: From a column's cells to their times.
Spelling = Callable[[Sequence[str]], Array]

_CLOCK = re.compile(r"(\d{1,2})([:.])(\d\d)(?:\2(\d\d(?:[.,]\d+)?))? ?([ap]m)?z?", re.IGNORECASE)
#: What is dropped from a stamp: a zone's name, and the end of an interval.
_TRAILING = re.compile(r"(?<=[\dMm]) (?![AP]M)[A-Z]{2,4}T?(?=$| \d{4}$)|(?<=:\d\d) (?:-|–|to) \d.*")
_COMPACT = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_EPOCH_UNITS = {9: 1e6, 10: 1e6, 12: 1e3, 13: 1e3, 15: 1, 16: 1, 18: 1e-3, 19: 1e-3}  # by digits
_SERIAL_1970 = 25_569
#: What pandas does not guess: short years, dots in the clock, and months alone.
_OTHER_LAYOUTS = [
    *(
        f"{first}{mark}{second}{mark}%y{clock}"
        for first, second in (("%m", "%d"), ("%d", "%m"), ("%d", "%b"))
        for mark in "/.-"
        for clock in ("", " %H:%M", " %H:%M:%S", " %I:%M %p", " %I:%M:%S %p")
    ),
    *(f"%d{mark}%m{mark}%Y %H.%M{seconds}" for mark in "/." for seconds in (".%S", "")),
    *(f"{month}{mark}%Y" for month in ("%b", "%B", "%m") for mark in " -/"),
]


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


def _clock(cells: Sequence[str]) -> Array:
    def seconds(cell: str) -> float:
        if (match := _CLOCK.fullmatch(cell)) is None:
            return np.nan
        hour, half = int(match[1]), (match[5] or "").lower()
        hour = hour % 12 + 12 * (half == "pm") if half else hour
        return 3600 * hour + 60 * int(match[3]) + float((match[4] or "0").replace(",", "."))

    known = {cell: seconds(cell) for cell in set(cells)}
    return scaled(np.array([known[cell] for cell in cells]), SECOND)


def _dated(layout: str, trailing: bool) -> Spelling:
    """24:00 is the end of the day, and a spreadsheet may leave out midnight or whole seconds."""
    shorter = {re.sub(ending, "", layout) for ending in (r"[ T]%[HI].*", r":%S.*")} - {layout}

    def parse(cells: Sequence[str]) -> Array:
        cells = [_TRAILING.sub("", cell) for cell in cells] if trailing else cells
        times = by_format(cells, layout)
        for other in shorter:
            if unread := np.flatnonzero(times == NO_TIME).tolist():
                times[unread] = by_format([cells[k] for k in unread], other)
        unread = np.flatnonzero(times == NO_TIME).tolist()
        if late := [k for k in unread if re.search(r"[ T]24:00", cells[k])]:
            midnights = [re.sub(r"([ T])24:", r"\g<1>00:", cells[k]) for k in late]
            times[late] = added([by_format(midnights, layout), np.full(len(late), DAY)])
        return times

    return parse


def date_spellings(cells: list[str], named: bool) -> dict[str, Spelling]:
    """The ways of reading a column of dates that fit its cells. `named`: it is said to be one."""
    first = cells[len(cells) // 2]
    if re.fullmatch(r"\d+(?:[.,]\d+)?", first):
        return _as_digits(cells, first, named)
    if not looks_like_stamp(first) and not (named and re.search(r"\d{4}", first)):
        return {}
    trailing = bool(_TRAILING.search(first))
    if re.match(r"\d{4}-?\d\d", first) and fits(parse := _dated("ISO8601", trailing), cells):
        return {"": parse}
    found: dict[str, Spelling] = {}
    for layout in _layouts(
        [_TRAILING.sub("", cell) for cell in (max(cells, key=len), first, cells[0], cells[-1])]
    ):
        order = {"%d": "day first", "%m": "month first"}.get(layout[:2], "") * ("%d" in layout)
        if order not in found and fits(parse := _dated(layout, trailing), cells):
            found[order] = parse
    return found


def fits(spelling: Spelling, cells: list[str]) -> bool:
    return bool(np.mean(spelling(cells) != NO_TIME) >= 0.8)


def _as_digits(cells: list[str], first: str, named: bool) -> dict[str, Spelling]:
    """As in 202503011200, or counted from 1970. Without a name, such a count must rise evenly."""
    compact = _COMPACT.get(len(first)) if re.match(r"(?:1[89]|20)\d+$", first) else None
    if compact and (named or len(first) >= 8) and fits(parse := _dated(compact, False), cells):
        return {"": parse}
    unit = _EPOCH_UNITS.get(len(re.split("[.,]", first)[0]))
    with np.errstate(all="ignore"):
        steps = np.diff(numbers(cells[:IN_A_ROW]))
        usual = np.median(steps) if len(steps) > 2 else 0
        even = usual != 0 and np.mean(abs(steps - usual) <= 0.02 * abs(usual)) > 0.8
    if unit and (named or (even and first[0] == "1")):
        return {"": lambda cells: scaled(numbers(cells), unit)}
    return {}


def _layouts(examples: list[str]) -> list[str]:
    """pandas's guesses, then what one example cannot rule out."""
    from pandas.tseries.api import guess_datetime_format

    with warnings.catch_warnings(action="ignore"):
        guessed = [guess_datetime_format(x, dayfirst=d) for d in (False, True) for x in examples]
    layouts = [layout for layout in guessed if layout and not re.match(r"%Y.%d", layout)]
    layouts += [re.sub(r"^%([dm])(.)%([dm])", r"%\3\2%\1", layout) for layout in layouts]
    layouts = [layout.replace("%H", "%I") if "%p" in layout else layout for layout in layouts]
    layouts += [one.replace(*pair) for one in layouts for pair in (("%B", "%b"), ("%b", "%B"))]
    return list(dict.fromkeys(layouts + _OTHER_LAYOUTS))


def serial_spelling(cells: list[str], header: str) -> dict[str, Spelling]:
    """Days, as a spreadsheet counts them. Whole ones need a header that says they are dates."""
    days = numbers(cells)
    fine = any(re.search(r"[.,]\d{5}", cell) for cell in cells)
    if np.mean((days > 20_000) & (days < 60_000)) < 0.8 or not (fine or "dat" in header.lower()):
        return {}
    return {"": lambda cells: scaled(np.rint((numbers(cells) - _SERIAL_1970) * 86_400), SECOND)}


def clock_spelling(cells: list[str], named: bool) -> Spelling | None:
    """8.30 could be a number, so it is a time only under a header that says so."""
    first = cells[len(cells) // 2]
    plain = ":" in first or first.count(".") == 2 or named
    return _clock if plain and fits(_clock, cells) else None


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

    return parse if fits(parse, cells) else None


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

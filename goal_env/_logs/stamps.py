"""Finding a log's time stamps among its columns, and reading them as seconds.

pandas reads ISO 8601, and dateutil any other date. The time of day is cut off and read here, since
neither knows "p. m.", "오후" or "CEST".
"""

import functools
import re
from collections.abc import Sequence
from datetime import datetime
from statistics import fmean

import numpy as np

from goal_env._logs.traces import Chunk
from goal_env._storage.tables import NO_VALUE, TIME_NAME
from goal_env._support.errors import InputError, listing
from goal_env._support.types import Array

HOUR, DAY = 3600, 86_400
EPOCH = datetime(1970, 1, 1)
_AFTERNOON = r"p\.?\s?m\.?|nachm\.|μ\.?μ\.?|ös|오후|午後|下午|م"
_HALF = rf"(?i:a\.?\s?m\.?|vorm\.|π\.?μ\.?|öö|오전|午前|上午|ص|{_AFTERNOON})"
_CLOCK = re.compile(
    rf"""
    (?: ({_HALF}) \s? )?
    (?: (?<![\d.]) (?= \d\d?:\d\d )                         # 8:30
      | (?<=\dT) | (?<=^\d{{8}})                            # 20250303T0830, or without the T
      | (?<=\s) (?= \d\d?\.\d\d (?:\.\d\d)? (?:\s\D.*|\s[+-].*)? $ )  # 8.30.00, at the end
      | (?<=\s) (?= \d\d? \s? {_HALF} (?!\w) ) )            # 8 pm
    (\d\d?) (?: [:.]? (\d\d) (?: [:.]? (\d\d (?:[.,]\d+)?) )? )?
    (?: \s? ({_HALF}) (?![^\W\d]) )?
    (?: \s? ([A-Z]{{2,5}}|Z)? \s? (?: ([+-]) (\d\d?) :? (\d\d)? (?:\s[A-Z]+)? )? (?![\w:/.-]) )?
    (?: \s*? \s (?:-|–|to) \s \d.* )?                       # the end of an interval
    """,
    re.VERBOSE,
)
#: Only differences within one log matter, so these zones are an hour ahead, and any other is not.
_SUMMER_ZONE = re.compile(r"[A-Z]{1,2}DT|[CEMW]EST|BR?ST|CLST|IST|[MO]ESZ|MSD")
_DATE = re.compile(
    r"\d([-/.]) ?\d+\1 ?\d|\d{4}[-/]\d|\d\W*[^\W\d]{3,9}\W*\d\d|[^\W\d]{3}\W+\d\d?\W+\d{4}"
    r"|^[a-z]{3,9}\W\d{4}$|^(19|20)\d{6}([T ]\d.*|\d\d|\d{4}|\d{6})?$",
    re.IGNORECASE,
)
_FIELDS = {
    "year": "year|yr|yy|yyyy|jahr",
    "month": "month|mon?|monat|(?-i:MM)",
    "day": r"day|dd|dy|tag|doy|day.?of.?year|yday|j(ulian)?.?day",
    "hour": "hours?|hr|hh|stunde",
    "minute": "minutes?|min|mn|(?-i:mm)",
    "second": "seconds?|sec|ss",
}
_ORDERS = ("", "day first", "year first", "year and month")


class Stamps:
    """It collects the times in some columns, a chunk at a time.

    Args:
        columns: their indices.
        template: it formats a row's cells as one stamp.
        unit: if the one column holds plain numbers, the seconds that each stands for.
    """

    def __init__(self, columns: list[int], template: str = "{}", unit: float | None = None) -> None:
        self.columns, self._template, self._unit = columns, template, unit
        #: Whether they are numbers in a unit that the log does not tell.
        self.unitless = False
        #: Whether they fix their zone, so that a missing hour is never a change to summer time.
        self.has_zone = unit is not None
        #: Which field of the dates comes first, once `times` has chosen.
        self.order = ""
        #: The index of each distinct date. None stands for a stamp that is read whole.
        self._dates: dict[str | None, int] = {None: 0}
        self._parts: list[tuple[Array, Array | int]] = []

    @property
    def is_dateless(self) -> bool:
        """Whether they are mostly times of day alone."""
        return "" in self._dates and not any(map(_DATE.search, filter(None, self._dates)))

    def add(self, cells: Sequence[list[str]]) -> None:
        """Take the cells of the columns."""
        import pandas

        texts = cells[0] if self._template == "{}" else list(map(self._spelled, *cells))
        seconds, dates = np.full(len(texts), np.nan), np.zeros(len(texts), np.int32)
        middle = texts[len(texts) // 2]
        if self._unit:
            self._parts.append((_numbers(texts) * self._unit, 0))
            return
        if re.match(r"\d{4}-\d\d", middle):
            times = pandas.to_datetime(texts, format="ISO8601", errors="coerce", utc=True)
            seconds = np.array((times.tz_localize(None) - EPOCH).total_seconds())
        for k in np.flatnonzero(np.isnan(seconds)).tolist():
            date, seconds[k] = _split(texts[k])
            dates[k] = self._dates.setdefault(date, len(self._dates))
        self.has_zone |= bool(re.search(r"[:T]\d+\S*? ?([A-Z]{3}|Z|[+-]\d\d:?\d\d)", middle))
        self._parts.append((seconds, dates if dates.any() else 0))

    def _spelled(self, *cells: str) -> str:
        return self._template.format(*(x.removesuffix(".0") for x in cells)) if all(cells) else ""

    def times(self) -> Array:
        """Return each row's seconds, or NaN. Dates are read in the order that is most regular."""
        texts = list(filter(None, self._dates))
        days = {order: np.array([_parse_date(x, order) for x in texts]) for order in _ORDERS}
        faults = {order: _irregularity(days[order]) for order in _ORDERS}
        self.order = min(_ORDERS, key=faults.__getitem__)
        best = days[self.order]
        for rival in _ORDERS:
            is_tied = faults[rival] == faults[self.order]
            if is_tied and (best.argsort() != days[rival].argsort()).any():
                raise InputError(
                    f"the dates can be read {rival} or another way: write them as 2025-03-01, or "
                    "pass --time none"
                )
        by_date = dict(zip(texts, best, strict=True))
        by_date |= {"": 0 if self.is_dateless else np.nan}
        starts = np.array([0 if date is None else by_date[date] for date in self._dates], float)
        parts, self._parts = self._parts, []
        return np.concatenate([np.add(x, starts[dates], out=x) for x, dates in parts])


def _numbers(cells: Sequence[str]) -> Array:
    """Return numbers with either decimal mark, and NaN for a cell that is none."""
    import pandas

    values = pandas.to_numeric([cell.replace(",", ".") for cell in cells], errors="coerce")
    return np.where(np.isfinite(values), values, np.nan)


def _split(stamp: str) -> tuple[str, float]:
    """Cut a stamp into its date and the seconds since midnight, less its zone's offset."""
    if (clock := _CLOCK.search(stamp)) is None:
        return (stamp, 0) if stamp else ("?", np.nan)
    date = stamp[: clock.start()].removesuffix("T") + " " + stamp[clock.end() :]
    return date.strip(" ,.:_-"), _seconds(*clock.groups(""))


@functools.lru_cache(maxsize=2**17)
def _seconds(before: str, *groups: str) -> float:
    hour, minute, second, after, zone, sign, *offset = groups
    hours = int(hour)
    if (half := before or after) and hours <= 12:
        hours = hours % 12 + 12 * bool(re.fullmatch(_AFTERNOON, half, re.IGNORECASE))
    if sign:
        ahead = int(sign + offset[0]) + int(sign + (offset[1] or "0")) / 60
    else:  # IST is Ireland's summer time, but Israel's winter time.
        ahead = bool(_SUMMER_ZONE.fullmatch(zone)) + (zone == "IDT")
    return HOUR * (hours - ahead) + 60 * int(minute or 0) + float(second.replace(",", ".") or 0)


@functools.lru_cache(maxsize=2**12)
def _parse_date(text: str, order: str) -> float:
    """Return the seconds from 1970 to a date, or NaN if it is none."""
    from dateutil.parser import parse

    text, _, day_of_year = re.sub(r"(?<=\d)\. (?=\d)", ".", text).partition(" day ")
    try:
        if order == "year and month" or day_of_year:
            year = "%y" if len(text) == 2 else "%Y"
            date = datetime.strptime(text + day_of_year, year + ("%j" if day_of_year else "%m"))
        elif _DATE.search(text) or re.fullmatch(r"\d{6}|\d+\W\d{4}|\d{4}", text):
            day_first = order == "day first" and not re.match(r"\d{4}(\D|\d{4})", text)
            date = parse(
                text,
                default=EPOCH,
                dayfirst=day_first,
                yearfirst=order == "year first",
                ignoretz=True,
            )
        else:
            return np.nan
    except (ValueError, ArithmeticError):
        return np.nan
    return (date - EPOCH).total_seconds()


def _irregularity(days: Array) -> tuple[int, int, float]:
    """Return how many dates are unread, how many steps are uneven or turn back, and their span."""
    read = days[~np.isnan(days)]
    steps, moves = np.diff(np.sort(read)), np.diff(read)
    uneven = np.sum(abs(steps - np.median(steps)) >= 0.12 * np.median(steps)) if len(steps) else 0
    return len(days) - len(read), int(uneven + min(sum(moves > 0), sum(moves < 0))), steps.sum()


def _direction(times: Array) -> float:
    """Return 1 for times that only rise, −1 for those that only fall, and 0 for no trend."""
    signs = np.sign(np.diff(times[~np.isnan(times)]))
    return signs.sum() / max(np.count_nonzero(signs), 1)


def find_stamps(chunk: Chunk, candidates: list[int], *, chosen: bool) -> Stamps | None:
    """Find the time stamps among some columns, by a log's first chunk.

    If the user has `chosen` the columns, they are the time or an error.
    """
    sample = {}
    for k in candidates:
        column = chunk.column(k)
        cells = [x for x in column[:: len(column) // 400 + 1] if not NO_VALUE.fullmatch(x)]
        if len(cells) > min(len(column), 200) / 2:
            sample[k] = cells
    named = [k for k in sample if chosen or TIME_NAME.search(chunk.header[k])]
    fields = {
        field: k
        for k in reversed(sample)
        for field, names in _FIELDS.items()
        if re.fullmatch(names, chunk.header[k].strip("# "), re.IGNORECASE)
    }
    dates = _date_column(chunk, sample, named)
    if chosen and not dates and "year" not in fields and len(sample) > 1:
        fields = _unnamed_fields(sample)
    template = "{}"
    if not dates and "year" in fields and fields.keys() & {"month", "day"}:
        dates = [fields[name] for name in ("year", "month", "day") if name in fields]
        template = "-".join(["{}"] * len(dates)) if "month" in fields else "{} day {}"
    clock, clock_template = _clock_columns(sample, dates, named, fields)
    if clock or dates:
        stamps = Stamps(dates + clock, template * bool(dates) + clock_template)
        stamps.has_zone = any(
            re.search("(?i)^(?!.*local).*(utc|gmt)", chunk.header[k]) for k in stamps.columns
        )
        return stamps
    for k, cells in sample.items():
        numbers = _numbers(cells)
        direction = abs(_direction(numbers))
        is_epoch = bool(re.fullmatch(r"1\d{9}(\d{3}){0,3}([.,]\d+)?", cells[0]))
        counts = k in fields.values() and direction == 1 and len(set(cells)) == len(cells)
        is_time = (k in named or is_epoch) and (chosen or direction > 0.8)
        if (is_time or counts) and np.isnan(numbers).mean() < 0.3:
            unit, is_known = _unit_of(cells, chunk.header[k], np.nanmedian(numbers))
            stamps = Stamps([k], unit=unit)
            stamps.unitless = not is_known
            return stamps
    for k, cells in sample.items():
        shape = r"\d[^\d.,]+\d" if k in named else r"\d\d.* \d\d?:\d\d"
        if chosen or fmean(bool(re.search(shape, cell)) for cell in cells) > 0.8:
            raise InputError(
                f"cannot read {sample[k][0][:60]!r} as a time stamp: write it as 2025-03-01 12:00, "
                "name other columns with --time, or pass --time none"
            )
    if chosen:
        raise InputError("the columns of --time are mostly empty")
    return None


def _date_column(chunk: Chunk, sample: dict[int, list[str]], named: list[int]) -> list[int]:
    """Return the column of dates that best orders the rows, in a list that is otherwise empty."""
    directions = {}
    for k, cells in sample.items():
        # Six digits are a date only under a name, and only if they are not a time of day.
        is_short = k in named and "time" not in chunk.header[k].lower()
        dates = [
            x
            for x in cells
            if _DATE.search(_split(x)[0]) or (is_short and re.fullmatch(r"\d{6}", x))
        ]
        if len(dates) > 0.6 * len(cells):
            (trial := Stamps([k])).add([dates])
            if np.isnan(times := trial.times()).mean() < 0.1:
                directions[k] = round(_direction(times))
    if {1, -1} <= set(directions.values()):
        names = [chunk.header[k] or k + 1 for k in directions]
        raise InputError(f"the columns {listing(names)} run opposite ways: name one with --time")
    usable = [k for k in directions if directions[k] or k in named or len(set(sample[k])) > 1]
    return sorted(usable, key=lambda k: (not directions[k], k not in named))[:1]


def _unnamed_fields(sample: dict[int, list[str]]) -> dict[str, int]:
    """Return the fields of chosen columns of numbers, which have a date and then a time of day."""
    second, third = ([_numbers(cells) for cells in sample.values()] + [np.ones(1)])[1:3]
    if np.isnan(second).mean() > 0.5:
        return {}
    is_day_or_year = ((third >= 1) & (third <= 31)) | ((third > 1900) & (third < 2100))
    has_months = is_day_or_year.mean() > 0.98 and (np.nanmax(second) <= 12 or third[0] > 1900)
    names = [name for name in _FIELDS if name != "month" or has_months]
    return dict(zip(names, sample, strict=False))


def _clock_columns(
    sample: dict[int, list[str]], dates: list[int], named: list[int], fields: dict[str, int]
) -> tuple[list[int], str]:
    """Return the columns that give the time of day, if the date does not, and their template."""
    if len(dates) == 1 and len({_split(cell)[1] for cell in sample[dates[0]]} - {0}) > 1:
        return [], ""
    others = sorted(sample.keys() - set(dates), key=lambda k: (k not in named, k))
    for k in others:
        is_plain = re.search(r":|\..*\.|[^\W\d]", sample[k][0]) or (dates and k in named)
        are_clocks = fmean(_split(f" {cell}")[0] == "" for cell in sample[k]) > 0.6
        if is_plain and are_clocks and (dates or k in named):
            return [k], " {}"
    # A number could be the hours of sunshine, so it counts only where dates repeat.
    rows = list(zip(*(sample[k] for k in dates), strict=False))
    if dates and (len(set(rows)) < len(rows) or len(dates) > 1):
        for k in [fields.get("hour", -1), *named]:
            if k in others and (top := np.nanmax([0, *_numbers(sample[k])])) and top < 240_000:
                if top > 24:  # 830 or 83000
                    return [k], "T{:0>4}" if top <= 2400 else "T{:0>6}"
                columns = [k, *(fields[name] for name in ("minute", "second") if name in fields)]
                return columns, "T" + "{:0>2}" * len(columns)
    return [], ""


def _unit_of(cells: list[str], header: str, usual: float) -> tuple[float, bool]:
    """Return the seconds in a unit of a column of numbers, and whether that is known at all."""
    for per_second in 1, 1e3, 1e6, 1e9:
        if 1e8 < usual / per_second < 1e10:  # They count from 1970.
            return 1 / per_second, True
    is_fine = any(re.search(r"[.,]\d{5}", cell) for cell in cells)
    if 20_000 < usual < 60_000 and (is_fine or "dat" in header.lower()):  # A spreadsheet's days.
        return DAY, True
    return 1, False

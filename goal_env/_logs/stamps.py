"""Finding a log's time stamps among its columns: a date, and perhaps a time of day beside it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from goal_env._errors import notice
from goal_env._logs.cells import MISSING_MARKERS, looks_like_stamp, names_time
from goal_env._logs.tables import Table
from goal_env._logs.time_formats import (
    CONSECUTIVE_CELLS,
    DAY,
    NO_TIME,
    SECOND,
    TimeFormat,
    add_times,
    clock_format,
    date_formats,
    digit_clock_format,
    fits,
    parse_by_pattern,
    parse_floats,
    serial_day_formats,
    to_microseconds,
)
from goal_env._types import Array

#: Turns the cells of the stamps' columns into their times.
Parser = Callable[[Sequence[list[str]]], Array]

_FIELDS = {
    "year": r"year|yr|yy|yyyy|jahr",
    "month": r"month|mon?|monat|(?-i:MM)",
    "day": r"day|dd|dy|tag",
    "day of the year": r"doy|day.?of.?year|yday|j(?:ulian)?.?day",
    "hour": r"hours?|hr|hh|stunde",
    "minute": r"minutes?|min|mn|(?-i:mm)",
    "second": r"seconds?|sec|ss",
}
_UNITS = {"hour": 3600 * SECOND, "minute": 60 * SECOND, "second": SECOND}
#: What the columns that --time names may hold, in order, if their headers do not say.
_UNNAMED_FIELDS = {
    "": ("year", "month", "day"),
    "as days of the year": ("year", "day of the year"),
    "day first": ("day", "month", "year"),
    "month first": ("month", "day", "year"),
}
#: A header such as "time (UTC)" or "Date Time, GMT+02:00" fixes the zone of its stamps.
_ZONE_IN_HEADER = re.compile(r"^(?!.*local).*(?:utc|gmt)", re.IGNORECASE)


@dataclass(frozen=True)
class Stamps:
    """The columns that hold the time, and the ways in which they can be read, by name."""

    places: list[int]
    parsers: dict[str, Parser]
    #: Whether they are plain numbers, in a unit that the log does not tell.
    unitless: bool = False
    #: Whether they are times of day, with no date.
    dateless: bool = False
    #: Whether they fix their time zone, so that a missing hour is never a change to summer time.
    has_zone: bool = False
    #: Whether they give no time, and only tell rows from summaries, as a day without a year does.
    timeless: bool = False


def find_stamps(table: Table, sample: dict[int, list[str]], chosen: bool) -> Stamps | None:
    """Find the time stamps in a sample of columns, which are keyed by their index.

    If the user has `chosen` the columns, all of them are taken to hold a part of the time.
    """
    columns = _CandidateColumns(table, sample, chosen)
    if (date := columns.date_in_one_column()) is None and columns.has_unnamed_fields():
        return columns.stamps_in_unnamed_fields()
    found = columns.with_time_of_day(date or columns.date_in_fields())
    if found is None and not chosen:
        columns.warn_of_unread_times()
        return columns.counters()
    return found or columns.plain_numbers()


class _CandidateColumns:
    """A sample of the columns that might hold the time."""

    def __init__(self, table: Table, sample: dict[int, list[str]], chosen: bool) -> None:
        self._table, self._sample, self._chosen = table, sample, chosen
        cells = {k: [c for c in cs if c.lower() not in MISSING_MARKERS] for k, cs in sample.items()}
        self._cells = cells = {k: cs for k, cs in cells.items() if len(cs) > len(sample[k]) / 2}
        self.named = {k: chosen or names_time(table.header[k]) for k in cells}
        self._fields = {_field_of(table.header[k]): k for k in reversed(cells)}
        day = self._fields.get("day")
        if (
            day is not None
            and "month" not in self._fields
            and (parse_floats(cells[day]) > 31).any()
        ):
            self._fields["day of the year"] = day

    def _times(self, stamps: Stamps) -> Array:
        return next(iter(stamps.parsers.values()))([self._sample[k] for k in stamps.places])

    def date_in_one_column(self) -> Stamps | None:
        """Find the first column of dates, and warn if another orders the rows otherwise."""
        cells, found = self._cells, []
        for k in sorted(cells, key=lambda k: (len(set(cells[k])) == 1, not self.named[k])):
            time_formats = date_formats(cells[k], self.named[k])
            if self.named[k] and not time_formats:
                time_formats = serial_day_formats(cells[k], self._table.header[k])
            if time_formats:
                parsers = {way: _single_column_parser(one) for way, one in time_formats.items()}
                has_zone = all(one.has_zone for one in time_formats.values())
                found.append(Stamps([k], parsers, has_zone=has_zone))
        for other in found[1:]:
            ours, theirs = (
                np.sign(np.diff(self._times(s)[:CONSECUTIVE_CELLS] / 2)) for s in (found[0], other)
            )
            if (ours * theirs < 0).any():
                first, second = (self._table.name(s.places[0]) for s in (found[0], other))
                notice(f"the time is read from {first}, and not {second}: --time names another")
                break
        return found[0] if found else None

    def date_in_fields(self) -> Stamps | None:
        """Find a date whose year, month and day have a column each."""
        fields = self._fields
        if "year" not in fields:
            return None
        if "month" in fields:
            places = [fields[field] for field in ("year", "month", "day") if field in fields]
            return Stamps(places, {"": _from_fields})
        if "day of the year" in fields:
            return Stamps([fields["year"], fields["day of the year"]], {"": _from_day_of_year})
        return Stamps([fields["year"]], {"": _from_fields}) if self._chosen else None

    def has_unnamed_fields(self) -> bool:
        """Tell whether the user chose columns of numbers whose headers name no date."""
        columns = list(self._cells.values())
        in_digits = len(columns) > 1 and all(column[0].isdecimal() for column in columns[:2])
        named = "year" in self._fields and self._fields.keys() & {"month", "day of the year"}
        return self._chosen and in_digits and not named

    def stamps_in_unnamed_fields(self) -> Stamps | None:
        """Read the chosen columns in every order of fields that fits, and uses all of them."""
        places, parsers = list(self._cells), {}
        for way, date_fields in _UNNAMED_FIELDS.items():
            self._fields = dict(zip((*date_fields, *_UNITS), places, strict=False))
            found = self.with_time_of_day(self.date_in_fields())
            if found and len(found.places) == len(places):
                parse = _reordered(found.parsers[""], [places.index(k) for k in found.places])
                if np.mean(parse([self._sample[k] for k in places]) != NO_TIME) >= 0.8:
                    parsers[way] = parse
        return Stamps(places, parsers) if parsers else None

    def with_time_of_day(self, date: Stamps | None) -> Stamps | None:
        """Add the columns that hold the time of day to a date. Under a name, they need no date."""
        time_of_day_parts = self.time_of_day_parts(date)
        if date is None and not any(self.named[place] for place, _ in time_of_day_parts):
            return None
        first = len(date.places) if date else 0
        places = (date.places if date else []) + [place for place, _ in time_of_day_parts]

        def parser(of_date: Parser | None) -> Parser:
            def parse(cells: Sequence[list[str]]) -> Array:
                parts = [one.parse(cells[k]) for k, (_, one) in enumerate(time_of_day_parts, first)]
                return add_times(parts if of_date is None else [of_date(cells[:first]), *parts])

            return parse

        ways = date.parsers.items() if date else [("", None)]
        has_zone = (
            (date is not None and date.has_zone)
            or any(time_format.has_zone for _, time_format in time_of_day_parts)
            or any(_ZONE_IN_HEADER.search(self._table.header[k]) for k in places)
        )
        parsers = {way: parser(of_date) for way, of_date in ways}
        return Stamps(places, parsers, dateless=date is None, has_zone=has_zone)

    def time_of_day_parts(self, date: Stamps | None) -> list[tuple[int, TimeFormat]]:
        """Find the columns that give the time of day, if the date does not."""
        times = np.empty(0, int) if date is None else self._times(date)
        times = times[times != NO_TIME]
        if len(set((times % DAY).tolist())) > 1:
            return []
        others = [k for k in self._cells if date is None or k not in date.places]
        for k in sorted(others, key=lambda k: not self.named[k]):
            if time_format := clock_format(self._cells[k], self.named[k]):
                return [(k, time_format)]
        # A number could be the hours of sunshine, so it counts only where dates repeat.
        repeats = len(set(times[:CONSECUTIVE_CELLS].tolist())) < len(times[:CONSECUTIVE_CELLS])
        if not repeats and not (self._chosen and date):
            return []
        fields = self._fields
        if "hour" in fields and np.nanmax([0, *parse_floats(self._cells[fields["hour"]])]) <= 24:
            return [
                (fields[name], _count_format(unit))
                for name, unit in _UNITS.items()
                if name in fields
            ]
        for k in others:
            told = self.named[k] or k == fields.get("hour")
            if told and (time_format := digit_clock_format(self._cells[k])):
                return [(k, time_format)]
        return []

    def warn_of_unread_times(self) -> None:
        """Warn of a column that seems to be the time, unless it counts the rows."""
        for k, column in self._cells.items():
            cells = column[:CONSECUTIVE_CELLS]
            if not self.named[k] and not all(":" in cell and len(cell) > 12 for cell in cells):
                continue
            with np.errstate(all="ignore"):
                steps = np.diff(parse_floats(cells))
                uneven = (
                    len(steps) > 2 and (steps >= 0).all() and steps.max() > 1.6 * steps.min() > 0
                )
            if uneven or (len(steps) > 2 and (steps < 0).all()):
                remedy = "if it is the time, name it with --time"
            elif all(map(looks_like_stamp, cells)):
                remedy = "write its stamps as 2025-03-01 12:00, or pass --time none"
            else:
                continue
            name = self._table.name(k)
            notice(f"rows are taken as consecutive slots, whatever {name} says: {remedy}")
            return

    def counters(self) -> Stamps | None:
        """Find the first columns of numbers, if they count the rows as a calendar or a clock does.

        Each must stay or take one usual step, and the last must move. A month and a day that are
        named as such need do neither.
        """
        places, steady = [], []
        for k, cells in self._cells.items():
            numbers = parse_floats(cells[:CONSECUTIVE_CELLS])
            if np.isfinite(numbers).mean() < 0.6:
                continue
            steps = np.diff(numbers[np.isfinite(numbers)]).round(6)
            _, moves = np.unique(steps[steps != 0], return_counts=True)
            if (usual := moves.max(initial=0)) + 1 < 0.7 * moves.sum():
                break
            steady.append(k)
            if usual > max(3, len(steps) / 10):
                places = steady.copy()
        if self._fields.keys() >= {"month", "day"}:
            places = sorted({*places, self._fields["day"]})
        return Stamps(places, {"": _zero_if_numbers}, timeless=True) if places else None

    def plain_numbers(self) -> Stamps | None:
        """Take the one column that the user chose as times in an unknown unit."""
        columns = list(self._cells.values())
        if self._chosen and len(columns) == 1 and fits(_count_format(SECOND), columns[0]):
            return Stamps(
                list(self._cells), {"": _single_column_parser(_count_format(SECOND))}, unitless=True
            )
        return None


def _single_column_parser(time_format: TimeFormat) -> Parser:
    """Return the parser of stamps that are in a single column."""
    return lambda columns: time_format.parse(columns[0])


def _zero_if_numbers(columns: Sequence[list[str]]) -> Array:
    """Return 0 for each row that has a number in all the columns, and `NO_TIME` for any other."""
    return np.where(np.isnan([parse_floats(cells) for cells in columns]).any(axis=0), NO_TIME, 0)


def _reordered(parse: Parser, order: list[int]) -> Parser:
    return lambda columns: parse([columns[k] for k in order])


def _count_format(unit: int) -> TimeFormat:
    """Return the format of plain numbers that count this unit."""
    return TimeFormat(lambda cells: to_microseconds(parse_floats(cells), unit))


def _field_of(header: str) -> str | None:
    """Return the part of a date or a time that a header names, if any."""
    name = header.strip("# ")
    return next(
        (f for f, words in _FIELDS.items() if re.fullmatch(words, name, re.IGNORECASE)), None
    )


def _from_fields(columns: Sequence[list[str]]) -> Array:
    """Build dates from a column of years, and those of months and days if there are any."""
    years = [
        f"{'19' if int(y) > 68 else '20'}{y}" if len(y) == 2 and y.isdecimal() else y
        for y in columns[0]
    ]
    months, days = [*columns[1:], *[["1"] * len(years)] * 2][:2]
    dates = [
        " ".join(part.removesuffix(".0") for part in date)
        for date in zip(years, months, days, strict=True)
    ]
    return np.max(
        [parse_by_pattern(dates, f"%Y {month} %d") for month in ("%m", "%b", "%B")], axis=0
    )


def _from_day_of_year(columns: Sequence[list[str]]) -> Array:
    days = parse_floats(columns[1])
    days = np.where((days >= 0) & (days < 367), days, np.nan)
    return add_times([_from_fields(columns[:1]), to_microseconds(days - 1, DAY)])

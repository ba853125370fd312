"""Finding a log's time stamps among its columns: a date, and perhaps a time of day beside it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from goal_env._errors import notice
from goal_env._files.cells import MARKERS, looks_like_stamp, names_time
from goal_env._files.logs import Table
from goal_env._traces.spellings import (
    DAY,
    IN_A_ROW,
    NO_TIME,
    SECOND,
    Spelling,
    added,
    by_format,
    clock_spelling,
    date_spellings,
    digits_spelling,
    fits,
    numbers,
    scaled,
    serial_spelling,
)
from goal_env._types import Array

#: From the cells of the stamps' columns to their times.
Parser = Callable[[Sequence[list[str]]], Array]

_FIELDS = {
    "year": r"year|yr|yy|yyyy|jahr",
    "month": r"month|mon?|monat|(?-i:MM)",
    "day": r"day|dd|dy|tag",
    "day of the year": r"doy|day.?of.?year|yday|jday",
    "hour": r"hours?|hr|hh|stunde",
    "minute": r"minutes?|min|mn|(?-i:mm)",
    "second": r"seconds?|sec|ss",
}
_UNITS = {"hour": 3600 * SECOND, "minute": 60 * SECOND, "second": SECOND}


@dataclass(frozen=True)
class Stamps:
    """The columns that hold the time, and the ways in which they can be read, by name."""

    places: list[int]
    parsers: dict[str, Parser]
    #: Whether they are plain numbers, in a unit that the log does not tell.
    unitless: bool = False
    #: Whether they are times of day, with no date.
    dateless: bool = False


def find_stamps(table: Table, sample: dict[int, list[str]], chosen: bool) -> Stamps | None:
    """Among the columns in `sample`, by place. If the user has `chosen` them, all are of times."""
    columns = _Columns(table, sample, chosen)
    date = columns.date_in_one() or columns.date_in_fields()
    offsets = columns.offsets(date)
    if date is None and not any(columns.named[place] for place, _ in offsets):
        if not chosen:
            columns.warn_of_unread_times()
        return columns.plain_numbers()
    places = date.places if date else []

    def parser(of_date: Parser | None) -> Parser:
        def parse(cells: Sequence[list[str]]) -> Array:
            parts = [read(cells[k]) for k, (_, read) in enumerate(offsets, len(places))]
            return added(parts if of_date is None else [of_date(cells[: len(places)]), *parts])

        return parse

    parsers = (
        {way: parser(one) for way, one in date.parsers.items()} if date else {"": parser(None)}
    )
    return Stamps(places + [place for place, _ in offsets], parsers, dateless=date is None)


class _Columns:
    """A sample of the columns that might hold the time."""

    def __init__(self, table: Table, sample: dict[int, list[str]], chosen: bool) -> None:
        self._table, self._sample, self._chosen = table, sample, chosen
        cells = {k: [c for c in cs if c.lower() not in MARKERS] for k, cs in sample.items()}
        self._cells = cells = {k: cs for k, cs in cells.items() if len(cs) > len(sample[k]) / 2}
        self.named = {k: chosen or names_time(table.header[k]) for k in cells}
        self._fields = {_field_of(table.header[k]): k for k in reversed(cells)}
        in_digits = all(column[0].isdecimal() for column in cells.values())
        if chosen and len(cells) > 2 and set(self._fields) == {None} and in_digits:
            self._fields = dict(zip(("year", "month", "day", *_UNITS), cells, strict=False))

    def _times(self, stamps: Stamps) -> Array:
        return next(iter(stamps.parsers.values()))([self._sample[k] for k in stamps.places])

    def date_in_one(self) -> Stamps | None:
        """The first column of dates, with a notice if another would order the rows otherwise."""
        cells, found = self._cells, []
        for k in sorted(cells, key=lambda k: (len(set(cells[k])) == 1, not self.named[k])):
            spellings = date_spellings(cells[k], self.named[k])
            if self.named[k] and not spellings:
                spellings = serial_spelling(cells[k], self._table.header[k])
            if spellings:
                found.append(Stamps([k], {way: _of_one(one) for way, one in spellings.items()}))
        for other in found[1:]:
            ours, theirs = (
                np.sign(np.diff(self._times(s)[:IN_A_ROW] / 2)) for s in (found[0], other)
            )
            if (ours * theirs < 0).any():
                first, second = (self._table.name(s.places[0]) for s in (found[0], other))
                notice(f"the time is read from {first}, and not {second}: --time names another")
                break
        return found[0] if found else None

    def date_in_fields(self) -> Stamps | None:
        fields = self._fields
        if "year" not in fields:
            return None
        if "month" in fields:
            places = [fields[field] for field in ("year", "month", "day") if field in fields]
            return Stamps(places, {"": _from_fields})
        if "day of the year" in fields:
            return Stamps([fields["year"], fields["day of the year"]], {"": _from_day_of_year})
        return Stamps([fields["year"]], {"": _from_fields}) if self._chosen else None

    def offsets(self, date: Stamps | None) -> list[tuple[int, Spelling]]:
        """The columns that give the time of day, if the date does not."""
        times = np.empty(0, int) if date is None else self._times(date)
        times = times[times != NO_TIME]
        if len(set((times % DAY).tolist())) > 1:
            return []
        others = [k for k in self._cells if date is None or k not in date.places]
        for k in sorted(others, key=lambda k: not self.named[k]):
            if spelling := clock_spelling(self._cells[k], self.named[k]):
                return [(k, spelling)]
        # A number could be the hours of sunshine, so it counts only where dates repeat.
        if len(set(times[:IN_A_ROW].tolist())) == len(times[:IN_A_ROW]):
            return []
        fields = self._fields
        if "hour" in fields and np.nanmax([0, *numbers(self._cells[fields["hour"]])]) <= 24:
            return [(fields[name], _in(unit)) for name, unit in _UNITS.items() if name in fields]
        for k in others:
            told = self.named[k] or k == fields.get("hour")
            if told and (spelling := digits_spelling(self._cells[k])):
                return [(k, spelling)]
        return []

    def warn_of_unread_times(self) -> None:
        """Of a column that seems to be the time, unless it just counts the rows."""
        for k, column in self._cells.items():
            cells = column[:IN_A_ROW]
            if not self.named[k] and not all(":" in cell and len(cell) > 12 for cell in cells):
                continue
            with np.errstate(all="ignore"):
                steps = np.diff(numbers(cells))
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

    def plain_numbers(self) -> Stamps | None:
        if self._chosen and len(self._cells) == 1 and fits(_in(SECOND), *self._cells.values()):
            return Stamps(list(self._cells), {"": _of_one(_in(SECOND))}, unitless=True)
        return None


def _of_one(spelling: Spelling) -> Parser:
    return lambda columns: spelling(columns[0])


def _in(unit: int) -> Spelling:
    return lambda cells: scaled(numbers(cells), unit)


def _field_of(header: str) -> str | None:
    name = header.strip("# ")
    return next(
        (f for f, words in _FIELDS.items() if re.fullmatch(words, name, re.IGNORECASE)), None
    )


def _from_fields(columns: Sequence[list[str]]) -> Array:
    """The date from its year, and its month and day if there are any."""
    years = [
        f"{'19' if int(y) > 68 else '20'}{y}" if len(y) == 2 and y.isdecimal() else y
        for y in columns[0]
    ]
    months, days = [*columns[1:], *[["1"] * len(years)] * 2][:2]
    dates = [
        " ".join(part.removesuffix(".0") for part in date)
        for date in zip(years, months, days, strict=True)
    ]
    return np.max([by_format(dates, f"%Y {month} %d") for month in ("%m", "%b", "%B")], axis=0)


def _from_day_of_year(columns: Sequence[list[str]]) -> Array:
    return added([_from_fields(columns[:1]), scaled(numbers(columns[1]) - 1, DAY)])

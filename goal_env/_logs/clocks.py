"""Finding the time of day in a time stamp, with its half of the day and its time zone.

The time of day is read here, whatever date stands beside it, so that any way of writing a date
goes with any way of writing a clock.
"""

import functools
import math
import re
from typing import NamedTuple

#: The words for "before noon" and "after noon" in the locales that have a 12-hour clock.
_MORNING = r"a\.?\s?m\.?|vorm\.|π\.?μ\.?|öö|오전|午前|上午|ص"
_AFTERNOON = r"p\.?\s?m\.?|nachm\.|μ\.?μ\.?|ös|오후|午後|下午|م"
_HALF = rf"(?i:{_MORNING}|{_AFTERNOON})"
#: The names of summer times. Only differences within one log matter, so such a zone counts as an
#: hour ahead, and any other name as no offset.
_SUMMER_ZONE = re.compile(r"[A-Z]{1,2}DT|[CEMW]EST|BR?ST|CLST|IST|[MO]ESZ|MSD")
_CLOCK = re.compile(
    rf"""
    (?: (?P<half_before> {_HALF} ) \s? )?
    (?:
        (?<!\d) (?= \d\d?:\d\d )
        # Without a colon, a clock has dots and comes last, or is an hour with its half of the day.
        | (?<=\s) (?= \d\d?\.\d\d (?:\.\d\d (?:[.,]\d+)? )? (?:\s?(?:[^\W\d]|[+-]\d).*)? $ )
        | (?<=\s) (?= \d\d? \s? {_HALF} (?!\w) )
    )
    (?P<hour> \d\d? ) (?: [:.] (?P<minute> \d\d ) (?: [:.] (?P<second> \d\d? (?:[.,]\d+)? ) )? )?
    (?!\d)
    (?: \s? (?P<half_after> {_HALF} ) (?![^\W\d]) )?
    (?:
        \s? (?P<zone> [A-Z]{{2,5}} | [Zz] )?
        \s? (?: (?P<offset> [+-]\d{{4}} | [+-]\d\d?(?::\d\d)? ) (?: \s[A-Z]{{2,5}} )? )?
        (?![\w:/.-])
    )?
    (?: \s*? \s (?:-|–|to) \s \d.* )?  # the end of an interval, which is ignored
    """,
    re.VERBOSE,
)
_HOUR = 3600


class SplitStamp(NamedTuple):
    """A time stamp, cut into its date and its time of day."""

    #: What is left of the stamp without its time of day.
    date: str
    #: The seconds since midnight less the zone's offset. They are NaN if the clock is impossible.
    seconds: float
    #: Whether the stamp has a time of day at all. Without one, `seconds` is 0.
    has_clock: bool
    #: Whether the stamp has an offset, or the name of a zone that fixes one.
    has_zone: bool


def split_stamp(cell: str) -> SplitStamp:
    """Cut a stamp such as "31/03/2025 6:20 p. m. CEST" into its date and its time of day."""
    if (match := _CLOCK.search(cell)) is None:
        return SplitStamp(_tidy_date(cell), 0.0, False, False)
    date = _tidy_date(cell[: match.start()].removesuffix("T") + " " + cell[match.end() :])
    seconds, has_zone = _read_clock(*match.groups())
    possible = not date or int(match["hour"]) <= 24  # a clock alone may count on past midnight
    return SplitStamp(date, seconds if possible else math.nan, True, has_zone)


def clock_seconds(cell: str) -> float:
    """Return the seconds since midnight of a cell that holds only a time of day, or else NaN."""
    stamp = split_stamp(" " + cell)  # as if after a date, so that 08.30.00 is not taken for one
    return stamp.seconds if stamp.has_clock and not stamp.date else math.nan


@functools.lru_cache(maxsize=4096)
def _tidy_date(text: str) -> str:
    """Remove what only joined the date to its clock, and the spaces in "2025. 3. 31."."""
    text = re.sub(r"(?<=\d)\. (?=\d)", ".", " ".join(text.split()))
    return text.removesuffix(" at").strip(" ,.:_-")


@functools.lru_cache(maxsize=4096)
def _read_clock(
    half_before: str | None,
    hour: str,
    minute: str | None,
    second: str | None,
    half_after: str | None,
    zone: str | None,
    offset: str | None,
) -> tuple[float, bool]:
    """Return the `seconds` and `has_zone` of a stamp, from the groups of `_CLOCK`."""
    hours, minutes, seconds = int(hour), int(minute or 0), float((second or "0").replace(",", "."))
    if minutes >= 60 or seconds >= 61:
        return math.nan, False
    if (half := half_before or half_after) and hours <= 12:
        hours = hours % 12 + 12 * bool(re.fullmatch(_AFTERNOON, half, re.IGNORECASE))
    # A name of two letters, such as ET, does not say whether it is summer time.
    has_zone = offset is not None or (zone is not None and len(zone) != 2)
    return _HOUR * hours + 60 * minutes + seconds - _zone_seconds(zone, offset), has_zone


def _zone_seconds(zone: str | None, offset: str | None) -> int:
    """Return how far the zone's clocks are ahead."""
    if offset is not None:
        digits = offset[1:].replace(":", "")
        hours, minutes = (digits, "0") if len(digits) <= 2 else (digits[:-2], digits[-2:])
        return (-1 if offset[0] == "-" else 1) * (_HOUR * int(hours) + 60 * int(minutes))
    if zone == "IDT":  # IST is Ireland's summer time, but Israel's winter time
        return 2 * _HOUR
    return _HOUR if zone and _SUMMER_ZONE.fullmatch(zone) else 0

"""Telling what a single cell of a log looks like."""

import functools
import re

from goal_env._storage.numbers import is_number

#: These stand for a missing reading in any column.
MISSING_MARKERS = frozenset({"", "na", "n/a", "nan", "null", "#n/a", "<na>", "nat"})
_NO_VALUE = re.compile(
    r"[-–—−?.*_/ ]+|#+|#[¡¿]?[^\W\d][\w/]*[!?]|#(?:n/?[abdv]|getting_data|error)(?: n/a)?|err:\d+"
    r"|unavailable|unknown|undefined|missing|invalid|no ?data|not available|none|nil"
    r"|[+-]?inf(?:inity)?"
)
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_STAMP = re.compile(
    r"\d[-/.:]\d+[-/.:]\d|\d:\d\d|\d{4}[-/]\d|\d\W*[a-z]{3,9}\W+\d|[a-z]{3}\W+\d+\W+\d"
    rf"|^\d{{8}}T\d\d|^{_MONTH}[a-z]*\W\d{{4}}$|^\d+{_MONTH}\d",
    re.IGNORECASE,
)
_TIME_NAME = re.compile(
    r"time|date|stamp|epoch|changed|updated|created|utc|gmt|zeit|datum|fecha|hora|heure|tijd"
    r"|yyyy|hhmm|^(?:t|ts|dt|day|tag|data|when|month|period)$",
    re.IGNORECASE,
)
#: Short words, and those with the signs or names that units and formats have.
_UNIT = re.compile(
    r".{0,4}|[\[(].*[\])]|\S*[/%°^µ²³]\S*|deg.*|.*(?:yy|hh:?mm).*|(?:utc|gmt)\W.*"
    r"|(?:second|minute|hour|meter|metre|volt|watt|count)s?|percent|celsius|kelvin|fahrenheit",
    re.IGNORECASE,
)


def means_no_reading(cell: str) -> bool:
    """Tell whether a cell is a word, a dash or a spreadsheet's error that means no reading."""
    return bool(_NO_VALUE.fullmatch(cell.lower()))


def is_blank(cell: str) -> bool:
    """Tell whether a cell is empty, or holds any of the usual marks for no reading."""
    return cell.lower() in MISSING_MARKERS or means_no_reading(cell)


def looks_like_stamp(cell: str) -> bool:
    """Tell whether a cell has the shape of a date or a time of day."""
    return len(cell) < 64 and bool(_STAMP.search(cell))


def names_time(header: str) -> bool:
    """Tell whether a header suggests that its column holds the time."""
    return bool(_TIME_NAME.search(header))


def looks_like_unit(cell: str) -> bool:
    """Tell whether a cell could stand in a row of units, as "degC", "m/s" and "UTC" could."""
    return cell.lower() not in ("time", "date") and bool(_UNIT.fullmatch(cell))


@functools.lru_cache(maxsize=8192)
def is_number_or_stamp(cell: str) -> bool:
    """Tell whether a cell is a number or a time stamp, which headers and units are not."""
    return len(cell) < 64 and (is_number(cell) or looks_like_stamp(cell))

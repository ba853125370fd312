"""What a single cell of a log looks like."""

import functools
import re

from goal_env._storage.numbers import is_number

#: Missing in any column.
MARKERS = frozenset({"", "na", "n/a", "nan", "null", "#n/a", "<na>", "nat"})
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
    r"time|date|stamp|epoch|changed|updated|created|utc|gmt|zeit|datum|fecha|hora|heure|tijd|yyyy|hhmm"
    r"|^(?:t|ts|dt|day|tag|data|when|month|period)$",
    re.IGNORECASE,
)
#: Short words, and those with the signs or names that units and formats have.
_UNIT = re.compile(
    r".{0,4}|[\[(].*[\])]|\S*[/%°^µ²³]\S*|deg.*|.*(?:yy|hh:?mm).*|(?:utc|gmt)\W.*"
    r"|(?:second|minute|hour|meter|metre|volt|watt|count)s?|percent|celsius|kelvin|fahrenheit",
    re.IGNORECASE,
)


def says_no_value(cell: str) -> bool:
    """A word, a dash or a spreadsheet's error that usually stands for no reading."""
    return bool(_NO_VALUE.fullmatch(cell.lower()))


def looks_like_stamp(cell: str) -> bool:
    return len(cell) < 64 and bool(_STAMP.search(cell))


def names_time(header: str) -> bool:
    return bool(_TIME_NAME.search(header))


def looks_like_unit(cell: str) -> bool:
    """Whether the cell could stand in a row of units, as "degC", "m/s" and "UTC" could."""
    return cell.lower() not in ("time", "date") and bool(_UNIT.fullmatch(cell))


@functools.lru_cache(maxsize=8192)
def is_figure(cell: str) -> bool:
    """A number or a time stamp, which a header or a row of units would not have."""
    return len(cell) < 64 and (is_number(cell) or looks_like_stamp(cell))

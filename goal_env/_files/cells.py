"""What a single cell of a log looks like."""

import functools
import re

from goal_env._files.numbers import is_number

#: Missing in any column.
MARKERS = frozenset({"", "na", "n/a", "nan", "null", "#n/a", "<na>", "nat"})
_NO_VALUE = re.compile(
    r"[-–—−?.*_/ ]+|#+|#[¡¿]?[^\W\d][\w/]*[!?]|#(?:n/?[abdv]|getting_data|error)(?: n/a)?|err:\d+"
    r"|unavailable|unknown|undefined|missing|invalid|no ?data|not available|none|nil"
    r"|[+-]?inf(?:inity)?"
)
_STAMP = re.compile(
    r"\d[-/.:]\d+[-/.:]\d|\d:\d\d|\d{4}[-/]\d|\d\W*[a-z]{3,9}\W+\d|[a-z]{3}\W+\d+\W+\d"
    r"|^\d{8}T\d\d|^(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W\d{4}$",
    re.IGNORECASE,
)
_TIME_NAME = re.compile(
    r"time|date|stamp|epoch|changed|updated|created|utc|gmt|zeit|datum|fecha|hora|heure|tijd|yyyy|hhmm"
    r"|^(?:t|ts|dt|day|tag|data|when|month|period)$",
    re.IGNORECASE,
)


def says_no_value(cell: str) -> bool:
    """A word, a dash or a spreadsheet's error that usually stands for no reading."""
    return bool(_NO_VALUE.fullmatch(cell.lower()))


def looks_like_stamp(cell: str) -> bool:
    return len(cell) < 64 and bool(_STAMP.search(cell))


def names_time(header: str) -> bool:
    return bool(_TIME_NAME.search(header))


@functools.lru_cache(maxsize=8192)
def is_figure(cell: str) -> bool:
    """A number or a time stamp, which a header or a row of units would not have."""
    return len(cell) < 64 and (is_number(cell) or looks_like_stamp(cell))

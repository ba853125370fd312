"""Numbers as people type them: 0.2, 0,2, 1/5, 20%, 1 234,5."""

import functools
import math
import re
from collections.abc import Iterable
from decimal import Decimal
from unicodedata import normalize

from goal_env._support.errors import InputError

#: For each decimal mark, a number whose thousands may be set apart by the other mark or a space.
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)"
        r"(?:[eE][+-]?\d{1,4})? ?%?",
        re.ASCII,
    )
    for mark, other in (".,", ",.")
}


def _value(text: str, mark: str) -> float | None:
    """Return the value of a text if `mark` is the decimal mark, or None if it then has none."""
    if text.count("/") == 1:
        top, bottom = (_value(part.strip(), mark) for part in text.split("/"))
        return top / bottom if top is not None and bottom else None
    if len(text) > 400 or not _NUMBER[mark].fullmatch(text):
        return None
    digits = re.sub(rf"[^\deE+\-{mark}]", "", text).replace(mark, ".")
    value = float(Decimal(digits).scaleb(-2) if "%" in text else digits)
    return value if math.isfinite(value) else None


@functools.lru_cache(maxsize=2**14)
def _values(cell: str) -> dict[str, float]:
    """Return a cell's value under each decimal mark that gives it one."""
    text = re.sub("[−–]", "-", normalize("NFKC", cell)).strip()
    return {mark: value for mark in ".," if (value := _value(text, mark)) is not None}


def is_number(cell: str) -> bool:
    """Return whether a cell is a finite number, under either decimal mark."""
    return bool(_values(cell))


class NumberReader:
    """It reads cells as numbers. One such as 1,234 follows the decimal mark that `sample` shows."""

    def __init__(self, sample: Iterable[str], delimiter: str = ",") -> None:
        self.marks = {"".join(_values(cell)) for cell in set(sample)} & {".", ","}
        self._delimiter = delimiter

    def read(self, cell: str) -> float:
        """Return a cell's value, and refuse a cell that is no number or is ambiguous."""
        if not (values := _values(cell)):
            raise InputError(f"{cell[:40]!r} is not a finite number" if cell else "it is empty")
        # With nothing else to go by, a point is decimal, and so is a comma among semicolons.
        marks = self.marks or ("." if "," not in cell else "," if self._delimiter == ";" else ".,")
        value, *others = {values[mark] for mark in marks if mark in values} or values.values()
        if others:
            raise InputError(
                f"{cell!r} is ambiguous, as it may mean {value:g} or {others[0]:g}: "
                "write it with a decimal point and no thousands separator"
            )
        return value

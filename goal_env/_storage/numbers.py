"""Numbers as people type them: 0.2, 0,2, 1/5, 20%, 1 234,5."""

import math
import re
from collections.abc import Iterable
from decimal import Decimal

from goal_env._errors import InputError

_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d{1,4})?", re.ASCII)
_AMBIGUOUS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,234: a thousand or so, or just over one?
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{groups}]\d{{3}})+(?:[{mark}]\d+)?")
    for mark, groups in ((".", ", '’"), (",", ". '’"))
}
_TO_ASCII = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " "}
    | {chr(ord(sign) + 0xFEE0): sign for sign in "0123456789.,+-/%"}  # typed in full width
)


def _value_with_mark(text: str, mark: str) -> float | None:
    """Return a cell's value if `mark` is the decimal mark, or None if it then has none."""
    if mark == "." and _PLAIN.fullmatch(text):
        value = float(text)
    elif text.count("/") == 1:
        top, bottom = (_value_with_mark(part.strip(), mark) for part in text.split("/"))
        if top is None or not bottom:
            return None
        value = top / bottom
    else:
        digits = text.removesuffix("%").strip()
        if _GROUPED[mark].fullmatch(digits):
            digits = re.sub(rf"[^\d+\-{mark}]", "", digits)
        if (mark == "," and "." in digits) or not _PLAIN.fullmatch(
            digits := digits.replace(mark, ".")
        ):
            return None
        value = float(Decimal(digits).scaleb(-2)) if text.endswith("%") else float(digits)
    return value if math.isfinite(value) else None


def _both_values(cell: str) -> tuple[float | None, float | None]:
    """Return the cell's value with a decimal point, and its value with a decimal comma."""
    if _PLAIN.fullmatch(cell) and not _AMBIGUOUS.fullmatch(cell):
        value = _value_with_mark(cell, ".")
        return value, None if "." in cell else value
    text = cell.translate(_TO_ASCII).strip()
    return _value_with_mark(text, "."), _value_with_mark(text, ",")


def is_number(cell: str) -> bool:
    return _both_values(cell) != (None, None)


class NumberReader:
    """Reads cells as numbers. A cell such as 1,234 follows the decimal mark that `sample` shows."""

    def __init__(self, sample: Iterable[str], delimiter: str = ",") -> None:
        values = [_both_values(cell) for cell in set(sample)]
        point = any(p is not None and c is None for p, c in values)
        comma = any(p is None and c is not None for p, c in values)
        self.mark = None if point == comma else "." if point else ","
        self._mixed, self._semicolons = point and comma, delimiter == ";"

    def read(self, cell: str) -> float:
        """Return the cell's value, and refuse a cell that is no number or is ambiguous."""
        point, comma = _both_values(cell)
        if point is None or comma is None or point == comma:
            if (value := comma if point is None else point) is None:
                raise InputError(f"{cell[:40]!r} is not a finite number" if cell else "it is empty")
            return value
        if self.mark is not None:
            return point if self.mark == "." else comma
        if not self._mixed and "," not in cell:
            return point
        if not self._mixed and self._semicolons:
            return comma
        raise InputError(
            f"{cell!r} is ambiguous, as it may mean {point:g} or {comma:g}: "
            "write it with a decimal point and no thousands separator"
        )

"""A column's cells as labels or as numbers, and which of them are missing."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any
from unicodedata import normalize

import numpy as np

from goal_env._errors import InputError, listing, notice
from goal_env._exact.blocks import MOST_BANDED
from goal_env._logs.cells import MARKERS, says_no_value
from goal_env._storage.numbers import Numbers, is_number
from goal_env._types import Array

MISSING = -1
_USUAL_SENTINEL = re.compile(r"-?9{2,}(?:\.9+)?|-\d0{2,}|-?3276[78]|65535|-?6999|-?7999|-127")


def number_label(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


class Markers:
    """What stands for a missing reading: the usual markers and `missing`, but not `keep`."""

    def __init__(self, missing: Any = (), keep: Any = ()) -> None:
        self._missing, self._keep = (
            {str(v).strip().lower() for v in _several(m)} for m in (missing, keep)
        )
        self.numbers = [Numbers([text]).read(text) for text in self._missing if is_number(text)]

    def marks(self, cell: str, among_numbers: bool = False) -> bool:
        text = cell.lower()
        if text in self._keep:
            return False
        return text in self._missing or text in MARKERS or (among_numbers and says_no_value(text))

    def is_kept(self, cell: str) -> bool:
        return cell.lower() in self._keep


def _several(values: Any) -> Iterable[Any]:
    if values is None:
        return ()
    return [values] if isinstance(values, str) or not isinstance(values, Iterable) else values


class LabelColumn:
    """Takes cells a chunk at a time. Labels that are all numbers are ordered by value."""

    def __init__(self, markers: Markers, delimiter: str) -> None:
        self._markers, self._delimiter = markers, delimiter
        self._seen: dict[str, int] = {}
        self._parts = [np.empty(0, np.int32)]
        #: How often each word stood for a missing number.
        self.words: Counter[str] = Counter()

    def add(self, cells: list[str], lines: Sequence[int]) -> None:
        seen, cells = self._seen, list(map(str.strip, cells))
        for cell in dict.fromkeys(cells):
            seen.setdefault(cell, len(seen))
        if len(seen) > MOST_BANDED + len(MARKERS):
            raise too_many_values(list(seen), self._delimiter)
        self._parts.append(np.fromiter(map(seen.__getitem__, cells), np.int32, len(cells)))

    def result(self) -> tuple[list[str], Array]:
        """The labels in order, and each reading's place among them, or `MISSING`."""
        markers, codes = self._markers, np.concatenate(self._parts)
        cells = [cell for cell in self._seen if not markers.marks(cell)]
        if len(cells) > MOST_BANDED:
            raise too_many_values(cells, self._delimiter)
        numeric = [cell for cell in cells if not markers.marks(cell, among_numbers=True)]
        if len(numeric) > 1 and all(
            is_number(c) and "/" not in c and "%" not in c for c in numeric
        ):
            numbers, counts = Numbers(numeric, self._delimiter), np.bincount(codes)
            self.words.update(
                {cell: int(counts[self._seen[cell]]) for cell in set(cells) - set(numeric)}
            )
            values = {cell: numbers.read(cell) for cell in numeric}
            names = {c: number_label(v) for c, v in values.items() if v not in markers.numbers}
            labels = sorted(set(names.values()), key=float)
            met = [(values[cell], counts[self._seen[cell]]) for cell in names]
            warn_of_sentinels(np.repeat([v for v, _ in met], [min(n, 2) for _, n in met]))
        else:
            names = {cell: normalize("NFC", cell) for cell in cells}
            labels = sorted(set(names.values()), key=lambda label: (label.casefold(), label))
            if odd := [
                c
                for c in cells
                if says_no_value(c) and c.lower() != "none" and not markers.is_kept(c)
            ]:
                notice(
                    f"{listing(odd)} is taken as a state: if it stands for no reading, name it "
                    "with --missing, and if not, with --keep"
                )
        place = {label: k for k, label in enumerate(labels)}
        code = [place[names[cell]] if cell in names else MISSING for cell in self._seen]
        return labels, np.array(code, np.int32)[codes]


def labelled(values: Array) -> tuple[list[str], Array]:
    """Numbers as `LabelColumn` gives them."""
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) > MOST_BANDED:
        raise too_many_values([], ",")
    codes = np.where(np.isnan(values), MISSING, distinct.searchsorted(values)).astype(np.int32)
    return list(map(number_label, distinct)), codes


def too_many_values(cells: list[str], delimiter: str) -> InputError:
    """`cells` are distinct, in the order in which they were first seen."""
    numbers = Numbers(cells := [cell for cell in cells[:500] if is_number(cell)], delimiter)
    meter = len(cells) > 100 and counts_up(np.array([numbers.read(cell) for cell in cells]))
    return InputError(
        f"the column has over {MOST_BANDED:,} distinct values, the limit for states: "
        "if they are numbers, group them with --bins (bins= in Python)"
        + ". They only count up, as a meter does, so take their steps with --diff"
        * meter
    )


def counts_up(values: Array) -> bool:
    """Whether they hardly ever fall, as a meter's readings do but for a reset."""
    steps = np.diff(values[~np.isnan(values)])
    return bool(np.count_nonzero(steps > 0) >= max(50 * int(np.count_nonzero(steps < 0)), 2))


class NumberColumn:
    """Takes cells a chunk at a time. A word among numbers is a missing reading."""

    def __init__(self, markers: Markers, delimiter: str) -> None:
        self._markers, self._delimiter = markers, delimiter
        self._numbers: Numbers | None = None
        self._parts = [np.empty(0)]
        self.words: Counter[str] = Counter()

    def add(self, cells: list[str], lines: Sequence[int]) -> None:
        if self._numbers is None:
            self._numbers = Numbers(map(str.strip, cells[:5000]), self._delimiter)
        values = _quickly(cells, self._numbers.mark)
        self._parts.append(
            self._one_by_one(cells, lines, self._numbers) if values is None else values
        )

    def _one_by_one(self, cells: list[str], lines: Sequence[int], numbers: Numbers) -> Array:
        known: dict[str, float] = {}
        for cell, count in Counter(cells).items():
            text = cell.strip()
            word = says_no_value(text) or not any(map(str.isdigit, text))
            if self._markers.marks(text) or (word and not self._markers.is_kept(text)):
                known[cell] = np.nan
                if not self._markers.marks(text):
                    self.words[text] += count
                continue
            try:
                known[cell] = numbers.read(text)
            except InputError as error:
                raise InputError(
                    f"row {lines[cells.index(cell)]}: {error}, and numbers are needed here. If it "
                    "stands for no reading, name it with --missing"
                ) from None
        return np.array([known[cell] for cell in cells])

    def result(self) -> Array:
        """Each reading's value, or NaN."""
        values, self._parts = np.concatenate(self._parts), []
        if self.words and np.isnan(values).all():
            raise InputError(f"the column has no numbers, but words such as {listing(self.words)}")
        values[np.isin(values, self._markers.numbers)] = np.nan
        warn_of_sentinels(values)
        return values


def _quickly(cells: list[str], mark: str | None) -> Array | None:
    """The values if all are plain, or None."""
    text = "\0".join(cells)
    if "_" in text or (mark == "," and "." in text):
        return None
    if mark == ",":
        cells = [cell.replace(",", ".") for cell in cells]
    try:
        values = np.array([np.nan if cell in ("", "NA") else float(cell) for cell in cells])
    except ValueError:
        return None
    return None if np.isinf(values).any() else values


def warn_of_sentinels(values: Array) -> None:
    """Of a far outlier that recurs. A value that loggers are known to use need not be as far."""
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    odd = []
    for low, high in ((1, 0), (0, 1), (1, 1), (2, 0), (0, 2)):  # how many at either end
        rest = distinct[low : len(distinct) - high]
        if len(rest) < 2:
            continue
        with np.errstate(over="ignore"):
            spread = rest[-1] - rest[0]
            for k in (*range(low), *range(len(distinct) - high, len(distinct))):
                away, label = (
                    max(rest[0] - distinct[k], distinct[k] - rest[-1]),
                    number_label(distinct[k]),
                )
                usual = _USUAL_SENTINEL.fullmatch(label) and away > spread * max(
                    0.02, 5 / len(rest)
                )
                if (
                    counts[k] > 1
                    and distinct[k] != 0
                    and (usual or away > spread * max(2, 20 / len(rest)))
                ):
                    odd.append(label)
    if odd := list(dict.fromkeys(odd)):
        notice(
            f"{listing(odd)} recurs far from the other readings: if it stands for no reading, "
            f"pass --missing={odd[0]}"
        )

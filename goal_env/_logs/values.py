"""Reading a column's cells as labels or as numbers, and telling which of them are missing."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import TypeAlias
from unicodedata import normalize

import numpy as np

from goal_env._errors import InputError, listing, notice
from goal_env._link.plain_systems import MOST_BANDED
from goal_env._logs.cells import MISSING_MARKERS, means_no_reading
from goal_env._storage.numbers import NumberReader, is_number
from goal_env._types import Array

#: One cell's value or several, as the options `missing` and `keep` take them.
MarkerValues: TypeAlias = str | float | Iterable[object] | None

#: The index that stands for a missing reading, among indices of labels.
MISSING = -1
_USUAL_SENTINEL = re.compile(r"-?9{2,}(?:\.9+)?|-\d0{2,}|-?3276[78]|65535|-?6999|-?7999|-127")


def number_label(value: float) -> str:
    """Write a number as a state's label: exactly, and without a trailing ".0"."""
    return repr(float(value) + 0.0).removesuffix(".0")


class MissingMarkers:
    """The texts that stand for a missing reading: the usual ones and `missing`, but not `keep`."""

    def __init__(self, missing: MarkerValues = (), keep: MarkerValues = ()) -> None:
        self._missing, self._keep = (
            {str(v).strip().lower() for v in as_iterable(m)} for m in (missing, keep)
        )
        self.numbers = [
            NumberReader([text]).read(text) for text in self._missing if is_number(text)
        ]

    def is_missing(self, cell: str, among_numbers: bool = False) -> bool:
        """Tell whether a cell is a missing reading. Among numbers, so is a word like "unknown"."""
        text = cell.lower()
        if text in self._keep:
            return False
        return (
            text in self._missing
            or text in MISSING_MARKERS
            or (among_numbers and means_no_reading(text))
        )

    def is_kept(self, cell: str) -> bool:
        return cell.lower() in self._keep


def as_iterable(values: MarkerValues) -> Iterable[object]:
    """Return the markers of an option that may have none, one, or several."""
    if values is None:
        return ()
    return [values] if isinstance(values, str) or not isinstance(values, Iterable) else values


class LabelColumn:
    """Collects a column of labels, a chunk at a time. Numeric labels are ordered by value."""

    def __init__(self, markers: MissingMarkers, delimiter: str) -> None:
        self._markers, self._delimiter = markers, delimiter
        self._seen: dict[str, int] = {}
        self._parts = [np.empty(0, np.int32)]
        #: How often each word stood for a missing number.
        self.words: Counter[str] = Counter()

    def add(self, cells: list[str], lines: Sequence[int]) -> None:
        seen, cells = self._seen, list(map(str.strip, cells))
        for cell in dict.fromkeys(cells):
            seen.setdefault(cell, len(seen))
        if len(seen) > MOST_BANDED + len(MISSING_MARKERS):
            raise too_many_values_error(list(seen), self._delimiter)
        self._parts.append(np.fromiter(map(seen.__getitem__, cells), np.int32, len(cells)))

    def result(self) -> tuple[list[str], Array]:
        """Return the labels in order, and each reading's index among them or `MISSING`."""
        markers, codes = self._markers, np.concatenate(self._parts)
        cells = [cell for cell in self._seen if not markers.is_missing(cell)]
        if len(cells) > MOST_BANDED:
            raise too_many_values_error(cells, self._delimiter)
        numeric = [cell for cell in cells if not markers.is_missing(cell, among_numbers=True)]
        if len(numeric) > 1 and all(
            is_number(c) and "/" not in c and "%" not in c for c in numeric
        ):
            numbers, counts = NumberReader(numeric, self._delimiter), np.bincount(codes)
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
            if suspects := [
                c
                for c in cells
                if means_no_reading(c) and c.lower() != "none" and not markers.is_kept(c)
            ]:
                notice(
                    f"{listing(suspects)} is taken as a state: if it stands for no reading, name "
                    "it with --missing, and if not, with --keep"
                )
        place = {label: k for k, label in enumerate(labels)}
        code = [place[names[cell]] if cell in names else MISSING for cell in self._seen]
        return labels, np.array(code, np.int32)[codes]


def numbers_as_labels(values: Array) -> tuple[list[str], Array]:
    """Make each distinct number a label, and return what `LabelColumn.result` does."""
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) > MOST_BANDED:
        raise too_many_values_error([], ",")
    codes = np.where(np.isnan(values), MISSING, distinct.searchsorted(values)).astype(np.int32)
    return list(map(number_label, distinct)), codes


def too_many_values_error(cells: list[str], delimiter: str) -> InputError:
    """Build the error for too many states. `cells` are distinct, in the order first seen."""
    numbers = NumberReader(cells := [cell for cell in cells[:500] if is_number(cell)], delimiter)
    meter = len(cells) > 100 and counts_up(np.array([numbers.read(cell) for cell in cells]))
    return InputError(
        f"the column has over {MOST_BANDED:,} distinct values, the limit for states: "
        "if they are numbers, group them with --bins (bins= in Python)"
        + ". They only count up, as a meter does, so take their steps with --diff"
        * meter
    )


def counts_up(values: Array) -> bool:
    """Tell whether the values hardly ever fall, as a meter's do only when it is reset."""
    steps = np.diff(values[~np.isnan(values)])
    return bool(np.count_nonzero(steps > 0) >= max(50 * int(np.count_nonzero(steps < 0)), 2))


class NumberColumn:
    """Collects a column of numbers, a chunk at a time. A word among them is a missing reading."""

    def __init__(self, markers: MissingMarkers, delimiter: str) -> None:
        self._markers, self._delimiter = markers, delimiter
        self._numbers: NumberReader | None = None
        self._parts = [np.empty(0)]
        self.words: Counter[str] = Counter()

    def add(self, cells: list[str], lines: Sequence[int]) -> None:
        if self._numbers is None:
            self._numbers = NumberReader(map(str.strip, cells[:5000]), self._delimiter)
        values = _parse_plain_numbers(cells, self._numbers.mark)
        self._parts.append(
            self._parse_each(cells, lines, self._numbers) if values is None else values
        )

    def _parse_each(self, cells: list[str], lines: Sequence[int], numbers: NumberReader) -> Array:
        known: dict[str, float] = {}
        for cell, count in Counter(cells).items():
            text = cell.strip()
            word = means_no_reading(text) or not any(map(str.isdigit, text))
            if self._markers.is_missing(text) or (word and not self._markers.is_kept(text)):
                known[cell] = np.nan
                if not self._markers.is_missing(text):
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
        """Return each reading's value, or NaN where it is missing."""
        values, self._parts = np.concatenate(self._parts), []
        if self.words and np.isnan(values).all():
            raise InputError(f"the column has no numbers, but words such as {listing(self.words)}")
        values[np.isin(values, self._markers.numbers)] = np.nan
        warn_of_sentinels(values)
        return values


def _parse_plain_numbers(cells: list[str], mark: str | None) -> Array | None:
    """Return the values if `float` reads all the cells rightly, and otherwise None."""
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
    """Warn of a far outlier that recurs, since it may stand for no reading.

    A value that loggers are known to use, such as -9999, need not be as far out.
    """
    distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    suspects = []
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
                    suspects.append(label)
    if suspects := list(dict.fromkeys(suspects)):
        notice(
            f"{listing(suspects)} recurs far from the other readings: if it stands for no reading, "
            f"pass --missing={suspects[0]}"
        )

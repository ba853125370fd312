"""Reading a column's cells as labels or as numbers, and telling which of them are missing."""

import itertools
import re
from collections import Counter, defaultdict
from collections.abc import Iterable
from typing import TypeAlias
from unicodedata import normalize

import numpy as np

from goal_env._link.plain_systems import MOST_BANDED
from goal_env._logs.traces import Chunk
from goal_env._storage.numbers import NumberReader, is_number
from goal_env._storage.tables import NO_VALUE
from goal_env._support.errors import InputError, listing, notice
from goal_env._support.matrices import loosely
from goal_env._support.types import Array

#: One cell's value or several, as the options `missing` and `keep` take them.
MarkerValues: TypeAlias = str | float | Iterable[object] | None
#: The index that stands for a missing reading, among indices of labels.
MISSING = -1
#: These stand for a missing reading in any column.
_MARKERS = {"", "na", "n/a", "nan", "null", "#n/a", "<na>", "nat"}
#: Loggers write these for no reading.
_SENTINEL = re.compile(r"-?9{2,}(\.9+)?|-\d0{2,}|-?3276[78]|65535|-?[67]999|-127|.*e\+.*")


def number_label(value: float) -> str:
    """Write a number as a state's label: exactly, and without a trailing ".0"."""
    return repr(float(value) + 0.0).removesuffix(".0")


def as_list(values: object) -> list[object]:
    """Return the values of an option that may have none, one, or several."""
    if isinstance(values, Iterable) and not isinstance(values, str):
        return list(values)
    return [] if values is None else [values]


class Column:
    """It collects a column a chunk at a time, as numbers if `numeric` and else as labels.

    Args:
        numeric: whether numbers are needed. A word among them is then a missing reading.
        missing: more markers of a missing reading than the usual ones.
        keep: values that are readings, though they look like markers.
    """

    def __init__(self, numeric: bool, missing: MarkerValues, keep: MarkerValues) -> None:
        self._keep, named = ({str(x).strip().lower() for x in as_list(m)} for m in (keep, missing))
        self._missing = (_MARKERS | named) - self._keep
        self._numeric = numeric
        self._parts: list[Array] = []
        #: The index of each distinct cell, in a column of labels.
        self._codes: dict[str, int] = {}
        #: Why a cell is no number, by its row. A row that is left out may have such a cell.
        self._faults: dict[int, str] = {}
        #: How often each word stood for a missing number.
        self.words: Counter[str] = Counter()

    def add(self, chunk: Chunk, index: int) -> Array:
        """Take the cells of the column with this index. Return their numbers or codes, or NaN."""
        import pandas

        codes, cells = pandas.factorize(np.array(chunk.column(index), object))
        if not self._parts:
            self._numbers = NumberReader(cells[:5000], chunk.delimiter)
        if not self._numeric:
            values = np.array([self._codes.setdefault(x, len(self._codes)) for x in cells], "f4")
            if len(self._codes) > MOST_BANDED + 100:
                raise too_many_values()
        else:
            plain = cells if "," not in self._numbers.marks else [np.nan] * len(cells)
            values = pandas.to_numeric(plain, errors="coerce").astype(float)
            counts, first = np.bincount(codes), sum(map(len, self._parts))
            for k in np.flatnonzero(~np.isfinite(values)):
                try:
                    values[k] = self._number(cells[k], counts[k])
                except InputError as error:
                    values[k] = np.inf
                    if len(self._faults) < 1000:
                        row = int(np.argmax(codes == k))
                        self._faults[first + row] = f"row {chunk.lines[row]}: {error}"
        self._parts.append(values[codes])
        return np.where(cells == "", np.nan, values)[codes]

    def _number(self, cell: str, count: int) -> float:
        if cell.lower() in self._missing:
            return np.nan
        if cell.lower() not in self._keep and (
            NO_VALUE.fullmatch(cell) or not re.search(r"\d", cell)
        ):
            self.words[cell] += int(count)
            return np.nan
        return self._numbers.read(cell)

    def result(self, is_kept: Array) -> tuple[Array, list[str] | None]:
        """Return the values of the kept rows, with NaN where missing, and any labels.

        With labels, a value is an index into them. Those that are numbers are ordered by value.
        """
        values, self._parts = np.concatenate(self._parts)[is_kept], []
        if self._numeric:
            if np.isinf(values).any():
                fault = next((x for k, x in self._faults.items() if is_kept[k]), "a cell is text")
                raise InputError(
                    f"{fault}, and numbers are needed here. If it stands for no reading, name it "
                    "with --missing"
                )
            if self.words and np.isnan(values).all():
                raise InputError(
                    f"the column has no numbers, but words such as {listing(self.words)}"
                )
            return self._without_sentinels(values), None
        codes = values.astype(np.int32)
        tally = np.bincount(codes, minlength=len(self._codes))
        counts = Counter({x: int(tally[k]) for x, k in self._codes.items() if tally[k]})
        cells = [cell for cell, _ in counts.most_common() if cell.lower() not in self._missing]
        suspects = [x for x in cells if NO_VALUE.fullmatch(x) and x.lower() not in self._keep]
        others = set(cells) - set(suspects)
        if len(others) > 1 and all(is_number(x) and not re.search("[/%]", x) for x in others):
            numbers = [self._number(x, counts[x]) if x in counts else np.nan for x in self._codes]
            return as_labels(self._without_sentinels(np.array(numbers)[codes]))
        if suspects := [cell for cell in suspects if cell.lower() != "none"]:
            raise InputError(
                f"{listing(suspects)} may stand for no reading: if so, name it with --missing, and "
                "if it is a state, with --keep"
            )
        names = self._spellings(cells)
        labels = sorted(set(names.values()), key=lambda label: (label.casefold(), label))
        if len(labels) > MOST_BANDED:
            raise too_many_values()
        index = [labels.index(names[cell]) if cell in names else np.nan for cell in self._codes]
        return np.array(index, np.float32)[codes], labels

    def _spellings(self, cells: list[str]) -> dict[str, str]:
        """Return the label of each cell, which is its commonest spelling, the first in `cells`.

        Case, spacing, letter width and a last full stop do not count, unless the label is kept or
        is so short that they may well matter, as in "Aa" and "aa".
        """
        alike = defaultdict(list)
        for cell in cells:
            bare = "".join(filter(str.isprintable, loosely(cell))).rstrip(".")
            is_exact = len(bare) < 3 or cell.lower() in self._keep
            alike[normalize("NFC", cell) if is_exact else (bare,)].append(cell)
        for key, group in alike.items():
            if len(group) > 1 and isinstance(key, tuple):
                notice(f"{listing(group)} are read as one state: --keep keeps them apart")
        return {cell: normalize("NFC", group[0]) for group in alike.values() for cell in group}

    def _without_sentinels(self, values: Array) -> Array:
        """Mark the numbers that are named as missing, and refuse a far outlier that may be too."""
        named, kept = (
            [self._numbers.read(text) for text in texts if is_number(text)]
            for texts in (self._missing, self._keep)
        )
        values[np.isin(values, named)] = np.nan
        distinct, counts = np.unique(values[~np.isnan(values)], return_counts=True)
        for low, high in itertools.product(
            range(3), repeat=2
        ):  # So many are set aside at each end.
            rest = distinct[low : len(distinct) - high]
            for k in [*range(low), *range(-high, 0)] if len(rest) > 1 else []:
                value, label = float(distinct[k]), number_label(distinct[k])
                least, most = float(rest[0]), float(rest[-1])
                spreads_away = max(least - value, value - most) / (most - least)
                is_usual = _SENTINEL.fullmatch(label) and spreads_away > max(0.1, 10 / len(rest))
                recurs = counts[k] > 1 and len(rest) > 7 and spreads_away > max(3, 40 / len(rest))
                if (is_usual or recurs) and value and value not in kept:
                    raise InputError(
                        f"{label} lies far from the other readings: if it stands for no reading, "
                        f"pass --missing={label}, and otherwise --keep={label}"
                    )
        return values


def as_labels(values: Array) -> tuple[Array, list[str]]:
    """Make each distinct number a label, and return what `Column.result` does."""
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) > MOST_BANDED:
        raise too_many_values()
    codes = np.where(np.isnan(values), np.nan, distinct.searchsorted(values))
    return codes, list(map(number_label, distinct))


def too_many_values() -> InputError:
    """Return the error for too many states."""
    return InputError(
        f"the column has over {MOST_BANDED:,} distinct values, the limit for states: if they are "
        "numbers, group them with --bins (bins= in Python), and if they only count up, as a meter "
        "does, take their steps with --diff"
    )

"""A trace, from a file or a sequence, as an array of labels' codes or of numbers."""

import itertools
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any
from unicodedata import normalize

import numpy as np

from goal_env._errors import InputError, unknown
from goal_env._exact.blocks import MOST_BANDED
from goal_env._files.logs import Chunk, read_column
from goal_env._files.numbers import Numbers, is_number
from goal_env._files.text import reading
from goal_env._types import Array

MISSING = -1
_NO_LABEL = frozenset({"", "na", "n/a", "nan", "null", "#n/a", "<na>", "nat"})
_NO_NUMBER = _NO_LABEL | {"none", "-", "--", "\u2013", "\u2014", "?", "."}


def naming(trace: Any) -> AbstractContextManager[None]:
    """Puts the file's name, if there is one, before any error about the trace."""
    return reading(Path(trace)) if isinstance(trace, str | os.PathLike) else nullcontext()


def chunks(trace: Any, column: str | None, encoding: str | None) -> Iterator[Chunk]:
    if isinstance(trace, str | os.PathLike):
        yield from read_column(Path(trace).expanduser(), column, encoding)
        return
    if hasattr(trace, "columns") or isinstance(trace, Mapping):
        if column not in (names := list(getattr(trace, "columns", trace))):
            raise unknown("column", column, [str(name) for name in names])
        trace = trace[column]
    if not isinstance(trace, Iterable) or getattr(trace, "ndim", 1) != 1:
        raise InputError("a trace must be a file, a data frame or a flat sequence of readings")
    values, first = iter(trace), 1
    while cells := ["" if v is None else str(v) for v in itertools.islice(values, 50_000)]:
        yield Chunk(cells, list(range(first, first + len(cells))))
        first += len(cells)


def as_codes(source: Iterable[Chunk]) -> tuple[list[str], Array]:
    """The distinct labels in order, and each reading's place among them, or `MISSING`.

    Labels that are all numbers are ordered by value, and 1, 1.0 and 1,0 are one label.
    """
    seen: dict[str, int] = {}
    parts, delimiter = [np.empty(0, np.int32)], ","
    for cells, _, delimiter in source:  # noqa: B007
        cells = list(map(str.strip, cells))
        for cell in dict.fromkeys(cells):
            seen.setdefault(cell, len(seen))
        if len(seen) > MOST_BANDED + len(_NO_LABEL):
            break
        parts.append(np.fromiter(map(seen.__getitem__, cells), np.int32, len(cells)))
    names = {cell: normalize("NFC", cell) for cell in seen if cell.lower() not in _NO_LABEL}
    if len(names) > MOST_BANDED or len(seen) > MOST_BANDED + len(_NO_LABEL):
        raise InputError(
            f"the column has over {MOST_BANDED:,} distinct values, the limit for states: "
            "if they are numbers, group them with --bins (bins= in Python)"
        )
    labels = sorted(set(names.values()), key=lambda label: (label.casefold(), label))
    if all(is_number(cell) and "/" not in cell and "%" not in cell for cell in names):
        numbers = Numbers(names, delimiter)
        names = {cell: number_label(numbers.read(cell)) for cell in names}
        labels = sorted(set(names.values()), key=float)
    place = {label: k for k, label in enumerate(labels)}
    code = np.array([place[names[cell]] if cell in names else MISSING for cell in seen], np.int32)
    return labels, code[np.concatenate(parts)]


def number_label(value: float) -> str:
    return repr(float(value) + 0.0).removesuffix(".0")


def as_numbers(source: Iterable[Chunk]) -> Array:
    """Each reading's value, or NaN."""
    parts, numbers = [np.empty(0)], None
    for chunk in source:
        if numbers is None:
            numbers = Numbers(map(str.strip, chunk.cells[:5000]), chunk.delimiter)
        values = _quickly(chunk.cells, numbers.mark)
        parts.append(_one_by_one(chunk, numbers) if values is None else values)
    return np.concatenate(parts)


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


def _one_by_one(chunk: Chunk, numbers: Numbers) -> Array:
    known: dict[str, float] = {}
    for cell, line in zip(chunk.cells, chunk.lines, strict=True):
        if cell not in known:
            text = cell.strip()
            try:
                known[cell] = np.nan if text.lower() in _NO_NUMBER else numbers.read(text)
            except InputError as error:
                raise InputError(f"row {line}: {error}, and bins need numbers") from None
    return np.array([known[cell] for cell in chunk.cells])

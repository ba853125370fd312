"""Finding the matrix in a table, among its title, header and row labels."""

import itertools
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np

from goal_env._storage.numbers import NumberReader, is_number
from goal_env._storage.tables import find_delimiter, first_lines, split_lines, trimmed
from goal_env._storage.text import open_text
from goal_env._support.errors import InputError, listing
from goal_env._support.matrices import (
    MOST_STATES,
    LabelledMatrix,
    check_size,
    is_numbering,
    positions,
    with_labels,
)
from goal_env._support.types import Array

_MAX_TITLE_ROWS = 50
#: A spreadsheet may write all of its million blank rows.
_MAX_LINES = 2**21
#: Tables print a zero as one of these.
_DASHES = {"-", "--", "---", "–", "—", "−"}


class Row(NamedTuple):
    """The number of a row's line, its cells, and how many it has with the empty ones at its end."""

    line: int
    cells: list[str]
    length: int


def read_grid(path: Path) -> LabelledMatrix:
    """Read the matrix in a table. Call this inside `file_errors`.

    A matrix is square, so the shape of its rows tells which labels it has.
    """
    rows = []
    with open_text(path, max_lines=_MAX_LINES) as file:
        head, lines = first_lines(file)
        delimiter = find_delimiter(head)
        for line, row in enumerate(split_lines(lines, delimiter), 1):
            if cells := trimmed(row):
                rows.append(Row(line, list(map(sys.intern, cells)), len(row)))
                if (size := max(len(rows), len(cells))) > MOST_STATES + _MAX_TITLE_ROWS:
                    check_size("the matrix", size)
    header, body = _header_and_body(rows)
    header, body = _with_labels_first(header, body)
    width = max(len(row.cells) for row in body)
    if len(body) == width and _adds_up(body, delimiter):
        pass  # Even a blank corner is an entry.
    elif len(body) > width or (len(body) == width and not _is_entry(body[0].cells[0])):
        numbers = body[0].cells[1 - len(body) :]
        if is_numbering(sorted(numbers, key=lambda x: (len(x), x))) or positions(
            numbers, [row.cells[0] for row in body[1:]]
        ):
            header, body = numbers, body[1:]
    elif len(body) == width and body[0].length < width:  # R leaves out the corner.
        header, body = body[0].cells, body[1:]
    names = [row.cells[0] for row in body]
    header = header[-len(body) :] if len(header) in (len(body), width) else header
    has_names = not any(map(_is_entry, filter(None, names))) or (
        len(body) < width and bool(is_numbering(names) or positions(names, header))
    )
    if len(body) != width - has_names:
        absent = [name for name in header if name and not positions([name], names)]
        missing = "a row is missing" + f": that of {listing(absent)}" * (has_names and bool(absent))
        raise InputError(
            f"lines {body[0].line} to {body[-1].line} hold {len(body)} rows of {width - has_names} "
            "numbers, which is no square matrix: "
            + (missing if len(body) < width - has_names else "remove any row of totals or units")
        )
    body = [Row(line, cells[has_names:], length - has_names) for line, cells, length in body]
    values = read_cells(body, delimiter, "line", blanks=_adds_up(body, delimiter))
    columns = header if len(header) == len(body) else None
    return with_labels("the matrix", values, names if has_names else None, columns)


def _is_entry(cell: str) -> bool:
    return cell in _DASHES or is_number(cell)


def _header_and_body(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Return the rows that are mostly numbers, and the row above them, without any empty margin."""
    length = int(np.median([row.length for row in rows] or [0]))
    indices = []
    for k, row in enumerate(rows):
        are_entries = [_is_entry(cell) for cell in row.cells[:99] if cell]
        is_title = not are_entries[:1] or (not are_entries[0] and row.length < length)
        if 2 * sum(are_entries) >= len(are_entries) and not is_title:
            indices.append(k)
    if not indices:
        raise InputError("it is empty, or has no rows of plain numbers")
    rows = rows[max(indices[0] - 1, 0) : indices[-1] + 1]
    # A table may not start in the corner of its sheet.
    margin = min(row.cells.index(next(filter(None, row.cells))) for row in rows[-2:] + rows[1:])
    rows = [Row(line, cells[margin:], length - margin) for line, cells, length in rows]
    return (rows[0].cells, rows[1:]) if indices[0] else ([], rows)


def _with_labels_first(header: list[str], body: list[Row]) -> tuple[list[str], list[Row]]:
    """Move the column of labels to the front, and leave out columns of notes."""
    columns = list(itertools.zip_longest(header, *(row.cells for row in body), fillvalue=""))
    texts = [x for x in columns if not any(map(_is_entry, x[1:])) and any(x[1:])]
    labels = [x for x in texts if positions(x[1:], header)]
    if not labels or (len(texts) == 1 and labels[0] is columns[0]):
        return header, body
    names, *rows = zip(labels[0], *(x for x in columns if x not in texts), strict=True)
    return list(names), [
        Row(x.line, list(cells), len(cells)) for x, cells in zip(body, rows, strict=True)
    ]


def _adds_up(rows: list[Row], delimiter: str) -> bool:
    """Return whether some cells are blank, and each row adds up to 1 or 100 if those are zeros."""
    if all(all(row.cells) and len(row.cells) == len(rows) for row in rows):
        return False
    try:
        sums = read_cells(rows, delimiter, "", blanks=True).sum(axis=1)
    except InputError:
        return False
    return np.allclose(sums, 1, rtol=0.02) or np.allclose(sums, 100, rtol=0.02)


def read_cells(rows: list[Row], delimiter: str, row_word: str, *, blanks: bool = False) -> Array:
    """Read a square of cells as numbers. With `blanks`, an empty cell is 0.

    `row_word` is what an error message calls a row.
    """
    numbers = NumberReader((cell for row in rows[:20] for cell in row.cells), delimiter)
    values = np.empty((len(rows), len(rows)))
    for i, (line, cells, length) in enumerate(rows):
        if length < len(rows):
            raise InputError(f"{row_word} {line} has {length} entries, but others have {len(rows)}")
        for j, cell in enumerate(cells + [""] * (len(rows) - len(cells))):
            try:
                values[i, j] = 0 if cell in _DASHES or (blanks and not cell) else numbers.read(cell)
            except InputError as error:
                raise InputError(f"{row_word} {line}, entry {j + 1}: {error}") from None
    return values

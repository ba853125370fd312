"""Finding the matrix in a delimited text file, among its title, header and row labels."""

import functools
from collections import Counter, deque
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np

from goal_env._errors import InputError, listing
from goal_env._matrices import (
    MOST_STATES,
    LabelledMatrix,
    check_size,
    is_numbering,
    positions,
    with_labels,
)
from goal_env._storage.delimited import DELIMITERS, csv_reader, trimmed
from goal_env._storage.numbers import NumberReader, is_number
from goal_env._storage.text import MAX_FILE_BYTES, check_lines, detect_encoding, open_text
from goal_env._types import Array

_MAX_EXTRA_ROWS = 50  # titles and notes
_MAX_LINES = 2**21  # a spreadsheet may write all of its million blank rows
_DASHES = frozenset({"-", "--", "---", "\u2013", "\u2014", "\u2212"})  # as tables print a zero


@functools.lru_cache(maxsize=4096)
def _is_entry(cell: str) -> bool:
    return cell in _DASHES or is_number(cell)


class Row(NamedTuple):
    """The cells of one row, and the number of its line in the file."""

    line: int
    cells: list[str]


def read_grid(path: Path) -> LabelledMatrix:
    """Read the matrix in a delimited text file. Call it inside `file_errors`."""
    encoding = detect_encoding(path, MAX_FILE_BYTES)
    check_lines(path, _MAX_LINES, MAX_FILE_BYTES)
    with open_text(path, encoding, MAX_FILE_BYTES) as file:
        delimiter = _find_delimiter(file)
    with open_text(path, encoding, MAX_FILE_BYTES) as file:
        rows = _read_rows(file, delimiter)
    above, body = _find_body(_without_margin(rows))
    header, body, labelled = _find_labels(above, body)
    values = read_cells([Row(line, cells[labelled:]) for line, cells in body], delimiter, "line")
    names = [row.cells[0] for row in body] if labelled else None
    return with_labels("the matrix", values, names, header)


def _find_delimiter(lines: Iterable[str]) -> str:
    """Choose the delimiter by the last lines, and refuse a file with too many rows."""
    sample: deque[str] = deque(maxlen=8)
    count = 0
    for line in lines:
        if line.strip(' \t\n,;|"'):
            sample.append(line[:5000])
            count += 1
    if not count:
        raise InputError("the file is empty")
    if count > MOST_STATES + _MAX_EXTRA_ROWS:
        check_size("the matrix", count)
    return max(DELIMITERS, key=lambda delimiter: _delimiter_score(list(sample), delimiter))


def _read_rows(lines: Iterable[str], delimiter: str) -> list[Row]:
    """Cut the lines that are not blank into cells. Equal cells share one string, to save memory."""
    reader, rows = csv_reader(lines, delimiter), []
    shared = functools.lru_cache(maxsize=2**16)(str)
    for cells in reader:
        if len(cells) > MOST_STATES + _MAX_EXTRA_ROWS:
            check_size("the matrix", len(cells))
        if any(cells) and (cells := trimmed(cells)):
            rows.append(Row(reader.line_num, list(map(shared, cells))))
    return rows


def read_cells(rows: list[Row], delimiter: str, row_word: str) -> Array:
    """Read rows of equal length as numbers. `row_word` is what error messages call a row."""
    numbers = NumberReader((cell for row in rows[:200] for cell in row.cells), delimiter)
    read = functools.lru_cache(maxsize=4096)(numbers.read)
    values = np.empty((len(rows), len(rows[0].cells)))
    for i, (line, cells) in enumerate(rows):
        for j, cell in enumerate(cells):
            try:
                values[i, j] = 0.0 if cell in _DASHES else read(cell)
            except InputError as error:
                raise InputError(f"{row_word} {line}, entry {j + 1}: {error}") from None
    return values


def _delimiter_score(sample: list[str], delimiter: str) -> int:
    """Score how well a delimiter cuts lines into numbers. A row's first cell may be a label."""
    score = 0
    for row in csv_reader(sample, delimiter):
        if any(numeric := [_is_entry(cell) for cell in trimmed(row)]) and len(numeric) > 1:
            score += numeric[0] + sum(2 if cell else -2 for cell in numeric[1:])
    return score


def _without_margin(rows: list[Row]) -> list[Row]:
    """Drop the empty columns to the left of a table that does not start in a sheet's corner."""
    blanks = [next(k for k, cell in enumerate(row.cells) if cell) for row in rows]
    margin = min(
        (b for b, row in zip(blanks, rows, strict=True) if len(row.cells) > b + 1), default=0
    )
    return [
        Row(line, cells[min(margin, b) :]) for b, (line, cells) in zip(blanks, rows, strict=True)
    ]


def _find_body(rows: list[Row]) -> tuple[Row | None, list[Row]]:
    """Find the last run of rows with numbers after their first cell.

    Return the row above that run, if there is one, and the run itself.
    """
    counts = [sum(map(_is_entry, row.cells[1:])) for row in rows]
    widths = Counter(len(r.cells) for r, k in zip(rows[::-1], counts[::-1], strict=True) if k)
    if not widths:
        raise _no_numbers_error(rows)
    width, end = widths.most_common(1)[0][0], len(rows)
    while not _is_entry(rows[end - 1].cells[0]) and counts[end - 1] < min(2, width - 1):
        end -= 1  # a note below the table
        if end == 0:
            raise _no_numbers_error(rows)
    start = end
    while start and len(rows[start - 1].cells) == width == counts[start - 1] + 1:
        start -= 1
    above = rows[start - 1] if start else None
    if above is not None and end - start < width - 1:
        _refuse_if_data(above, width)
    if start == end:
        raise _no_numbers_error(rows)
    return above, rows[start:end]


def _no_numbers_error(rows: list[Row]) -> InputError:
    line, cells = rows[-1] if rows else Row(1, [])
    return InputError(f"found no rows of plain numbers: line {line} has {listing(cells, 4)}")


def _refuse_if_data(row: Row, width: int) -> None:
    """Name the fault in a row that looks like part of the matrix."""
    if not any(map(_is_entry, row.cells)):
        return
    if len(row.cells) != width:
        raise InputError(f"line {row.line} has {len(row.cells)} entries, but others have {width}")
    read_cells([Row(row.line, ["0", *row.cells[1:]])], ";", "line")


def _find_labels(above: Row | None, body: list[Row]) -> tuple[list[str] | None, list[Row], bool]:
    """Return the column labels, the matrix's rows, and whether each row begins with its label.

    The matrix is square, so the shape of `body` tells which labels it has.
    """
    height, width = len(body), len(body[0].cells)
    first_row, first_column = body[0].cells, [row.cells[0] for row in body]
    header = above.cells if above else []
    if height == width:
        rows, columns = first_column[1:], first_row[1:]
        texts = not any(map(_is_entry, rows))
        if not _is_entry(first_row[0]) and (
            positions(rows, columns) or (is_numbering(columns) and (texts or is_numbering(rows)))
        ):
            return columns, body[1:], True
        if texts and not _is_entry(first_row[0]):
            raise InputError(
                f"lines {body[0].line} to {body[-1].line} hold {height} labelled rows of "
                f"{width - 1} numbers, which is no square matrix: remove any row of totals or units"
            )
        return header if len(header) == width else None, body, False
    if height == width - 1:
        columns = header[-height:] if len(header) in (height, width) else []
        named = not all(map(_is_entry, first_column)) or positions(first_column, columns)
        if named or is_numbering(first_column):
            return columns or None, body, True
        if above is not None:
            _refuse_if_data(above, width)
    if height == width + 1 and is_numbering(sorted(first_row, key=lambda cell: (len(cell), cell))):
        return first_row, body[1:], False
    labelled = not any(map(_is_entry, first_column))
    if height < width - labelled:
        names = header[-(width - 1) :] if labelled else []
        absent = [name for name in names if not positions([name], first_column)]
        raise InputError(
            f"lines {body[0].line} to {body[-1].line} hold {height} rows of {width - labelled} "
            "numbers, so a row is missing" + f": that of {listing(absent)}" * bool(absent)
        )
    raise InputError(
        f"lines {body[0].line} to {body[-1].line} hold {height} rows of {width} entries, which is "
        "no square matrix. If some of the numbers are labels, label both rows and columns"
    )

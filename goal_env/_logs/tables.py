"""Streaming some columns out of a log of any length: text, a workbook, or a Parquet file."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

from goal_env._errors import InputError, notice, unknown
from goal_env._logs.layout import MAX_PREAMBLE_LINES, WHOLE_LINE, TableLayout, find_layout
from goal_env._logs.legends import without_legends
from goal_env._logs.quoting import join_quoted_lines
from goal_env._logs.sheets import parquet_columns, parquet_header, workbook_rows
from goal_env._matrices import loosely
from goal_env._storage.archives import file_kind
from goal_env._storage.delimited import DELIMITERS, WHITESPACE, csv_reader, split_line, trimmed
from goal_env._storage.text import check_lines, detect_encoding, open_text

MAX_ROWS = 5 * 10**7
CHUNK_ROWS = 20_000
_MAX_CHUNK_CHARACTERS = 2**23  # so a chunk of a very wide log has fewer rows

#: A column is given by its header, or by its number from 1.
Column: TypeAlias = str | int
Columns: TypeAlias = Column | Sequence[Column]
#: Yields a file's lines from its start, each time that it is called.
Lines: TypeAlias = Callable[[], Generator[str, None, None]]


class Chunk(NamedTuple):
    """Consecutive rows of some columns as they are written, and the line that each row is on."""

    columns: list[list[str]]
    lines: Sequence[int]


@dataclass(frozen=True)
class Table:
    """A log's header, and a way to read any of its columns as text."""

    header: list[str]
    #: Yields the chunks of the columns at these indices. It may be called more than once.
    read: Callable[[Sequence[int]], Generator[Chunk, None, None]]
    delimiter: str = ","
    notes: list[str] = field(default_factory=list)

    def place(self, column: object) -> int:
        """Return the index of a column that is given by its header, or by its number from 1."""
        name = "" if column is None else str(column)
        for key in (str, loosely):
            places = [k for k, cell in enumerate(self.header) if cell and key(cell) == key(name)]
            if len(places) > 1:
                raise InputError(
                    f"columns {' and '.join(str(k + 1) for k in places)} are named {name!r}: "
                    "give the number of one"
                )
            if places:
                return places[0]
        if name.isdecimal() and len(name) < 9:
            if not 1 <= int(name) <= len(self.header):
                raise InputError(f"there is no column {name}: they are 1 to {len(self.header)}")
            return int(name) - 1
        raise unknown("column", column, [cell or str(k) for k, cell in enumerate(self.header, 1)])

    def name(self, place: int) -> str:
        """Return what messages call the column at this index."""
        return repr(self.header[place]) if self.header[place] else f"column {place + 1}"


def open_log(path: Path, column: str | None, encoding: str | None, sheet: str | None) -> Table:
    """Find the table that has this column. Call it, and read the table, inside `file_errors`."""
    kind = file_kind(path)
    if sheet is not None and kind != "workbook":
        raise InputError("--sheet is for an .xlsx workbook, and this is none")
    if kind == "parquet":
        return Table(
            parquet_header(path, MAX_ROWS), lambda places: chunks_of(parquet_columns(path, places))
        )
    if kind == "workbook":
        return _workbook_table(path, column, sheet)
    check_lines(path, MAX_ROWS + MAX_PREAMBLE_LINES)
    encoding = encoding or detect_encoding(path)

    def lines() -> Generator[str, None, None]:
        with open_text(path, encoding) as file:
            yield from file

    return _delimited_table(lines, column, None)


def _workbook_table(path: Path, column: str | None, sheet: str | None) -> Table:
    rows, remark = workbook_rows(path, sheet)
    try:
        table = _delimited_table(lambda: (_as_line(row) for row in rows()), column, ",")
    except InputError as error:
        raise InputError(f"{error} ({remark})" if remark else str(error)) from None
    return replace(table, notes=[remark] * bool(remark) + table.notes)


def chunks_of(blocks: Iterable[list[list[str]]]) -> Generator[Chunk, None, None]:
    """Number the rows in consecutive blocks of columns, from 1."""
    first = 1
    for columns in blocks:
        yield Chunk(columns, range(first, first := first + len(columns[0])))


def _as_line(cells: list[str]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow([cell.replace("\n", " ") for cell in cells])
    return text.getvalue()


def _delimited_table(lines: Lines, column: str | None, delimiter: str | None) -> Table:
    """Find the table in lines of delimited text."""
    with closing(lines()) as head:
        first = next(head, "")
        if re.match(r'\s*[\[{]\s*(?:[\[{"]|$)', first):
            raise InputError("this is JSON, not a table with a row to a line: save it as CSV")
        rows = join_quoted_lines(itertools.chain([first], head), (*DELIMITERS, WHOLE_LINE))
        layout = find_layout((re.sub(r"\n(?!\Z)", " ", row) for row in rows), column, delimiter)

    tell_once = functools.cache(notice)  # the table may be read several times

    def read(places: Sequence[int]) -> Generator[Chunk, None, None]:
        with closing(lines()) as text:
            rows = join_quoted_lines(text, (layout.delimiter,), len(layout.header))
            rest = without_legends(itertools.islice(rows, layout.skipped, None), layout, tell_once)
            if layout.delimiter == WHOLE_LINE:
                yield from _read_only_column(rest, layout, len(places))
            else:
                yield from _read_columns(rest, layout, places)

    return Table(layout.header, read, delimiter or layout.delimiter, layout.notes)


def _read_columns(
    lines: Iterator[str], layout: TableLayout, places: Sequence[int]
) -> Iterator[Chunk]:
    """Yield the chosen columns. Blank rows and comments are skipped, and short rows padded."""
    width, first, written = len(layout.header), layout.skipped + 1, layout.written
    while block := _next_block(lines):
        rows, numbers = [], []
        for offset, row in _split_block(block, layout.delimiter, width):
            if len(row) != width or not row[places[0]].strip() or row[0][:1] == "#":
                row = trimmed(row)
                if not row or (row[0].startswith("#") and (len(row) < width or row[0][1:2] == " ")):
                    continue
                if len(row) > width or (len(row) < width and layout.delimiter == WHITESPACE):
                    raise InputError(
                        f"line {first + offset} has {len(row)} entries, but the header has {width}"
                    )
                row += [""] * (width - len(row))
            rows.append([""] * width if row == written else row)  # logs that were joined end to end
            numbers.append(first + offset)
        first += len(block)
        yield Chunk([[row[place] for row in rows] for place in places], numbers)


def _next_block(lines: Iterator[str]) -> list[str]:
    """Take the lines of the next chunk."""
    block, size = [], 0
    for line in itertools.islice(lines, CHUNK_ROWS):
        block.append(line)
        if (size := size + len(line)) > _MAX_CHUNK_CHARACTERS:
            break
    return block


def _split_block(block: list[str], delimiter: str, width: int) -> Iterable[tuple[int, list[str]]]:
    """Cut each line of the block into cells, and pair it with its index."""
    try:
        rows = list(csv_reader(block, delimiter))
        if len(rows) == len(block) and (min(map(len, rows)) >= width or '"' not in "".join(block)):
            return enumerate(rows)
    except csv.Error:  # a stray quotation mark has swallowed too much
        pass
    return enumerate(split_line(line, delimiter, width) for line in block)


def _read_only_column(lines: Iterator[str], layout: TableLayout, copies: int) -> Iterator[Chunk]:
    """Read a log of one column, in which a blank line is a missing reading.

    If a blank line follows every line, those are only spacing.
    """
    sample = _next_block(lines)
    filled = [bool(line.strip()) for line in sample[:300] if line]
    spaced = not any(this and following for this, following in itertools.pairwise(filled))
    cells: list[str] = []
    numbers: list[int] = []
    blanks, warned, size = None, False, 0
    for number, line in enumerate(itertools.chain(sample, lines), layout.skipped + 1):
        if not line:  # it has been joined to the line above
            continue
        if not (cell := line.strip()):
            blanks = None if blanks is None else blanks + 1
            continue
        if cell.startswith("# "):
            continue
        if blanks is not None and blanks > spaced:
            cells.append("")
            numbers.append(number - 1)
            if not warned:
                warned = True
                notice(
                    f"the log has one column, so a blank line such as line {number - 1} counts as "
                    "a missing reading: delete such lines if they are only spacing"
                )
        blanks = 0
        cells.append("".join(split_line(cell, WHOLE_LINE)) if cell[0] == '"' else cell)
        numbers.append(number)
        size += len(cell)
        if len(cells) >= CHUNK_ROWS or size > _MAX_CHUNK_CHARACTERS:
            yield Chunk([cells] * copies, numbers)
            cells, numbers, size = [], [], 0
    yield Chunk([cells] * copies, numbers)

"""Streaming one column out of a delimited text file of any length."""

import itertools
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from goal_env._errors import InputError, unknown
from goal_env._files.text import BLANKS, DELIMITERS, open_text, split, trimmed
from goal_env._model.matrices import loosely

_SAMPLE_LINES = 300
_MOST_TITLE_ROWS = 50
_CHUNK = 50_000
_WHOLE_LINE = "\x1f"  # a delimiter that no text has, for a file of one column


class Chunk(NamedTuple):
    """Consecutive readings as written, and the line or position that each came from."""

    cells: list[str]
    lines: list[int]
    delimiter: str = ","


@dataclass(frozen=True)
class _Layout:
    delimiter: str
    header_line: int
    header: list[str]
    shift: int  # 1 where rows begin with a name that the header lacks, as R writes them
    agreement: float  # the share of rows that are as wide as the header


def read_column(path: Path, column: str | None, encoding: str | None = None) -> Iterator[Chunk]:
    """The readings under the header `column`. A missing one is "". Call it inside `reading`."""
    with open_text(path, encoding) as file:
        sample = list(itertools.islice(iter(lambda: file.readline(2**20), ""), _SAMPLE_LINES))
        layout = _find_layout(sample, column)
        lines = itertools.chain(sample[layout.header_line :], file)
        if layout.delimiter == _WHOLE_LINE:
            yield from _only_column(path, lines, layout, sample[layout.header_line :])
        else:
            yield from _one_of_many(lines, layout, _place(layout.header, column) + layout.shift)


def _place(header: list[str], column: str | None) -> int:
    for key in (str, loosely):
        places = [k for k, cell in enumerate(header) if key(cell) == key(column or "")]
        if len(places) > 1:
            raise InputError(f"{len(places)} columns are named {column!r}: rename all but one")
        if places:
            return places[0]
    raise unknown("column", column, [cell for cell in header if cell])


def _layouts(sample: list[str], delimiter: str) -> Iterator[_Layout]:
    """Every early row as a possible header."""
    reader = split(sample, delimiter)
    rows = [(reader.line_num, cells, trimmed(cells)) for cells in reader if "".join(cells).strip()]
    for k, (line, cells, header) in enumerate(rows[:_MOST_TITLE_ROWS]):
        if len(header) < 2 and delimiter != _WHOLE_LINE and len(cells) < 2:
            continue
        if header and header[0].startswith("#") and len(header[0]) > 1:  # as numpy.savetxt writes
            header = [header[0][1:].strip(), *header[1:]]
        below = rows[k + 1 :] or rows[k:]
        shares = [
            sum(len(full) <= len(header) + shift <= len(raw) for _, raw, full in below) / len(below)
            for shift in (0, 1)
        ]
        names = [raw[0] for _, raw, _ in below]
        shift = int(shares[1] == 1 > 2 * shares[0] and len(set(names)) == len(names))
        yield _Layout(delimiter, line, header, shift, shares[shift])


def _find_layout(sample: list[str], column: str | None) -> _Layout:
    tables = [layout for delimiter in DELIMITERS for layout in _layouts(sample, delimiter)]
    lone = list(_layouts(sample, _WHOLE_LINE))
    if not lone:
        raise InputError("the file is empty")

    def best(layouts: list[_Layout]) -> _Layout | None:
        """Of those that fit the rows about as well, the first: delimiters are in order of trust."""
        top = max((layout.agreement for layout in layouts), default=0.0)
        near = [layout for layout in layouts if layout.agreement >= max(0.9 * top, 0.3)]
        same = [layout for layout in near if layout.delimiter == near[0].delimiter]
        return max(same, key=lambda layout: layout.agreement > top - 0.02, default=None)

    def named(layouts: list[_Layout]) -> list[_Layout]:
        wanted = loosely(column or "")
        return [layout for layout in layouts if wanted and wanted in map(loosely, layout.header)]

    found, alone = best(named(tables)), named(lone)
    if alone and (found is None or (found.delimiter in (" ", BLANKS) and found.agreement < 1)):
        return alone[0]
    found = found or next((t for t in named(tables) if t.delimiter not in (" ", BLANKS)), None)
    if found is not None:
        return found
    header = [cell for cell in (best(tables) or lone[0]).header if cell]
    if column is not None:
        raise InputError(f"{unknown('column', column, header)}, or add a header row if it has none")
    raise InputError(f"name the column to read, one of {header[:12]}")


def _one_of_many(lines: Iterator[str], layout: _Layout, place: int) -> Iterator[Chunk]:
    width, header = len(layout.header) + layout.shift, layout.header
    reader, chunk = split(lines, layout.delimiter), Chunk([], [], layout.delimiter)
    cells, numbers = chunk.cells, chunk.lines
    offset, last_line = layout.header_line, 0
    for row in reader:
        line, last_line = last_line + 1 + offset, reader.line_num
        if len(row) == width and (cell := row[place]).strip():
            if row == header:  # logs that were joined end to end
                cell = ""
        else:
            row = trimmed(row)
            if not row or (row[0].startswith("#") and len(row) < width):
                continue
            if len(row) > width or (len(row) < width and layout.delimiter == BLANKS):
                raise InputError(f"line {line} has {len(row)} entries, but the header has {width}")
            cell = row[place] if place < len(row) else ""
        if last_line + offset - line > 20:
            raise InputError(f"line {line} opens a quotation mark that is not closed")
        cells.append(cell)
        numbers.append(line)
        if len(cells) == _CHUNK:
            yield chunk
            cells, numbers, _ = chunk = Chunk([], [], layout.delimiter)
    yield chunk


def _only_column(
    path: Path, lines: Iterator[str], layout: _Layout, sample: list[str]
) -> Iterator[Chunk]:
    """Here a blank line is taken for a missing reading, unless one follows every line."""
    filled = [bool(line.strip()) for line in sample]
    spaced = not any(this and following for this, following in itertools.pairwise(filled))
    chunk, blanks, warned = Chunk([], []), None, False
    for number, line in enumerate(lines, layout.header_line + 1):
        if not (cell := line.strip()):
            blanks = None if blanks is None else blanks + 1
            continue
        if blanks is not None and blanks > spaced:
            chunk.cells.append("")
            chunk.lines.append(number - 1)
            if not warned:
                warned = True
                warnings.warn(
                    f"{path} has one column, so a blank line such as line {number - 1} counts as a "
                    "missing reading: delete such lines if they are only spacing",
                    stacklevel=2,
                )
        blanks = 0
        chunk.cells.append(next(split([cell], _WHOLE_LINE))[0] if cell[0] == '"' else cell)
        chunk.lines.append(number)
        if len(chunk.cells) >= _CHUNK:
            yield chunk
            chunk = Chunk([], [])
    yield chunk

"""The one reader of tables, for logs, matrices, policies and results.

The `csv` module cuts lines into cells. This file tells it the delimiter, and finds the header and
the rows among titles, units, comments and legends.
"""

from __future__ import annotations

import csv
import itertools
import re
from collections import Counter, deque
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Any, NamedTuple, TextIO

from goal_env._storage.numbers import is_number
from goal_env._storage.text import check_bytes, open_text
from goal_env._support.errors import InputError, notice, unknown
from goal_env._support.matrices import loosely

if TYPE_CHECKING:
    import pandas

#: Words, dashes and a spreadsheet's errors that stand for no value.
NO_VALUE = re.compile(
    r"[-–—−?.*_/ ]*|#\S*|n/?a|nan|nat|null|<na>|err(or|:\d+)?|unavailable|unknown|undefined|missing"
    r"|invalid|offline|no ?data|not available|none|nil|[+-]?inf(inity)?",
    re.IGNORECASE,
)
#: A header that suggests the time.
TIME_NAME = re.compile(
    r"time|date|stamp|epoch|elapsed|changed|updated|created|utc|gmt|zeit|datum|fecha|hora|heure"
    r"|tijd|yyyy|hhmm|^(t|ts|dt|when|step|tick|slot|seconds)(\W|_|$)",
    re.IGNORECASE,
)
#: The start of a number or a time stamp, which a header or a unit seldom has.
_DATA = re.compile(r"[-+−.]?\d|.*\d[:/-]\d")
#: No text has this delimiter, so it stands for a table of one column.
_WHOLE_LINE = "\x1f"
_DELIMITERS = "\t;|, " + _WHOLE_LINE
_QUOTED = r'(?<![^\s,;|])"(?:[^"]|"")*+"(?![^\s,;|])'
_DITTO = re.compile(r'(?<![^\s,;|])"(?![^\s,;|])')
#: The header is looked for among so many of the first lines, or of the first characters.
_HEAD_LINES, _HEAD_CHARACTERS = 20_000, 2**22
_MAX_UNIT_ROWS = 8
_MAX_LINES_OF_A_CELL = 1000


class Table(NamedTuple):
    """A header, in which an unnamed column is "", and each row with the number of its line."""

    header: list[str]
    rows: Iterator[tuple[int, list[str]]]
    delimiter: str


def read_table(file: TextIO, names: Sequence[str]) -> Table:
    """Find the table whose header has one of the names. A name may be a column's number."""
    head, lines = first_lines(file)
    named = None if names[0].isdecimal() else _header_by_name(head, names)
    delimiter = named[0] if named else find_delimiter(head)
    rows = list(map(trimmed, split_lines(head, delimiter)))
    filled = [k for k, row in enumerate(rows) if row and not head[k].startswith("#")]
    if named:
        filled = [k for k in filled if k > named[1]]
    if not filled:
        raise InputError("the file is empty, or has no rows")
    sample = [rows[k] for k in filled[len(filled) // 3 :][:: len(filled) // 80 + 1]]
    first = _first_row(rows, filled[:_MAX_UNIT_ROWS] if named else filled, sample)
    width = Counter(map(len, sample)).most_common(1)[0][0]
    if named:
        written = _header_cells(head[named[1]], delimiter)
    else:
        above = (_header_cells(line, delimiter) for line in head[:first][-_MAX_UNIT_ROWS:])
        written = max(above, key=lambda row: (len(row) >= width, _has_time(row)), default=[])
        width = max(map(len, sample[: len(sample) // 2 + 1]))
        if not names[0].isdecimal():
            error = unknown("column", names[0], written or rows[first])
            raise InputError(f"{error}. If there is no header, give the column's number")
    shift = width == len(written) + 1 and _has_row_names(written, sample)
    header = [""] * shift + written
    header += [""] * (width - len(header) if width == len(written) + 1 or not named else 0)
    numbered = enumerate(split_lines(lines, delimiter), 1)
    spacing = all(b - a > 1 for a, b in itertools.pairwise(filled))
    below = itertools.islice(numbered, first, None)
    body = _body(below, header, written, sample, delimiter, spacing)
    return Table(header, body, delimiter)


def read_frame(path: Path, names: Sequence[str]) -> tuple[pandas.DataFrame, str]:
    """Return a whole table as text, indexed by line, and its delimiter."""
    import pandas

    check_bytes(path.stat().st_size)
    with open_text(path) as file:
        header, rows, delimiter = read_table(file, names)
        cells = {line: [cell.strip() for cell in row] for line, row in rows if any(row)}
    return pandas.DataFrame(list(cells.values()), list(cells), header, dtype=object), delimiter


def first_lines(file: TextIO) -> tuple[list[str], Iterator[str]]:
    """Return the first lines of a file, and an iterator over all of them."""
    lines, head, size = _logical_lines(file), [], 0
    for line in itertools.islice(lines, _HEAD_LINES):
        head.append(line)
        if (size := size + len(line)) > _HEAD_CHARACTERS:
            break
    if re.match(r'\s*[\[{]\s*(?:[\[{"]|$)', head[0] if head else ""):
        raise InputError("this is JSON, not a table with a row to a line: save it as CSV")
    return [line.replace("\n", " ") for line in head], itertools.chain(head, lines)


def _logical_lines(file: TextIO) -> Iterator[str]:
    """Yield lines that are each one row.

    A quoted cell may hold line breaks, and "" then stands for each further line of it. Any other
    lone quotation mark, such as an inch mark or a ditto mark, is dropped.
    """
    ahead, previous = deque[str](), ""
    while line := ahead.popleft() if ahead else file.readline():
        if '"' in line and line.count('"') % 2:
            ahead.extend(itertools.islice(file, _MAX_LINES_OF_A_CELL - len(ahead)))
            length = next((k for k, x in enumerate(ahead, 1) if x.count('"') % 2), 0)
            group = [line, *itertools.islice(ahead, length)]
            are_dittos = all(
                _DITTO.search(x) and _count_delimiters(x) >= _count_delimiters(previous)
                for x in (line, group[-1])
            )
            if not are_dittos and re.fullmatch(rf'(?:[^"\n]|{_QUOTED})*+\n?', "".join(group)):
                yield "".join(group)
                for _ in range(length):
                    ahead.popleft()
                    yield ""
                continue
            line = re.sub(rf'({_QUOTED})|"', r"\1", line)
        yield (previous := line)


def _count_delimiters(line: str) -> int:
    return sum(map(line.count, "\t;|,"))


def split_lines(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    """Cut each line into cells. The delimiter " " stands for any run of blanks."""
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def trimmed(row: list[str]) -> list[str]:
    """Return the cells without stray spaces, and without the empty ones that pad a row."""
    cells = [cell.strip().lstrip("\ufeff") for cell in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def find_delimiter(head: list[str]) -> str:
    """Return the delimiter that cuts most of the last lines into clean cells, or else numbers."""
    lines = [line[:2000] for line in head if line.strip(' \t\n,;|"')][-30:]

    def merit(delimiter: str) -> tuple[bool, float, float]:
        rows = [trimmed(next(split_lines([line], delimiter))) for line in lines]
        cells = [cell for row in rows for cell in row] or [""]
        numbers = fmean(map(is_number, cells))
        cuts = 2 * sum(len(row) > 1 for row in rows) >= len(rows) and (numbers or delimiter != " ")
        uncut = sum(_count_delimiters(cell) > 0 and not is_number(cell) for cell in cells)
        return bool(cuts) or delimiter == _WHOLE_LINE, -uncut // 3, numbers

    return max(_DELIMITERS, key=merit)


def _header_cells(line: str, delimiter: str) -> list[str]:
    """Cut a header, which may be commented as by `numpy.savetxt`. A lone # names a column."""
    cells = next(split_lines([re.sub(r"^(#+|% )(?![,;|\t]) *", "", line)], delimiter))
    return trimmed(cells)


def _has_time(header: list[str]) -> bool:
    return any(map(TIME_NAME.search, header))


def _header_by_name(head: list[str], names: Sequence[str]) -> tuple[str, int] | None:
    """Return the delimiter and the index of the line that names the column and fits the rows.

    A title or a row of units may have the name too. The header is the line that names the time as
    well, or else the first.
    """
    wanted = {loosely(name) for name in names}
    mentions = [k for k, x in enumerate(map(loosely, head)) if any(name in x for name in wanted)]
    filled = [k for k, line in enumerate(head) if line.strip(' \t\n,;|"') and line[0] != "#"]
    candidates: list[Any] = []
    readings = set()  # The columns in which the name is a value.
    for k, delimiter in itertools.product({*mentions[:50], *mentions[-50:]}, _DELIMITERS):
        cells = _header_cells(head[k], delimiter)
        if wanted.isdisjoint(map(loosely, cells)) or (len(cells) > 1) == (delimiter == _WHOLE_LINE):
            continue
        below = [head[j] for j in filled if j > k]
        rows = list(split_lines(below[:: len(below) // 40 + 1], delimiter))
        # A row may lack its last cells, or have one that the header does not name.
        fits = (
            0.5 if len(row) < len(cells) else 0.8 ** max(len(trimmed(row)) - len(cells), 0)
            for row in rows
        )
        index = next(j for j, cell in enumerate(cells) if loosely(cell) in wanted)
        if (
            sum(trimmed(row)[index : index + 1] == [cells[index]] for row in rows)
            > 2 + len(rows) / 20
        ):
            readings.add((delimiter, index))
        has_time = _has_time(cells[:index] + cells[index + 1 :])
        order = -_DELIMITERS.index(delimiter), has_time, names[0] in cells, -k
        candidates.append((sum(fits) / (len(rows) + 1), order, delimiter, k, index))
    candidates = [x for x in candidates if (x[2], x[4]) not in readings]
    best = max((fit for fit, *_ in candidates), default=0)
    if not (fitting := [rest for fit, *rest in candidates if fit >= 0.85 * best]):
        return None
    _, delimiter, k, index = max(fitting)
    for _, other_delimiter, other_k, other_index in fitting:
        if other_delimiter == delimiter and other_index != index:
            notice(
                f"the header is line {k + 1}, not line {other_k + 1}, "
                f"which has {names[0]!r} as column {other_index + 1}"
            )
    return delimiter, k


def _first_row(rows: list[list[str]], indices: list[int], sample: list[list[str]]) -> int:
    """Return the first index of a row that has no word where the sample has numbers or stamps."""
    columns = itertools.zip_longest(*sample, fillvalue="")
    numeric = [j for j, x in enumerate(columns) if fmean(bool(_DATA.match(c)) for c in x) > 0.7]
    for k in indices:
        cells = [rows[k][j] for j in numeric if j < len(rows[k])]
        has_data = any(map(_DATA.match, cells))
        if has_data and all(_DATA.match(cell) or NO_VALUE.fullmatch(cell) for cell in cells):
            return k
    return indices[0]


def _has_row_names(header: list[str], sample: list[list[str]]) -> bool:
    """Return whether the column that the header lacks is the first, as R writes it, or the last."""
    first, second = ([row[j] for row in sample if len(row) > 1] for j in (0, 1))
    if not header or (len(set(first)) < len(first) and ":" not in second[0]):
        return False
    if not TIME_NAME.search(header[0]) and header[0].lower() not in ("id", "index", "n", "record"):
        return first[0].isdecimal() or not is_number(first[0])
    # The header names a column that counts or tells the time. Is that the second?
    is_counter = first[0].isdecimal() and second[0].isdecimal() and len(set(second)) == len(second)
    is_stamp = bool(_DATA.match(second[0])) and not is_number(second[0])
    return (is_counter or is_stamp) and not _has_time(header[1:2])


def _body(
    rows: Iterator[tuple[int, list[str]]],
    header: list[str],
    written: list[str],
    sample: list[list[str]],
    delimiter: str,
    spacing: bool,
) -> Iterator[tuple[int, list[str]]]:
    """Yield rows as wide as the header, without blank rows, comments and legends.

    An empty row stands for a break: where a header comes again, or for a blank line in a table of
    one column. With `spacing`, a blank line follows every line, and it takes two.
    """
    width, blanks, has_legend = len(header), 0, False
    starts_with_data = fmean(bool(_DATA.match(row[0])) for row in sample) > 0.5
    for line, row in rows:
        if blanks or len(row) != width or row[0][:1] in "# " or row == written or width == 1:
            cells = trimmed(row)
            if not cells:
                blanks += 1
                continue
            if cells[0].startswith("# ") or (cells[0].startswith("#") and len(row) < width):
                continue
            if cells == written:
                cells = []
            elif blanks and not _DATA.match(cells[0]):
                is_text = starts_with_data and not NO_VALUE.fullmatch(cells[0])
                if is_text or len(row) != width:
                    if not has_legend:
                        notice(
                            f"text below an empty line, as on line {line}, is left out as a legend"
                        )
                    has_legend = True
                    continue
            if len(row) < width == len(bare := delimiter.join(row).split(delimiter)):
                cells = bare  # Two ditto marks have passed for the ends of a quoted cell.
            if len(cells) > width or (0 < len(cells) < width and delimiter == " "):
                raise InputError(
                    f"line {line} has {len(cells)} entries, but the header has {width}"
                )
            if width == 1 and blanks > spacing:
                yield line - 1, [""]
            row, blanks = cells + [""] * (width - len(cells)), 0
        yield line, row

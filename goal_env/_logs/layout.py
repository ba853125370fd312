"""Finding the table in a log: its delimiter, its header, and where its rows begin.

Headers, units and preambles are told from rows in one way: they have words in the columns where
the table has numbers or time stamps.
"""

import itertools
import re
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median

from goal_env._errors import InputError, unknown
from goal_env._logs.cells import (
    is_blank,
    is_number_or_stamp,
    looks_like_stamp,
    looks_like_unit,
    means_no_reading,
    names_time,
)
from goal_env._matrices import loosely
from goal_env._storage.delimited import DELIMITERS, WHITESPACE, split_line, trimmed

WHOLE_LINE = "\x1f"  # a delimiter that no text has, for a file of one column
PADDING = ' \t\n,;|"'  # all that an empty row may hold
_SAMPLE_ROWS = 300  # rows that a layout is judged by
MAX_PREAMBLE_LINES = 10**6
_MAX_HEAD_CHARACTERS = 2**27  # that are kept while the header is looked for
_MAX_SAMPLE_CHARACTERS = 2**20  # so a sample of a very wide log has fewer rows
_MAX_MENTIONS = 200  # lines that name the column are tried as the header
_MAX_UNIT_ROWS = 8
_COUNTER_NAMES = ("id", "index", "n", "no", "nr", "row", "record", "sample", "slot", "step", "t")


@dataclass(frozen=True)
class TableLayout:
    """Where a log's table begins, and how its lines are cut into cells."""

    delimiter: str
    #: A name for every column, which is "" for one that the file does not name.
    header: list[str]
    #: The header as it is written, to know it again where logs were joined end to end.
    written: list[str]
    #: How many lines come before the first row.
    skipped: int
    #: How it was read, where it could be read two ways.
    notes: list[str]


class _FirstLines:
    """The first lines of a file, read as they are needed."""

    def __init__(self, lines: Iterator[str]) -> None:
        self._lines, self._kept, self._size = lines, list[str](), 0

    def after(self, number: int) -> Iterator[tuple[int, str]]:
        """Yield each line that is not blank with its number, from line `number` + 1 on."""
        for k in range(number, MAX_PREAMBLE_LINES):
            while k >= len(self._kept):
                if self._size > _MAX_HEAD_CHARACTERS or (line := next(self._lines, None)) is None:
                    return
                self._kept.append(line)
                self._size += len(line)
            if self._kept[k].strip(PADDING):
                yield k + 1, self._kept[k]

    def uncommented(self, number: int, max_lines: int) -> list[tuple[int, str]]:
        """Return a sample of the lines after line `number`, without blanks and comments."""
        lines = (pair for pair in self.after(number) if not _is_comment(pair[1]))
        sample, size = [], 0
        for pair in itertools.islice(lines, max_lines):
            sample.append(pair)
            size += len(pair[1])
            if size > _MAX_SAMPLE_CHARACTERS and len(sample) > 3:
                break
        return sample


def _is_comment(line: str) -> bool:
    return line.startswith("#") and not (means_no_reading(line.strip()) and line.strip("# \n"))


class _RowSample:
    """A sample of the lines under a possible header, cut by one delimiter."""

    def __init__(self, lines: list[tuple[int, str]], delimiter: str) -> None:
        self.numbers = [number for number, _ in lines]
        self.raw = [split_line(line, delimiter) for _, line in lines]
        self.rows = [trimmed(cells) for cells in self.raw]

    def fitting_share(self, width: int) -> float:
        """Return the share of the rows that fit a table of this width."""
        fitting = (
            len(row) <= width <= len(raw) for row, raw in zip(self.rows, self.raw, strict=True)
        )
        return sum(fitting) / len(self.rows) if self.rows else 1.0

    def column(self, k: int, first: int = 0) -> list[str]:
        """Return the cells of column `k`, from row `first` on."""
        return [row[k] for row in self.rows[first:] if k < len(row)]

    @cached_property
    def numeric_columns(self) -> list[int]:
        """The columns that hold numbers or stamps, as judged by the later rows."""
        found = []
        for k in range(max(map(len, self.rows[-50:]), default=0)):
            cells = [c for c in self.column(k, len(self.rows) // 3)[-50:] if not is_blank(c)]
            if cells and sum(map(is_number_or_stamp, cells)) > 0.7 * len(cells):
                found.append(k)
        return found

    def has_word_among_numbers(self, row: list[str], shift: int = 0) -> bool:
        """Tell whether the row has a word in a column of numbers or stamps."""
        cells = [row[k - shift] for k in self.numeric_columns if 0 <= k - shift < len(row)]
        return any(not is_blank(cell) and not is_number_or_stamp(cell) for cell in cells)

    def is_row(self, row: list[str], shift: int = 0) -> bool:
        """Tell whether these cells could well be one more row, and so are no header."""
        if self.numeric_columns:
            return not self.has_word_among_numbers(row, shift) and any(map(is_number_or_stamp, row))
        counts = (self.column(k + shift).count(cell) for k, cell in enumerate(row))
        return all(count > 0.03 * len(self.rows) + 1 for count in counts)

    @cached_property
    def first_row(self) -> int:
        """The index of the first row of readings, past any units or the rest of a preamble."""
        for k, row in enumerate(self.rows if self.numeric_columns else []):
            labels = [
                (j, cell) for j, cell in enumerate(row) if j not in self.numeric_columns and cell
            ]
            known = labels and all(cell in self.column(j, k + 1) for j, cell in labels)
            numeric = [is_number_or_stamp(row[j]) for j in self.numeric_columns if j < len(row)]
            if known or (any(numeric) and (numeric[0] or not self.has_word_among_numbers(row))):
                return k
        return 0


@dataclass(frozen=True)
class _HeaderCandidate:
    """A line that may be the header, with the rows that follow it."""

    line: int
    delimiter: str
    cells: list[str]
    commented: bool
    body: _RowSample

    @cached_property
    def extra_columns(self) -> int:
        """The number of columns that the rows have beyond the header's: 0 or 1."""
        same, wider = (self.body.fitting_share(len(self.cells) + more) for more in (0, 1))
        return int(wider > max(same, 0.9))

    @cached_property
    def fitting_share(self) -> float:
        """The share of the rows below that fit this header."""
        return self.body.fitting_share(len(self.cells) + self.extra_columns)

    @property
    def first_row_line(self) -> int:
        return self.body.numbers[self.body.first_row] if self.body.rows else self.line + 1

    def is_padded(self) -> bool:
        """Tell whether its spaces line columns up, and do not each end a cell."""
        if self.delimiter != " ":
            return False
        gappy = sum("" in row for row in self.body.rows) > len(self.body.rows) / 2
        return "" in self.cells[1:] or gappy

    def is_settled_by(self, line: int) -> bool:
        """Tell whether no header from that line on could take this one's place."""
        if self.fitting_share > 0.9:
            return line > self.first_row_line
        # A line of a legend has most of the table above it, and that table has numbers.
        is_late = len(self.body.rows) < _SAMPLE_ROWS and line > median(self.body.numbers)
        is_legend = is_late and bool(self.body.numeric_columns)
        return self.fitting_share > 0.6 and (is_legend or line > self.line + 10**4)

    @cached_property
    def shift(self) -> int:
        """The number of unnamed columns before the header's first: 1 for R's row names."""
        if not self.extra_columns:
            return 0
        first, second = (self.body.column(k, self.body.first_row) for k in (0, 1))
        if looks_like_stamp(first[0]):
            clock = self.delimiter in (" ", WHITESPACE) and ":" in second[0] and ":" not in first[0]
            return int(clock or not names_time(self.cells[0]))
        if all(cell.isdecimal() for cell in first):
            own = self.cells[0].lower() in _COUNTER_NAMES or names_time(self.cells[0])
            return int(
                len(set(first)) == len(first) and not (own and not self._times_follow(second))
            )
        return int(len(set(first)) == len(first) and 0 not in self.body.numeric_columns)

    def _times_follow(self, second: list[str]) -> bool:
        """Tell whether the second column looks like time stamps or a counter."""
        return looks_like_stamp(second[0]) or (
            second[0].isdecimal() and len(set(second)) == len(second)
        )

    def layout(self) -> TableLayout:
        """Return the layout under this header, with a note on each doubtful choice."""
        notes, units = [], self.body.first_row
        if self.extra_columns:
            end = "first" if self.shift else "last"
            notes.append(
                f"the rows have a column more than the header, so the {end} is taken as unnamed"
            )
        if units > _MAX_UNIT_ROWS:
            units = 0
        elif units:
            lines = " to ".join(
                dict.fromkeys(map(str, (self.body.numbers[0], self.body.numbers[units - 1])))
            )
            notes.append(f"line {lines} under the header is taken for units, and not for readings")
        header = [""] * self.shift + self.cells + [""] * (self.extra_columns - self.shift)
        skipped = self.body.numbers[units - 1] if units else self.line
        if self.commented and self.body.rows:  # its units are commented too
            skipped = self.body.numbers[units] - 1
        return TableLayout(self.delimiter, header, self.cells, skipped, notes)


def _header_cells(line: str, delimiter: str) -> list[str]:
    """Cut a header, which may be commented as by `numpy.savetxt`. A lone # names a column."""
    bare = line.lstrip("#%").lstrip() if line[1:2] not in (",", ";", "\t", "|") else line
    return split_line(bare if line.startswith(("#", "% ")) else line, delimiter)


def _try_as_header(
    head: _FirstLines, number: int, line: str, column: str, delimiters: tuple[str, ...]
) -> _HeaderCandidate | None:
    """Try the line as a header with the column, cut by the most trusted delimiter that fits."""
    found, wanted, below = [], loosely(column), None
    for delimiter in (*delimiters, WHOLE_LINE):
        for cells in (_header_cells(line, delimiter), split_line(line, delimiter)):
            if wanted in map(loosely, cells) and (len(cells) > 1 or delimiter == WHOLE_LINE):
                below = below or head.uncommented(number, _SAMPLE_ROWS)
                body = _RowSample(below, delimiter)
                found.append(
                    _HeaderCandidate(number, delimiter, trimmed(cells), _is_comment(line), body)
                )
                break
    if any(one.delimiter == WHITESPACE and one.fitting_share > 0.9 for one in found):
        found = [one for one in found if not one.is_padded()]
    top = max((candidate.fitting_share for candidate in found), default=0.0)
    return next((candidate for candidate in found if candidate.fitting_share >= 0.9 * top), None)


def _is_header(candidate: _HeaderCandidate) -> bool:
    """Tell whether the candidate differs enough from the rows to be their header."""
    if candidate.commented or not candidate.body.is_row(candidate.cells, candidate.shift):
        return True
    names = [cell for cell in candidate.cells if cell]  # pandas numbers unnamed columns from 0
    return (
        candidate.line == 1
        and names == [str(k) for k in range(len(names))]
        and (len(candidate.cells) > 1 or candidate.body.column(0).count("0") == 0)
    )


def _could_be_header(line: str, following: str) -> bool:
    """Tell quickly whether a line of a long preamble is worth trying as the header."""
    alike = any(0 < line.count(mark) <= following.count(mark) for mark in "\t;,|")
    return not _is_comment(following) and (
        alike or any(map(is_number_or_stamp, following.split()[:1]))
    )


def _are_header_and_units(upper: list[str], lower: list[str]) -> bool:
    """Tell whether two lines are a header and its units, not a preamble and a header."""
    if any(map(is_number_or_stamp, upper)):
        return False
    upper_time, lower_time = (
        any(names_time(cell) and not looks_like_unit(cell) for cell in cells)
        for cells in (upper, lower)
    )
    if upper_time != lower_time:
        return upper_time
    return sum(map(looks_like_unit, lower)) > 0.6 * len(lower) and all(upper[1:])


def _choose_between(
    upper: _HeaderCandidate, lower: _HeaderCandidate, column: str
) -> tuple[_HeaderCandidate, str | None]:
    """Pick the header from two lines that name the column. A note says if the choice matters."""
    if lower.cells == upper.cells:
        return lower if upper.commented else upper, None
    if (
        upper.extra_columns
        or upper.delimiter != lower.delimiter
        or upper.commented > lower.commented
    ):
        return lower, None
    has_units = _are_header_and_units(upper.cells, lower.cells)
    header, other = (upper, lower) if has_units else (lower, upper)
    place, other_place = (
        [loosely(cell) for cell in one.cells].index(loosely(column)) for one in (header, other)
    )
    if place == other_place or (column in header.cells and column not in other.cells):
        return header, None
    return header, (
        f"lines {upper.line} and {lower.line} both name {column!r}, and line {header.line} is "
        f"taken for the header: --column {other_place + 1} reads the other column"
    )


def _layout_by_name(
    head: _FirstLines, column: str, delimiters: tuple[str, ...]
) -> TableLayout | None:
    """Take for the header the last line above the rows that names the column and is not units."""
    wanted, tries = loosely(column), 0
    # Nearly every row holds a given digit, so a number counts only if it could be a whole cell.
    alone = re.compile(rf"(?<![\w.:/-]){re.escape(column)}(?![\w.:/-])")
    best: _HeaderCandidate | None = None
    doubt = None
    for number, line in head.after(0):
        if tries == 2 * _MAX_MENTIONS or (best is not None and best.is_settled_by(number)):
            break
        if wanted not in loosely(line) or (column.isdecimal() and not alone.search(line)):
            continue
        if tries >= _MAX_MENTIONS and not _could_be_header(
            line, next(head.after(number), (0, ""))[1]
        ):
            continue
        found = _try_as_header(head, number, line, column, delimiters)
        tries += found is not None
        if found is None:
            continue
        if not _is_header(found):
            if found.fitting_share > 0.9 and found.body.first_row == 0:
                break  # the rows have begun
            continue
        if best is None or found.fitting_share > best.fitting_share + 0.05:
            best, doubt = found, None
        elif found.fitting_share > best.fitting_share - 0.05 and number <= best.first_row_line:
            best, doubt = _choose_between(best, found, column)
    if best is None:
        return None
    # Any title may hold a number or a word, so those count only above rows that they fit.
    if best.fitting_share < 0.3 and (best.delimiter in (" ", WHITESPACE) or column.isdecimal()):
        return None
    layout = best.layout()
    return replace(layout, notes=[*layout.notes, doubt]) if doubt else layout


def _header_above(
    head: _FirstLines, first_row: int, delimiter: str, widths: range
) -> tuple[int, list[str]] | None:
    """Return the line and the names of the header, among the lines just above the first row."""
    above = itertools.takewhile(lambda pair: pair[0] < first_row, head.after(0))
    found, commented = None, False
    for number, line in deque(above, _MAX_UNIT_ROWS + 1):
        cut_by = WHITESPACE if delimiter == " " and _is_comment(line) else delimiter
        raw = _header_cells(line, cut_by)
        if len(raw) < widths[0] or len(cells := trimmed(raw)) > widths[-1]:
            continue
        if _is_comment(line) and (
            len(cells) < max(widths[0], 2) or any(map(is_number_or_stamp, cells))
        ):
            continue
        if (
            found is None
            or commented > _is_comment(line)
            or not _are_header_and_units(found[1], cells)
        ):
            found, commented = (number, cells), _is_comment(line)
    return found


def _layout_by_shape(head: _FirstLines, delimiters: tuple[str, ...]) -> TableLayout:
    """Find the layout from the rows' usual width, when there is no name to go by."""
    lines = head.uncommented(0, 5000)
    if not lines:
        raise InputError("the file is empty" if not any(head.after(0)) else "the file has no rows")
    late, delimiter, filled, width = lines[len(lines) // 3 :][-_SAMPLE_ROWS:], WHOLE_LINE, 1, 1
    for tried in delimiters:
        body = _RowSample(late, tried)
        usual = Counter(map(len, body.raw)).most_common(1)[0][0]
        words = tried in (" ", WHITESPACE) and not body.numeric_columns  # labels may have spaces
        padded = tried == " " and any("" in cells for cells in body.rows)
        if usual > 1 and body.fitting_share(usual) > 0.7 and not words and not padded:
            delimiter, width = tried, usual
            filled = max(len(row) for row in body.rows if len(row) <= usual)
            break
    body = _RowSample(lines, delimiter)
    wide = next((k for k, raw in enumerate(body.raw) if len(raw) >= filled), 0)
    first = max(body.first_row, wide)
    if body.numeric_columns or _RowSample(lines[first + 1 :], delimiter).is_row(body.rows[first]):
        header = _header_above(head, body.numbers[first], delimiter, range(filled, width + 1))
    else:
        header, first = (body.numbers[first], body.rows[first]), first + 1
    names = header[1] if header else []
    skipped = body.numbers[first] - 1 if first < len(lines) else lines[-1][0]
    note = f"line {header[0]} is taken for the header" if header else "it has no header"
    return TableLayout(delimiter, names + [""] * (width - len(names)), names, skipped, [note])


def find_layout(
    lines: Iterator[str], column: str | None, delimiter: str | None = None
) -> TableLayout:
    """Find the table that has `column`, which is a header or a number from 1.

    The delimiter is found too, unless it is given.
    """
    head, delimiters = _FirstLines(lines), DELIMITERS if delimiter is None else (delimiter,)
    by_name = _layout_by_name(head, column, delimiters) if column else None
    numbered = column is not None and column.isdecimal()
    if by_name is not None and not numbered:
        return by_name
    layout = _layout_by_shape(head, delimiters)
    names = [name for name in layout.header if name]
    if numbered:  # a number in a preamble is no header, if a line of names follows
        return by_name if by_name is not None and (not names or column in names) else layout
    if not names:
        raise InputError(
            f"no header names a column {column!r}: if the file has none, give the column's number, "
            f"from 1 to {len(layout.header)}"
        )
    if column is None:
        raise InputError(f"name the column to read, one of {names[:12]}")
    raise unknown("column", column, names)

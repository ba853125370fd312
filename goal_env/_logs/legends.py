"""Telling a legend or a remark below an empty line from rows that go on there."""

import itertools
import statistics
from collections import Counter
from collections.abc import Callable, Iterator

from goal_env._logs.cells import is_blank, is_number_or_stamp, looks_like_stamp
from goal_env._logs.layout import PADDING, WHOLE_LINE, TableLayout
from goal_env._storage.delimited import WHITESPACE, split_line, trimmed

_SAMPLE_ROWS = 100


def without_legends(
    lines: Iterator[str], layout: TableLayout, tell: Callable[[str], None]
) -> Iterator[str]:
    """Yield the lines below the header, with "" for each line of text, and `tell` of those.

    Text begins after an empty line, and ends at a line that is mostly like the first rows.
    """
    head = list(itertools.islice(lines, _SAMPLE_ROWS))
    rows = [_cells(line, layout) for line in head if line.strip(PADDING)]
    seen = Counter(kind for row in rows for kind in _kinds(row))

    def likeness(row: list[str]) -> int:
        return sum(seen[kind] > 1 for kind in _kinds(row))

    usual = statistics.median(map(likeness, rows)) if rows else 0
    is_below_gap, first, count = False, 0, 0
    for number, line in enumerate(itertools.chain(head, lines), layout.skipped + 1):
        if not line.strip(PADDING):
            is_below_gap = is_below_gap or bool(line)
        elif is_below_gap and usual and not line.startswith("#"):
            alike = likeness(row := _cells(line, layout))
            is_below_gap = alike <= usual / 2
            if is_below_gap and _is_text(row, alike, layout):
                first, count = first or number, count + 1
                yield ""
                continue
        yield line
    if count:
        which = f"line {first} is" if count == 1 else f"{count:,} lines from line {first} on are"
        tell(f"below an empty line, {which} taken for a legend, and not for readings")


def _cells(line: str, layout: TableLayout) -> list[str]:
    return trimmed(split_line(line, layout.delimiter, len(layout.header)))


def _kinds(row: list[str]) -> Iterator[tuple[int, str | bool]]:
    """Yield each filled cell's column, with its label, or else whether it is a stamp."""
    for k, cell in enumerate(row):
        if not is_blank(cell):
            yield k, looks_like_stamp(cell) if is_number_or_stamp(cell) else cell


def _is_text(row: list[str], alike: int, layout: TableLayout) -> bool:
    """Tell whether a line that is not mostly like the rows cannot be an unusual one either."""
    if row == layout.written or all(map(is_blank, row)):
        return False
    if layout.delimiter == WHOLE_LINE:  # any word may be a rare label
        return "," in row[0] and not is_number_or_stamp(row[0])
    extra = len(row) - len(layout.header)
    return not alike or extra > 0 or (extra < 0 and layout.delimiter == WHITESPACE)

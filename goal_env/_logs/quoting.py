"""Joining the lines of a log that belong to one row, because a quoted cell holds a line break."""

import csv
import functools
import re
from collections import deque
from collections.abc import Iterator, Sequence

from goal_env._errors import notice
from goal_env._logs.cells import is_number_or_stamp
from goal_env._storage.delimited import WHITESPACE, split_line, trimmed

_MAX_ROW_LINES = 1000


def join_quoted_lines(
    lines: Iterator[str], delimiters: Sequence[str], width: int | None = None
) -> Iterator[str]:
    """Yield each row as one text, then "" for each further line of it, so line numbers still hold.

    Lines are joined if together they are a valid CSV row under one of the delimiters, and no wider
    than `width` if that is known. Any other quotation mark is stray, as an inch mark is.
    """
    ahead: deque[str] = deque()
    number, warned = 0, width is None
    while (line := ahead.popleft() if ahead else next(lines, None)) is not None:
        number += 1
        if '"' not in line or line.count('"') % 2 == 0 or line.startswith("# "):
            yield line
            continue
        group = _up_to_closing_quote(line, ahead, lines)
        delimiter = next((mark for mark in delimiters if _is_one_row(group, mark, width)), None)
        if delimiter is None:
            ahead.extendleft(reversed(group[1:]))
            yield line
            continue
        if not warned and _could_be_rows(group, delimiter, width or 0):
            warned = True
            notice(
                f"lines {number} to {number + len(group) - 1} are read as one row, since a quoted "
                "cell spans them: if they are rows of their own, remove the quotation marks"
            )
        number += len(group) - 1
        yield "".join(group)
        yield from [""] * (len(group) - 1)


def _up_to_closing_quote(line: str, ahead: deque[str], lines: Iterator[str]) -> list[str]:
    """Return the line and those after it, up to the next with an odd number of quotation marks."""
    group, size = [line], len(line)
    while len(group) < _MAX_ROW_LINES and size <= csv.field_size_limit():
        if (following := ahead.popleft() if ahead else next(lines, None)) is None:
            break
        group.append(following)
        size += len(following)
        if following.count('"') % 2:
            break
    return group


@functools.cache
def _row_pattern(delimiter: str) -> re.Pattern[str]:
    """Return the pattern of a row whose cells are either quoted whole, or free of line breaks."""
    mark = r" \t" if delimiter == WHITESPACE else re.escape(delimiter)
    space = "" if delimiter in (" ", WHITESPACE) else " *"
    cell = rf'(?>{space}"(?:[^"]++|"")*+"{space}|[^"{mark}\n]*+)'
    return re.compile(rf"{cell}(?:[{mark}]{cell})*+\n?")


def _is_one_row(group: list[str], delimiter: str, width: int | None) -> bool:
    """Tell whether the lines together are one valid row that is no wider than `width`."""
    text = "".join(group)
    if len(text) > csv.field_size_limit() or not _row_pattern(delimiter).fullmatch(text):
        return False
    if width is not None and len(trimmed(split_line(text, delimiter))) > width:
        return False
    # Two ditto marks are valid CSV too, but each is alone in its cell, on a row of full width.
    mark = " " if delimiter == WHITESPACE else delimiter
    ends = [cell.strip() for line in (group[0], group[-1]) for cell in line.split(mark)]
    full = (line.count(mark) + 1 >= (width or 2) for line in group if line.strip())
    return not ('"' in ends and all(full))


def _could_be_rows(group: list[str], delimiter: str, width: int) -> bool:
    """Tell whether each line has a row's width, with numbers and stamps in the same columns."""
    rows = [split_line(line, delimiter, width) for line in group]
    kinds = {tuple(is_number_or_stamp(cell.strip()) for cell in row) for row in rows}
    return width > 1 and len(kinds) == 1 and len(rows[0]) == width

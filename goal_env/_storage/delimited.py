"""Cutting lines of delimited text into cells."""

import csv
from collections.abc import Iterable
from typing import Any

BLANKS = "blanks"  # any run of spaces and tabs
DELIMITERS = ("\t", ";", ",", "|", " ", BLANKS)


def split(lines: Iterable[str], delimiter: str) -> Any:
    """A csv reader of the cells in each line."""
    if delimiter == BLANKS:
        lines = (line.replace("\t", " ").strip() for line in lines)
        return csv.reader(lines, delimiter=" ", skipinitialspace=True, strict=False)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")


def _cells(line: str, delimiter: str) -> list[str]:
    return next(split([line], delimiter), [])


def split_line(line: str, delimiter: str, width: int = 0) -> list[str]:
    """One line's cells. Quotation marks that would swallow a delimiter are stray, and are dropped.

    That is one that is left open; or any, if the line is `width` cells wide only without them.
    """
    line = line.rstrip("\n")
    cells = _cells(line + "\n", delimiter)
    if '"' not in line or "\n" in line:  # a row of several lines has no stray marks
        return cells
    if (cells and cells[-1].endswith("\n")) or (delimiter == BLANKS and line.count('"') % 2):
        marks = [k for k, character in enumerate(line) if character == '"'][::-1][:40]
        tries = [_cells(line[:k] + line[k + 1 :], delimiter) for k in marks]
        cells = min(
            tries, key=lambda row: (abs(len(row) - width) * bool(width), "".join(row).count('"'))
        )
    bare = _cells(line.replace('"', ""), delimiter)
    return bare if len(cells) < width == len(bare) else cells


def trimmed(cells: list[str]) -> list[str]:
    """The cells without stray spaces, and without the empty ones that pad a row."""
    cells = [cell.strip().lstrip("\ufeff") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells

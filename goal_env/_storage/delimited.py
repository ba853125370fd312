"""Cutting lines of delimited text into cells."""

import csv
from collections.abc import Iterable
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from _csv import Reader

WHITESPACE = "blanks"  # any run of spaces and tabs
DELIMITERS = ("\t", ";", ",", "|", " ", WHITESPACE)


def csv_reader(lines: Iterable[str], delimiter: str) -> "Reader":
    """Return a reader that yields the cells of each row."""
    if delimiter == WHITESPACE:
        lines = (line.replace("\t", " ").strip() for line in lines)
        return csv.reader(lines, delimiter=" ", skipinitialspace=True, strict=False)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=delimiter != " ")


def _cells(line: str, delimiter: str) -> list[str]:
    return next(csv_reader([line], delimiter), [])


def split_line(line: str, delimiter: str, width: int = 0) -> list[str]:
    """Cut one line into cells, and drop stray quotation marks.

    A mark is stray if it is left open, or if the line has `width` cells only without any marks.
    """
    line = line.rstrip("\n")
    cells = _cells(line + "\n", delimiter)
    if '"' not in line or "\n" in line:  # a row of several lines has no stray marks
        return cells
    if (cells and cells[-1].endswith("\n")) or (delimiter == WHITESPACE and line.count('"') % 2):
        marks = [k for k, character in enumerate(line) if character == '"'][::-1][:40]
        tries = [_cells(line[:k] + line[k + 1 :], delimiter) for k in marks]
        cells = min(
            tries, key=lambda row: (abs(len(row) - width) * bool(width), "".join(row).count('"'))
        )
    bare = _cells(line.replace('"', ""), delimiter)
    return bare if len(cells) < width == len(bare) else cells


def trimmed(cells: list[str]) -> list[str]:
    """Return the cells without stray spaces, and without the empty ones that pad a row."""
    cells = [cell.strip().lstrip("\ufeff") for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells

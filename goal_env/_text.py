"""Text for terminals and reports, in which whatever users wrote stays plain text."""

import re
import unicodedata
from collections.abc import Collection, Mapping, Sequence
from typing import Any


def printable(text: str) -> str:
    """`text` on one line, with control characters spelt out so that a terminal obeys none."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)


def table(
    header: Sequence[str], rows: Sequence[Sequence[str]], left: Collection[int] = (0,)
) -> str:
    """Aligned columns. Those numbered in `left` are flush left, and the others flush right."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]

    def padded(column: int, cell: str) -> str:
        space = " " * (widths[column] - _width(cell))
        return cell + space if column in left else space + cell

    return "\n".join("  ".join(map(padded, range(len(row)), row)).rstrip() for row in lines)


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    def line(cells: Sequence[str]) -> str:
        escaped = (re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", printable(cell)) for cell in cells)
        return "| " + " | ".join(escaped) + " |\n"

    return line(header) + "|---" * len(header) + "|\n" + "".join(map(line, rows))


def percent(share: float) -> str:
    """A gap or other share. Rounding noise shows as 0.00%, not as −0.00%."""
    return f"{round(100 * share, 2) + 0.0:.2f}%"


def gap_text(figures: Mapping[str, Any]) -> str:
    """The gap among a report's figures, with what it is measured from if that is only a bound."""
    text = percent(figures["gap"]) + " from a bound" * bool(figures.get("optimum_is_bound"))
    return text if figures.get("settled", True) else f"{text} (not settled)"

"""Text for terminals and reports, in which whatever users wrote stays plain text."""

import re
import unicodedata
from collections.abc import Callable, Collection, Mapping, Sequence

import numpy as np

from goal_env._support.types import Array, PerBudget, Record

_MOST_STATES_SHOWN = 32


def printable(text: str) -> str:
    """Return text as one line, with control characters spelt out so that a terminal obeys none."""
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def _width(text: str) -> int:
    """Return how many columns of a terminal the text takes."""
    wide = sum(unicodedata.east_asian_width(c) in "WF" for c in text)
    return len(text) + wide - sum(bool(unicodedata.combining(c)) for c in text)


def table(
    header: Sequence[str], rows: Sequence[Sequence[str]], left: Collection[int] = (0,)
) -> str:
    """Return rows as aligned text. The columns numbered in `left` are flush left, others right."""
    lines = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(_width, column)) for column in zip(*lines, strict=True)]

    def padded(column: int, cell: str) -> str:
        space = " " * (widths[column] - _width(cell))
        return cell + space if column in left else space + cell

    return "\n".join("  ".join(map(padded, range(len(row)), row)).rstrip() for row in lines)


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return rows as a Markdown table, in whose cells nothing is read as markup."""

    def line(cells: Sequence[str]) -> str:
        escaped = (re.sub(r"([\\`*_\[\]<>|$&~])", r"\\\1", printable(cell)) for cell in cells)
        return "| " + " | ".join(escaped) + " |\n"

    return line(header) + "|---" * len(header) + "|\n" + "".join(map(line, rows))


def counted(number: int, thing: str) -> str:
    """Return a number of things, as in "1 task" and "12 tasks"."""
    return f"{number:,} {thing}" + ("" if number == 1 else "es" if thing.endswith("s") else "s")


def numbers_text(numbers: PerBudget | Mapping[str, float], digits: int = 6) -> str:
    """Return a number, or an array or a dict of them, with so many digits."""
    if not isinstance(numbers, Mapping):
        return ", ".join(f"{number:.{digits}g}" for number in np.ravel(numbers))
    return "{" + ", ".join(f"{name!r}: {x:.{digits}g}" for name, x in numbers.items()) + "}"


def percent(share: float, digits: int = 2) -> str:
    """Return a share as a percentage. Rounding noise shows as 0.00%, not as −0.00%."""
    return f"{round(100 * share, digits) + 0.0:.{digits}f}%"


def with_interval(
    value: float, interval: Sequence[float] | None, show: Callable[[float], str] = "{:.6g}".format
) -> str:
    """Return a figure, followed by its 95% interval if it has one."""
    return show(value) + (f" (95%: {show(interval[0])} to {show(interval[1])})" if interval else "")


def of_budget(budget: float | None) -> str:
    """Return the words that follow an amount of resource, if there is a budget."""
    return "" if budget is None else f" of a budget of {budget:g}"


def gap_text(figures: Record) -> str:
    """Return the gap among a report's figures, noting if it is from a bound or has not settled."""
    text = percent(figures["gap"])
    if figures.get("optimum_is_bound"):
        text += " from a bound"
    if not figures.get("settled", True):
        text += " (not settled)"
    if not figures.get("feasible", True):
        text += " OVER BUDGET"
        if "charged_gap" in figures:
            text += f" (charged {percent(figures['charged_gap'])})"
    return text


def matrix_table(corner: str, labels: tuple[str, ...], values: Array, style: str) -> str:
    """Return a matrix over the states as a table, with its numbers in the format `style`."""
    if len(labels) > _MOST_STATES_SHOWN:
        return f"({len(labels):,} states are too many to show: --json gives them all)"
    rows = [
        [label, *(format(v, style) for v in row)] for label, row in zip(labels, values, strict=True)
    ]
    return table([corner, *labels], rows)

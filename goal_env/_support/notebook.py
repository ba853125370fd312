"""HTML for a notebook's output, in which whatever users wrote stays plain text."""

import html
from collections.abc import Iterable, Sequence

from goal_env._support.text import printable
from goal_env._support.types import Array

_MOST_STATES_SHOWN = 12


def paragraph(text: str) -> str:
    """Return text as a paragraph."""
    return f"<p>{_escape_traps(text)}</p>"


def html_table(rows: Iterable[Sequence[str]], header: Sequence[str] = ()) -> str:
    """Return a table in which the first cell of each row is its heading."""
    top = "".join(f"<th>{_escape_traps(cell)}</th>" for cell in header)
    lines = [f"<tr>{top}</tr>"] if header else []
    for name, *cells in rows:
        values = "".join(f"<td>{_escape_traps(cell)}</td>" for cell in cells)
        lines.append(f"<tr><th>{_escape_traps(name)}</th>{values}</tr>")
    return f"<table>{''.join(lines)}</table>"


def html_matrix(title: str, labels: Sequence[str], values: Array) -> str:
    """Return a square matrix under its title, or nothing if it is too large to read."""
    if len(labels) > _MOST_STATES_SHOWN:
        return ""
    rows = ([label, *(f"{x:.4g}" for x in row)] for label, row in zip(labels, values, strict=True))
    return paragraph(title) + html_table(rows, ["", *labels])


def _escape_traps(text: str) -> str:
    """A notebook sets what stands between dollar signs as a formula, unless they are kept apart."""
    return html.escape(printable(text)).replace("$", "<span>$</span>")

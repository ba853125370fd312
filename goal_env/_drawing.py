"""Sizes, colours and text that all the pictures share. It loads Matplotlib."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure

from goal_env._text import printable

COLUMN = 3.5  # inches
FONT = 8  # points
# Okabe and Ito's palette, without its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
#: For whatever users wrote, so that a dollar sign starts no formula.
PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def new_axes(columns: int = 1, height: float = 2.8) -> Any:
    """On a pyplot figure, so that it shows in a notebook."""
    from matplotlib import pyplot

    size = (COLUMN * columns, height)
    return pyplot.subplots(1, columns, figsize=size, layout="constrained")[1]


def finish(ax: Axes, x: str, y: str, title: str | None = None) -> Axes:
    ax.set_xlabel(x, fontsize=FONT)
    ax.set_ylabel(y, fontsize=FONT)
    ax.tick_params(labelsize=FONT - 1, which="both")
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize(FONT - 1)
    if title is not None:
        ax.set_title(shortened(title, 48), fontsize=FONT, **PLAIN)
    return ax


def legend(owner: Axes | Figure, lines: Sequence[Any], **place: Any) -> None:
    names = [shortened(line.get_label(), 36) for line in lines]
    # One inside the axes is framed, so that its markers are not taken for data.
    made = owner.legend(lines, [" "] * len(lines), fontsize=FONT - 1, frameon=not place, **place)
    for text, name in zip(made.get_texts(), names, strict=True):
        text.set(text=name, **PLAIN)


def state_ticks(axis: Axis, labels: Sequence[str], most: int = 12) -> None:
    states = range(0, len(labels), -(-len(labels) // most))
    names = [shortened(labels[k], 16) for k in states]
    crowded = axis.axis_name == "x" and len(names) * max(map(len, names)) > 30  # type: ignore[attr-defined]
    slant: dict[str, Any] = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(list(states), names, **PLAIN, **(slant if crowded else {}))


def shortened(text: str, most: int) -> str:
    text = printable(text)
    return text if len(text) <= most else text[: most // 2 - 1] + "…" + text[-(most // 2) :]

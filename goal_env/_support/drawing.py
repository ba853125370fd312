"""Sizes, colours and text that all the pictures share. It loads Matplotlib."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias, cast

from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis, XAxis
from matplotlib.figure import Figure

from goal_env._support.errors import InputError
from goal_env._support.text import printable

#: Keyword arguments for Matplotlib, such as a line's colour and marker.
Style: TypeAlias = dict[str, Any]

COLUMN = 3.5  # This is the width of a journal's column, in inches.
FONT = 8  # This is the size of labels, in points.
# These are Okabe and Ito's palette, without its yellow, which is faint on white.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
# Whatever users wrote is drawn with these, so that a dollar sign starts no formula.
_LITERAL_TEXT: Style = {"parse_math": False, "usetex": False}


def new_axes(columns: int = 1) -> list[Axes]:
    """Return a row of axes on a new pyplot figure, which shows in a notebook."""
    from matplotlib import pyplot

    size = (COLUMN * columns, 2.8)
    _, axes = pyplot.subplots(1, columns, figsize=size, layout="constrained", squeeze=False)
    return list(axes[0])


def panels_in(ax: Axes | None, count: int, most_across: int, height: float) -> list[Axes]:
    """Return so many axes that share their scales: in the place of `ax`, or on a new figure.

    A new figure is a column wide for one panel, and two for more. Each row has this height.
    """
    across = min(count, most_across)
    if ax is not None:  # No panel is to be much narrower than half a column.
        across = min(across, max(round(2.5 * ax.bbox.width / ax.figure.dpi / COLUMN), 1))
    down = math.ceil(count / across)
    if ax is None:
        [ax] = new_axes()
        ax.figure.set_size_inches(COLUMN * min(across, 2), 0.6 + height * down)  # type: ignore[union-attr]
    if count == 1:
        return [ax]
    if (place := ax.get_subplotspec()) is None:
        raise InputError(f"this needs {count} panels, so give axes that are a subplot, or none")
    figure, cells = ax.figure, place.subgridspec(down, across)
    ax.remove()
    first = figure.add_subplot(cells[0])
    return [
        first,
        *(figure.add_subplot(cells[k], sharex=first, sharey=first) for k in range(1, count)),
    ]


def add_legend_above(axes: Sequence[Axes], lines: Sequence[Artist]) -> None:
    """Add a legend that covers nothing: above the only panel, or above the figure of several."""
    longest = max(len(str(line.get_label())) for line in lines)
    if len(axes) > 1:
        columns = max(110 // (min(longest, 36) + 8), 1)
        figure = cast("Figure", axes[0].figure)
        where = "outside upper center" if figure.get_layout_engine() else "upper center"
        add_legend(figure, lines, loc=where, ncols=columns)
    else:
        place = {
            "loc": "lower right",  # A wide legend then has the room of the labels at the left.
            "bbox_to_anchor": (1.0, 1.08 if axes[0].get_title() else 1.0),
        }
        add_legend(
            axes[0], lines, ncols=max(58 // (min(longest, 36) + 7), 1), columnspacing=1.2, **place
        )


def shown_by_pyplot(figure: Figure) -> list[Axes]:
    """Hand a figure to pyplot, so that it shows in a notebook, and return its axes."""
    from matplotlib import pyplot

    return pyplot.figure(FigureClass=lambda **_: figure).axes  # type: ignore[arg-type]


def label_axes(ax: Axes, x: str, y: str, title: str | None = None) -> Axes:
    """Give the axes their labels and title, set all their text to our sizes, and return them."""
    ax.set_xlabel(printable(x), fontsize=FONT, **_LITERAL_TEXT)
    ax.set_ylabel(printable(y), fontsize=FONT, **_LITERAL_TEXT)
    ax.tick_params(labelsize=FONT - 1, which="both")
    for axis in (ax.xaxis, ax.yaxis):
        axis.get_offset_text().set_fontsize(FONT - 1)
    if title is not None:
        ax.set_title(_shortened(title, 48), fontsize=FONT, **_LITERAL_TEXT)
    return ax


def add_legend(owner: Axes | Figure, lines: Sequence[Artist], **place: object) -> None:
    """Add a legend of these lines' labels, inside the axes unless `place` says where."""
    names = [_shortened(str(line.get_label()), 36) for line in lines]
    style: Style = {"fontsize": FONT - 1, **place}
    # A legend inside the axes is framed, so that its markers are not taken for data.
    made = owner.legend(lines, [" "] * len(lines), frameon=not place, **style)
    for text, name in zip(made.get_texts(), names, strict=True):
        text.set(text=name, **_LITERAL_TEXT)


def add_text(ax: Axes, text: str, point: tuple[float, float], **style: Any) -> None:
    """Write a short text at a point. `style` is passed to `Axes.annotate`."""
    ax.annotate(_shortened(text, 36), point, **{"fontsize": FONT, **style, **_LITERAL_TEXT})


def label_states(axis: Axis, labels: Sequence[str], most: int = 12, longest: int = 16) -> None:
    """Mark an axis with the labels of its states, or with at `most` so many, evenly spaced."""
    states = range(0, len(labels), math.ceil(len(labels) / most))
    names = [_shortened(labels[k], longest) for k in states]
    crowded = isinstance(axis, XAxis) and len(names) * max(map(len, names)) > 30
    slant: Style = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"}
    axis.set_ticks(list(states), names, **_LITERAL_TEXT, **(slant if crowded else {}))


def _shortened(text: str, most: int) -> str:
    """Return printable text of at most so many characters, leaving out the middle if need be."""
    text = printable(text)
    return text if len(text) <= most else text[: most // 2 - 1] + "…" + text[-(most // 2) :]

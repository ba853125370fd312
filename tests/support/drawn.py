"""Reading back what a Matplotlib figure shows."""

import numpy as np


def words(ax):
    """The title, and the labels of the horizontal and the vertical axis."""
    return ax.get_title(), ax.get_xlabel(), ax.get_ylabel()


def legend(owner):
    [box] = owner.legends if hasattr(owner, "legends") else [owner.get_legend()]
    return [text.get_text() for text in box.get_texts()]


def lines(ax):
    """The points of each named line, as rows of (x, y)."""
    named = (line for line in ax.lines if not line.get_label().startswith("_child"))
    return {line.get_label(): line.get_xydata() for line in named}


def band(ax, k=0):
    """The lower and the upper edge of a shaded band, from left to right."""
    x, y = ax.collections[k].get_paths()[0].vertices.T
    return np.array([[y[x == at].min(), y[x == at].max()] for at in np.unique(x)]).T


def grid(ax):
    """The values that colour the cells. A blank cell is NaN."""
    return np.ma.filled(ax.images[-1].get_array().astype(float), np.nan)


def cell_texts(ax):
    texts = np.full(grid(ax).shape, "", object)
    for text in ax.texts:
        texts[text.get_position()[::-1]] = text.get_text()
    return texts.tolist()


def colour_bar(ax):
    return ax.child_axes[-1].get_ylabel()


def ticks(axis):
    return [label.get_text() for label in axis.get_ticklabels()]

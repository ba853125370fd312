"""Drawing a fitted trace's readings, states and matrix, so that a misreading can be seen."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from goal_env._logs.bins import bin_edges
from goal_env._logs.fitting import Fit
from goal_env._logs.values import MISSING
from goal_env._support.drawing import COLOURS, COLUMN, FONT, label_axes, label_states
from goal_env._support.types import Array

_MAX_POINTS = 2000
_FIRST_SLOTS = 200


def fit_figure(found: Fit) -> Figure:
    """Draw the whole trace, the states of its first slots, and the fitted matrix."""
    figure = Figure((3 * COLUMN, 3.8), layout="constrained")
    axes = figure.subplot_mosaic([["series", "matrix"], ["states", "matrix"]], width_ratios=(2, 1))
    labels, readings = found.scenario.labels, found.readings
    slot = "slot" if readings.length is None else f"slot (of {readings.length})"
    states = np.where(found.states == MISSING, np.nan, found.states)
    if readings.labels is None:
        _draw_series(axes["series"], readings.values)
        edges = bin_edges(labels)
        for edge in (
            [] if edges is None or len(edges) > 32 else np.unique(edges[np.isfinite(edges)])
        ):
            axes["series"].axhline(edge, color="0.6", linewidth=0.6, linestyle=":")
    else:
        _draw_series(axes["series"], states)
        label_states(axes["series"].yaxis, labels)
    label_axes(axes["series"], "", "reading")
    axes["series"].set_title("the whole trace (red: a break, or a missing reading)", fontsize=FONT)
    first = states[:_FIRST_SLOTS]
    axes["states"].step(range(len(first)), first, ".-", where="mid", color=COLOURS[0], markersize=2)
    label_states(axes["states"].yaxis, labels, 8)
    label_axes(axes["states"], slot, "state", f"its first {len(first)} slots")
    _draw_matrix(axes["matrix"], found.scenario.transition, labels)
    return figure


def _draw_series(ax: Axes, values: Array) -> None:
    """Draw a series. A long one shows the range of each stretch, so no outlier is skipped."""
    starts = np.arange(0, len(values), -(-len(values) // _MAX_POINTS))
    if len(starts) == len(values):
        ax.plot(values, ".-", color="0.2", linewidth=0.6, markersize=1.5)
    else:
        low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
        ax.fill_between(starts, low, high, step="post", color="0.2", linewidth=0.6)
    broken = starts[np.logical_or.reduceat(np.isnan(values), starts)]
    ax.vlines(broken, 0, 0.06, transform=ax.get_xaxis_transform(), color=COLOURS[1], linewidth=1)


def _draw_matrix(ax: Axes, transition: Array, labels: tuple[str, ...]) -> None:
    image = ax.imshow(transition, "cividis", vmin=0, vmax=1, interpolation="nearest")
    if len(labels) <= 8:
        for (i, j), prob in np.ndenumerate(transition):
            colour = "white" if prob < 0.5 else "black"
            ax.text(
                j,
                i,
                f"{round(prob, 2):g}",
                ha="center",
                va="center",
                fontsize=FONT - 1,
                color=colour,
            )
    bar = ax.figure.colorbar(image, cax=ax.inset_axes((1.04, 0, 0.05, 1)))
    bar.ax.tick_params(labelsize=FONT - 1)
    label_states(ax.xaxis, labels)
    label_states(ax.yaxis, labels)
    label_axes(ax, "to", "from", "the fitted transition matrix")

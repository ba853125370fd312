"""What the plots of results share: each agent's colour, marker and dashes, and axes of gaps."""

import itertools
from collections.abc import Iterable

from matplotlib.axes import Axes

from goal_env._benchmark.registry import NAMES
from goal_env._drawing import COLOURS, Style

_MARKERS = "os^DvPX*<>"
_DASHES = ("-", "--", ":", "-.")


def line_styles(names: Iterable[str]) -> dict[str, Style]:
    """Return a style for each agent. Each of ours has the same one in every picture."""
    names = list(names)
    unused = (k for k in itertools.count() if k >= len(NAMES) or NAMES[k] not in names)
    return {
        name: _numbered_style(NAMES.index(name) if name in NAMES else next(unused))
        for name in names
    }


def _numbered_style(k: int) -> Style:
    """Return the kth style. Its markers are hollow, so that those that coincide all show."""
    return {
        "color": COLOURS[k % len(COLOURS)],
        "marker": _MARKERS[k % len(_MARKERS)],
        "linestyle": _DASHES[k % len(_DASHES)],
        "markerfacecolor": "none",
        "markersize": 4.5,
        "linewidth": 1.1,
    }


def gap_label(from_bound: bool) -> str:
    """Return the label of an axis of gaps."""
    return "gap from a lower bound (%)" if from_bound else "gap to the optimum (%)"


def scale_for_gaps(ax: Axes, headroom: float) -> None:
    """Make the y axis linear near 0 and logarithmic beyond, up to `headroom` times the data."""
    ax.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    ax.set_ylim(min(1.3 * ax.dataLim.y0, -0.02), max(headroom * ax.dataLim.y1, 1.3))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.grid(axis="y", color="0.9")

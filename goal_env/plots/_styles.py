"""What the plots of results share: each agent's colour, marker and dashes, and axes of gaps."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D

from goal_env._benchmark.summary import Row, grouped
from goal_env._support.drawing import COLOURS, Style

_BLUE, _VERMILION, _GREEN, _PINK, _ORANGE, _SKY, _BLACK = COLOURS
_OLIVE, _SAND, _GREY, _TEAL, _SLATE = "#999933", "#BBAA66", "#999999", "#44AA99", "#556677"
# No two agents that can run on the same problem share a colour.
_OURS = {
    "model-based": (_BLUE, "o", "-"),
    "ppo": (_VERMILION, "s", "-"),
    "dqn": (_GREEN, "^", "-"),
    "q-learning": (_PINK, "D", "-"),
    "psrl": (_BLUE, "o", "-"),
    "ucrl": (_GREEN, "^", "-"),
    "rvi-q": (_PINK, "D", "-"),
    "dpp": (_BLACK, "X", "--"),
    "lookahead-dpp": (_ORANGE, "v", "-."),
    "value-iteration": (_SKY, "*", ":"),
    "on-mismatch": (_OLIVE, "P", "--"),
    "on-change": (_TEAL, "<", "-."),
    "periodic": (_SAND, ">", ":"),
    "age-threshold": (_SLATE, "h", "--"),
    "belief": (_ORANGE, "v", "-."),
    "random": (_GREY, "p", ":"),
    "lp-index": (_BLACK, "P", "-."),
    "whittle": (_ORANGE, "<", ":"),
    "myopic": (_SKY, "X", "--"),
    "max-age": (_SLATE, "v", "-."),
    "round-robin": (_SAND, "h", "--"),
}
# These are for users' agents, so that none of them is taken for one of ours.
# The three lengths have no common factor, so that two names seldom share more than one of them.
_OTHER_COLOURS = (
    *("#6F2DA8", "#B00020", "#1B5E20", "#EE3399", "#332288", "#8C510A"),
    *("#00838F", "#882255", "#66A61E", "#7570F3", "#5D4037"),
)
_MARKERS = "os^DvPX"
_DASHES = ("-", "--", ":", "-.")
_ACTION_COLOURS = ("#E3E3E3", "#F0C35A", _ORANGE, _GREEN, "#0B4F80")
_GAPS = ("gap", "gap_low", "gap_high")
#: This heads the legend of a plot that leaves out the medians of runs at fault.
POINTS_NOTE: Style = {
    "title": "A point needs every seed to finish.",
    "title_fontsize": 7,
}


def _style_of(name: str) -> tuple[str, str, str]:
    """Return a colour, a marker and dashes. Names that differ in one digit differ in colour."""
    k = int.from_bytes(name.encode(errors="replace"))
    colour, marker, dashes = (own[k % len(own)] for own in (_OTHER_COLOURS, _MARKERS, _DASHES))
    return _OURS.get(name, (colour, marker, dashes))


def line_styles(names: Iterable[str]) -> dict[str, Style]:
    """Return a style for each agent. It goes by the name, so is mostly the same everywhere.

    But no two in one picture share a colour or a marker, while there are others left. Ours keep
    theirs first.
    """
    # Markers are hollow, so that those that coincide all show.
    shared = {"markerfacecolor": "none", "markersize": 4.5, "linewidth": 1.2}
    keys = ("color", "marker", "linestyle")
    styles: dict[str, Style] = {
        name: dict(zip(keys, _style_of(name), strict=True)) for name in names
    }
    for key, others in ("color", (*_OTHER_COLOURS, *COLOURS)), ("marker", tuple(_MARKERS)):
        wanted, taken = {style[key] for style in styles.values()}, set()
        spare = [x for x in others if x not in wanted]
        for name in sorted(styles, key=lambda name: (name not in _OURS, name)):
            if styles[name][key] in taken and spare:
                styles[name][key] = spare.pop(0)
            taken.add(styles[name][key])
    return {name: style | shared for name, style in styles.items()}


def draw_against_steps(
    ax: Axes, lines: Sequence[Row], styles: Mapping[str, Style]
) -> dict[str, Line2D]:
    """Draw each agent's `gap` against its steps of training, and return the lines by name.

    The interval is in `gap_low` and `gap_high`. A line has a break where its gap is infinite. An
    agent that does not train is drawn as a level line.
    """
    drawn = {}
    for own in grouped(sorted(lines, key=lambda line: line["steps"] or 0), ["agent"]):
        name, steps = own[0]["agent"], [line["steps"] for line in own]
        gaps, low, high = 100 * np.array([[line[key] for line in own] for key in _GAPS], float)
        if np.isinf(gaps).all():
            continue
        if steps[0] is None:
            level: Style = styles[name] | {"marker": "", "linewidth": 0.9}
            drawn[name] = ax.axhline(gaps[0], label=name, **level)
            continue
        [drawn[name]] = ax.plot(steps, gaps, label=name, **styles[name])
        if not np.isnan(low).all():
            colour, shown = styles[name]["color"], np.isfinite(gaps)
            ax.fill_between(steps, low, high, shown, color=colour, alpha=0.18, linewidth=0)
            # A band needs two points, so a point with no neighbour gets a bar.
            alone = shown & ~np.r_[False, shown[:-1]] & ~np.r_[shown[1:], False]
            ax.vlines(np.array(steps)[alone], low[alone], high[alone], colour, alpha=0.4)
    if any(line["steps"] for line in lines):
        ax.set_xscale("log")
    else:
        ax.set_xticks([])
    return drawn


def gap_label(from_bound: bool) -> str:
    """Return the label of an axis of gaps."""
    return "gap from a lower bound (%)" if from_bound else "gap to the optimum (%)"


def scale_for_gaps(ax: Axes, headroom: float) -> None:
    """Make the y axis linear near 0 and logarithmic beyond, up to `headroom` times the data."""
    ax.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    ax.set_ylim(min(1.3 * ax.dataLim.y0, -0.02), max(headroom * ax.dataLim.y1, 1.3))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.grid(axis="y", color="0.9")


def action_colour(action: int, count: int) -> tuple[float, float, float]:
    """Return an action's colour. They grow darker from action 0 on, and so read in grey too."""
    if count <= len(_ACTION_COLOURS):
        spaced = np.rint(np.linspace(0, len(_ACTION_COLOURS) - 1, max(count, 2))).astype(int)
        return to_rgb(_ACTION_COLOURS[spaced[action]])
    return colormaps["cividis_r"](action / (count - 1))[:3]

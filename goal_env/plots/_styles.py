"""What the plots of results share: each agent's colour, marker and dashes, and axes of gaps."""

import itertools
import zlib
from collections.abc import Iterable, Sequence

from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from goal_env._benchmark.summary import Row, grouped
from goal_env._drawing import COLOURS, Style

_BLUE, _VERMILION, _GREEN, _PINK, _ORANGE, _SKY, _BLACK = COLOURS
_OLIVE, _SAND, _GREY, _TEAL, _SLATE = "#999933", "#BBAA66", "#999999", "#44AA99", "#556677"
# No two agents that can run on the same problem share a colour.
_OURS = {
    "model-based": (_BLUE, "o", "-"),
    "ppo": (_VERMILION, "s", "-"),
    "dqn": (_GREEN, "^", "-"),
    "q-learning": (_PINK, "D", "-"),
    "dpp": (_BLACK, "X", "--"),
    "lookahead-dpp": (_ORANGE, "v", "-."),
    "value-iteration": (_SKY, "*", ":"),
    "on-mismatch": (_OLIVE, "P", "--"),
    "on-change": (_TEAL, "<", "-."),
    "periodic": (_SAND, ">", ":"),
    "age-threshold": (_SLATE, "h", "--"),
    "random": (_GREY, "p", ":"),
    "lp-index": (_BLACK, "P", "-."),
    "whittle": (_ORANGE, "<", ":"),
    "myopic": (_SKY, "X", "--"),
    "max-age": (_SLATE, "v", "-."),
    "round-robin": (_SAND, "h", "--"),
}
# These are for users' agents, so that none of them is taken for one of ours.
_OTHER_COLOURS = ("#6F2DA8", "#B00020", "#8C510A", "#EE3399", "#1B5E20", "#332288", "#00838F")
_MARKERS = "os^DvPX*<>"
_DASHES = ("-", "--", ":", "-.")


def line_styles(names: Iterable[str]) -> dict[str, Style]:
    """Return a style for each agent, which is the same in every picture.

    That of a user's agent follows from its name, and moves on only if another there has its colour.
    """
    names = list(names)
    chosen = dict(_OURS)
    taken: set[int] = set()
    count = len(_OTHER_COLOURS)
    for name in sorted(set(names) - set(_OURS)):
        if len(taken) == count:
            taken.clear()
        first = zlib.crc32(name.encode(errors="replace"))
        k = next(k for k in itertools.count(first) if k % count not in taken)
        taken.add(k % count)
        marker, dashes = _MARKERS[first % len(_MARKERS)], _DASHES[first % len(_DASHES)]
        chosen[name] = _OTHER_COLOURS[k % count], marker, dashes
    # Markers are hollow, so that those that coincide all show.
    shared = {"markerfacecolor": "none", "markersize": 4.5, "linewidth": 1.2}
    keys = ("color", "marker", "linestyle")
    return {name: dict(zip(keys, chosen[name], strict=True)) | shared for name in names}


def draw_against_steps(
    ax: Axes, lines: Sequence[Row], column: str, styles: dict[str, Style]
) -> dict[str, Line2D]:
    """Draw each agent's gap against its steps of training, and return the lines by name.

    The gap is in `column`, and its interval in `gap_low` and `gap_high`. An agent that does not
    train is drawn as a level line.
    """
    drawn = {}
    for own in grouped(sorted(lines, key=lambda line: line["steps"] or 0), ["agent"]):
        name = own[0]["agent"]
        gaps = [100 * line[column] for line in own]
        if own[0]["steps"] is None:
            level: Style = styles[name] | {"marker": "", "linewidth": 0.9}
            drawn[name] = ax.axhline(gaps[0], label=name, **level)
            continue
        steps = [line["steps"] for line in own]
        [drawn[name]] = ax.plot(steps, gaps, label=name, **styles[name])
        if all(line["gap_low"] is not None for line in own):
            low, high = ([100 * line[end] for line in own] for end in ("gap_low", "gap_high"))
            ax.fill_between(steps, low, high, color=styles[name]["color"], alpha=0.18, linewidth=0)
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

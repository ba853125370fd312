"""Each agent's gap against the size of a network."""

from collections.abc import Sequence

from matplotlib.axes import Axes

from goal_env._benchmark.summary import Row, grouped, is_at_fault, plotted_gap
from goal_env._support.drawing import add_legend, label_axes
from goal_env.plots._styles import POINTS_NOTE, gap_label, line_styles, scale_for_gaps


def network_families(lines: Sequence[Row]) -> list[list[Row]]:
    """Group summary lines that differ only in scale, or if there is one scale, only in channels.

    Each line gains its `family`: the name, and the budget and the channels at scale 1. The
    channels are 0 there if they are what varies.
    """
    scale_varies = _scale_varies(lines)

    def family(line: Row) -> tuple[str, float | None, float]:
        budget = line["budget"] and float(f"{line['budget'] / line['scale']:.9g}")
        channels = round(line["channels"] / line["scale"], 6) if scale_varies else 0.0
        return line["scenario"], budget, channels

    return grouped([{**line, "family": family(line)} for line in lines], ["family"])


def draw_sizes(lines: Sequence[Row], ax: Axes) -> None:
    """Draw each agent's median gap in one family, against its links or its channels."""
    across = "links" if _scale_varies(lines) else "channels"
    styles = line_styles(dict.fromkeys(line["agent"] for line in lines))
    drawn = []
    for own in grouped(sorted(lines, key=lambda line: line[across]), ["agent"]):
        name = own[0]["agent"]
        gaps = [100 * plotted_gap(line) for line in own]
        drawn += ax.plot([line[across] for line in own], gaps, label=name, **styles[name])

    sizes = sorted({line[across] for line in lines})
    bounded = {line[across] for line in lines if line["optimum_is_bound"]}
    starred = bounded if len(bounded) < len(sizes) else set()
    ax.set_xscale("log")
    ax.set_xticks(sizes, [f"{size:,}*" if size in starred else f"{size:,}" for size in sizes])
    scale_for_gaps(ax, headroom=1.5)
    ax.minorticks_off()
    note = POINTS_NOTE if any(map(is_at_fault, lines)) else {}
    add_legend(ax, drawn, loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=3, **note)
    title = _family_title(*lines[0]["family"])
    if starred:
        label_axes(ax, f"{across} (*: the gap is from a lower bound)", "gap (%)", title)
    else:
        label_axes(ax, across, gap_label(bool(bounded)), title)


def _scale_varies(lines: Sequence[Row]) -> bool:
    return len({line["scale"] for line in lines}) > 1


def _family_title(name: str, budget: float | None, channels: float) -> str:
    of_budget = "" if budget is None else f", budget {budget:g}"
    return f"{name}, M {channels:g}{of_budget} at scale 1" if channels else name + of_budget

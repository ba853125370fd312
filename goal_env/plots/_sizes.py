"""Each agent's gap against the size of a network."""

from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes

from goal_env._benchmark.summary import Row, grouped
from goal_env._drawing import finish, legend
from goal_env.plots._looks import looks


def gap_label(from_bound: bool) -> str:
    return "gap from a lower bound (%)" if from_bound else "gap to the optimum (%)"


def families_of(lines: Sequence[Row]) -> list[list[Row]]:
    """Summary lines that differ in their scale; or if there is one scale, in their channels."""
    scaled = len({line["scale"] for line in lines}) > 1

    def family(line: Row) -> tuple[Any, ...]:
        budget = line["budget"] and float(f"{line['budget'] / line['scale']:.9g}")
        return line["scenario"], budget, round(line["channels"] / line["scale"], 6) * scaled

    return grouped([{**line, "family": family(line)} for line in lines], ["family"])


def draw_sizes(lines: Sequence[Row], ax: Axes) -> None:
    across = "links" if len({line["scale"] for line in lines}) > 1 else "channels"
    styles, drawn = looks(dict.fromkeys(line["agent"] for line in lines)), []
    for own in grouped(sorted(lines, key=lambda line: line[across]), ["agent"]):
        name, sizes = own[0]["agent"], [line[across] for line in own]
        drawn += ax.plot(
            sizes, [100 * line["gap_median"] for line in own], label=name, **styles[name]
        )
    sizes = sorted({line[across] for line in lines})
    bounded = {line[across] for line in lines if line["optimum_is_bound"]}
    some = 0 < len(bounded) < len(sizes)
    ax.set_xscale("log")
    ax.set_xticks(sizes, [f"{size:,}" + "*" * (some and size in bounded) for size in sizes])
    ax.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    ax.set_ylim(min(1.3 * ax.dataLim.y0, -0.02), max(1.5 * ax.dataLim.y1, 1.3))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.minorticks_off()
    ax.grid(axis="y", color="0.9")
    legend(ax, drawn, loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=3)
    name, budget, channels = lines[0]["family"]
    title = (
        name
        + f", M {channels:g}" * bool(channels)
        + ("" if budget is None else f", budget {budget:g}")
    )
    note = " (*: the gap is from a lower bound)" * some
    finish(
        ax,
        across + note,
        "gap (%)" if some else gap_label(bool(bounded)),
        title + " at scale 1" * bool(channels),
    )

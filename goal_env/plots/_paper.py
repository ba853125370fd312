"""The paper's plots against the success probability, and the resource that it leaves out."""

from collections.abc import Iterator, Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from goal_env._benchmark.summary import Row, grouped
from goal_env._support.drawing import add_legend, label_axes
from goal_env.plots._figures import panels
from goal_env.plots._styles import line_styles

_QUANTITIES = {
    "reconstruction_error": "reconstruction error",
    "cost": "actuation cost",
    "resource": "resource per slot",
}


def paper_figures(summary: Sequence[Row], agents: Sequence[str]) -> Iterator[tuple[str, Figure]]:
    """Yield each plot alone, and then all of them together, with the names of their files."""
    plots = [(lines, key) for lines in grouped(summary, ["scenario"]) for key in _QUANTITIES]
    for lines, key in plots:
        figure, [ax] = panels(1, height=3.0)
        add_legend(figure, _draw(ax, lines, key, agents), loc="outside upper center", ncols=3)
        yield f"{lines[0]['scenario']}_{key}", figure
    figure, axes = panels(len(plots), height=2.6)
    drawn = [_draw(ax, *plot, agents) for ax, plot in zip(axes, plots, strict=True)]
    add_legend(figure, drawn[-1], loc="outside upper center", ncols=7)
    yield "paper", figure


def _draw(ax: Axes, lines: Sequence[Row], key: str, agents: Sequence[str]) -> list[Line2D]:
    """Draw one quantity against the success probability, and return the lines for a legend."""
    drawn: list[Line2D] = []
    for agent, style in line_styles(agents).items():
        points = [line for line in lines if line["agent"] == agent]
        values = [point[f"{key}_median"] for point in points]
        drawn += ax.plot([point["success_prob"] for point in points], values, label=agent, **style)
    if key == "resource":
        drawn.append(ax.axhline(lines[0]["budget"], color="0.6", zorder=0, label="budget"))
    label_axes(ax, "success probability", _QUANTITIES[key], f"{lines[0]['scenario']} source")
    return drawn

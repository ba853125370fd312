"""A figure of a sweep against one of its parameters, with a line for each agent."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from goal_env._benchmark.frames import runs_of
from goal_env._benchmark.summary import (
    CASE,
    ESTIMATED,
    INTERVALS,
    Row,
    finished,
    grouped,
    median_interval,
    parameters_of,
)
from goal_env._support.drawing import Style, add_legend_above, label_axes, label_states, panels_in
from goal_env._support.errors import InputError, listing, unknown
from goal_env._support.types import PathLike
from goal_env.plots._styles import gap_label, line_styles

if TYPE_CHECKING:
    import pandas

_MOST_PANELS = 24
_OVER: Style = {
    "linestyle": "none",
    "marker": "o",
    "markersize": 11,
    "markerfacecolor": "none",
}


def plot_sweep(
    results: pandas.DataFrame | PathLike, x: str, y: str = "cost", ax: Axes | None = None
) -> Axes:
    """Draw a column of `goal_env.benchmark`'s results against another, and return the first panel.

    Each agent has a line through its medians over the seeds. A bar is the 95% interval of that
    median, or of a simulation, and a ring marks a point at which some run is over a budget. Each
    setting of the other parameters has a panel: filter the results for fewer.

    Args:
        results: the frame of results, or its `results.csv` or folder.
        x: a parameter of a `grid`, or any other column, such as "budget".
        y: any column of numbers, or the name of a resource. "cost" comes with the optimum, which is
            dashed where it is only a bound, and a resource with its budget.
        ax: the axes, or the index, to draw in.

    Example:
        >>> slow = goal_env.load_scenario("slow")
        >>> cases = goal_env.grid(lambda p: slow.replace(success_prob=p), p=[0.5, 1])
        >>> ax = plots.plot_sweep(goal_env.benchmark(cases, "dpp", workers=1), x="p")
    """
    if not (runs := finished(runs_of(results))):
        raise InputError("results has no run that finished")
    x_column, y_column = _column(runs, x, "parameter"), _column(runs, y, "resource")
    runs = [run for run in runs if None not in (run.get(x_column), run.get(y_column))]
    if not runs or not all(isinstance(run[y_column], Real) for run in runs):
        raise InputError(f"the column {y!r} must hold numbers, in rows that have {x!r} too")
    by = _other_parameters(runs, x_column)
    if len(panels := grouped(runs, by)) > _MOST_PANELS:
        raise InputError(f"{listing(by)} would make {len(panels)} panels: filter the results first")
    axes = panels_in(ax, len(panels), 2 if len(panels) == 4 else 3, 2.3)
    values = list(dict.fromkeys(run[x_column] for run in runs))
    is_numbers = all(isinstance(value, Real) and not isinstance(value, bool) for value in values)
    indices = {value: value if is_numbers else k for k, value in enumerate(values)}
    lengths = {
        one[0]["agent"] for one in grouped(runs, ["agent"]) if len(grouped(one, ["steps"])) > 1
    }

    def name_of(run: Row) -> str:
        has_lengths = run["agent"] in lengths and x_column != "steps"
        return f"{run['agent']}, {run['steps']:,} steps" if has_lengths else run["agent"]

    points = [{**run, "line": name_of(run), "state_index": indices[run[x_column]]} for run in runs]
    styles = line_styles(dict.fromkeys(run["line"] for run in points))
    legend: dict[str, Artist] = {}
    for one, own in zip(axes, grouped(points, by), strict=True):
        legend |= _draw(one, sorted(own, key=lambda run: run["state_index"]), y_column, styles)
        if is_numbers:
            one.locator_params(axis="x", nbins=5, integer=all(isinstance(x, int) for x in values))
        else:
            label_states(one.xaxis, list(map(str, values)))
        title = ", ".join(f"{name.removeprefix('parameter.')} {own[0].get(name)}" for name in by)
        from_bound = any(run["optimum_is_bound"] for run in own)
        label_axes(one, x, gap_label(from_bound) if y_column == "gap" else y, title or None)
    add_legend_above(axes, [legend[x] for x in sorted(legend, key=lambda x: x not in styles)])
    return axes[0]


def _column(runs: Sequence[Row], name: str, prefix: str) -> str:
    """Return the column that a name means, which may be one such as "resource.stale"."""
    columns = dict.fromkeys(
        key for run in runs for key in run if key.partition(".")[0] not in INTERVALS
    )
    # A budget's parameter may be named as its resource is, and is not what was spent.
    is_parameter = any(name in parameters_of(run) for run in runs)
    usual = [f"{prefix}.{name}", name]
    for column in usual if prefix == "parameter" or is_parameter else usual[::-1]:
        if column in columns:
            return column
    own = [key.removeprefix(f"{prefix}.") for key in columns if key.startswith(f"{prefix}.")]
    raise unknown("column", name, [*own, *columns])


def _other_parameters(runs: Sequence[Row], x: str) -> list[str]:
    """Return just enough columns to tell apart the cases that have one value of `x`."""
    named = (key for run in runs for key in run if key.startswith("budget."))
    candidates = [*(name for run in runs for name in parameters_of(run)), *CASE[1:-1], *named]
    by: list[str] = []
    for column in dict.fromkeys([*candidates, "scenario"]):
        if len(grouped(runs, [x, *by, column])) > len(grouped(runs, [x, *by])):
            by.append(column)
    return by


def _draw(ax: Axes, runs: Sequence[Row], y: str, styles: Mapping[str, Style]) -> dict[str, Artist]:
    """Draw one panel, and return what its legend needs, by name."""
    drawn: dict[str, Artist] = {}
    scale, firsts = 100 if y == "gap" else 1, [point[0] for point in grouped(runs, ["state_index"])]
    for own in grouped(runs, ["line"]):
        points, name = grouped(own, ["state_index"]), own[0]["line"]
        across = [point[0]["state_index"] for point in points]
        middle, low, high = scale * np.array([_with_interval(point, y) for point in points]).T
        [drawn[name]] = ax.plot(across, middle, label=name, **styles[name])
        ax.vlines(across, low, high, styles[name]["color"], linewidth=1)
        faults = (not all(run["feasible"] for run in point) for point in points)
        if over := [(x, y) for x, y, bad in zip(across, middle, faults, strict=True) if bad]:
            ring: Style = _OVER | {"color": styles[name]["color"], "label": f"{name} over a budget"}
            ax.plot(*np.transpose(over), **ring)
            drawn[" over"] = Line2D([], [], color="0.3", label="over a budget", **_OVER)
    levels: list[tuple[str, str, list[Any]]] = []
    if y == "cost":
        for label, dashes, is_bound in ("optimum", "-", False), ("lower bound", "--", True):
            heights = [x["optimum"] if x["optimum_is_bound"] == is_bound else None for x in firsts]
            levels.append((label, dashes, heights))
    elif y.partition(".")[0] == "resource":
        levels.append(
            ("budget", ":", [run.get(y.replace("resource", "budget", 1)) for run in firsts])
        )
    for label, dashes, heights in levels:
        if any(height is not None for height in heights):
            look: Style = {
                "color": "0.6",
                "linewidth": 3,
                "linestyle": dashes,
                "marker": "_",
                "zorder": 1,
            }
            [drawn[f" {label}"]] = ax.plot(
                [run["state_index"] for run in firsts],
                np.array(heights, float),
                label=label,
                **look,
            )
    return drawn


def _with_interval(seeds: Sequence[Row], y: str) -> tuple[float, float, float]:
    """Return the median of a column over some seeds, and the ends of its interval.

    That is widened by the simulations' own. It is NaN where there is none, or it is infinite.
    """
    values, (figure, dot, name) = [run[y] for run in seeds], y.partition(".")
    middle, (low, high) = float(np.median(values)), median_interval(values)
    ends = [
        (figure in ESTIMATED and run.get(f"{figure}_interval{dot}{name}")) or (x, x)
        for run, x in zip(seeds, values, strict=True)
    ]
    lows, highs = np.median(ends, axis=0)
    low, high = (
        min(lows, middle if low is None else low),
        max(highs, middle if high is None else high),
    )
    return (
        (middle, low, high)
        if np.isfinite([low, high]).all() and low < high
        else (middle, np.nan, np.nan)
    )

"""Regret and overspending while learning."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from goal_env._benchmark.frames import rows_of
from goal_env._benchmark.jobs import case_name
from goal_env._benchmark.summary import CASE, Row, finished, grouped
from goal_env._support.drawing import add_legend, label_axes, shown_by_pyplot
from goal_env._support.errors import InputError
from goal_env._support.types import PathLike
from goal_env.plots._figures import panels
from goal_env.plots._styles import line_styles

if TYPE_CHECKING:
    import pandas


def plot_online(results: pandas.DataFrame | PathLike) -> list[Axes]:
    """Draw each task's regret and violation against steps, from `goal_env.benchmark_online`.

    A line is the median over the seeds, and its band has their middle half. The scales are
    logarithmic on both sides of 0, and linear near it.

    Example:
        >>> rows = goal_env.benchmark_online("slow", "dpp", steps=500, workers=1)
        >>> [ax.get_ylabel() for ax in plots.plot_online(rows)]
        ['regret', 'violation']
    """
    rows = rows_of(results)
    if not any("regret" in row for row in finished(rows)):
        raise InputError("results has no run of benchmark_online that finished")
    return shown_by_pyplot(online_figure(rows))


def online_figure(rows: Sequence[Row]) -> Figure:
    """Draw two panels for each task."""
    tasks = grouped((row for row in finished(rows) if "regret" in row), CASE)
    figure, axes = panels(2 * len(tasks), 4 if len(tasks) > 3 else 2, height=2.2)
    styles, drawn = line_styles(dict.fromkeys(row["agent"] for row in rows)), {}
    for k, ax in enumerate(axes):
        task, column = tasks[k // 2], ("regret", "violation")[k % 2]
        ax.set_xscale("log")
        ax.set_yscale("symlog", linthresh=10, linscale=0.5)
        for runs in grouped(task, ["agent", "steps"]):
            name, by_step = (
                runs[0]["agent"],
                sorted(grouped(runs, ["step"]), key=lambda x: x[0]["step"]),
            )
            steps = [same[0]["step"] for same in by_step]
            quartiles = [
                np.quantile([run[column] for run in same], [0.25, 0.5, 0.75]) for same in by_step
            ]
            low, middle, high = np.transpose(quartiles)
            [drawn[name]] = ax.plot(steps, middle, label=name, markevery=3, **styles[name])
            ax.fill_between(
                steps, low, high, color=drawn[name].get_color(), alpha=0.15, linewidth=0
            )
        ax.axhline(0, color="0.7", linewidth=0.6, zorder=0)
        ax.set_ylim(min(ax.get_ylim()[0], -1), max(ax.get_ylim()[1], 10))
        label_axes(ax, "steps", column, case_name(task[0]))
    add_legend(figure, list(drawn.values()), loc="outside upper center", ncols=min(len(drawn), 6))
    return figure

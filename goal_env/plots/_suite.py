"""The pictures behind a leaderboard: each task's gaps, and the performance profile."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from goal_env._benchmark.board import by_board, ranking_gap, seed_table
from goal_env._benchmark.frames import runs_of
from goal_env._benchmark.jobs import case_name
from goal_env._benchmark.summary import CASE, Row, finished, grouped, plotted_gap, summarise
from goal_env._support.drawing import Style, add_legend, label_axes, shown_by_pyplot
from goal_env._support.errors import InputError
from goal_env._support.types import PathLike
from goal_env.plots._figures import panels
from goal_env.plots._styles import (
    POINTS_NOTE,
    draw_against_steps,
    gap_label,
    line_styles,
    scale_for_gaps,
)

if TYPE_CHECKING:
    import pandas

_PROFILE_GAPS = np.geomspace(0.01, 1000, 200)  # The profile is drawn at these percentages.


def plot_gaps(results: pandas.DataFrame | PathLike) -> list[Axes]:
    """Draw for each task of `goal_env.benchmark`'s results the median gaps against training.

    Example:
        >>> rows = goal_env.benchmark("slow-v0", "q-learning", steps=1000)
        >>> axes = plots.plot_gaps(rows)
    """
    if not finished(rows := runs_of(results)):
        raise InputError("results has no run that finished")
    return shown_by_pyplot(gaps_figure(rows))


def plot_profile(results: pandas.DataFrame | PathLike) -> list[Axes]:
    """Draw the share of each agent's runs within any gap, for `goal_env.benchmark`'s results.

    Example:
        >>> rows = goal_env.benchmark("slow-v0", ["dpp", "random"], workers=1)
        >>> axes = plots.plot_profile(rows)
    """
    return shown_by_pyplot(profile_figure(runs_of(results)))


def gaps_figure(rows: Sequence[Row]) -> Figure:
    """Draw for each task the median gap over seeds, in its 95% interval."""
    summary = summarise(rows)
    tasks = grouped(summary, CASE)
    are_named_apart = len(tasks) == len(grouped(summary, ["scenario"]))
    figure, axes = panels(len(tasks), 4 if len(tasks) > 6 else 3, height=2.3)
    drawn: dict[str, Line2D] = {}
    styles = line_styles(dict.fromkeys(line["agent"] for line in summary))
    for ax, lines in zip(axes, tasks, strict=True):
        drawn |= draw_against_steps(ax, list(map(_as_point, lines)), styles)
        scale_for_gaps(ax, headroom=1.4)
        title = lines[0]["scenario"] if are_named_apart else case_name(lines[0])
        steps = "training steps" if any(line["steps"] for line in lines) else ""
        label_axes(ax, steps, gap_label(lines[0]["optimum_is_bound"]), title)
    add_legend(
        figure,
        list(drawn.values()),
        loc="outside upper center",
        ncols=min(3 * len(tasks), 9),
        **POINTS_NOTE,
    )
    return figure


def profile_figure(runs: Sequence[Row]) -> Figure:
    """Draw the share of runs within each gap, for each agent at its longest training."""
    boards = by_board(runs)
    figure, axes = panels(len(boards), 2, height=3.2)
    styles = line_styles(dict.fromkeys(run["agent"] for run in runs))
    drawn: dict[str, Line2D] = {}
    for ax, (board, all_runs) in zip(axes, boards.items(), strict=True):
        for own in grouped(all_runs, ["agent"]):
            name, most = own[0]["agent"], max(run["steps"] or 0 for run in own)
            by_task = grouped((run for run in own if (run["steps"] or 0) == most), CASE)
            if len(by_task) < len(grouped(all_runs, CASE)):
                continue  # It has not run on every task, so its share would not compare.
            gaps = 100 * np.array(
                [ranking_gap(run) for task in seed_table(by_task) for run in task]
            )
            shares = (gaps[:, None] <= _PROFILE_GAPS).mean(axis=0)
            style: Style = styles[name] | {"markevery": 20, "drawstyle": "steps-post"}
            [drawn[name]] = ax.plot(_PROFILE_GAPS, shares, label=name, **style)
        ax.set(xscale="log", xlim=_PROFILE_GAPS[[0, -1]], ylim=(-0.03, 1.03))
        ax.xaxis.set_major_formatter("{x:g}")
        from_bound = any(run.get("optimum_is_bound") for run in all_runs)
        label_axes(ax, gap_label(from_bound), "share of runs within it", board)
    columns = 3 * min(len(boards), 2)
    add_legend(figure, list(drawn.values()), loc="outside upper center", ncols=columns)
    return figure


def _as_point(line: Row) -> Row:
    """Return a summary line with the gap and the interval to be drawn."""
    gap, low, high = plotted_gap(line), line["gap_low"], line["gap_high"]
    if not line["feasible"]:  # The interval is of the plain gap, and the charge has moved that.
        low = high = None
    elif low is not None:  # Within the budget, no true gap is below zero.
        low = max(low, min(gap, 0))
    return {**line, "gap": gap, "gap_low": low, "gap_high": high}

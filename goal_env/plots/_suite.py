"""The suite's pictures: score against steps, the performance profile, and each task's gaps."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from goal_env._benchmark.suite import board_title
from goal_env._benchmark.summary import Row, grouped
from goal_env._drawing import finish, legend
from goal_env.plots._figures import panels
from goal_env.plots._looks import looks
from goal_env.plots._sizes import gap_label

_SHORTFALLS = np.geomspace(1e-4, 1, 200)


def _against_steps(ax: Axes, lines: Sequence[Row], figures: Any, styles: Any) -> dict[str, Any]:
    """`figures` gives a line's value, low and high. One that does not train is a level line."""
    drawn = {}
    for own in grouped(sorted(lines, key=lambda line: line["steps"] or 0), ["agent"]):
        name, (value, low, high) = own[0]["agent"], zip(*map(figures, own), strict=True)
        if own[0]["steps"] is None:
            drawn[name] = ax.axhline(
                value[0], label=name, **styles[name] | {"marker": "", "linewidth": 0.8}
            )
            continue
        steps = [line["steps"] for line in own]
        [drawn[name]] = ax.plot(steps, value, label=name, **styles[name])
        if None not in low:
            ax.fill_between(steps, low, high, color=styles[name]["color"], alpha=0.18, linewidth=0)
    ax.set_xscale("log")
    ax.set_yscale("symlog", linthresh=0.1, linscale=0.5)
    ax.set_ylim(min(1.3 * ax.dataLim.y0, -0.02), max(1.4 * ax.dataLim.y1, 1.3))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.grid(axis="y", color="0.9")
    return drawn


def leaderboard_figure(board: Sequence[Row]) -> Figure:
    """How far each agent's interquartile mean score falls short of 1, on each board."""

    def shortfall(line: Row) -> list[Any]:
        ends = (line[key] for key in ("score", "score_high", "score_low"))
        return [None if end is None else 100 * (1 - end) for end in ends]

    boards = grouped([line for line in board if line["board"] != "all"], ["board"])
    figure, axes = panels(len(boards), height=3.2)
    styles = looks(dict.fromkeys(line["agent"] for line in board))
    drawn: dict[str, Any] = {}
    for ax, lines in zip(axes, boards, strict=True):
        drawn |= _against_steps(ax, lines, shortfall, styles)
        finish(ax, "environment steps", "1 − IQM score (%); lower is better", board_title(lines))
    legend(figure, list(drawn.values()), loc="outside upper center", ncols=3 * len(boards))
    return figure


def gaps_figure(summary: Sequence[Row]) -> Figure:
    """For each task, the median gap over seeds, in its 95% interval."""

    def gaps(line: Row) -> list[Any]:
        ends = (line[key] for key in ("gap_median", "gap_low", "gap_high"))
        return [None if end is None else 100 * end for end in ends]

    tasks = grouped(summary, ["scenario"])
    figure, axes = panels(len(tasks), 4 if len(tasks) > 9 else 3, height=2.3)
    styles = looks(dict.fromkeys(line["agent"] for line in summary))
    drawn: dict[str, Any] = {}
    for ax, lines in zip(axes, tasks, strict=True):
        drawn |= _against_steps(ax, [line for line in lines if line["feasible"]], gaps, styles)
        finish(
            ax, "environment steps", gap_label(lines[0]["optimum_is_bound"]), lines[0]["scenario"]
        )
    title = "A point needs every seed within the budget. Simulation noise can put a gap below 0."
    legend(
        figure,
        list(drawn.values()),
        loc="outside upper center",
        ncols=min(3 * len(tasks), 9),
        title=title,
        title_fontsize=7,
    )
    return figure


def profile_figure(rows: Sequence[Row]) -> Figure:
    """The share of runs that score at least so much, for each agent at its longest training."""
    kinds = [
        own for network in (False, True) if (own := [r for r in rows if ("links" in r) == network])
    ]
    figure, axes = panels(len(kinds), height=3.2)
    styles = looks(dict.fromkeys(row["agent"] for row in rows))
    drawn: dict[str, Any] = {}
    for ax, kind in zip(axes, kinds, strict=True):
        for runs in grouped(kind, ["agent"]):
            if len(grouped(runs, ["scenario"])) < len(grouped(kind, ["scenario"])):
                continue  # its share would be of other tasks
            name, most = runs[0]["agent"], max(run["steps"] or 0 for run in runs)
            short = np.array([1 - run["score"] for run in runs if (run["steps"] or 0) == most])
            shares = (short[:, None] < _SHORTFALLS).mean(axis=0)
            style: dict[str, Any] = styles[name] | {"markevery": 20, "drawstyle": "steps-post"}
            [drawn[name]] = ax.plot(_SHORTFALLS, shares, label=name, **style)
        ax.set(xscale="log", xlim=(1, _SHORTFALLS[0]), ylim=(-0.03, 1.03))
        ax.xaxis.set_major_formatter(lambda shortfall, _: f"{1 - shortfall:g}")
        title = "networks" if "links" in kind[0] else "links"
        title += " (some from a bound)" * any(row["optimum_is_bound"] for row in kind)
        finish(ax, "score", "share of runs above it", title)
    legend(figure, list(drawn.values()), loc="outside upper center", ncols=3 * len(kinds))
    return figure

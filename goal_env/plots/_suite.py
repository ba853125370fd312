"""The suite's pictures: score against steps, the performance profile, and each task's gaps."""

from collections.abc import Callable, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from goal_env._benchmark.suite import board_title
from goal_env._benchmark.summary import Row, by_kind, grouped, is_network
from goal_env._drawing import Style, add_legend, label_axes
from goal_env.plots._figures import panels
from goal_env.plots._styles import gap_label, line_styles, scale_for_gaps

# The performance profile is drawn at these values of 1 − score.
_SHORTFALLS = np.geomspace(1e-4, 1, 200)


def _against_steps(
    ax: Axes,
    lines: Sequence[Row],
    value_and_interval: Callable[[Row], list[float | None]],
    styles: dict[str, Style],
) -> dict[str, Line2D]:
    """Draw each agent's value against its steps of training, and return the lines by name.

    `value_and_interval` gives a summary line's value, low end and high end. An agent that does not
    train is drawn as a level line.
    """
    drawn = {}
    for own in grouped(sorted(lines, key=lambda line: line["steps"] or 0), ["agent"]):
        name = own[0]["agent"]
        value, low, high = zip(*map(value_and_interval, own), strict=True)
        if own[0]["steps"] is None:
            level: Style = styles[name] | {"marker": "", "linewidth": 0.8}
            drawn[name] = ax.axhline(value[0], label=name, **level)
            continue
        steps = [line["steps"] for line in own]
        [drawn[name]] = ax.plot(steps, value, label=name, **styles[name])
        if None not in low:
            ax.fill_between(steps, low, high, color=styles[name]["color"], alpha=0.18, linewidth=0)
    ax.set_xscale("log")
    scale_for_gaps(ax, headroom=1.4)
    return drawn


def leaderboard_figure(board: Sequence[Row]) -> Figure:
    """Draw how far each agent's interquartile mean score falls short of 1, on each board."""

    def shortfall(line: Row) -> list[float | None]:
        ends = (line[key] for key in ("score", "score_high", "score_low"))
        return [None if end is None else 100 * (1 - end) for end in ends]

    boards = grouped([line for line in board if line["board"] != "all"], ["board"])
    figure, axes = panels(len(boards), height=3.2)
    styles = line_styles(dict.fromkeys(line["agent"] for line in board))
    drawn: dict[str, Line2D] = {}
    for ax, lines in zip(axes, boards, strict=True):
        drawn |= _against_steps(ax, lines, shortfall, styles)
        label_axes(
            ax, "environment steps", "1 − IQM score (%); lower is better", board_title(lines)
        )
    add_legend(figure, list(drawn.values()), loc="outside upper center", ncols=3 * len(boards))
    return figure


def gaps_figure(summary: Sequence[Row]) -> Figure:
    """Draw for each task the median gap over seeds, in its 95% interval."""

    def gaps(line: Row) -> list[float | None]:
        ends = (line[key] for key in ("gap_median", "gap_low", "gap_high"))
        return [None if end is None else 100 * end for end in ends]

    tasks = grouped(summary, ["scenario"])
    figure, axes = panels(len(tasks), 4 if len(tasks) > 9 else 3, height=2.3)
    styles = line_styles(dict.fromkeys(line["agent"] for line in summary))
    drawn: dict[str, Line2D] = {}
    for ax, lines in zip(axes, tasks, strict=True):
        drawn |= _against_steps(ax, [line for line in lines if line["feasible"]], gaps, styles)
        label_axes(
            ax, "environment steps", gap_label(lines[0]["optimum_is_bound"]), lines[0]["scenario"]
        )
    title = "A point needs every seed within the budget. Simulation noise can put a gap below 0."
    add_legend(
        figure,
        list(drawn.values()),
        loc="outside upper center",
        ncols=min(3 * len(tasks), 9),
        title=title,
        title_fontsize=7,
    )
    return figure


def profile_figure(rows: Sequence[Row]) -> Figure:
    """Draw the share of runs that reach each score, for each agent at its longest training."""
    kinds = by_kind(sorted(rows, key=is_network))
    figure, axes = panels(len(kinds), height=3.2)
    styles = line_styles(dict.fromkeys(row["agent"] for row in rows))
    drawn: dict[str, Line2D] = {}
    for ax, kind in zip(axes, kinds, strict=True):
        for runs in grouped(kind, ["agent"]):
            if len(grouped(runs, ["scenario"])) < len(grouped(kind, ["scenario"])):
                continue  # It does not apply to every task, so its share would not compare.
            name = runs[0]["agent"]
            most = max(run["steps"] or 0 for run in runs)
            short = np.array([1 - run["score"] for run in runs if (run["steps"] or 0) == most])
            shares = (short[:, None] < _SHORTFALLS).mean(axis=0)
            style: Style = styles[name] | {"markevery": 20, "drawstyle": "steps-post"}
            [drawn[name]] = ax.plot(_SHORTFALLS, shares, label=name, **style)
        ax.set(xscale="log", xlim=(1, _SHORTFALLS[0]), ylim=(-0.03, 1.03))
        ax.xaxis.set_major_formatter(lambda shortfall, _: f"{1 - shortfall:g}")
        title = "networks" if is_network(kind[0]) else "links"
        if any(row["optimum_is_bound"] for row in kind):
            title += " (some from a bound)"
        label_axes(ax, "score", "share of runs above it", title)
    add_legend(figure, list(drawn.values()), loc="outside upper center", ncols=3 * len(kinds))
    return figure

"""A leaderboard as a picture: gap against training, or a point for each agent."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from goal_env._benchmark.board import JOINED, board_lines
from goal_env._benchmark.board_tables import board_title, faults_text, fine_gap
from goal_env._benchmark.frames import runs_of
from goal_env._benchmark.registry import NAMES
from goal_env._benchmark.summary import Row, grouped
from goal_env._support.drawing import (
    FONT,
    Style,
    add_text,
    label_axes,
    label_states,
    shown_by_pyplot,
)
from goal_env._support.errors import InputError, unknown
from goal_env._support.text import counted
from goal_env._support.types import PathLike
from goal_env.plots._figures import panels
from goal_env.plots._styles import draw_against_steps, gap_label, line_styles

if TYPE_CHECKING:
    import pandas

_WIDTH, _HEIGHT = 4.6, 3.1  # A board's panel has this size, in inches.
_FEW = 6  # Beyond so many lines, our agents that do not learn are left out, but for the next.
_YARDSTICKS = ("dpp", "lp-index")
_MOST_LINES = 8
_LINEAR_BELOW = 0.01  # An axis of gaps is logarithmic above this percentage.
_LABEL_SPACING = 0.055  # Labels are at least this share of the axes' height apart.


def plot_leaderboard(
    results: pandas.DataFrame | PathLike, board: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw each agent's interquartile mean gap against its steps of training.

    If the results have one length of training, or none, each agent gets a bar instead.

    Args:
        results: what `goal_env.benchmark` returns, or a `results.csv` as a frame or a path.
        board: one of those of `goal_env.leaderboard`, such as "networks"; by default the first.
        ax: the axes to draw on; by default those of a new figure.

    Example:
        >>> rows = goal_env.benchmark("slow-v0", "q-learning", steps=1000)
        >>> ax = plots.plot_leaderboard(rows)
    """
    boards = {
        lines[0]["board"]: lines for lines in grouped(board_lines(runs_of(results)), ["board"])
    }
    if not boards:
        raise InputError("no agent in results has a run on each task, so there is no board")
    if board is not None and board not in boards:
        raise unknown("board", board, boards)
    lines = boards[board or next(iter(boards))]
    if ax is None:
        [ax] = shown_by_pyplot(panels(1, height=_height(lines), width=_WIDTH)[0])
    _draw_board(ax, lines)
    return ax


def leaderboard_figure(board: Sequence[Row]) -> Figure:
    """Draw a panel for each board that does not merely join two others."""
    boards = grouped([line for line in board if line["board"] not in JOINED], ["board"])
    figure, axes = panels(len(boards), 2, max(map(_height, boards)), width=_WIDTH)
    for ax, lines in zip(axes, boards, strict=True):
        _draw_board(ax, lines)
    return figure


def _has_curves(lines: Sequence[Row]) -> bool:
    """Return whether any agent has a finite gap at two lengths of training."""
    finite = [line for line in lines if math.isfinite(line["gap"])]
    return any(len(own) > 1 for own in grouped(finite, ["agent"]))


def _height(lines: Sequence[Row]) -> float:
    return _HEIGHT if _has_curves(lines) else 1.0 + 0.24 * len(lines)


def _draw_board(ax: Axes, lines: Sequence[Row]) -> None:
    label = gap_label(any(line["tasks_with_bound"] for line in lines))
    if _has_curves(lines):
        _draw_curves(ax, lines)
        label_axes(ax, "training steps", label, board_title(lines))
    else:
        _draw_points(ax, lines)
        label_axes(ax, label, "", board_title(lines))
    ax.spines[["top", "right"]].set_visible(False)


def _draw_curves(ax: Axes, lines: Sequence[Row]) -> None:
    """Draw a few agents, each named at the end of its line."""
    names = list(dict.fromkeys(line["agent"] for line in lines))
    styles = line_styles(names)
    if len(names) > _FEW:
        learners = {line["agent"] for line in lines if line["steps"] is not None}
        names = [name for name in names if name not in NAMES or name in (*learners, *_YARDSTICKS)]
    # Users' own agents are kept first, beside the best of ours.
    best = next((name for name in names if name in NAMES), None)
    names.sort(key=lambda name: (name != best, name in NAMES))
    notes = [f"{counted(more, 'agent')} left out"] if (more := len(names[_MOST_LINES:])) else []
    lines = [line for line in lines if line["agent"] in names[:_MOST_LINES]]
    draw_against_steps(ax, lines, styles)
    ax.set_yscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.5)
    ax.set_ylim(min(0.0, 1.3 * ax.dataLim.y0) - 0.1 * _LINEAR_BELOW, max(1.6 * ax.dataLim.y1, 1.3))
    ax.yaxis.set_major_formatter("{x:g}")
    ax.grid(axis="y", color="0.92")
    by_length = sorted(lines, key=lambda line: line["steps"] or 0)
    ends = {line["agent"]: 100 * line["gap"] for line in by_length}
    at_fault = {line["agent"] for line in lines if line["failed"] or line["over_budget"]}
    for name, height in _label_heights(ax, ends).items():
        text = f"{name} (∞)" if math.isinf(ends[name]) else name + "*" * (name in at_fault)
        colour = styles[name]["color"]
        add_text(ax, text, (1.02, height), xycoords="axes fraction", va="center", color=colour)
    if any(math.isfinite(ends[name]) for name in at_fault):
        notes.append("* a run failed or overspent")
    for row, note in enumerate(notes):
        index = {"xycoords": "axes fraction", "fontsize": FONT - 2, "color": "0.4"}
        add_text(ax, note, (0.01, 0.015 + _LABEL_SPACING * row), **index)


def _label_heights(ax: Axes, ends: Mapping[str, float]) -> dict[str, float]:
    """Return for each line's end a nearby share of the axes' height, so that no labels overlap."""
    names = sorted(ends, key=ends.__getitem__)
    scaled = ax.yaxis.get_transform().transform
    bottom, top = scaled(np.array(ax.get_ylim()))
    wanted = (scaled(np.minimum([ends[name] for name in names], ax.get_ylim()[1])) - bottom) / (
        top - bottom
    )
    # With the spacing taken out, the labels need only be in order. They are pushed up and down
    # until they are, and put half way between.
    spacing = _LABEL_SPACING * np.arange(len(names))
    packed = wanted - spacing
    between = (np.maximum.accumulate(packed) + np.minimum.accumulate(packed[::-1])[::-1]) / 2
    return dict(zip(names, np.clip(between, 0, 1 - spacing[-1]) + spacing, strict=True))


def _draw_points(ax: Axes, lines: Sequence[Row]) -> None:
    """Draw a point for each line of the board, the best at the top."""
    styles = line_styles(dict.fromkeys(line["agent"] for line in lines))
    for index, line in enumerate(lines):
        text, end = fine_gap(line["gap"]), 0.0
        if math.isfinite(line["gap"]):
            end = 100 * line["gap"]
            style: Style = {"linestyle": "none", "markersize": 6, "clip_on": False}
            ax.plot(end, index, label=line["agent"], **styles[line["agent"]] | style)
            if line["gap_high"] == math.inf:
                text += f" ({fine_gap(line['gap_low'])} to ∞)"
            elif line["gap_high"] is not None:
                end = 100 * line["gap_high"]
                ax.plot([100 * line["gap_low"], end], [index, index], color="0.45", linewidth=1)
        if faults := faults_text(line):
            text = f"{text}; {faults}" if math.isfinite(line["gap"]) else faults
        offset = {"xytext": (6, 0), "textcoords": "offset points"}
        add_text(ax, text, (max(end, 0), index), va="center", fontsize=FONT - 1, **offset)
    ax.set_xscale("symlog", linthresh=_LINEAR_BELOW, linscale=0.5)
    ax.set(xlim=(0, max(5 * ax.dataLim.x1, 1.3)), ylim=(len(lines) - 0.4, -0.6))
    ax.xaxis.set_major_formatter("{x:g}")
    has_lengths = len({line["steps"] for line in lines} - {None}) > 1
    names = [
        line["agent"] + (f", {line['steps']:,} steps" if has_lengths and line["steps"] else "")
        for line in lines
    ]
    label_states(ax.yaxis, names, most=len(names), longest=32)

"""Bars for states, split by action: where an agent loses, and where it spends its slots."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.container import BarContainer

from goal_env._core.load import ProblemLike, load_problem, load_tabular
from goal_env._core.policy import Policy
from goal_env._core.tabular import TableOfRegrets, TabularProblem
from goal_env._evaluation.evaluate import measure
from goal_env._evaluation.inference import PolicyLike, infer_policy
from goal_env._evaluation.report import make_report
from goal_env._support.drawing import (
    FONT,
    Style,
    add_legend_above,
    add_text,
    label_axes,
    label_states,
    new_axes,
)
from goal_env._support.errors import InputError
from goal_env._support.text import percent
from goal_env._support.types import Array, Record
from goal_env.plots._styles import action_colour

_MOST_BARS = 8
_NEGLIGIBLE = 1e-8  # A loss below this share of the optimum is rounding, and gets no bar.


def plot_regret(
    policy: PolicyLike, scenario: ProblemLike, ax: Axes | None = None, **options: object
) -> Axes:
    """Draw in which states a policy loses beside the optimum, and by which action.

    There is a bar for each of the pairs (X, X̂) in which it loses most, one for all the others, and
    one for the budget that it leaves unspent. They add up to its gap. For a source of one state,
    the bars are for the values of the link's parts, and in a model for its states. `options` are as
    in `plot_policy`.

    Example:
        >>> ax = plots.plot_regret(baselines.Periodic("slow"), "slow")
        >>> ax.figure.savefig("regret.png")
    """
    problem = load_problem(scenario)
    how: Record = options
    if not isinstance(problem, TabularProblem):
        raise InputError(f"plot_regret draws a link or a model, not a {problem.kind}")
    problem.check_scorable()
    declared = infer_policy(policy, problem, **how)
    problem = load_tabular(declared.problem)
    if not isinstance((optimum := problem.optimum()).regret, TableOfRegrets):
        raise InputError(
            "with hidden fields, plot_regret needs beliefs that end, and a function of the belief"
        )
    found = measure(declared)
    report = make_report(declared, found, optimum)
    assert found.occupancy is not None
    is_share = bool(np.isfinite(report.gap)) and optimum.cost != 0
    unit = abs(optimum.cost) / 100 if is_share else 1.0

    fields, losses = problem.tables.by_main_fields(
        np.nan_to_num(found.occupancy * optimum.regret.table)
    )
    negligible = _NEGLIGIBLE * max(problem.cost_scale(), abs(optimum.cost)) / unit
    names, losses = _largest(problem, fields, losses / unit, negligible)
    ax = new_axes()[0] if ax is None else ax
    bars = _split_bars(ax, problem, losses, "by ")
    by_budget = (report.lost_to_budget or 0.0) / unit
    rows = list(names)
    if abs(by_budget) > negligible:
        ax.barh([len(names)], [by_budget], color="0.6")
        rows.append("overspending" if by_budget < 0 else "unspent budget")
    if rows:
        label_states(ax.yaxis, rows, longest=40)
    else:
        ax.set(xlim=(0, 1), yticks=[])
        add_text(ax, "it loses nothing", (0.5, 0), ha="center", va="center")
    ax.set_ylim(max(len(rows), 1) - 0.4, -0.6)
    ax.axvline(0, color="black", linewidth=0.6)
    across = "share of the gap (points)" if is_share else "cost above the optimum"
    label_axes(ax, across, ", ".join(fields))
    ax.set_title(f"where a gap of {percent(report.gap)} comes from", fontsize=FONT)
    if names:
        add_legend_above([ax], bars)  # type: ignore[arg-type]
    return ax


def draw_actions(policy: Policy, ax: Axes | None) -> Axes:
    """Draw the share of slots in each of the states that are visited most, split by action."""
    problem, occupancy = load_tabular(policy.problem), measure(policy).occupancy
    assert occupancy is not None
    fields, slots = problem.tables.by_main_fields(occupancy)
    names, slots = _largest(problem, fields, slots, _NEGLIGIBLE)
    ax = new_axes()[0] if ax is None else ax
    add_legend_above([ax], _split_bars(ax, problem, slots, ""))  # type: ignore[arg-type]
    label_states(ax.yaxis, names, longest=40)
    ax.set_ylim(len(names) - 0.4, -0.6)
    return label_axes(ax, f"share of {problem.tables.time_name}", ", ".join(fields))


def _split_bars(ax: Axes, problem: TabularProblem, sizes: Array, prefix: str) -> list[BarContainer]:
    """Draw a bar for each row of `sizes`, with a part for each action."""
    bars, left = [], np.zeros(len(sizes))
    for action, name in enumerate(problem.action_names):
        look: Style = {
            "color": action_colour(action, problem.n_actions),
            "edgecolor": "0.3",
            "linewidth": 0.4,
        }
        bars.append(ax.barh(range(len(sizes)), sizes[:, action], left=left, **look))
        bars[-1].set_label(prefix + name)
        left = left + sizes[:, action]
        for bar in bars[-1] if action else ():
            bar.sticky_edges.x.clear()  # Only 0 is to end the axis.
    return bars


def _largest(
    problem: TabularProblem, fields: tuple[str, ...], losses: Array, negligible: float
) -> tuple[list[str], Array]:
    """Return the names and the losses by action of the states that lose most, and of the rest."""
    rows = losses.reshape(-1, problem.n_actions)
    order = np.argsort(-rows.sum(axis=1), kind="stable")
    order = order[rows[order].sum(axis=1) > negligible]
    shown = order if len(order) <= _MOST_BARS + 1 else order[:_MOST_BARS]
    indices = zip(*np.unravel_index(shown, losses.shape[:-1]), strict=True)
    names = [", ".join(map(problem.tables.value_name, fields, index)) for index in indices]
    if len(shown) == len(order):
        return names, rows[shown]
    rest = rows[order[_MOST_BARS:]]
    return [*names, f"{len(rest):,} others"], np.vstack([rows[shown], rest.sum(axis=0)])

"""What more budget buys, and what a longer queue buys."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from goal_env._benchmark.registry import Agent
from goal_env._core.load import load_problem, load_tabular
from goal_env._evaluation.agent import rule_of
from goal_env._evaluation.evaluate import evaluate, measure
from goal_env._evaluation.inference import PolicyLike
from goal_env._evaluation.queue_rule import QueueRule
from goal_env._evaluation.report import Report, by_name
from goal_env._link.files import ScenarioLike, load_scenario
from goal_env._link.scenario import Scenario
from goal_env._markov.threads import one_thread
from goal_env._model.model import Model
from goal_env._support.drawing import FONT, Style, add_legend, label_axes, new_axes
from goal_env._support.errors import ConvergenceError, NoExactChain
from goal_env._support.types import Record
from goal_env.plots._styles import line_styles


def plot_frontier(
    scenario: ScenarioLike | Model,
    agents: Mapping[str, PolicyLike | Report] | None = None,
    ax: Axes | None = None,
    *,
    vary: str | None = None,
) -> Axes:
    """Draw the optimal cost against the budget, and place agents by their resource and cost.

    `agents` maps names to anything that `evaluate` takes, or to its reports. `vary` names the
    resource along the axis, by default that of the first budget. The other budgets are held.

    Example:
        >>> ax = plots.plot_frontier("slow", {"dpp": baselines.DriftPlusPenalty("slow")})
        >>> ax.get_xlabel()
        'resource per slot'
    """
    scenario = load_tabular(scenario).definition
    reports = {
        str(name): [agent if isinstance(agent, Report) else evaluate(agent, scenario)]
        for name, agent in (agents or {}).items()
    }
    return draw_frontier(scenario, reports, ax, vary)


def draw_frontier(
    scenario: Scenario | Model,
    reports: Mapping[str, Sequence[Report]],
    ax: Axes | None,
    vary: str | None = None,
) -> Axes:
    """Draw the frontier as `plot_frontier` does, with a point for each of an agent's runs."""
    problem = load_tabular(scenario)
    vary = vary or next(
        iter(problem.constraints.budget_names or problem.constraints.resource_names), None
    )
    held = by_name(problem.summary(), "budget")
    budget = held.pop(vary, None) if vary else problem.budget
    problem, varied = problem.varying(vary)
    budgets, costs = problem.frontier_outline(varied)
    spent: Record = {
        k: [x.resources[vary] if vary else x.resource for x in runs] for k, runs in reports.items()
    }
    edge = 1.1 * max(budgets[-1], budget or 0, *itertools.chain(*spent.values()))
    edge = edge or np.ravel(problem.constraints.most_spent)[varied]
    ax = new_axes()[0] if ax is None else ax
    dashes, label = ("k--", "lower bound") if problem.obstacle() else ("k-", "optimum")
    lines = ax.plot([*budgets, edge], [*costs, costs[-1]], dashes, linewidth=1.1, label=label)
    if len(budgets) <= 30:
        ax.plot(budgets, costs, "k.", markersize=3)
    if budget is not None:
        lines.append(ax.axvline(budget, color="0.5", ls=":", linewidth=1, label="budget"))
    for name, style in line_styles(reports).items():
        style |= {"linestyle": "none", "markersize": 6, "label": name}
        runs = reports[name]
        lines += ax.plot(spent[name], [run.cost for run in runs], **style)
    if costs[0] > 20 * costs[-1] > 0:  # Silence would dwarf the rest.
        ax.set_yscale("log")
        # The frontier is straight between corners, which on this scale takes many points.
        heights = np.unique([*costs, *np.geomspace(costs[-1], costs[0], 400)])[::-1]
        across = np.interp(heights, costs[::-1], budgets[::-1])
        lines[0].set_data([*across, edge], [*heights, costs[-1]])
    if len(lines) > 5:
        add_legend(ax, lines, loc="upper center", bbox_to_anchor=(0.5, -0.22), ncols=3)
    else:
        add_legend(ax, lines)
    title = ", ".join(f"{name} ≤ {limit:g}" for name, limit in held.items())
    unit = "slot" if problem.durations is None else "unit of time"
    return label_axes(ax, f"{vary or 'resource'} per {unit}", problem.kind.cost_name, title or None)


def plot_weights(
    scenario: ScenarioLike,
    weights: Sequence[float] = (0.3, 1, 3, 10, 30, 100),
    ax: Axes | None = None,
) -> Axes:
    """Draw the cost of drift-plus-penalty against its mean backlog, with a point for each W.

    Example:
        >>> ax = plots.plot_weights("slow", weights=[1, 10, 100])
    """
    scenario = load_scenario(scenario)
    lines: list[Line2D] = []
    ax = new_axes()[0] if ax is None else ax
    for name, style in line_styles(("dpp", "lookahead-dpp")).items():
        factory = Agent(name).factory(load_problem(scenario))
        points = [_cost_and_backlog(factory(scenario, weight)) for weight in weights]
        costs = [cost for cost, _ in points]
        backlogs = [backlog for _, backlog in points]
        lines += ax.plot(backlogs, costs, label=name, **style)
        if name == "dpp":
            for weight, cost, backlog in zip(weights, costs, backlogs, strict=True):
                text = f"W = {weight:g}" if weight == weights[0] else f"{weight:g}"
                offset: Style = {"xytext": (3, 4), "textcoords": "offset points"}
                ax.annotate(text, (backlog, cost), fontsize=FONT - 1, **offset)
    best = load_problem(scenario).optimum().cost
    lines.append(ax.axhline(best, color="black", ls=":", linewidth=1, label="optimum"))
    if all(np.min(line.get_xdata()) > 0 for line in lines[:2]):
        ax.set_xscale("log")
    ax.margins(0.12)
    add_legend(ax, lines)
    return label_axes(ax, "mean backlog Z", "actuation cost")


def _cost_and_backlog(agent: object) -> tuple[float, float]:
    """Return the mean cost of a drift-plus-penalty agent, and the mean of its own queue."""
    rule = rule_of(agent)
    assert isinstance(rule, QueueRule)
    with one_thread(), suppress(NoExactChain, ConvergenceError):
        averages, backlog = rule.averages_and_backlog()
        return averages.means["cost"], backlog
    simulated = measure(rule)
    return simulated.means["cost"], simulated.backlog

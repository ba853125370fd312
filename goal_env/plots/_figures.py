"""The whole figures that commands save. None needs a display."""

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine
from matplotlib.patches import Patch

from goal_env._api import solve
from goal_env._benchmark.jobs import case_name
from goal_env._benchmark.registry import Agent
from goal_env._benchmark.summary import CASE, Row, grouped
from goal_env._drawing import COLUMN, FONT, finish, legend
from goal_env._evaluation.evaluate import evaluate
from goal_env._evaluation.report import Report
from goal_env._model.network import Network, layout_of
from goal_env._model.scenario import Scenario
from goal_env._problems.base import Problem
from goal_env._solvers.relaxation import Relaxation, rates_of
from goal_env._storage.records import write_atomically
from goal_env.plots._looks import looks
from goal_env.plots._policies import plot_ages, plot_comparison, plot_policy, plot_thresholds
from goal_env.plots._sizes import draw_sizes, families_of, gap_label
from goal_env.plots._tradeoffs import draw_frontier, plot_frontier


def save(figure: Figure, path: Path) -> None:
    content = io.BytesIO()
    with rc_context({"pdf.fonttype": 42}):  # journals refuse the default, Type 3
        figure.savefig(content, format=path.suffix[1:].lower(), dpi=200)
    write_atomically(path, content.getvalue())


def panels(count: int, most_across: int = 3, height: float = 2.8) -> tuple[Figure, list[Axes]]:
    across = min(count, most_across)
    down = math.ceil(count / across)
    figure = Figure((COLUMN * across, height * down), layout=ConstrainedLayoutEngine(wspace=0.06))
    return figure, [figure.add_subplot(down, across, k + 1) for k in range(count)]


def optimum_figure(scenario: Scenario, policy: Any) -> Figure:
    figure, axes = panels(3 if scenario.age else 2)
    plot_policy(policy, scenario, axes[0])
    if scenario.age:
        plot_ages(policy, scenario, axes[1])
    plot_frontier(scenario, ax=axes[-1])
    return figure


def model_figure(name: str, model: Any, scenario: Scenario, report: Report, **how: Any) -> Figure:
    figure, axes = panels(6 if scenario.age else 4, 2)
    plot_comparison(model, scenario, axes[:2], **how)
    if scenario.age:
        plot_ages(model, scenario, axes[2], **how)
        plot_ages(solve(scenario).policy, scenario, axes[3])
    plot_thresholds(model, scenario, axes[-2], **how)
    plot_frontier(scenario, {name: report}, axes[-1])
    return figure


def sweep_figure(
    links: Sequence[tuple[str, Scenario, Mapping[str, list[Report]]]], networks: Sequence[Row]
) -> Figure:
    """A frontier for each link, and gap against size for each family of networks' summary lines."""
    families = families_of(networks)
    figure, axes = panels(len(links) + len(families), height=3.4)
    for ax, (title, scenario, reports) in zip(axes, links, strict=False):
        draw_frontier(scenario, reports, ax)
        finish(ax, ax.get_xlabel(), ax.get_ylabel(), title)
    for ax, family in zip(axes[len(links) :], families, strict=True):
        draw_sizes(family, ax)
    return figure


def relaxation_figure(network: Network, relaxed: Relaxation) -> Figure:
    """What the first few kinds of link do in the relaxed optimum."""
    kinds = list(zip(layout_of(network).kinds, rates_of(relaxed), strict=True))[:9]
    figure, axes = panels(len(kinds))
    for ax, (link, rate) in zip(axes, kinds, strict=True):
        plot_policy(solve(link.replace(budget=max(rate, 0) * link.sample_cost)).policy, link, ax)
        title = f"sources[{layout_of(network).sources.index(link)}] in the relaxation"
        finish(ax, ax.get_xlabel(), ax.get_ylabel(), title)
    return figure


def rivals_figure(name: str, problem: Problem, report: Report) -> Figure:
    """A model's gap beside those of two index policies."""
    reports = {name: report}
    for rival in ("lp-index", "myopic"):
        reports[rival] = evaluate(Agent(rival).make(problem)[0], problem.definition)
    figure, [ax] = panels(1, height=1.8)
    colours = [look["color"] for look in looks(reports).values()]
    bars = ax.barh(list(reports), [100 * r.gap for r in reports.values()], color=colours)
    ax.bar_label(bars, fmt="%.2f", fontsize=FONT - 1, padding=2)
    ax.margins(x=0.15)
    ax.invert_yaxis()
    finish(ax, gap_label(report.optimum_is_bound), "")
    return figure


def curves_figure(rows: Sequence[Row]) -> Figure:
    """For each case and agent, the median gap over seeds, in a band from the best to the worst."""
    cases, styles = grouped(rows, CASE), looks(dict.fromkeys(row["agent"] for row in rows))
    figure, axes = panels(len(cases), height=2.3)
    lines = {}
    for ax, case in zip(axes, cases, strict=True):
        for runs in grouped(case, ["agent"]):
            points = sorted(grouped(runs, ["steps"]), key=lambda point: point[0]["steps"])
            steps = [point[0]["steps"] for point in points]
            gaps = [np.sort([100 * row["gap"] for row in point]) for point in points]
            style = styles[name := runs[0]["agent"]]
            [lines[name]] = ax.plot(steps, [np.median(g) for g in gaps], label=name, **style)
            low, high = ([g[end] for g in gaps] for end in (0, -1))
            ax.fill_between(steps, low, high, color=style["color"], alpha=0.18, linewidth=0)
        ax.set_yscale("symlog", linthresh=0.1, linscale=0.5)
        ax.set_ylim(min(1.3 * ax.dataLim.y0, -0.02), max(1.3 * ax.dataLim.y1, 1.3))
        ax.yaxis.set_major_formatter("{x:g}")
        ax.grid(axis="y", color="0.9")
        finish(
            ax,
            "training steps",
            gap_label(case[0].get("optimum_is_bound", False)),
            case_name(case[0]),
        )
    band = Patch(color="0.85", label="best to worst seed")
    bands = [band] if len({row["seed"] for row in rows}) > 1 else []
    legend(figure, [*lines.values(), *bands], loc="outside upper center", ncols=4)
    return figure

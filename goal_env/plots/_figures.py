"""The whole figures that commands save. None needs a display."""

import io
import math
from collections.abc import Mapping, Sequence
from pathlib import Path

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
from goal_env._drawing import COLUMN, FONT, add_legend, label_axes
from goal_env._evaluation.evaluate import evaluate
from goal_env._evaluation.inference import PolicyLike
from goal_env._evaluation.report import Report
from goal_env._model.model import Model
from goal_env._model.network import Network, layout_of
from goal_env._model.scenario import Scenario
from goal_env._problems.base import Problem
from goal_env._solvers.relaxation import Relaxation, rates_of
from goal_env._storage.records import write_atomically
from goal_env.plots._policies import (
    age_drawn,
    plot_ages,
    plot_comparison,
    plot_policy,
    plot_thresholds,
)
from goal_env.plots._regret import plot_regret
from goal_env.plots._sizes import draw_sizes, network_families
from goal_env.plots._styles import gap_label, line_styles, scale_for_gaps
from goal_env.plots._tradeoffs import draw_frontier, plot_frontier


def save(figure: Figure, path: Path) -> None:
    """Write a figure in the format that the file's name ends in."""
    content = io.BytesIO()
    with rc_context({"pdf.fonttype": 42}):  # Journals refuse the default, Type 3 fonts.
        figure.savefig(content, format=path.suffix[1:].lower(), dpi=200)
    write_atomically(path, content.getvalue())


def panels(
    count: int, most_across: int = 3, height: float = 2.8, *, width: float = COLUMN
) -> tuple[Figure, list[Axes]]:
    """Return a figure and its `count` axes, each of this width and height in inches."""
    across = min(count, most_across)
    down = math.ceil(count / across)
    figure = Figure((width * across, height * down), layout=ConstrainedLayoutEngine(wspace=0.06))
    return figure, [figure.add_subplot(down, across, k + 1) for k in range(count)]


def optimum_figure(scenario: Scenario | Model, policy: PolicyLike) -> Figure:
    """Draw the optimal policy of a link or a model, and its frontier."""
    figure, axes = panels(3 if isinstance(scenario, Scenario) and age_drawn(scenario) else 2)
    plot_policy(policy, scenario, axes[0])
    if isinstance(scenario, Scenario) and age_drawn(scenario):
        plot_ages(policy, scenario, axes[1])
    plot_frontier(scenario, ax=axes[-1])
    return figure


def learner_figure(
    name: str, model: PolicyLike, scenario: Scenario | Model, report: Report, *, deterministic: bool
) -> Figure:
    """Draw a learner's policy beside the optimum's, its thresholds, its spending and its regret."""
    link = scenario if isinstance(scenario, Scenario) else None
    figure, axes = panels(4 if link is None else 7 if age_drawn(link) else 5, 2)
    plot_comparison(model, scenario, axes[:2], deterministic=deterministic)
    if link and age_drawn(link):
        plot_ages(model, link, axes[2], deterministic=deterministic)
        plot_ages(solve(link).policy, link, axes[3])
    if link:
        plot_thresholds(model, link, axes[-3], deterministic=deterministic)
    plot_frontier(scenario, {name: report}, axes[-2])
    plot_regret(model, scenario, axes[-1], deterministic=deterministic)
    return figure


def sweep_figure(
    links: Sequence[tuple[str, Scenario, Mapping[str, list[Report]]]], networks: Sequence[Row]
) -> Figure:
    """Draw a frontier for each link, and gap against size for each family of networks.

    A link comes as its title, its scenario and each agent's reports. The networks come as summary
    lines.
    """
    families = network_families(networks)
    figure, axes = panels(len(links) + len(families), height=3.4)
    for ax, (title, scenario, reports) in zip(axes, links, strict=False):
        draw_frontier(scenario, reports, ax)
        label_axes(ax, ax.get_xlabel(), ax.get_ylabel(), title)
    for ax, family in zip(axes[len(links) :], families, strict=True):
        draw_sizes(family, ax)
    return figure


def relaxation_figure(network: Network, relaxed: Relaxation) -> Figure:
    """Draw what the first few kinds of link do in the relaxed optimum."""
    kinds = list(zip(layout_of(network).kinds, rates_of(relaxed), strict=True))[:9]
    figure, axes = panels(len(kinds))
    for ax, (link, rate) in zip(axes, kinds, strict=True):
        plot_policy(solve(link.replace(budget=max(rate, 0) * link.sample_cost)).policy, link, ax)
        title = f"sources[{layout_of(network).sources.index(link)}] in the relaxation"
        label_axes(ax, ax.get_xlabel(), ax.get_ylabel(), title)
    return figure


def network_model_figure(name: str, problem: Problem, report: Report) -> Figure:
    """Draw a model's gap beside those of two index policies."""
    reports = {name: report}
    for reference in ("lp-index", "myopic"):
        reports[reference] = evaluate(Agent(reference).make(problem)[0], problem.definition)
    figure, [ax] = panels(1, height=1.8)
    colours = [style["color"] for style in line_styles(reports).values()]
    bars = ax.barh(list(reports), [100 * r.gap for r in reports.values()], color=colours)
    ax.bar_label(bars, fmt="%.2f", fontsize=FONT - 1, padding=2)
    ax.margins(x=0.15)
    ax.invert_yaxis()
    label_axes(ax, gap_label(report.optimum_is_bound), "")
    return figure


def curves_figure(rows: Sequence[Row]) -> Figure:
    """Draw each agent's median gap as it trains, in a band from the best seed to the worst."""
    cases = grouped(rows, CASE)
    styles = line_styles(dict.fromkeys(row["agent"] for row in rows))
    figure, axes = panels(len(cases), height=2.3)
    lines = {}
    for ax, case in zip(axes, cases, strict=True):
        for runs in grouped(case, ["agent"]):
            points = sorted(grouped(runs, ["steps"]), key=lambda point: point[0]["steps"])
            steps = [point[0]["steps"] for point in points]
            gaps = [np.sort([100 * row["gap"] for row in point]) for point in points]
            name = runs[0]["agent"]
            style = styles[name]
            [lines[name]] = ax.plot(steps, list(map(np.median, gaps)), label=name, **style)
            low = [seeds[0] for seeds in gaps]
            high = [seeds[-1] for seeds in gaps]
            ax.fill_between(steps, low, high, color=style["color"], alpha=0.18, linewidth=0)
        scale_for_gaps(ax, headroom=1.3)
        label_axes(
            ax,
            "training steps",
            gap_label(case[0].get("optimum_is_bound", False)),
            case_name(case[0]),
        )
    band = Patch(color="0.85", label="best to worst seed")
    bands = [band] if len({row["seed"] for row in rows}) > 1 else []
    add_legend(figure, [*lines.values(), *bands], loc="outside upper center", ncols=4)
    return figure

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

from goal_env._benchmark.jobs import case_name
from goal_env._benchmark.registry import Agent
from goal_env._benchmark.summary import CASE, Row, grouped
from goal_env._core.problem import Problem
from goal_env._core.tabular import TabularProblem
from goal_env._evaluation.evaluate import evaluate
from goal_env._evaluation.inference import PolicyLike
from goal_env._evaluation.report import Report
from goal_env._link.scenario import Scenario
from goal_env._network.network import layout_of
from goal_env._network.relaxation import at_its_share
from goal_env._storage.records import write_atomically
from goal_env._support.drawing import COLUMN, FONT, add_legend, label_axes
from goal_env.plots._policies import plot_ages, plot_comparison, plot_policy, plot_thresholds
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


def optimum_figure(problem: TabularProblem, policy: PolicyLike) -> Figure:
    """Draw the optimal policy of a link or a model, and its frontier."""
    has_ages = "ages" in problem.tables.pictures()
    figure, axes = panels(2 + has_ages)
    plot_policy(policy, problem.definition, axes[0])
    if has_ages:
        plot_ages(policy, problem.definition, axes[1])
    plot_frontier(problem.definition, ax=axes[-1])
    return figure


def learner_figure(
    name: str, model: PolicyLike, problem: Problem, report: Report, deterministic: bool
) -> Figure:
    """Draw a learner's policy beside the optimum's, its thresholds, its spending and its regret."""
    if not isinstance(problem, TabularProblem):
        return _beside_index_policies(name, problem, report)
    if problem.hidden:
        return _frontier_figure(problem, {name: report})
    scenario, pictures = problem.definition, problem.tables.pictures()
    figure, axes = panels(4 + 2 * ("ages" in pictures) + ("thresholds" in pictures), 2)
    plot_comparison(model, scenario, axes[:2], deterministic=deterministic)
    if "ages" in pictures:
        plot_ages(model, scenario, axes[2], deterministic=deterministic)
        plot_ages(problem.solve().policy, scenario, axes[3])
    if "thresholds" in pictures:
        plot_thresholds(model, scenario, axes[-3], deterministic=deterministic)
    plot_frontier(scenario, {name: report}, axes[-2])
    plot_regret(model, scenario, axes[-1], deterministic=deterministic)
    return figure


def _frontier_figure(problem: Problem, reports: Mapping[str, Report]) -> Figure:
    figure, [ax] = panels(1)
    plot_frontier(problem.definition, reports, ax)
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


def relaxation_figure(problem: Problem) -> Figure:
    """Draw what a network's first few distinct sources do in its relaxed optimum.

    Of a model with hidden fields it draws the bound against the budget.
    """
    if problem.hidden:
        return _frontier_figure(problem, {})
    layout = layout_of(problem.definition)
    figure, axes = panels(min(len(layout.distinct), 9))
    for which, (ax, link) in enumerate(zip(axes, layout.distinct, strict=False)):
        own = at_its_share(problem.definition, which)
        plot_policy(own.solve().policy, own.definition if problem.definition.exactly else link, ax)
        title = f"sources[{layout.sources.index(link)}] in the relaxation"
        label_axes(ax, ax.get_xlabel(), ax.get_ylabel(), title)
    return figure


def _beside_index_policies(name: str, problem: Problem, report: Report) -> Figure:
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

"""The result of a score: an agent's long-run averages, beside the optimum."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from goal_env._core.policy import Policy
from goal_env._core.problem import Problem, Target
from goal_env._evaluation.estimates import Interval
from goal_env._evaluation.settling import budgets_of
from goal_env._evaluation.simulation import ALLOWANCE, Measurement
from goal_env._support.notebook import html_table, paragraph
from goal_env._support.text import numbers_text, of_budget, percent, with_interval
from goal_env._support.types import Array, PerBudget, Record

#: Overspending may win a feasible agent at most this share of the optimum.
MOST_WON = 0.002


@dataclass(frozen=True)
class Report:
    """An agent's long-run averages. Where steps have durations, they are per unit of time.

    Attributes:
        cost: the mean actuation cost.
        resource: the mean sending cost. It is None if there are several budgets.
        reconstruction_error: the share of slots in which the estimate is wrong. For a network
            it is summed over the links, like the costs. A `Model` has no estimate, so it is None.
        gap: (cost − optimum) / abs(optimum), which is cost / optimum − 1 for a positive optimum. An
            agent over the budget may have a negative gap. If the optimum is 0, the gap is 0 for a
            cost of 0 and infinite for any other.
        feasible: whether the resource is at most 0.1% over the budget, for each of them, and that
            wins it at most 0.2% of the optimum. A simulated agent is given the benefit of the
            simulation's noise.
        exact: whether the figures come from the Markov chain, not from a simulation.
        optimum: the cost of `solve`.
        cost_interval, resource_interval, reconstruction_error_interval: 95% intervals of a
            simulation, and None when the figures are exact.
        optimum_is_bound: whether `optimum` is only the bound of `relax`, as for a large network, or
            where beliefs have no end. The true gap is then at most `gap`.
        settled: False if the runs of a simulation did not show that they had reached the long
            run. The figures then describe the simulated slots only, and the intervals are infinite.
        gap_interval: the gap's 95% interval in a simulation, and None when it is exact.
        lost_to_actions: the mean regret of the agent's actions, in the units of the cost.
        lost_to_budget: what the budget that it leaves unspent would have saved, λ*·(budget −
            resource), summed over the budgets. It is negative only for an agent that overspends.
            These two add up to cost − optimum. They are None in a report that was stored before
            they existed.
        resources: the mean of each of a model's named resources, measures included.
        resource_intervals: their 95% intervals in a simulation, and empty when they are exact.
        forbidden: the share of time in which the agent took a forbidden action, so that the lowest
            allowed one was played. For a network it is summed over the sources.
        charged_gap: the gap after each unit that is overspent is charged max(2λ*, Λ), where Λ is
            the plain environment's price of a full queue. For a feasible agent it is the gap.
            Boards and summaries rank by it.
        overspent: by what share of itself a budget is exceeded, at the most; 0 if it is feasible.
        optimum_if_seen: for a model with hidden fields, the optimum if nothing were hidden.

    Example:
        >>> report = goal_env.evaluate(baselines.OnMismatch("slow"), "slow")
        >>> round(report.gap, 4), report.feasible, report.exact
        (-0.0147, False, True)
    """

    cost: float
    resource: float | None
    reconstruction_error: float | None
    gap: float
    feasible: bool
    exact: bool
    optimum: float
    cost_interval: Interval | None = None
    resource_interval: Interval | None = None
    reconstruction_error_interval: Interval | None = None
    optimum_is_bound: bool = False
    settled: bool = True
    gap_interval: Interval | None = None
    lost_to_actions: float | None = None
    lost_to_budget: float | None = None
    resources: dict[str, float] = field(default_factory=dict, hash=False)
    resource_intervals: dict[str, Interval] = field(default_factory=dict, hash=False)
    forbidden: float = 0.0
    optimum_if_seen: float | None = None
    charged_gap: float = math.nan
    overspent: float = 0.0

    def __post_init__(self) -> None:
        if math.isnan(self.charged_gap):  # It was stored without one, so the charge is unknown.
            object.__setattr__(self, "charged_gap", self.gap if self.feasible else math.inf)

    def __repr__(self) -> str:
        def figure(name: str) -> str:
            low, high = getattr(self, f"{name}_interval") or (0, 0)
            margin = f" ± {(high - low) / 2:.2g}" if high > low else ""
            return f"{name}={getattr(self, name):.6g}{margin}"

        source, name = (" from a bound", "bound") if self.optimum_is_bound else ("", "optimum")
        low, high = self.gap_interval or (0, 0)
        gap = percent(self.gap) + (f" ± {50 * (high - low):.2g}" if high > low else "")
        seen = (
            "" if self.optimum_if_seen is None else f"optimum_if_seen={self.optimum_if_seen:.6g}, "
        )
        error = "" if self.reconstruction_error is None else f"{figure('reconstruction_error')}, "
        spent = "resource=None" if self.resource is None else figure("resource")
        if self.resources:
            spent = f"resources={numbers_text(self.resources)}"
        spent += "" if self.feasible else f", charged_gap={percent(self.charged_gap)}"
        spent += f", forbidden={self.forbidden:.3g}" if self.forbidden else ""
        return (
            f"Report(gap={gap}{source}, {figure('cost')}, {name}={self.optimum:.6g}, "
            f"{seen}{spent}, feasible={self.feasible}, {error}"
            f"exact={self.exact}{'' if self.settled else ', settled=False'})"
        )

    def __str__(self) -> str:
        return f"{self!r}\n{origin_of_gap(asdict(self))}".strip()

    def _repr_html_(self) -> str:
        def figure(name: str) -> list[str]:
            text = with_interval(getattr(self, name), getattr(self, f"{name}_interval"))
            return [name.replace("_", " "), text]

        method = "exact" if self.exact else "simulated" + ("" if self.settled else ", NOT SETTLED")
        rows = [
            ["gap", with_interval(self.gap, self.gap_interval, percent)],
            figure("cost"),
            ["lower bound" if self.optimum_is_bound else "optimum", f"{self.optimum:.6g}"],
            *spending_rows(report_columns(self)),
            ["budget", "kept" if self.feasible else "OVERSPENT"],
            *[["charged gap", percent(self.charged_gap)]] * (not self.feasible),
            *([] if self.reconstruction_error is None else [figure("reconstruction_error")]),
            ["figures", method],
        ]
        return html_table(rows) + paragraph(origin_of_gap(asdict(self)))


def report_columns(report: Report) -> Record:
    """Return a report as a row of results, in which each named resource has columns of its own."""
    row = asdict(report)
    for name, mean in row.pop("resources").items():
        row[f"resource.{name}"] = mean
        row[f"resource_interval.{name}"] = report.resource_intervals.get(name)
    del row["resource_intervals"]
    return row


def by_name(row: Mapping[str, Any], column: str) -> Record:
    """Return the cells of a row whose columns are such as "resource.radio", by those names."""
    return {k.partition(".")[2]: x for k, x in row.items() if k.startswith(f"{column}.")}


def spending_rows(row: Mapping[str, Any]) -> list[list[str]]:
    """Return the lines of a table for the resources in a row, and for what few reports have."""
    seen = row.get("optimum_if_seen")
    lines = [] if seen is None else [["optimum if seen", f"{seen:.6g}"]]
    for name in by_name(row, "resource") or [""]:
        mean, ends, budget = (
            row.get(f"{key}.{name}" if name else key)
            for key in ("resource", "resource_interval", "budget")
        )
        if mean is not None:
            lines.append([name or "resource", with_interval(mean, ends) + of_budget(budget)])
    return lines + [["forbidden actions", f"{row['forbidden']:.3g}"]] * bool(row["forbidden"])


def origin_of_gap(report: Mapping[str, Any]) -> str:
    """Say in a sentence where a report's gap comes from, or nothing if that is not known."""
    actions, budget, optimum = (report[k] for k in ("lost_to_actions", "lost_to_budget", "optimum"))
    if actions is None or budget is None:
        return ""

    def size(loss: float) -> str:
        is_share = optimum != 0 and math.isfinite(report["gap"])
        return percent(abs(loss / optimum)) if is_share else f"{abs(loss):.3g} a slot"

    if size(budget) == size(0.0):
        return f"Its actions lose {size(actions)}, and its use of the budget loses nothing."
    if budget < 0:
        return f"Its actions lose {size(actions)}, and overspending wins it {size(budget)}."
    return f"Its actions lose {size(actions)}, and budget left unspent loses {size(budget)}."


def make_report(policy: Policy, found: Measurement, optimum: Target) -> Report:
    """Set a policy's measured figures beside the optimum and the budget."""
    problem, intervals, settled = policy.problem, dict(found.intervals), found.doubt is None
    cost, spent = (
        found.means["cost"],
        np.array([found.means[k] for k in problem.constraints.priced_figures]),
    )
    least_spent = most_spent = spent
    if intervals:
        least_spent, most_spent = np.transpose(
            [intervals[k] for k in problem.constraints.priced_figures]
        )
    if settled:
        least_spent, most_spent = np.minimum([least_spent, most_spent], policy.resource_bound())
    feasible = _is_feasible(problem, optimum, least_spent, None if settled else cost)

    def lost_by_spending(spent: Array) -> float:
        return float(np.ravel(optimum.multiplier) @ (budgets_of(problem) - spent)) + 0.0

    lost_to_budget = lost_by_spending(spent)
    lost_to_actions = cost - optimum.cost - lost_to_budget
    if settled:
        # Regret is never negative, and an agent that is taken to keep the budget is credited with
        # no more overspending than is certain. Only noise or rounding could say otherwise.
        lost_to_actions = max(lost_to_actions, 0.0)
        if feasible:
            lost_to_budget = max(lost_to_budget, min(lost_by_spending(least_spent), 0.0))
    if intervals and settled:
        cost, (low, high) = optimum.cost + lost_to_actions + lost_to_budget, intervals["cost"]
        low = max(low, optimum.cost + lost_by_spending(most_spent))
        intervals["cost"] = min(low, cost), max(high, cost)
    elif intervals:
        intervals = dict.fromkeys(intervals, (-math.inf, math.inf))

    def gap(cost: float) -> float:
        return relative_gap(cost, optimum.cost, problem.cost_scale())

    charges = {} if feasible else charged(problem, optimum, cost, spent)
    if not settled and charges.get("charged_gap", 0) < 0:  # No long run is below the optimum.
        charges["charged_gap"] = math.inf
    resource, resources = problem.constraints.resources_among(found.means)
    resource_interval, resource_intervals = (
        problem.constraints.resources_among(intervals) if intervals else (None, {})
    )
    return Report(
        cost=cost,
        resource=resource,
        reconstruction_error=found.means.get("reconstruction_error"),
        gap=gap(cost),
        feasible=feasible,
        exact=not intervals,
        optimum=optimum.cost,
        cost_interval=intervals.get("cost"),
        resource_interval=resource_interval,
        reconstruction_error_interval=intervals.get("reconstruction_error"),
        optimum_is_bound=optimum.is_bound,
        settled=settled,
        gap_interval=(gap(intervals["cost"][0]), gap(intervals["cost"][1])) if intervals else None,
        lost_to_actions=lost_to_actions,
        lost_to_budget=lost_to_budget,
        resources=resources,
        resource_intervals=resource_intervals,
        forbidden=found.means.get("forbidden", 0.0),
        optimum_if_seen=(policy.asked or problem).optimum_if_seen(),
        **charges,
    )


def overspending_charge(problem: Problem, optimum: Target) -> Array:
    """Return the charge for each unit overspent, max(2λ*, Λ), for each budget."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.fmax(
            2 * np.ravel(optimum.multiplier), problem.cost_range()[1] / budgets_of(problem)
        )


def charged(problem: Problem, optimum: Target, cost: float, spent: Array) -> dict[str, Any]:
    """Return the `charged_gap` and `overspent` of a mean cost, with this spent of each budget."""
    budgets = budgets_of(problem)
    is_over = (spent > budgets) & (problem.budget is not None)
    excess = (spent - budgets)[is_over]
    cost += float(overspending_charge(problem, optimum)[is_over] @ excess) if is_over.any() else 0
    with np.errstate(divide="ignore"):
        overspent = float((excess / budgets[is_over]).max(initial=0))
    return {
        "charged_gap": relative_gap(cost, optimum.cost, problem.cost_scale()),
        "overspent": overspent,
    }


def _is_feasible(problem: Problem, optimum: Target, spent: Array, raw_cost: float | None) -> bool:
    """Return whether an agent keeps the budgets so nearly that it wins next to nothing by the rest.

    `raw_cost` is the cost of runs that did not settle. Far below the optimum, it cannot be that of
    an agent that keeps the budgets.
    """
    most_won = MOST_WON * abs(optimum.cost) + 1e-13 * problem.cost_scale()
    if raw_cost is not None and raw_cost < optimum.cost - most_won:
        return False
    overspent = np.maximum(spent - budgets_of(problem) * (1 + 1e-12), 0)
    won = np.ravel(optimum.multiplier) @ overspent
    return within_budget(spent, problem.budget) and bool(won <= most_won)


def within_budget(resource: PerBudget, budget: PerBudget | None) -> bool:
    """Return whether spending this much per slot counts as keeping the budget."""
    return budget is None or bool(np.all(resource <= budget * ALLOWANCE))


def relative_gap(cost: float, optimum: float, scale: float) -> float:
    """Costs that are tiny beside `scale`, the problem's typical one, are treated as zero."""
    if abs(optimum) > 1e-13 * scale:
        return (cost - optimum) / abs(optimum)
    return 0.0 if abs(cost) <= 1e-13 * scale else math.copysign(math.inf, cost)

"""The result of a score: an agent's long-run averages, beside the optimum."""

from __future__ import annotations

import math
from dataclasses import dataclass

from goal_env._evaluation.policy import Policy
from goal_env._evaluation.simulation import Interval, Measurement
from goal_env._problems.base import Optimum
from goal_env._text import percent

_ALLOWANCE = 1.001  # An agent may spend this multiple of the budget, and still count as within it.


@dataclass(frozen=True)
class Report:
    """An agent's long-run averages.

    Attributes:
        cost: the mean actuation cost.
        resource: the mean sending cost.
        reconstruction_error: the share of slots in which the estimate is wrong. For a network
            it is summed over the links, like the costs.
        gap: (cost − optimum) / |optimum|, which is cost / optimum − 1 for a positive optimum. An
            agent over the budget may have a negative gap. If the optimum is 0, the gap is 0 for a
            cost of 0 and infinite for any other.
        feasible: whether the resource is at most 0.1% over the budget. A simulated agent is given
            the benefit of the simulation's noise.
        exact: whether the figures come from the Markov chain, not from a simulation.
        optimum: the cost of `solve`.
        cost_interval, resource_interval, reconstruction_error_interval: 95% intervals of a
            simulation, and None when the figures are exact.
        optimum_is_bound: whether `optimum` is only the bound of `relax`, as for a large network.
            The true gap is then at most `gap`.
        settled: False if the runs of a simulation did not show that they had reached the long
            run. The figures then describe the simulated slots only, and the intervals are infinite.
    """

    cost: float
    resource: float
    reconstruction_error: float
    gap: float
    feasible: bool
    exact: bool
    optimum: float
    cost_interval: Interval | None = None
    resource_interval: Interval | None = None
    reconstruction_error_interval: Interval | None = None
    optimum_is_bound: bool = False
    settled: bool = True

    def __repr__(self) -> str:
        def figure(name: str) -> str:
            low, high = getattr(self, f"{name}_interval") or (0, 0)
            margin = f" ± {(high - low) / 2:.2g}" if high > low else ""
            return f"{name}={getattr(self, name):.6g}{margin}"

        source, name = (" from a bound", "bound") if self.optimum_is_bound else ("", "optimum")
        return (
            f"Report(gap={percent(self.gap)}{source}, {figure('cost')}, {name}={self.optimum:.6g}, "
            f"{figure('resource')}, feasible={self.feasible}, {figure('reconstruction_error')}, "
            f"exact={self.exact}{'' if self.settled else ', settled=False'})"
        )


def make_report(policy: Policy, found: Measurement, optimum: Optimum) -> Report:
    """Set a policy's measured figures beside the optimum and the budget."""
    intervals, settled = found.intervals, found.doubt is None
    least_spent = intervals["resource"][0] if intervals else found.means["resource"]
    if settled:
        least_spent = min(least_spent, policy.resource_bound())
    else:
        intervals = dict.fromkeys(intervals, (-math.inf, math.inf))
    return Report(
        cost=found.means["cost"],
        resource=found.means["resource"],
        reconstruction_error=found.means["reconstruction_error"],
        gap=_gap(found.means["cost"], optimum.cost, policy.problem.cost_scale()),
        feasible=within_budget(least_spent, policy.problem.budget),
        exact=not intervals,
        optimum=optimum.cost,
        cost_interval=intervals.get("cost"),
        resource_interval=intervals.get("resource"),
        reconstruction_error_interval=intervals.get("reconstruction_error"),
        optimum_is_bound=optimum.is_bound,
        settled=settled,
    )


def within_budget(resource: float, budget: float | None) -> bool:
    """Return whether spending this much per slot counts as keeping the budget."""
    return budget is None or bool(resource <= budget * _ALLOWANCE)


def _gap(cost: float, optimum: float, scale: float) -> float:
    """Costs that are tiny beside `scale`, the problem's typical one, are treated as zero."""
    if abs(optimum) > 1e-13 * scale:
        return (cost - optimum) / abs(optimum)
    return 0.0 if abs(cost) <= 1e-13 * scale else math.copysign(math.inf, cost)

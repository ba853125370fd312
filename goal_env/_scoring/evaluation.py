"""A policy's long-run averages, beside the optimum."""

import math
from contextlib import suppress
from dataclasses import dataclass

from goal_env._errors import ConvergenceError, notice
from goal_env._markov.threads import one_thread
from goal_env._model.scenario import Scenario
from goal_env._policies.base import Policy
from goal_env._policies.queue_rule import QueueRule
from goal_env._progress import unreported
from goal_env._scoring.optima import cost_scale, yardstick
from goal_env._scoring.simulation import Interval, Measurement, simulate
from goal_env._solvers.memory import NoExactChain, small_chains_only
from goal_env._text import percent

_ALLOWANCE = 1.001
_ROUGH_STEPS = 1800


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
            return f"{name}={getattr(self, name):.6g}" + f" ± {(high - low) / 2:.2g}" * (high > low)

        source, name = (" from a bound", "bound") if self.optimum_is_bound else ("", "optimum")
        return (
            f"Report(gap={percent(self.gap)}{source}, {figure('cost')}, {name}={self.optimum:.6g}, "
            f"{figure('resource')}, feasible={self.feasible}, {figure('reconstruction_error')}, "
            f"exact={self.exact}{'' if self.settled else ', settled=False'})"
        )


def score(policy: Policy, steps: int | None = None, seed: int = 0) -> Report:
    """Measure a policy, and warn if its simulation did not settle."""
    optimum = yardstick(policy.scenario)
    return _report(policy, measure(policy, steps, seed), *optimum)


def rough_score(policy: Policy) -> Report:
    """For a learning curve: exact if that is quick, and otherwise from a short simulation."""
    steps = _ROUGH_STEPS if isinstance(policy.scenario, Scenario) else _ROUGH_STEPS // 3
    with unreported(), small_chains_only():
        optimum = yardstick(policy.scenario)
        return _report(policy, _measure_quietly(policy, steps, 0), *optimum)


def _report(policy: Policy, found: Measurement, optimum: float, is_bound: bool) -> Report:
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
        gap=gap(found.means["cost"], optimum, cost_scale(policy.scenario)),
        feasible=within_budget(least_spent, policy.scenario.budget),
        exact=not intervals,
        optimum=optimum,
        cost_interval=intervals.get("cost"),
        resource_interval=intervals.get("resource"),
        reconstruction_error_interval=intervals.get("reconstruction_error"),
        optimum_is_bound=is_bound,
        settled=settled,
    )


def measure(policy: Policy, steps: int | None = None, seed: int = 0) -> Measurement:
    """Exactly if that can be done, or else by simulation, with a warning if that is in doubt."""
    return _with_warning(_measure_quietly(policy, steps, seed))


def _measure_quietly(policy: Policy, steps: int | None, seed: int) -> Measurement:
    with one_thread():
        with suppress(NoExactChain, ConvergenceError):
            return Measurement(*policy.averages(), intervals={})
        return simulate(policy, steps, seed)


def _with_warning(found: Measurement) -> Measurement:
    if found.doubt is not None:
        notice(f"{found.doubt}, so the figures are not yet long-run averages: pass more steps")
    return found


def cost_and_backlog(rule: QueueRule) -> tuple[float, float]:
    """A queue rule's mean cost, and the mean of its own queue."""
    with one_thread():
        with suppress(NoExactChain, ConvergenceError):
            occupancy, backlog = rule.occupancy_and_backlog()
            return occupancy.cost(rule.scenario), backlog
        found = _with_warning(simulate(rule, None, 0))
    return found.means["cost"], found.backlog


def within_budget(resource: float, budget: float | None) -> bool:
    return budget is None or bool(resource <= budget * _ALLOWANCE)


def gap(cost: float, optimum: float, scale: float) -> float:
    """`scale` is that of the scenario's costs, against which an optimum counts as 0."""
    if abs(optimum) > 1e-13 * scale:
        return (cost - optimum) / abs(optimum)
    return 0.0 if abs(cost) <= 1e-13 * scale else math.copysign(math.inf, cost)

"""A policy's long-run averages, beside the optimum."""

import math
import warnings
from contextlib import suppress
from dataclasses import dataclass

from goal_env._errors import ConvergenceError
from goal_env._exact.memory import NoExactChain, small_chains_only
from goal_env._markov.threads import one_thread
from goal_env._model.scenario import Scenario
from goal_env._policies.base import Policy, steps_for
from goal_env._policies.queue_rule import QueueRule
from goal_env._progress import unreported
from goal_env._scoring.optima import cost_scale, yardstick
from goal_env._scoring.simulation import Interval, Measurement, simulate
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
        gap: cost / optimum − 1. An agent over the budget may have a negative gap. If the optimum
            is 0, the gap is 0 for a cost of 0 and infinite for any other.
        feasible: whether the resource is at most 0.1% over the budget. A simulated agent is held
            to the lower end of its interval.
        exact: whether the figures come from the Markov chain, not from a simulation.
        optimum: the cost of `solve`.
        cost_interval, resource_interval, reconstruction_error_interval: 95% intervals of a
            simulation, and None when the figures are exact.
        optimum_is_bound: whether `optimum` is only the bound of `relax`, as for a large network.
            The true gap is then at most `gap`.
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

    def __repr__(self) -> str:
        def figure(name: str) -> str:
            low, high = getattr(self, f"{name}_interval") or (0, 0)
            return f"{name}={getattr(self, name):.6g}" + f" ± {(high - low) / 2:.2g}" * (high > low)

        source, name = (" from a bound", "bound") if self.optimum_is_bound else ("", "optimum")
        return (
            f"Report(gap={percent(self.gap)}{source}, {figure('cost')}, {name}={self.optimum:.6g}, "
            f"{figure('resource')}, feasible={self.feasible}, {figure('reconstruction_error')}, "
            f"exact={self.exact})"
        )


def score(policy: Policy, steps: int | None = None, seed: int = 0) -> Report:
    scenario = policy.scenario
    optimum, is_bound = yardstick(scenario)
    found = measure(policy, steps, seed)
    least_spent = found.intervals.get("resource", [found.means["resource"]])[0]
    return Report(
        cost=found.means["cost"],
        resource=found.means["resource"],
        reconstruction_error=found.means["reconstruction_error"],
        gap=gap(found.means["cost"], optimum, cost_scale(scenario)),
        feasible=within_budget(min(least_spent, policy.resource_bound()), scenario.budget),
        exact=not found.intervals,
        optimum=optimum,
        optimum_is_bound=is_bound,
        **{f"{name}_interval": interval for name, interval in found.intervals.items()},
    )


def rough_score(policy: Policy) -> Report:
    """For a learning curve: exact if that is quick, and otherwise from a short simulation."""
    with warnings.catch_warnings(), unreported(), small_chains_only():
        warnings.filterwarnings("ignore", "the simulated .* was still changing")
        return score(
            policy, _ROUGH_STEPS if isinstance(policy.scenario, Scenario) else _ROUGH_STEPS // 3
        )


def measure(policy: Policy, steps: int | None = None, seed: int = 0) -> Measurement:
    """Exactly if that can be done, or else by simulation."""
    with one_thread():
        with suppress(NoExactChain, ConvergenceError):
            return Measurement(*policy.averages(), intervals={})
        return simulate(policy, steps or steps_for(policy.scenario), seed)


def cost_and_backlog(rule: QueueRule) -> tuple[float, float]:
    """A queue rule's mean cost, and the mean of its own queue."""
    with one_thread():
        try:
            occupancy, backlog = rule.occupancy_and_backlog()
            return occupancy.cost(rule.scenario), backlog
        except (NoExactChain, ConvergenceError):
            pass
        found = simulate(rule, steps_for(rule.scenario), 0)
    return found.means["cost"], found.backlog


def within_budget(resource: float, budget: float | None) -> bool:
    return budget is None or bool(resource <= budget * _ALLOWANCE)


def gap(cost: float, optimum: float, scale: float) -> float:
    """`scale` is that of the scenario's costs, against which an optimum counts as 0."""
    if abs(optimum) > 1e-13 * scale:
        return (cost - optimum) / abs(optimum)
    return 0.0 if abs(cost) <= 1e-13 * scale else math.copysign(math.inf, cost)

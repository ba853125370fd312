"""From simulated runs to long-run figures with 95% intervals. The cost is found through regret.

Let λ* be the optimal multiplier, and A(s, a) ≥ 0 the regret of action a in state s: how much it
raises the optimal relative value at that price. Then for any policy, in the long run,

    cost − optimum  =  mean of A(s, a)  +  λ*·(budget − resource).

A is zero wherever the policy acts well, so the noise of the source drops out of the first term. The
noise of the second is how far the queue happened to rise in a run, and is taken out too: a settled
queue rises by nothing on average. What then remains of budget − resource is the budget that goes
unused while the queue is empty, less what the queue's limit cuts off.
"""

import math
from typing import TypeAlias

import numpy as np

from goal_env._core.policy import Policy
from goal_env._core.problem import Target
from goal_env._evaluation.parting import Parting
from goal_env._evaluation.settling import Third, differs_from_zero, margin
from goal_env._types import Array

Interval: TypeAlias = tuple[float, float]

# An event that no run has seen may still come this often in all their slots, at 95% confidence.
_UNSEEN_EVENTS = 3
# Rare excursions of the queue bring many mistakes at once, so no gap is known better than this.
_NARROWEST = 3e-5
_MOST_OF_REGRET = 0.03  # A queue that still spreads is taken to change no more of the regret.


def estimates(
    policy: Policy,
    optimum: Target,
    middle: Third,
    last: Third,
    slots: int,
    edges: dict[str, float],
    *,
    settled: bool,
) -> tuple[dict[str, float], dict[str, Interval]]:
    """Return each of the `FIGURES`, and its interval, from two thirds of so many slots each."""
    runs = Third(*((first + second) / 2 for first, second in zip(middle, last, strict=True)))
    problem, queue_has_settled = policy.problem, settled and policy.reads_queue
    drifts = runs.drift if queue_has_settled and not policy.has_memory else None
    found = {
        "cost": _controlled_mean(runs.cost, drifts),
        "resource": _mean(runs.resource),
        "reconstruction_error": _controlled_mean(runs.reconstruction_error, drifts),
    }
    wider = {k: edges[k] + _allowance_for_classes(middle, last, k) for k in edges}
    resource, unseen = runs.resource, _UNSEEN_EVENTS / (2 * slots * len(runs.cost))
    if queue_has_settled:
        resource = runs.resource - runs.drift
        found["resource"] = _mean(resource, unseen * problem.most_spent)
    if settled and optimum.regret is not None:

        def cost_by_regret(resource: Array) -> Array:
            unspent = (problem.budget or 0.0) - resource
            return optimum.cost + runs.regret + optimum.multiplier * unspent

        one_mistake = optimum.multiplier * problem.most_spent + abs(optimum.cost)
        allowance = max(unseen * one_mistake, _NARROWEST * abs(optimum.cost))
        if queue_has_settled:
            allowance += _allowance_for_slow_queue(middle, last, runs, optimum.multiplier)
        by_regret = _mean(cost_by_regret(resource), allowance)
        # The two agree in the long run. If they do not here, one of them is carried by events that
        # are too rare for these runs, and nothing says which.
        rounding = 1e-7 * (abs(optimum.cost) + problem.cost_scale())
        disagree = differs_from_zero(runs.cost - cost_by_regret(runs.resource), rounding)
        if disagree:
            mean, (low, high) = found["cost"]
            by_regret = mean, (min(low, by_regret[1][0]), max(high, by_regret[1][1]))
        found["cost"] = by_regret
        by_terms = wider["regret"] + optimum.multiplier * wider["resource"]
        wider["cost"] = max(by_terms, wider["cost"] * disagree)
    intervals = {k: (low - wider[k], high + wider[k]) for k, (_, (low, high)) in found.items()}
    return {k: mean for k, (mean, _) in found.items()}, intervals


def edge_effects(sums: Array, lengths: Array) -> dict[str, float]:
    """Return how far each figure may be off because the measured slots end in mid-cycle.

    Runs that keep in step share that error, so their spread does not show it. It is at most twice
    the greatest lead that they all have over their means. `sums` is indexed [stretch, figure, run].
    """
    leads = sums.cumsum(axis=0)
    leads -= (lengths.cumsum() / lengths.sum())[:, None, None] * leads[-1]
    return {
        name: 2 * max(0, *(abs(one.mean()) - margin(one, 1e-4) for one in own)) / lengths.sum()
        for name, own in zip(Third._fields[:4], leads.swapaxes(0, 1), strict=False)
    }


def _allowance_for_classes(middle: Third, last: Third, figure: str) -> float:
    """Return what Student's interval lacks where runs keep apart, and few are of one kind."""
    before, after = getattr(middle, figure), getattr(last, figure)
    if not (spread := float(min(np.ptp(before), np.ptp(after)))):
        return 0.0
    with np.errstate(all="ignore"):
        keep_apart = np.corrcoef(before / spread, after / spread)[0, 1] > 0.9
    return _UNSEEN_EVENTS * spread / len(before) if keep_apart else 0.0


def with_parting(
    means: dict[str, float],
    intervals: dict[str, Interval],
    apart: Parting,
    policy: Policy,
    optimum: Target,
) -> tuple[dict[str, float], dict[str, Interval]]:
    """Count in the runs that strayed. The intervals allow for the best and the worst of them."""
    problem, means, intervals = policy.problem, dict(means), dict(intervals)
    idle = optimum.cost + optimum.multiplier * (problem.budget or 0.0)
    ranges = {
        "cost": (idle - optimum.multiplier * problem.most_spent, idle + apart.worst_regret),
        "resource": (0.0, problem.most_spent),
    }
    for (name, (least, most)), strayed in zip(ranges.items(), apart.means, strict=True):
        mean, (low, high) = means[name], intervals[name]
        means[name] += apart.share * (min(max(strayed, least), most) - mean)
        low, high = low + apart.risk * min(least - mean, 0), high + apart.risk * max(most - mean, 0)
        intervals[name] = low, high
    return means, intervals


def _allowance_for_slow_queue(middle: Third, last: Third, runs: Third, multiplier: float) -> float:
    """Return how far the regret may yet move, if the queue takes as long as a run to forget.

    Its law then still spreads, though too slowly for any test to fail. What the policy does would
    change by about the drift that is left, which is worth λ* a unit, or by a little of its regret.
    """
    if not (middle.backlog.std() > 0 and last.backlog.std() > 0):
        return 0.0
    remembered = max(float(np.corrcoef(middle.backlog, last.backlog)[0, 1]), 0.0)
    drift = abs(float(runs.drift.mean())) + margin(runs.drift) / 2
    return remembered * min(multiplier * drift, _MOST_OF_REGRET * float(runs.regret.mean()))


def _mean(values: Array, allowance: float = 0.0, widening: float = 1.0) -> tuple[float, Interval]:
    """Return the mean of the runs' values, and Student's interval widened by an allowance."""
    mean, half_width = float(values.mean()), widening * margin(values) + allowance
    return mean, (mean - half_width, mean + half_width)


def _controlled_mean(values: Array, drifts: Array | None) -> tuple[float, Interval]:
    """Return the same, with the drift of each run's queue as a control variate.

    A run in which the queue rose has spent more than the policy does in the long run, and so has
    cost less. A settled queue rises by 0 on average, so the figure is read where its regression
    on the drift meets 0. That is done only if 0 lies well among the drifts.
    """
    if drifts is None or not abs(drifts.mean()) < drifts.std():
        return _mean(values)
    count, centred = len(drifts), drifts - drifts.mean()
    widening = math.sqrt((1 + drifts.mean() ** 2 / drifts.var()) * (count - 1) / (count - 2))
    return _mean(values - drifts * (centred @ values) / (centred @ centred), widening=widening)

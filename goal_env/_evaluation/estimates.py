"""From simulated runs to long-run figures with 95% intervals. The cost is found through regret.

Let λ* be the optimal multiplier, and A(s, a) ≥ 0 the regret of action a in state s: how much it
raises the optimal relative value at that price. Then for any policy, in the long run,

    cost − optimum  =  mean of A(s, a)  +  λ*·(budget − resource).

With several budgets, the last term is summed over them. A is zero wherever the policy acts well, so
the noise of the source drops out of the first term. The noise of the second is how far the queue
happened to rise in a run, and is taken out too: a settled queue rises by nothing on average. What
then remains of budget − resource is the budget that goes unused while the queue is empty, less what
the queue's limit cuts off.
"""

import math
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from goal_env._core.policy import Policy
from goal_env._core.problem import Target
from goal_env._core.tabular import TabularProblem
from goal_env._evaluation.absorption_risk import AbsorptionRisk
from goal_env._evaluation.settling import Third, budgets_of, differs_from_zero, margin
from goal_env._support.types import Array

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
    edges: dict[str, float],
    *,
    settled: bool,
) -> tuple[dict[str, float], dict[str, Interval]]:
    """Return each figure, and its interval, from the two measured thirds."""
    runs = Third.joined([middle, last], lambda both: (both[0] + both[1]) / 2)
    problem, queue_has_settled = policy.problem, settled and policy.reads_queue
    cost, regret, priced = (
        runs.means["cost"],
        runs.means["regret"],
        problem.constraints.priced_figures,
    )
    has_control = queue_has_settled and not policy.has_memory and len(priced) == 1
    drifts = runs.drift[0] if has_control else None
    found = {name: _controlled_mean(runs.means[name], drifts) for name in problem.figures}
    wider = {k: edges[k] + _allowance_for_classes(middle.means[k], last.means[k]) for k in edges}
    seen_spent, most = (
        np.array([runs.means[k] for k in priced]),
        np.ravel(problem.constraints.most_spent),
    )
    spent = seen_spent - queue_has_settled * runs.drift
    unseen, prices = _UNSEEN_EVENTS / (2 * runs.time.sum()), np.ravel(optimum.multiplier)
    unused = np.zeros(len(priced))
    if queue_has_settled and len(priced) > 1:
        unused = _allowance_for_spreading(middle, last)
    allowances = queue_has_settled * unseen * most + unused
    for name, own, allowance in zip(priced, spent, allowances, strict=True):
        found[name] = _mean(own, allowance)
    if settled and optimum.regret is not None:

        def cost_by_regret(spent: Array) -> Array:
            return optimum.cost + regret + prices @ (budgets_of(problem)[:, None] - spent)

        longest = 1.0 if problem.durations is None else problem.durations.max()
        one_mistake = prices @ most + abs(optimum.cost) * longest
        allowance = max(unseen * one_mistake, _NARROWEST * abs(optimum.cost)) + prices @ unused
        if queue_has_settled:
            each = zip(middle.backlog, last.backlog, runs.drift, prices, strict=True)
            allowance += sum(_allowance_for_slow_queue(*own, regret) for own in each)
        by_regret = _mean(cost_by_regret(spent), float(allowance))
        # The two agree in the long run. If they do not here, one of them is carried by events that
        # are too rare for these runs, and nothing says which.
        rounding = 1e-7 * (abs(optimum.cost) + problem.cost_scale())
        disagree = differs_from_zero(cost - cost_by_regret(seen_spent), rounding)
        if disagree:
            mean, (low, high) = found["cost"]
            by_regret = mean, (min(low, by_regret[1][0]), max(high, by_regret[1][1]))
        found["cost"] = by_regret
        by_terms = wider["regret"] + float(prices @ [wider[name] for name in priced])
        wider["cost"] = max(by_terms, wider["cost"] * disagree)
    intervals = {
        k: (float(low - wider[k]), float(high + wider[k])) for k, (_, (low, high)) in found.items()
    }
    return {k: mean for k, (mean, _) in found.items()}, intervals


def edge_effects(names: Iterable[str], sums: Array) -> dict[str, float]:
    """Return how far each figure may be off because the measured slots end in mid-cycle.

    Runs that keep in step share that error, so their spread does not show it. It is at most twice
    the greatest lead that they all have over their means. `sums` is indexed [stretch, figure, run],
    and its last figure is the time.
    """
    leads = sums.cumsum(axis=0)
    times = np.maximum(leads[:, -1:], 1e-300)
    leads -= times / times[-1] * leads[-1]
    return {
        name: 2 * max(0, *(abs(one.mean()) - margin(one, 1e-4) for one in own)) / times[-1].mean()
        for name, own in zip(names, leads.swapaxes(0, 1), strict=False)
    }


def _allowance_for_classes(before: Array, after: Array) -> float:
    """Return what Student's interval lacks where runs keep apart, and few are of one kind."""
    if not (spread := float(min(np.ptp(before), np.ptp(after)))):
        return 0.0
    with np.errstate(all="ignore"):
        keep_apart = np.corrcoef(before / spread, after / spread)[0, 1] > 0.9
    return _UNSEEN_EVENTS * spread / len(before) if keep_apart else 0.0


def with_parting(
    means: dict[str, float],
    intervals: dict[str, Interval],
    apart: AbsorptionRisk,
    policy: Policy,
    optimum: Target,
) -> tuple[dict[str, float], dict[str, Interval]]:
    """Count in the runs that strayed. The intervals allow for the best and the worst of them."""
    problem, means, intervals = policy.problem, dict(means), dict(intervals)
    prices = np.ravel(optimum.multiplier)
    assert isinstance(problem, TabularProblem)
    idle = optimum.cost + float(prices @ budgets_of(problem))
    ranges = {name: (0.0, most) for name, most in problem.greatest_figures().items()}
    most_spent = [ranges[name][1] for name in problem.constraints.priced_figures]
    ranges["cost"] = idle - float(prices @ most_spent), idle + apart.worst_regret
    for name in problem.figures:
        (least, most), strayed = ranges[name], apart.means.get(name, 0.0)
        mean, (low, high) = means[name], intervals[name]
        means[name] += apart.share * (min(max(strayed, least), most) - mean)
        low, high = low + apart.risk * min(least - mean, 0), high + apart.risk * max(most - mean, 0)
        intervals[name] = low, high
    return means, intervals


def _allowance_for_slow_queue(
    before: Array, after: Array, drifts: Array, multiplier: float, regret: Array
) -> float:
    """Return how far the regret may yet move, if the queue takes as long as a run to forget.

    Its distribution then still spreads, though too slowly for any test to fail. What the policy
    does would change by about the drift that is left, which is worth λ* a unit, or by a little of
    its regret.
    """
    drift = abs(float(drifts.mean())) + margin(drifts) / 2
    return remembered(before, after) * min(
        multiplier * drift, _MOST_OF_REGRET * float(regret.mean())
    )


def _allowance_for_spreading(middle: Third, last: Third) -> Array:
    """Return how much of each budget may yet go unused, as a slow queue spreads down to 0.

    A walk with the variance σ² a slot, that is held below the level L, is pushed up from 0 by at
    most σ² / 2L a slot. A queue that forgets within a third has shown its true rate already.
    """
    allowances = []
    for before, after, drift in zip(middle.backlog, last.backlog, last.drift, strict=True):
        share = remembered(before, after)
        allowances.append(share and share * last.time.mean() * drift.var() / (2 * after.mean()))
    return np.array(allowances)


def remembered(before: Array, after: Array) -> float:
    """Return how much the runs' backlogs in one third tell of those in the next, from 0 to 1."""
    varies = before.std() > 0 and after.std() > 0
    return max(float(np.corrcoef(before, after)[0, 1]), 0.0) if varies else 0.0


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

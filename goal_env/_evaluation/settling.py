"""The tests by which simulated runs show that their means are long-run averages.

Each run is cut into thirds, of which the first is the warm-up. The runs are independent, so each
test is Student's, on one number from every run.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from goal_env._core.policy import Policy
from goal_env._core.problem import FIGURES, Target
from goal_env._types import Array

_FALSE_ALARM = 2e-4  # the chance that one test fails runs that have settled
_NEGLIGIBLE = 1e-3  # a change below this share of a figure, or of the budget, is no trend
_APART = 3e-3  # runs whose lasting differences are below this share of the optimum are alike
_FEWEST_SAMPLES = 40  # that the measured part of a run must send, or could have paid for


class Third(NamedTuple):
    """Each run's means over a third of its slots. Every field has an entry for each run."""

    cost: Array
    resource: Array
    reconstruction_error: Array
    #: The regret of its actions, or 0 where that is not known.
    regret: Array
    backlog: Array
    #: How far the queue rose, for each slot.
    drift: Array

    @staticmethod
    def side_by_side(groups: Sequence["Third"]) -> "Third":
        """Return several groups of runs as one."""
        return Third(*map(np.concatenate, zip(*groups, strict=True)))


def margin(values: Array, miss: float = 0.05) -> float:
    """Return half the width of a mean's interval, which misses with probability `miss`."""
    scale = float(np.abs(values).max()) or 1.0  # the square of a steep penalty could overflow
    deviation = scale * float((values / scale).std(ddof=1))
    return float(stdtrit(len(values) - 1, 1 - miss / 2)) * deviation / len(values) ** 0.5


def why_unsettled(
    policy: Policy, optimum: Target, middle: Third, last: Third, slots: int
) -> str | None:
    """Return what shows that the runs have not settled, or None. A third has so many slots."""
    for name in (*FIGURES, "regret"):
        before, after = getattr(middle, name), getattr(last, name)
        negligible = _NEGLIGIBLE * abs(after.mean())
        if name == "regret":
            negligible = _NEGLIGIBLE * (10 * after.mean() + abs(optimum.cost) / 100)
        if differs_from_zero(after - before, negligible):
            return f"the simulated {name} was still changing"
    budget = policy.queue.budget if policy.reads_queue else policy.problem.budget or 0.0
    if policy.reads_queue and _queue_is_moving(middle.drift, last.drift, budget):
        return "the simulated queue was still changing"
    spent = (middle.resource + last.resource).mean() / 2
    sample_cost = min(policy.problem.amounts)
    if budget and 2 * slots * max(budget, spent) < _FEWEST_SAMPLES * sample_cost:
        return "the budget had paid for too few samples to tell"
    return None


def keep_apart(optimum: Target, middle: Third, last: Third) -> bool:
    """Return whether some runs keep losing more than others, as they do in separate classes."""
    before, after = (third.regret if optimum.regret else third.cost for third in (middle, last))
    scale = abs(optimum.cost) or float(np.abs(after).max()) or 1.0
    products = (before - before.mean()) / scale * ((after - after.mean()) / scale)
    return bool(products.mean() > margin(products, 0.01) + _APART**2)


def _queue_is_moving(middle: Array, last: Array, budget: float) -> bool:
    """Return whether the queues drift together, or some keep rising while others keep falling.

    A settled queue that rose in one third is, if anything, likelier to fall in the next.
    """
    negligible = _NEGLIGIBLE * budget
    persistence = np.sign(middle) * last
    return differs_from_zero((middle + last) / 2, negligible) or (
        persistence.mean() > 0 and differs_from_zero(persistence, negligible)
    )


def differs_from_zero(values: Array, negligible: float) -> bool:
    """Return whether the runs' mean is surely further from 0 than is negligible."""
    return bool(abs(values.mean()) > margin(values, _FALSE_ALARM) + negligible)

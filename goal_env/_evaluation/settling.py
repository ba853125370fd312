"""The tests by which simulated runs show that their means are long-run averages.

Each run is cut into thirds, of which the first is the warm-up. The runs are independent, so each
test is Student's, on one number from every run.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from goal_env._evaluation.policy import Policy
from goal_env._problems.base import FIGURES
from goal_env._types import Array

_FALSE_ALARM = 2e-4  # the chance that one test fails runs that have settled
_NEGLIGIBLE = 1e-3  # a change below this share of a figure, or of the budget, is no trend
_FEWEST_SAMPLES = 40  # that the measured part of a run must send, or could have paid for


class Third(NamedTuple):
    """What the runs did in a third of their slots. The last axis of each array is the run."""

    #: The means of the `FIGURES`, a row for each.
    figures: Array
    #: The mean of the queue.
    backlog: Array
    #: How far the queue rose, for each slot.
    drift: Array


def margin(values: Array, miss: float = 0.05) -> float:
    """Half the width of the confidence interval of a mean, which misses with probability `miss`."""
    scale = float(np.abs(values).max()) or 1.0  # the square of a steep penalty could overflow
    deviation = scale * float((values / scale).std(ddof=1))
    return float(stdtrit(len(values) - 1, 1 - miss / 2)) * deviation / len(values) ** 0.5


def why_unsettled(policy: Policy, middle: Third, last: Third, slots: int) -> str | None:
    """What shows that the runs have not settled, or None. `slots` is the length of a third."""
    for name, before, after in zip(FIGURES, middle.figures, last.figures, strict=True):
        if _differs_from_zero(after - before, _NEGLIGIBLE * abs(after.mean())):
            return f"the simulated {name} was still changing"
    budget = policy.queue.budget if policy.reads_queue else policy.problem.budget or 0.0
    if policy.reads_queue and _queue_is_moving(middle.drift, last.drift, budget):
        return "the simulated queue was still changing"
    spent = (middle.figures + last.figures)[FIGURES.index("resource")].mean() / 2
    sample_cost = min(policy.problem.sample_costs)
    if budget and 2 * slots * max(budget, spent) < _FEWEST_SAMPLES * sample_cost:
        return "the budget had paid for too few samples to tell"
    return None


def _queue_is_moving(middle: Array, last: Array, budget: float) -> bool:
    """Whether the queues drift together, or some keep rising while others keep falling.

    A settled queue that rose in one third is, if anything, likelier to fall in the next.
    """
    negligible = _NEGLIGIBLE * budget
    persistence = np.sign(middle) * last
    return _differs_from_zero((middle + last) / 2, negligible) or (
        persistence.mean() > 0 and _differs_from_zero(persistence, negligible)
    )


def _differs_from_zero(values: Array, negligible: float) -> bool:
    return bool(abs(values.mean()) > margin(values, _FALSE_ALARM) + negligible)

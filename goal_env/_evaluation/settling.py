"""The tests by which simulated runs show that their means are long-run averages.

Each run is cut into thirds, of which the first is the warm-up. The runs are independent, so each
test is Student's, on one number from every run.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from goal_env._core.policy import Policy
from goal_env._core.problem import Problem, Target
from goal_env._evaluation.ascent import RUNAWAY
from goal_env._support.types import Array

_FALSE_ALARM = 2e-4  # the probability that one test fails runs that have settled
_NEGLIGIBLE = 1e-3  # a change below this share of a figure, or of the budget, is no trend
_APART = 3e-3  # runs whose lasting differences are below this share of the optimum are alike
_RARE = 0.25  # a slot whose deviation is this share of the root of the sum of squares dominates it
_FEWEST_SAMPLES = 40  # that the measured part of a run must send, or could have paid for


class Third(NamedTuple):
    """Each run's means per unit of time over a third of its steps, with a last axis for the run."""

    #: The problem's figures, and "regret", which is that of its actions or 0 if that is not known.
    means: dict[str, Array]
    #: For each queue, its mean backlog, and how fast it rose.
    backlog: Array
    drift: Array
    #: The time that the third took.
    time: Array

    @staticmethod
    def joined(thirds: Sequence["Third"], join: Callable[[list[Array]], Array]) -> "Third":
        """Return several as one, whose every array is what `join` makes of theirs."""
        means = {name: join([one.means[name] for one in thirds]) for name in thirds[0].means}
        others = (join([one[k] for one in thirds]) for k in range(1, len(Third._fields)))  # type: ignore[misc]
        return Third(means, *others)


def without_ratio_bias(middle: Third, last: Third) -> tuple[Third, Third]:
    """Return both thirds less the bias of dividing by a random time, by the jackknife.

    That bias halves if a run is twice as long (Quenouille, 1956). It is 0 without durations.
    """
    weight = (middle.time - last.time) / (middle.time + last.time)
    shifts = {name: weight * (middle.means[name] - last.means[name]) for name in middle.means}

    def shifted(third: Third) -> Third:
        means = {name: third.means[name] + shift for name, shift in shifts.items()}
        return third._replace(means=means, drift=third.drift + weight * (middle.drift - last.drift))

    return shifted(middle), shifted(last)


def margin(values: Array, miss: float = 0.05) -> float:
    """Return half the width of a mean's interval, which misses with probability `miss`."""
    scale = float(np.abs(values).max()) or 1.0  # the square of a steep penalty could overflow
    deviation = scale * float((values / scale).std(ddof=1))
    return float(stdtrit(len(values) - 1, 1 - miss / 2)) * deviation / len(values) ** 0.5


def why_unsettled(
    policy: Policy, optimum: Target, middle: Third, last: Third, *, may_spread: bool
) -> str | None:
    """Return what shows that the runs have not settled, or None.

    Queues that dual ascent has brought to their levels `may_spread` about those, and so drift by as
    much as one run's does by chance. The intervals then allow for that.
    """
    problem = policy.problem
    for name, before in middle.means.items():
        after = last.means[name]
        negligible = _NEGLIGIBLE * abs(after.mean())
        if name == "regret":
            negligible = _NEGLIGIBLE * (10 * after.mean() + abs(optimum.cost) / 100)
        if differs_from_zero(after - before, negligible):
            return f"the simulated {name} was still changing"
    budgets = np.ravel(policy.queue.budget) if policy.reads_queue else budgets_of(problem)
    for k, (name, budget) in enumerate(
        zip(problem.constraints.priced_figures, budgets, strict=True)
    ):
        is_held = last.backlog[k].mean() < RUNAWAY / 2 * np.ravel(problem.constraints.most_spent)[k]
        negligible = _NEGLIGIBLE * budget + may_spread * is_held * last.drift[k].std() / 2
        if policy.reads_queue and _queue_is_moving(middle.drift[k], last.drift[k], negligible):
            return "the simulated queue was still changing"
        spent = (middle.means[name] + last.means[name]).mean() / 2
        sample_cost = min(*problem.constraints.amounts, np.ravel(problem.constraints.most_spent)[k])
        if (
            budget
            and np.mean(middle.time + last.time) * max(budget, spent)
            < _FEWEST_SAMPLES * sample_cost
        ):
            return "the budget had paid for too few samples to tell"
    return None


def budgets_of(problem: Problem) -> Array:
    """Return an array of the budgets, which has a single 0 if there are none."""
    return np.ravel(0.0 if problem.budget is None else problem.budget)


def keep_apart(optimum: Target, middle: Third, last: Third) -> bool:
    """Return whether some runs keep losing more than others, as they do in separate classes."""
    before, after = (
        third.means["regret" if optimum.regret else "cost"] for third in (middle, last)
    )
    scale = abs(optimum.cost) or float(np.abs(after).max()) or 1.0
    products = (before - before.mean()) / scale * ((after - after.mean()) / scale)
    return bool(products.mean() > margin(products, 0.01) + _APART**2)


def halves_differ(optimum: Target, middle: Third, last: Third) -> bool:
    """Return whether the even runs and the odd ones differ in any figure."""
    for name in middle.means:
        values = middle.means[name] + last.means[name]
        pairs = values[: len(values) // 2 * 2].reshape(-1, 2)
        size = abs(optimum.cost) if name == "regret" else abs(values.mean())
        if differs_from_zero(pairs[:, 0] - pairs[:, 1], 0.1 * _NEGLIGIBLE * size):
            return True
    return False


def rests_on_rare_slots(largest: float, mean: float, spread: float, n_steps: int) -> bool:
    """Return whether one of so many slots moves the mean cost, and makes much of its variance.

    With such a heavy tail, slots that no run has met may matter more than all that were met.
    `largest` is the greatest size of a slot's cost, and `spread` is the costs' standard deviation.
    """
    moves_mean = largest / n_steps > _NEGLIGIBLE * abs(mean)
    return moves_mean and largest - abs(mean) > _RARE * spread * n_steps**0.5


def _queue_is_moving(middle: Array, last: Array, negligible: float) -> bool:
    """Return whether the queues drift together, or some keep rising while others keep falling.

    A settled queue that rose in one third is, if anything, likelier to fall in the next.
    """
    persistence = np.sign(middle) * last
    return differs_from_zero((middle + last) / 2, negligible) or (
        persistence.mean() > 0 and differs_from_zero(persistence, negligible)
    )


def differs_from_zero(values: Array, negligible: float) -> bool:
    """Return whether the runs' mean is surely further from 0 than is negligible."""
    return bool(abs(values.mean()) > margin(values, _FALSE_ALARM) + negligible)

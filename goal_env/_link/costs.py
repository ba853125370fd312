"""What a scenario's slots cost on average, and the range that its long-run costs lie in."""

import functools
from typing import NamedTuple

import numpy as np
from scipy import sparse

from goal_env._link.kernel import kernel_of
from goal_env._link.parts import PARTS, penalty_table
from goal_env._link.scenario import Scenario, is_plain, pulls, state_space
from goal_env._markov.chains import long_run
from goal_env._markov.threads import one_thread
from goal_env._mdp.process import LARGEST_COST
from goal_env._support.types import Array


class SlotMeans(NamedTuple):
    """Tables of a slot's mean in each state: if silent, if sending, and the difference."""

    silent: Array
    sending: Array
    saving: Array


def mean_costs(scenario: Scenario) -> SlotMeans:
    """Return the mean cost of one slot, in each state and under each action."""
    if not is_plain(scenario):
        return _listed_means(scenario, kernel_of(scenario).cost)
    return _plain_means(scenario, scenario.cost)


def mean_errors(scenario: Scenario) -> SlotMeans:
    """Return the mean reconstruction error of one slot, in each state and under each action."""
    if not is_plain(scenario):
        return _listed_means(scenario, kernel_of(scenario).error)
    return _plain_means(scenario, 1 - np.eye(scenario.n_states))


def _listed_means(scenario: Scenario, mid_slot_means: Array) -> SlotMeans:
    """Return the means of a quantity that the kernel lists for each mid-slot state."""
    silent, sending = (
        (transmit @ mid_slot_means).reshape(state_space(scenario).shape)
        for transmit in kernel_of(scenario).transmit
    )
    return SlotMeans(silent, sending, silent - sending)


def _plain_means(scenario: Scenario, cost: Array) -> SlotMeans:
    """Return the means of a matrix in closed form, since a plain link may be too large to list."""
    silent = after_delay(scenario, cost)
    success = scenario.success_prob or 0.0
    delivered = np.diag(silent)[:, None]
    sending = (1 - success) * silent + success * delivered
    return SlotMeans(silent, sending, success * (silent - delivered))


def after_delay(scenario: Scenario, cost: Array) -> Array:
    """Return P^delay · cost: the mean cost of a slot with source i and new estimate j."""
    if not scenario.delay:
        return cost
    transition = scenario.transition
    if np.count_nonzero(transition) < transition.size / 30:
        return sparse.csr_array(transition) @ cost
    return transition @ cost


def least_costs(scenario: Scenario) -> Array:
    """Return the least that a slot can cost, for each state of the source."""
    age = scenario.age
    if age is None:
        return scenario.cost.min(axis=1)
    cost = scenario.cost
    weights = penalty_table(age)
    if age.kind == "information":
        weights = weights[..., scenario.delay :]
    else:  # the age is 0 just when the estimate is right
        right = np.eye(len(cost), dtype=bool)
        ends = weights[..., 1:].min(axis=-1), weights[..., 1:].max(axis=-1)
        weights = np.stack([np.where(right, weights[..., 0], end) for end in ends], axis=-1)
    return np.minimum(cost * weights.min(axis=-1), cost * weights.max(axis=-1)).min(axis=1)


@functools.lru_cache(maxsize=8)
def cost_range(scenario: Scenario) -> tuple[float, float]:
    """Return the floor, which is the mean of `least_costs`, and the best silence's excess."""
    least = least_costs(scenario)
    distribution = scenario.stationary
    floor = float(distribution @ least)
    if scenario.age is None:
        return floor, float((distribution @ (scenario.cost - least[:, None])).min())
    return floor, max(float(_silent_costs(scenario).min()) - floor, 0.0)


def _silent_costs(scenario: Scenario) -> Array:
    """Return the long-run cost of silence on each estimate. Of the parts, only the age matters."""
    link = scenario.replace(**dict.fromkeys(PARTS) | {"age": scenario.age}, success_prob=1.0)
    kernel = kernel_of(link)
    shape = state_space(link).shape
    start = (kernel.start > 0) / link.n_states
    with one_thread():
        stationary = long_run(kernel.transmit[0] @ kernel.advance, start).reshape(shape)
    return (stationary * mean_costs(link).silent).sum(axis=(0, 2)) / stationary.sum(axis=(0, 2))


def cost_unit(scenario: Scenario) -> float:
    """Return a cost that is neither large nor small for the scenario, to measure rounding by.

    With an age, silence is no guide: it grows with the cap, and the optimum does not.
    """
    if scenario.age is None:
        return cost_range(scenario)[1]
    weights = penalty_table(scenario.age)
    sizes = np.abs(scenario.cost)
    typical = float(scenario.stationary @ sizes @ scenario.stationary)
    return typical * float(weights[weights > 0].min()) if weights.any() else 0.0


class CostSizes(NamedTuple):
    """The sizes of a link's costs. All three are in proportion to its costs.

    With a steep penalty they lie hundreds of orders of magnitude apart, and the optimum may be
    anywhere between. So a solver measures rounding against the answer, and never against `largest`.
    """

    #: What a solver divides the costs by. It is positive, and leaves room for sums of them.
    unit: float
    #: What stands in for the size of an answer near 0. It is 0 only if every cost is.
    small: float
    #: The greatest cost of any slot, whatever its sign.
    largest: float


@functools.lru_cache(maxsize=8)
def cost_sizes(scenario: Scenario) -> CostSizes:
    """Return the sizes of a link's costs, from which the solvers take their tolerances."""
    sizes = np.abs(scenario.cost)
    if scenario.age is None:
        largest = float(sizes.max())
        steps = scenario.cost - least_costs(scenario)[:, None]
        steps = steps[steps > 1e-12 * sizes]  # the rest is rounding in the user's matrix
    else:
        weights = penalty_table(scenario.age)
        largest = float((sizes * weights.max(axis=-1)).max())
        steps = sizes * weights.min(axis=-1, where=weights > 0, initial=weights.max())
        steps = steps[steps > 0]
    usual = cost_unit(scenario) or float(steps.max(initial=0)) or largest
    small = min(usual, 1e3 * float(steps.min(initial=np.inf)), largest)
    return CostSizes(max(usual, largest / LARGEST_COST) or 1.0, small, largest)


def base_costs(scenario: Scenario) -> Array:
    """Return, for each state of the source, the cost that a solver measures all others from.

    It is the least cost, unless a steep penalty on a negative cost puts that so far below the
    usual ones that they would be lost beside it. A puller's states do not tell the source, so all
    have the mean.
    """
    least = least_costs(scenario)
    if pulls(scenario):
        return np.full_like(least, scenario.stationary @ least)
    if scenario.age is None:
        return least
    return np.maximum(least, -1e3 * cost_sizes(scenario).small)

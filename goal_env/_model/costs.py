"""What a scenario's slots cost on average, and the range that its long-run costs lie in."""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from goal_env._markov.chains import long_run
from goal_env._markov.threads import one_thread
from goal_env._model.kernel import kernel_of
from goal_env._model.network import Network, links_of
from goal_env._model.parts import penalty_table
from goal_env._model.scenario import Scenario, parts_of, state_space
from goal_env._types import Array

_LARGEST_IN_UNITS = 1e250


class SlotMeans(NamedTuple):
    """Tables of a slot's mean: if silent, if sending, and the first less the second."""

    silent: Array
    sending: Array
    saving: Array


def mean_costs(scenario: Scenario) -> SlotMeans:
    if parts_of(scenario):
        return _listed_means(scenario, kernel_of(scenario).charge)
    return _plain_means(scenario, scenario.cost)


def mean_errors(scenario: Scenario) -> SlotMeans:
    """The same for the reconstruction error."""
    if parts_of(scenario):
        return _listed_means(scenario, kernel_of(scenario).error)
    return _plain_means(scenario, 1 - np.eye(scenario.n_states))


def _listed_means(scenario: Scenario, by_middle: Array) -> SlotMeans:
    silent, sending = (
        (transmit @ by_middle).reshape(state_space(scenario).shape)
        for transmit in kernel_of(scenario).transmit
    )
    return SlotMeans(silent, sending, silent - sending)


def _plain_means(scenario: Scenario, charge: Array) -> SlotMeans:
    """In closed form, since a plain link may be too large to list."""
    silent, success = after_delay(scenario, charge), scenario.success_prob or 0.0
    delivered = np.diag(silent)[:, None]
    sending = (1 - success) * silent + success * delivered
    return SlotMeans(silent, sending, success * (silent - delivered))


def after_delay(scenario: Scenario, charge: Array) -> Array:
    """P^delay · charge: what a step from source i with new estimate j is charged on average."""
    if not scenario.delay:
        return charge
    matrix: Any = scenario.transition
    thin = np.count_nonzero(matrix) < matrix.size / 30
    return (sparse.csr_array(matrix) if thin else matrix) @ charge


def least_costs(scenario: Scenario) -> Array:
    """For each state of the source, the least that a slot can be charged for it."""
    if (age := scenario.age) is None:
        return scenario.cost.min(axis=1)
    weights, cost = penalty_table(age), scenario.cost
    if age.kind == "information":
        weights = weights[..., scenario.delay :]
    else:  # the age is 0 just when the estimate is right
        right = np.eye(len(cost), dtype=bool)
        ends = weights[..., 1:].min(axis=-1), weights[..., 1:].max(axis=-1)
        weights = np.stack([np.where(right, weights[..., 0], end) for end in ends], axis=-1)
    return np.minimum(cost * weights.min(axis=-1), cost * weights.max(axis=-1)).min(axis=1)


@functools.lru_cache(maxsize=8)
def cost_range(scenario: Scenario) -> tuple[float, float]:
    """The floor, which is the mean least charge, and how much more the best silence costs."""
    least, law = least_costs(scenario), scenario.stationary
    if scenario.age is None:
        return float(law @ least), float((law @ (scenario.cost - least[:, None])).min())
    floor = float(law @ least)
    return floor, max(float(_silent_costs(scenario).min()) - floor, 0.0)


def _silent_costs(scenario: Scenario) -> Array:
    """The long-run cost of staying silent on each estimate. Channel and battery play no part."""
    link = scenario.replace(channel=None, success_prob=1.0, battery=None)
    kernel, shape = kernel_of(link), state_space(link).shape
    start = (kernel.start > 0) / link.n_states
    with one_thread():
        slots = long_run(kernel.transmit[0] @ kernel.advance, start).reshape(shape)
    return (slots * mean_costs(link).silent).sum(axis=(0, 2)) / slots.sum(axis=(0, 2))


def cost_unit(scenario: Scenario) -> float:
    """A cost that is neither large nor small for the scenario, to measure rounding against.

    With an age, silence is no guide: it grows with the cap, and the optimum does not.
    """
    if scenario.age is None:
        return cost_range(scenario)[1]
    weights, sizes = penalty_table(scenario.age), np.abs(scenario.cost)
    typical = float(scenario.stationary @ sizes @ scenario.stationary)
    return typical * float(weights[weights > 0].min()) if weights.any() else 0.0


class CostSizes(NamedTuple):
    """The sizes of a link's charges. All three are in proportion to its costs.

    With a steep penalty they lie hundreds of orders of magnitude apart, and the optimum may be
    anywhere between. So a solver measures rounding against the answer, and never against `largest`.
    """

    #: What a solver divides the charges by. It is positive, and leaves room for sums of them.
    unit: float
    #: What stands in for the size of an answer near 0. It is 0 only if every charge is.
    small: float
    #: The greatest charge of any slot, whatever its sign.
    largest: float


@functools.lru_cache(maxsize=8)
def cost_sizes(scenario: Scenario) -> CostSizes:
    sizes = np.abs(scenario.cost)
    if scenario.age is None:
        largest, steps = float(sizes.max()), scenario.cost - least_costs(scenario)[:, None]
        steps = steps[steps > 1e-12 * sizes]  # the rest is rounding in the user's matrix
    else:
        weights = penalty_table(scenario.age)
        largest = float((sizes * weights.max(axis=-1)).max())
        steps = sizes * weights.min(axis=-1, where=weights > 0, initial=weights.max())
        steps = steps[steps > 0]
    usual = cost_unit(scenario) or float(steps.max(initial=0)) or largest
    small = min(usual, 1e3 * float(steps.min(initial=np.inf)), largest)
    return CostSizes(max(usual, largest / _LARGEST_IN_UNITS) or 1.0, small, largest)


def total_cost_sizes(problem: Scenario | Network) -> CostSizes:
    """`cost_sizes` of all the links together. Its unit is a power of two, so no digit is lost."""
    sizes = [(count, cost_sizes(link)) for link, count in links_of(problem).items()]
    return CostSizes(
        power_of_two(max((own.unit for _, own in sizes if own.largest), default=1.0)),
        sum(count * own.small for count, own in sizes),
        sum(count * own.largest for count, own in sizes),
    )


def power_of_two(size: float) -> float:
    """The greatest that is at most `size`."""
    return math.ldexp(0.5, math.frexp(size)[1])


def base_costs(scenario: Scenario) -> Array:
    """For each state of the source, the charge that a solver measures all others from.

    It is the least charge, unless a steep penalty on a negative cost puts that so far below the
    usual ones that they would be lost beside it.
    """
    least = least_costs(scenario)
    if scenario.age is None:
        return least
    return np.maximum(least, -1e3 * cost_sizes(scenario).small)


def total_cost_range(problem: Scenario | Network) -> tuple[float, float]:
    """`cost_range`, summed over the links."""
    links = links_of(problem)
    floor, spread = np.array(list(links.values()), float) @ np.array(list(map(cost_range, links)))
    return float(floor), float(spread)

"""Whittle's index of a link: in each state, the price of sending at which it stops being worth it.

Under a fixed policy, the advantage of sending is linear in the price. So the price is raised from
0 to the next point at which an advantage changes sign, the policy is optimised just past it, and
so on. A link is *indexable* if no state that has fallen silent starts to send again.
"""

import numpy as np

from goal_env._errors import ConvergenceError
from goal_env._exact.iteration import PolicyIteration
from goal_env._exact.links import mdp_of
from goal_env._markov.threads import one_thread
from goal_env._model.scenario import Scenario, never_delivers
from goal_env._types import Array

_MANY_STATES = 2000  # beyond, the price rises by at least a hundredth at a time
_MOST_PRICES = 20_000


def whittle_index(link: Scenario) -> tuple[Array, bool]:
    """A table of the highest price at which each state sends, and whether the link is indexable.

    It is 0 where sending is not worth it even for free, and infinite where it always is, as when
    one delivery leads to a better estimate to stay silent on for ever.
    """
    if never_delivers(link):
        return np.zeros(link._space.shape), True
    mdp = mdp_of(link)
    least_rise = 1e-2 if mdp.silent_cost.size > _MANY_STATES else 1e-7
    with one_thread(), np.errstate(all="ignore"):
        iteration, price, indexable = PolicyIteration(mdp), 1e-9, True
        send = iteration.optimise(price)[0].send
        index = np.zeros(send.shape)
        for _ in range(_MOST_PRICES):
            advantage, step = iteration.saving(price) - price, price + 1
            slope = (iteration.saving(price + step) - price - step - advantage) / step
            turning = np.where(send, slope < -1e-9, slope > 1e-9) & mdp.choices
            if not turning.any():
                return mdp.to_table(np.where(send, np.inf, index)) * mdp.unit, indexable
            turns = np.where(turning, np.maximum(price - advantage / slope, price), np.inf)
            first = turns.min()
            price = first * (1 + least_rise) + 1e-9
            before, send = send, iteration.optimise(price)[0].send
            # A state may also fall silent because another has, at that one's price.
            index = np.where(before & ~send, np.where(turns <= price, turns, first), index)
            if (send & ~before).any():
                gain = (iteration.saving(price) - price)[send & ~before].max()
                indexable = indexable and gain < 1e-10 * (1 + price)
    raise ConvergenceError(f"Whittle's index did not settle in {_MOST_PRICES:,} prices")


def coarse_index(link: Scenario, prices: Array) -> Array:
    """Much the same table, from the optimum at a few rising prices, and never above the last."""
    if never_delivers(link):
        return np.zeros(link._space.shape)
    mdp = mdp_of(link)
    index, before, last = np.zeros(mdp.silent_cost.shape), np.zeros(mdp.silent_cost.shape), 0.0
    with one_thread(), np.errstate(all="ignore"):
        iteration = PolicyIteration(mdp)
        for price in prices / mdp.unit:
            iteration.optimise(price)
            advantage = iteration.saving(price) - price - 1e-9
            crossing = last + (price - last) * before / (before - advantage)
            index = np.where(advantage > 0, price, np.where(before > 0, crossing, index))
            before, last = advantage, price
    return mdp.to_table(index * mdp.choices) * mdp.unit

"""Whittle's index of a link: in each state, the price of sending at which it stops being worth it.

Under a fixed policy, the advantage of sending is linear in the price. So the price is raised from
0 to the next point at which an advantage changes sign, the policy is optimised just past it, and
so on. A link is *indexable* if no state that has fallen silent starts to send again.
"""

import numpy as np

from goal_env._errors import ConvergenceError
from goal_env._markov.threads import one_thread
from goal_env._model.scenario import Scenario, never_delivers, state_space
from goal_env._solvers.iteration import PolicyIteration
from goal_env._solvers.link import mdp_of
from goal_env._types import Array

_MANY_STATES = 2000  # beyond, the price rises by at least a hundredth at a time
_MOST_PRICES = 20_000


def whittle_index(link: Scenario) -> tuple[Array, bool]:
    """Return the highest price at which each state sends, and whether the link is indexable.

    It is 0 where sending is not worth it even for free, and infinite where it always is, as when
    one delivery leads to a better estimate to stay silent on for ever.
    """
    if never_delivers(link):
        return np.zeros(state_space(link).shape), True
    mdp = mdp_of(link)
    least_rise = 1e-2 if mdp.silent_cost.size > _MANY_STATES else 1e-7
    nearly_free = 1e-9 * mdp.small
    with one_thread(), np.errstate(all="ignore"):
        iteration = PolicyIteration(mdp, keep_ties=True)
        price = nearly_free
        indexable = True
        send = before = iteration.optimise(price)[0].send
        index = np.zeros(send.shape)
        for _ in range(_MOST_PRICES):
            advantage, margin = iteration.advantage(price)
            if not np.isfinite(advantage).all():
                raise ConvergenceError("Whittle's index is beyond double precision on this link")
            indexable = indexable and not (advantage > 10 * margin)[send & ~before].any()
            # The step is so long that no advantage, however large, hides its own slope.
            step = price + mdp.small + np.abs(advantage).max()
            slope = (iteration.advantage(price + step)[0] - advantage) / step
            turning = np.where(send, slope < -1e-9, slope > 1e-9) & mdp.choices
            if not turning.any():
                return mdp.to_table(np.where(send, np.inf, index)) * mdp.unit, indexable
            turns = np.where(turning, np.maximum(price - advantage / slope, 0), np.inf)
            # The next price must be far enough past a turn for policy iteration to act on it.
            clear = (turns + 2 * margin / np.abs(slope))[turning]
            first = turns[turning][clear.argmin()]
            price = max(clear.min(), max(first, price) * (1 + least_rise) + nearly_free)
            before = send
            send = iteration.optimise(price)[0].send
            # A state may also fall silent because another has, at that one's price.
            index = np.where(before & ~send, np.where(turns <= price, turns, first), index)
    raise ConvergenceError(f"Whittle's index did not settle in {_MOST_PRICES:,} prices")


def local_index(link: Scenario, prices: Array, centre: int) -> Array:
    """Return, for each state, the price nearest `prices[centre]` at which its action changes.

    It is found from the optimum at these rising prices alone, and is never above the last. Unlike
    Whittle's index, it gives the optimum near that price even if the link is not indexable.
    """
    if never_delivers(link):
        return np.zeros(state_space(link).shape)
    mdp = mdp_of(link)
    advantages = []
    with one_thread(), np.errstate(all="ignore"):
        iteration = PolicyIteration(mdp)
        for price in prices / mdp.unit:
            iteration.optimise(price)
            advantages.append((iteration.advantage(price)[0] - 1e-10 * mdp.small) * mdp.choices)
        sends = advantages[centre] > 0
        index = np.where(sends, prices[-1], 0.0)
        # From the ends inwards, so that the nearest change is the one that stays.
        for k in (*range(centre), *range(len(prices) - 2, centre - 1, -1)):
            below, above = advantages[k : k + 2]
            crossing = prices[k] + (prices[k + 1] - prices[k]) * below / (below - above)
            index = np.where((below > 0) & (above <= 0) & (sends == (k >= centre)), crossing, index)
    return mdp.to_table(index)

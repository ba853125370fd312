"""Whittle's index of a link: in each state, the price of sending at which it stops being worth it.

Under a fixed policy, the advantage of sending is linear in the price. So the price is raised from
0 to the next point at which an advantage changes sign, the policy is optimised just past it, and
so on. A link is *indexable* if no state that has fallen silent starts to send again.

If the source takes very long to reach some state, advantages and their slopes span more digits than
a float has. A small plain link is then solved in Decimals. Any other link is solved in floats, and
refused if the answer shows that digits were lost.
"""

import decimal
import math

import numpy as np

from goal_env._errors import ConvergenceError
from goal_env._markov.threads import one_thread
from goal_env._model.costs import cost_sizes
from goal_env._model.scenario import Scenario, never_delivers, pulls, state_space
from goal_env._solvers.iteration import PolicyIteration
from goal_env._solvers.link import mdp_of
from goal_env._solvers.mdp import LinkMDP, Number
from goal_env._solvers.plain_mdp import PlainMDP
from goal_env._solvers.plain_systems import SourceMatrix, narrow_order
from goal_env._types import Array

_MANY_STATES = 2000  # beyond, the price rises by at least a hundredth at a time
_MOST_PRICES = 20_000
_MOST_REPEATS = 100  # of prices whose optimal policy was met before
_LONG_WAIT = 1e6  # slots until the source reaches a state
_MOST_DECIMAL_WORK = 2e6  # multiplications, for one policy for each state; some seconds
_BEYOND_PRECISION = (
    "Whittle's index is beyond double precision on this link. This happens when some states are "
    "almost never reached, or almost never left"
)


class _FineMDP(PlainMDP):
    """A plain link in Decimals, on which policy iteration acts on far smaller advantages.

    One that hardly changes the gain may add up over a long wait, and decide another state's index.
    """

    def __init__(self, link: Scenario, resolution: decimal.Decimal) -> None:
        super().__init__(link, decimal=True)
        self._resolution = resolution

    def tolerance(self, gain: Number) -> Number:
        return super().tolerance(gain) * self._resolution


def whittle_index(link: Scenario) -> tuple[Array, bool]:
    """Return the highest price at which each state sends, and whether the link is indexable.

    It is 0 where sending is not worth it even for free, and infinite where it always is, as when
    one delivery leads to a better estimate to stay silent on for ever.
    """
    if never_delivers(link):
        return np.zeros(state_space(link).shape), True
    with one_thread(), np.errstate(all="ignore"):
        mdp = mdp_of(link)
        wait = _longest_wait(link)
        if wait <= _LONG_WAIT:
            return _raise_price(mdp, flat=1e-9)
        if (
            isinstance(mdp, PlainMDP)
            and mdp.silent_cost.size * mdp.source.work_per_policy <= _MOST_DECIMAL_WORK
            and math.isfinite(wait)
        ):
            orders = 20 + 2 * int(math.log10(wait))
            with decimal.localcontext(decimal.Context(prec=8 * orders)):
                flat = decimal.Decimal(10) ** -orders
                return _raise_price(_FineMDP(link, flat * flat), flat)
        index, indexable = _raise_price(mdp, flat=1e-9, checked=True)
    if not _is_within_precision(link, index):
        raise ConvergenceError(_BEYOND_PRECISION)
    return index, indexable


def _is_within_precision(link: Scenario, index: Array) -> bool:
    """Return whether the indices show no sign of a slope that was too slight for floats to see.

    One sign is a finite index so high that such a slope counts. The other is an infinite index for
    delivering an estimate that is itself replaced at any price, since one delivery would do.
    """
    highest = index.max(where=np.isfinite(index), initial=0)
    detour = False
    if not pulls(link):  # A puller cannot choose what is delivered.
        always = np.isinf(index.reshape(link.n_states, link.n_states, -1).max(axis=2))
        detour = bool((always.any(axis=1) & always.any(axis=0)).any())
    return bool(highest <= _LONG_WAIT * cost_sizes(link).largest and not detour)


def _longest_wait(link: Scenario) -> float:
    """Return about the longest mean time that the source takes from one state to another.

    Within a factor of two, that is the time to the commonest state plus the longest time back.
    """
    order = narrow_order(link.transition, refuse=False)
    source = SourceMatrix(link.transition[np.ix_(order, order)])
    if source.n == 1:
        return 0.0
    law = link.stationary[order]
    stop = (np.arange(source.n) == law.argmax())[None] * 1.0
    chain = source.careful_blocks(stop)
    there = chain.totals(np.ones_like(stop)).max()
    # The round trip to a state is its visits to itself before the commonest, over its probability.
    visits = chain.visits(np.eye(source.n)).diagonal()
    return float(max(there, (visits / law).max()))


def _raise_price(mdp: LinkMDP, flat: Number, *, checked: bool = False) -> tuple[Array, bool]:
    """Return the indices and whether the link is indexable, by raising the price turn by turn.

    An advantage whose slope is below `flat` never turns. If `checked`, each policy must meet its
    lower bound.
    """
    least_rise = mdp.number(1e-2 if mdp.silent_cost.size > _MANY_STATES else 1e-7)
    small, nearly_free = mdp.number(mdp.small), mdp.number(1e-9 * mdp.small)
    iteration = PolicyIteration(mdp, keep_ties=True)

    def optimal_at(price: Number) -> Array:
        policy, proof = iteration.optimise(price)
        assert proof is not None
        gain = policy.gain(price)
        if checked and not abs(gain - proof.bound) <= mdp.proof_slack(policy.gain_scale(price)):
            raise ConvergenceError(_BEYOND_PRECISION)
        return policy.send

    price = nearly_free
    indexable = True
    send = before = optimal_at(price)
    index = np.zeros_like(mdp.silent_cost)
    seen: set[int] = set()
    for count in range(_MOST_PRICES):
        # A policy is optimal on one interval of prices, so only rounding brings it back.
        seen.add(hash(np.packbits(send).tobytes()))
        advantage, margin = iteration.advantage(price)
        if count - len(seen) > _MOST_REPEATS or not np.isfinite(advantage.astype(float)).all():
            raise ConvergenceError(_BEYOND_PRECISION)
        indexable = indexable and not (advantage > 10 * margin)[send & ~before].any()
        # The step is so long that no advantage, however large, hides its own slope.
        step = price + small + np.abs(advantage).max()
        slope = (iteration.advantage(price + step)[0] - advantage) / step
        turning = np.where(send, slope < -flat, slope > flat) & mdp.choices
        if not turning.any():
            return mdp.to_table(np.where(send, np.inf, index)) * mdp.unit, indexable
        slope = np.where(turning, slope, 1)
        turns = np.where(turning, np.maximum(price - advantage / slope, 0), mdp.number(np.inf))
        # The next price must be far enough past a turn for policy iteration to act on it.
        clear = (turns + 2 * margin / np.abs(slope))[turning]
        first = turns[turning][clear.argmin()]
        price = max(clear.min(), max(first, price) * (1 + least_rise) + nearly_free)
        before = send
        send = optimal_at(price)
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

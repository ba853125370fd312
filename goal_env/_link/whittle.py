"""Whittle's index of a link, in as many digits as it needs.

If the source takes very long to reach some state, advantages and their slopes span more digits than
a float has. A small plain link is then solved in Decimals. Any other link is solved in floats, and
refused if the answer shows that digits were lost.
"""

import decimal
import math

import numpy as np

from goal_env._link.costs import cost_sizes
from goal_env._link.mdp import solvable_mdp
from goal_env._link.plain_mdp import PlainMDP
from goal_env._link.plain_systems import SourceMatrix, band_order
from goal_env._link.scenario import Scenario, pulls
from goal_env._markov.threads import one_thread
from goal_env._mdp.indices import BEYOND_PRECISION, whittle_index
from goal_env._support.errors import ConvergenceError
from goal_env._support.types import Array

_LONG_WAIT = 1e6  # slots until the source reaches a state
_MOST_DECIMAL_WORK = 2e6  # multiplications, for one policy for each state; some seconds


def link_index(link: Scenario) -> tuple[Array, Array]:
    """Return the highest price at which each state sends, and those that send again.

    It is 0 where sending is not worth it even for free, and infinite where it always is, as when
    one delivery leads to a better estimate to stay silent on for ever.
    """
    with one_thread(), np.errstate(all="ignore"):
        mdp = solvable_mdp(link)
        wait = _longest_wait(link)
        if wait <= _LONG_WAIT:
            return whittle_index(mdp)
        if (
            isinstance(mdp, PlainMDP)
            and mdp.start.size * mdp.source.work_per_policy <= _MOST_DECIMAL_WORK
            and math.isfinite(wait)
        ):
            orders = 20 + 2 * int(math.log10(wait))
            with decimal.localcontext(decimal.Context(prec=8 * orders)):
                # An advantage that hardly changes the gain may add up over a long wait, and decide
                # another state's index. So policy iteration must act on far smaller ones.
                fine, flat = PlainMDP(link, decimal=True), decimal.Decimal(10) ** -orders
                fine.precision = decimal.Decimal(fine.precision) * flat * flat  # type: ignore[assignment]
                return whittle_index(fine, flat)
        index, sends_again = whittle_index(mdp, checked=True)
    if not _is_within_precision(link, index):
        raise ConvergenceError(BEYOND_PRECISION)
    return index, sends_again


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
    order = band_order(link.transition, refuse=False)
    source = SourceMatrix(link.transition[np.ix_(order, order)])
    if source.n == 1:
        return 0.0
    distribution = link.stationary[order]
    stop = (np.arange(source.n) == distribution.argmax())[None] * 1.0
    chain = source.careful_blocks(stop)
    there = chain.totals(np.ones_like(stop)).max()
    # The round trip to a state is its visits to itself before the commonest, over its probability.
    visits = chain.visits(np.eye(source.n)).diagonal()
    return float(max(there, (visits / distribution).max()))

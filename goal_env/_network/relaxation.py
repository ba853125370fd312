"""A network's lower bound: let its channels, like its budget, bind only on average.

With a price ν on each use of a channel and λ on what is spent, the network falls apart into one
problem for each distinct source, at those prices.
"""

from __future__ import annotations

import functools
from contextlib import suppress

import numpy as np

from goal_env._core.solution import Relaxation
from goal_env._core.tabular import TabularProblem
from goal_env._mdp.columns import Infeasible
from goal_env._mdp.process import power_of_two
from goal_env._mdp.relaxation import relax_arms
from goal_env._network.exactly import at_exact_share, exact_arm
from goal_env._network.network import Network, layout_of
from goal_env._support.errors import BudgetsInConflict, ConvergenceError, InputError
from goal_env._support.types import Array


def savings_of(relaxed: Relaxation) -> tuple[Array, ...]:
    """Return for each distinct source a table of what the actions from 1 up save, unpriced."""
    return relaxed._savings


def at_its_share(network: Network, source: int) -> TabularProblem:
    """Return a distinct source's problem, within what it uses in the relaxed optimum."""
    is_contended, (acts, spent) = (
        network.channels < network.n_links,
        relaxation(network)._used[source],
    )
    is_limited = is_contended or network.budget is not None
    member = layout_of(network).members[source]
    if network.exactly:
        return at_exact_share(member, acts, None if network.budget is None else spent)
    return member.at_share(acts if is_contended else None, spent if is_limited else None)


def over_budget(network: Network) -> BudgetsInConflict:
    """Return the error for a network that cannot keep its budget."""
    return BudgetsInConflict(
        f"no policy keeps the budget of {network.budget:g}: the sources spend more than that, "
        + (f"whichever {network.channels} act" if network.exactly else "passive or not")
    )


def _check_starts(network: Network) -> None:
    """Name a source whose own optimum depends on the start, with a free channel or with none."""
    layout = layout_of(network)
    for source, member in zip(layout.distinct, layout.members, strict=True):
        try:
            for acts in None, 0.0:
                with suppress(ConvergenceError):
                    member.at_share(acts, None).solve()
        except InputError as error:
            raise InputError(f"sources[{layout.sources.index(source)}]: {error}") from None


@functools.lru_cache(maxsize=4)
def relaxation(network: Network) -> Relaxation:
    """Return a network's lower bound and its prices. It is cached, since every score needs it."""
    layout = layout_of(network)
    arms = (exact_arm(one) if network.exactly else one.arm() for one in layout.members)
    mdps, usages = zip(*arms, strict=True)
    counts = np.array(list(layout.distinct.values()), float)
    # The limits are on the channels, on spending and on resting. Any of them may not bind.
    units = np.array([1, power_of_two(max(one.most_spent for one in layout.members) or 1.0), 1])
    budget = min(network.budget or 0, layout.most_spent * 2)
    limits = np.array([layout.most_senders, budget, network.n_links - layout.most_senders])
    binds = np.flatnonzero(
        [network.channels < network.n_links, network.budget is not None, network.exactly]
    )
    prices = np.zeros(3)
    in_units = [usage[binds] / units[binds, None] for usage in usages]
    try:
        cost, prices[binds], spent, saved, values = relax_arms(
            mdps, counts, in_units, (limits / units)[binds]
        )
    except Infeasible:
        raise over_budget(network) from None
    except ConvergenceError:
        _check_starts(network)
        raise
    used = np.array([usage[:2] @ own for usage, own in zip(usages, spent, strict=True)])
    of_acting, multiplier, of_resting = (prices / units).tolist()
    relaxed = Relaxation(cost, of_acting - of_resting, multiplier, float(counts @ used[:, 1]))
    vars(relaxed).update(_used=used, _savings=tuple(table[..., 1:] for table in saved))
    vars(relaxed).update(_values=tuple(table[..., None] for table in values))
    return relaxed

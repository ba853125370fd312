"""A network's lower bound: let its channels, like its budget, bind only on average.

With a price ν on each use of a channel and λ on what is spent, the network falls apart into one
problem for each distinct source, at the price ν + λ·c.
"""

from __future__ import annotations

import functools

import numpy as np

from goal_env._core.solution import Relaxation
from goal_env._link.mdp import check_solvable, solvable_mdp
from goal_env._link.scenario import Scenario
from goal_env._link.slot import SEND
from goal_env._mdp.process import power_of_two
from goal_env._mdp.relaxation import relax_arms
from goal_env._network.network import Network, layout_of
from goal_env._types import Array


def rates_of(relaxed: Relaxation) -> tuple[float, ...]:
    """Return each distinct source's rate of sending in the relaxed optimum."""
    return relaxed._rates


def savings_of(relaxed: Relaxation) -> tuple[Array, ...]:
    """Return for each distinct source a table of what sending saves, before its price."""
    return relaxed._savings


@functools.lru_cache(maxsize=4)
def relaxation(network: Network) -> Relaxation:
    """Return a network's lower bound and its prices. It is cached, since every score needs it."""
    layout = layout_of(network)
    for link in layout.distinct:
        check_solvable(link)
    counts = np.array(list(layout.distinct.values()), float)
    sample_costs = np.array([link.sample_cost for link in layout.distinct])
    # There are two limits: what a sample of each source takes of them, and how much there is.
    unit = power_of_two(sample_costs.max())
    usage = np.column_stack([np.ones(len(counts)), sample_costs / unit])[..., None]
    limits = np.array([layout.most_senders, min(network.budget or 0, layout.most_spent * 2) / unit])
    binds = [network.channels < network.n_links, network.budget is not None]
    mdps, prices = list(map(solvable_mdp, layout.distinct)), np.zeros(2)
    cost, prices[binds], spent, saved = relax_arms(mdps, counts, usage[:, binds], limits[binds])
    resource = float(counts * spent[:, 0] @ sample_costs)
    relaxed = Relaxation(cost, float(prices[0]), float(prices[1]) / unit, resource)
    rates, savings = spent[:, 0].tolist(), (table[..., SEND] for table in saved)
    vars(relaxed).update(_rates=tuple(rates), _savings=tuple(savings))
    return relaxed


def link_at_its_share(link: Scenario, rate: float) -> Scenario:
    """Return a link with the budget that it has in the relaxed optimum."""
    return link.replace(budget=max(rate, 0.0) * link.sample_cost)

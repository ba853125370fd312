"""The sizes of a network's costs, which are the sums of its links'."""

import numpy as np

from goal_env._link.costs import CostSizes, cost_range, cost_sizes
from goal_env._mdp.process import power_of_two
from goal_env._network.network import Network, layout_of


def total_cost_sizes(network: Network) -> CostSizes:
    """Return `cost_sizes` of all the links together.

    Its unit is a power of two, so that dividing by it loses no digit.
    """
    sizes = [(count, cost_sizes(link)) for link, count in layout_of(network).distinct.items()]
    return CostSizes(
        power_of_two(max((own.unit for _, own in sizes if own.largest), default=1.0)),
        sum(count * own.small for count, own in sizes),
        sum(count * own.largest for count, own in sizes),
    )


def total_cost_range(network: Network) -> tuple[float, float]:
    """Return `cost_range`, summed over the links."""
    links = layout_of(network).distinct
    counts = np.array(list(links.values()), float)
    floor, spread = counts @ np.array([cost_range(link) for link in links])
    return float(floor), float(spread)

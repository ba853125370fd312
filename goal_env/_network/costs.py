"""The sizes of a network's costs, which are the sums of its links'."""

import numpy as np

from goal_env._link.costs import CostSizes
from goal_env._mdp.process import power_of_two
from goal_env._network.network import Network, layout_of


def total_cost_sizes(network: Network) -> CostSizes:
    """Return `cost_sizes` of all the links together.

    Its unit is a power of two, so that dividing by it loses no digit.
    """
    sizes = [(count, member.cost_sizes()) for count, member in layout_of(network).counted]
    return CostSizes(
        power_of_two(max((own.unit for _, own in sizes if own.largest), default=1.0)),
        sum(count * own.small for count, own in sizes),
        sum(count * own.largest for count, own in sizes),
    )


def total_cost_range(network: Network) -> tuple[float, float]:
    """Return `cost_range`, summed over the links."""
    layout = layout_of(network)
    counts = np.array(list(layout.distinct.values()), float)
    floor, spread = counts @ np.array([member.problem.cost_range() for member in layout.members])
    return float(floor), float(spread)

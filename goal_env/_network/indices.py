"""The index rules that go by a network's relaxation."""

import numpy as np

from goal_env._core.problem import Problem
from goal_env._core.tables import Mixture
from goal_env._link.costs import cost_sizes, cost_unit
from goal_env._link.problem import LinkProblem
from goal_env._link.scenario import Scenario
from goal_env._network.network import layout_of
from goal_env._network.relaxation import link_at_its_share, rates_of, relaxation, savings_of
from goal_env._network.schedulers import IndexRule
from goal_env._types import Array

# With fewer links of one source than this, fixed shares leave channels idle too often.
_ENOUGH_TO_SPLIT = 100
# The queue works at this many slots' worth of spending. It is long, so that the price hardly moves.
_WORKING_BACKLOG = 200


def positive_savings(link: Scenario, saving: Array) -> Array:
    """Return the savings, with 0 for any that only rounding makes positive."""
    return np.where(saving > 1e-9 * cost_sizes(link).small, saving, 0.0)


def priced_by_relaxation(
    problem: Problem, indices: list[Array], which: Array | None = None
) -> IndexRule:
    """Return the rule that sends by these indices, less the price of the budget if there is one.

    The price starts at the relaxation's, and a queue of the rule's own corrects it.
    """
    network = problem.definition
    if network.budget is None:
        return IndexRule(problem, indices, which=which)
    multiplier = relaxation(network).multiplier
    typical = max(cost_unit(link) / link.sample_cost for link in layout_of(network).distinct) or 1.0
    backlog = _WORKING_BACKLOG * max(network.budget, *problem.amounts)
    slope = max(multiplier, 0.1 * typical) / backlog
    return IndexRule(problem, indices, slope, multiplier / slope, which)


def lp_index_rule(problem: Problem) -> IndexRule:
    """Return the rule of `LPIndex`."""
    relaxed = relaxation(problem.definition)
    layout = layout_of(problem.definition)
    indices = list(map(positive_savings, layout.distinct, savings_of(relaxed)))
    which = layout.source_of.copy()
    for source, (link, count) in enumerate(layout.distinct.items()):
        if count < _ENOUGH_TO_SPLIT:
            continue
        best = LinkProblem(link_at_its_share(link, rates_of(relaxed)[source])).solve()
        if isinstance(split := best.policy, Mixture):
            # A send that only leads into a policy's own states may save less than its price.
            price = relaxed.channel_price + relaxed.multiplier * link.sample_cost
            index = np.where(indices[source] < 0.99 * price, indices[source].max(), indices[source])
            busy, indices[source] = (index * table for table in split.tables)
            which[layout.links_by_source[source][: round(count * split.weights[0])]] = len(indices)
            indices.append(busy)
    return priced_by_relaxation(problem, indices, which)

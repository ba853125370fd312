"""The index rules that go by a network's relaxation."""

import numpy as np

from goal_env._core.problem import Problem
from goal_env._network.network import layout_of
from goal_env._network.relaxation import at_its_share, relaxation, savings_of
from goal_env._network.schedulers import IndexRule
from goal_env._network.source import Source
from goal_env._support.types import Array

# With fewer links of one source than this, fixed shares leave channels idle too often.
_ENOUGH_TO_SPLIT = 100
# The queue works at this many slots' worth of spending. It is long, so that the price hardly moves.
_WORKING_BACKLOG = 200


def positive_savings(member: Source, saving: Array) -> Array:
    """Return the savings, with 0 for any that only rounding makes positive."""
    return np.where(saving > 1e-9 * member.cost_sizes().small, saving, np.minimum(saving, 0.0))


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
    typical = max(member.typical_price() for member in layout_of(network).members) or 1.0
    backlog = _WORKING_BACKLOG * max(network.budget, *problem.constraints.amounts)
    slope = max(multiplier, 0.1 * typical) / backlog
    return IndexRule(problem, indices, slope, multiplier / slope, which)


def lp_index_rule(problem: Problem) -> IndexRule:
    """Return the rule of `LPIndex`."""
    relaxed = relaxation(problem.definition)
    layout = layout_of(problem.definition)
    indices = list(map(positive_savings, layout.members, savings_of(relaxed)))
    which = layout.source_of.copy()
    for source, (count, member) in enumerate(layout.counted):
        if count < _ENOUGH_TO_SPLIT or problem.definition.exactly:
            continue
        own = at_its_share(problem.definition, source)
        if len((split := own.tables.checked_tables(own.solve().policy)).tables) == 2:
            # A send that only leads into a policy's own states may save less than its price.
            spent = member.problem.action_resources
            price = relaxed.channel_price + relaxed.multiplier * (spent[..., 1:] - spent[..., :1])
            index = np.where(indices[source] < 0.99 * price, indices[source].max(), indices[source])
            busy, indices[source] = (np.where(x[..., 1:] > 0, index, -np.inf) for x in split.tables)
            which[layout.links_by_source[source][: round(count * split.weights[0])]] = len(indices)
            indices.append(busy)
    return priced_by_relaxation(problem, indices, which)

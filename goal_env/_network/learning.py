"""How `ModelBased` gathers a network's slots."""

from itertools import islice

import numpy as np

from goal_env._core.policy import own_generator
from goal_env._core.problem import Problem
from goal_env._core.state import State, select, stacked
from goal_env._envs.experience import Copies, experience
from goal_env._link.learning import EPISODE_SLOTS
from goal_env._network.actions import senders_of
from goal_env._network.network import Network, layout_of
from goal_env._support.types import Array

_SLOTS_COUNTED_TOGETHER = 64  # Slot by slot, a network of many unlike links is slow to count.


def estimate_network(problem: Problem, copies: int, steps: int, seed: int) -> Network:
    """Schedule at random for so many steps, and return the network that they suggest."""
    network, layout = problem.definition, layout_of(problem.definition)
    env = Copies(problem, copies, action="scores", multiplier=0.0)
    adders, estimators = zip(*(member.estimator() for member in layout.members), strict=True)
    random = own_generator(seed)
    sees_source = layout.per_link(
        ["source" in x.sizes and not x.hides_source for x in layout.members]
    )

    def act(state: State, _: Array) -> Array:
        is_right = (state.source == state.estimate) & sees_source
        return random.uniform(-0.2, 1, (copies, network.n_links)) - 0.1 * is_right

    slots = experience(env, act, steps, 4 * EPISODE_SLOTS, seed)
    while some := list(islice(slots, _SLOTS_COUNTED_TOGETHER)):
        before, after = stacked([one.before for one in some]), stacked([one.after for one in some])
        asked = senders_of(network, np.vstack([one.actions for one in some])) > 0
        costs = np.vstack([one.info["actuation_costs"] for one in some])
        for add, columns in zip(adders, layout.links_by_source, strict=True):
            own = slice(None), columns
            add(select(before, own), asked[own] * 1, select(after, own), costs[own])
    found = [estimate() for estimate in estimators]
    index = {source: which for which, source in enumerate(layout.distinct)}
    sources = [found[index[source]] for source in layout.sources]
    return network.replace(sources=sources)

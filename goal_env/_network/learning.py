"""How `ModelBased` gathers a network's slots."""

from itertools import islice

import numpy as np

from goal_env._core.policy import own_generator
from goal_env._core.problem import Problem
from goal_env._core.state import State, select, stacked
from goal_env._envs.experience import Copies, experience
from goal_env._link.estimation import LinkEstimate
from goal_env._link.learning import EPISODE_SLOTS
from goal_env._link.scenario import pulls
from goal_env._network.actions import highest_positive
from goal_env._network.network import Network, layout_of
from goal_env._types import Array

_SLOTS_COUNTED_TOGETHER = 64  # Slot by slot, a network of many unlike links is slow to count.


def estimate_network(problem: Problem, copies: int, steps: int, seed: int) -> Network:
    """Schedule at random for so many steps, and return the network that they suggest."""
    network, layout = problem.definition, layout_of(problem.definition)
    env = Copies(problem, copies, action="scores", multiplier=0.0)
    found = [LinkEstimate(link) for link in layout.distinct]
    random = own_generator(seed)
    sees_source = layout.per_link([not pulls(link) for link in layout.distinct])

    def act(state: State, _: Array) -> Array:
        is_right = (state.source == state.estimate) & sees_source
        return random.uniform(-0.2, 1, state.estimate.shape) - 0.1 * is_right

    slots = experience(env, act, steps, 4 * EPISODE_SLOTS, seed)
    while some := list(islice(slots, _SLOTS_COUNTED_TOGETHER)):
        before, after = stacked([one.before for one in some]), stacked([one.after for one in some])
        asked = highest_positive(np.vstack([one.actions for one in some]), network.channels) > 0
        costs = np.vstack([one.info["actuation_costs"] for one in some])
        for which, estimate in enumerate(found):
            own = (slice(None), layout.source_of == which)
            estimate.add(select(before, own), asked[own], select(after, own), costs[own], None)
    links = dict(zip(layout.distinct, (estimate.scenario() for estimate in found), strict=True))
    sources = [links[link] for link in layout.sources]
    return Network(sources, network.counts, network.channels, network.budget)

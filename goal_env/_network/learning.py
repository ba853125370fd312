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
from goal_env._link.state import LinkState
from goal_env._model.estimation import ModelEstimate
from goal_env._network.actions import highest_positive
from goal_env._network.network import Network, layout_of
from goal_env._network.sources import Described
from goal_env._types import Array

_SLOTS_COUNTED_TOGETHER = 64  # Slot by slot, a network of many unlike links is slow to count.


def estimate_network(problem: Problem, copies: int, steps: int, seed: int) -> Network:
    """Schedule at random for so many steps, and return the network that they suggest."""
    network, layout = problem.definition, layout_of(problem.definition)
    env = Copies(problem, copies, action="scores", multiplier=0.0)
    links = {which: LinkEstimate(link) for which, link in layout.links.items()}
    models = {which: ModelEstimate(member.model) for which, member in layout.models.items()}
    random = own_generator(seed)
    is_seen = [k in links and not pulls(layout.links[k]) for k in range(len(layout.members))]
    sees_source = layout.per_link(is_seen)

    def act(state: State, _: Array) -> Array:
        is_right = (state.source == state.estimate) & sees_source
        return random.uniform(-0.2, 1, (copies, network.n_links)) - 0.1 * is_right

    slots = experience(env, act, steps, 4 * EPISODE_SLOTS, seed)
    while some := list(islice(slots, _SLOTS_COUNTED_TOGETHER)):
        before, after = stacked([one.before for one in some]), stacked([one.after for one in some])
        asked = highest_positive(np.vstack([one.actions for one in some]), network.channels) > 0
        costs = np.vstack([one.info["actuation_costs"] for one in some])
        for which, counts in models.items():
            taken = layout.effective(before, asked * 1)
            columns = before.place, taken, after.place, costs
            counts.add(*(values[:, layout.links_by_source[which]].ravel() for values in columns))
        for which, estimate in links.items():
            own = (slice(None), layout.source_of == which)
            first, second = (LinkState(*select(state, own)[:-1]) for state in (before, after))
            estimate.add(first, asked[own], second, costs[own], None)
    found: dict[int, Described] = {which: own.scenario() for which, own in links.items()}
    found |= {which: own.cautious_model(None) for which, own in models.items()}
    place = {source: which for which, source in enumerate(layout.distinct)}
    sources = [found[place[source]] for source in layout.sources]
    return Network(sources, network.counts, network.channels, network.budget)

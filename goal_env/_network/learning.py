"""How `ModelBased` gathers a network's slots."""

from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

import numpy as np

from goal_env._core.policy import own_generator
from goal_env._core.problem import Problem
from goal_env._core.state import State, select, stacked
from goal_env._envs.experience import Copies, Experience, experience
from goal_env._link.learning import EPISODE_SLOTS
from goal_env._network.actions import senders_of
from goal_env._network.network import Network, layout_of
from goal_env._support.types import Array

_SLOTS_COUNTED_TOGETHER = 64  # Slot by slot, a network of many unlike links is slow to count.


def estimate_network(
    problem: Problem, copies: int, stops: Sequence[int], seed: int
) -> Iterator[Network]:
    """Schedule at random. After each of these numbers of slots, yield the network they suggest."""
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

    def count(some: list[Experience]) -> None:
        before, after = stacked([one.before for one in some]), stacked([one.after for one in some])
        asked = senders_of(network, np.vstack([one.actions for one in some])) > 0
        costs = np.vstack([one.info["actuation_costs"] for one in some])
        for add, columns in zip(adders, layout.links_by_source, strict=True):
            own = slice(None), columns
            add(select(before, own), asked[own] * 1, select(after, own), costs[own])

    slots = experience(env, act, stops[-1], 4 * EPISODE_SLOTS, seed)
    for start, stop in pairwise([0, *stops]):
        stretch = islice(slots, stop - start)
        while some := list(islice(stretch, _SLOTS_COUNTED_TOGETHER)):
            count(some)
        found = dict(zip(layout.distinct, (estimate() for estimate in estimators), strict=True))
        yield network.replace(sources=[found[source] for source in layout.sources])

"""How `ModelBased` gathers a link's slots, and acts by what they suggest."""

from collections.abc import Iterator, Sequence

import numpy as np

from goal_env._core.policy import own_generator
from goal_env._core.problem import Problem
from goal_env._core.tabular import TabularProblem
from goal_env._envs.experience import Copies, experience
from goal_env._evaluation.queue_rule import PRICE_SHARES, WORKING_BACKLOG, QueueRule, by_thresholds
from goal_env._link.costs import cost_unit
from goal_env._link.estimation import LinkEstimate
from goal_env._link.scenario import Scenario
from goal_env._mdp.indices import local_index

EPISODE_SLOTS = 8  # Episodes are short, so that many pairs of states are met.


def estimate_link(
    link: Problem, copies: int, stops: Sequence[int], seed: int
) -> Iterator[Scenario]:
    """Send at random. After each of these numbers of slots, yield the link that they suggest."""
    env = Copies(link, copies, multiplier=0.0)
    found = LinkEstimate(link.definition)
    random = own_generator(seed)
    rates = np.linspace(0.5, 0.02, copies)  # Some copies send often, and some let the age grow.
    slots = experience(
        env, lambda *_: random.random(copies) < rates, stops[-1], EPISODE_SLOTS, seed
    )
    for count, (before, _, asked, after, info) in enumerate(slots, 1):
        found.add(before, asked, after, info["actuation_cost"], info["delivered"] > 0)
        if count in stops:
            yield found.scenario()


def rule_for_estimate(link: TabularProblem, estimate: TabularProblem) -> QueueRule:
    """Return the rule that acts, at each backlog, as is best for the estimate at that price."""
    multiplier = estimate.constraints.prices_of(estimate.solve())
    price = (
        multiplier or 0.05 * (cost_unit(estimate.definition) or 1.0) / link.constraints.most_spent
    )
    index = local_index(estimate.mdp(), price * PRICE_SHARES, len(PRICE_SHARES) // 2 - 1)
    if ages := link.space.sizes.get("sample_age"):  # The estimate has a cap of its own.
        index = index.take(np.arange(ages), link.space.names.index("sample_age"), mode="clip")
    backlog = WORKING_BACKLOG * link.constraints.most_spent
    values = by_thresholds(link, backlog * index / price)
    return QueueRule(link, values, (), backlog if multiplier > 0 else 0.0, quick=True)

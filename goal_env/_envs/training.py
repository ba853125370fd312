"""What makes an environment ready to learn on, whatever its units. None of it uses the solver."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from goal_env._errors import InputError
from goal_env._markov.threads import one_thread
from goal_env._model.charges import total_cost_range
from goal_env._model.network import Problem
from goal_env._model.scenario import Scenario, channel_of
from goal_env._model.state import State
from goal_env._types import Array

QUEUE_SAMPLES = 400  # the training queue's limit, in sample costs


@dataclass
class Conditioning:
    """The reward becomes (r + `reward_offset`) / `reward_scale`."""

    reward_offset: float
    reward_scale: float
    queue_limit: float
    #: λ at a full queue.
    highest_price: float
    #: The number of states of the source, or of each link's.
    states: Any

    def coins(self, random: np.random.Generator) -> Array:
        return random.random(np.size(self.states) + 1)

    def explore(
        self, state: State, coins: Array, limit: float, chosen: Mapping[str, Any]
    ) -> tuple[State, Any]:
        """A start at any estimate, and anywhere in the queue's range, more often low than high.

        From X̂ = X, a sticky source would hardly ever show the mismatches that cost most. From
        Z = 0, a queue under a small budget would not reach its working level within an episode.
        """
        if not chosen.keys() & {"source", "estimate"}:
            estimates = (coins[..., :-1] * self.states).astype(int)
            state = state._replace(estimate=estimates.reshape(np.shape(state.source)))
        return state, chosen.get("queue", limit * coins[..., -1] ** 3 * (self.highest_price > 0))


def horizon(scenario: Scenario) -> float:
    """Roughly how many slots a sample matters for.

    The longest of: the source's relaxation time; the time between the samples that the budget
    pays for; and 2.5·n/p, for the wait until a given estimate is delivered again. From 10 to 500.
    """
    with one_thread():
        second = np.sort(np.append(np.linalg.eigvals(scenario.transition).real, -1))[-2]
    channel = channel_of(scenario)
    deliveries = channel.stationary @ channel.success_prob / (2.5 * scenario.n_states)
    rate = min(1 - second, scenario.budget / scenario.sample_cost, deliveries)
    return round(1 / float(np.clip(rate, 1 / 500, 1 / 10)), 6)


def conditioning_for(problem: Problem, wanted: bool | Conditioning) -> Conditioning | None:
    if isinstance(wanted, Conditioning):
        return wanted
    if not isinstance(wanted, bool | np.bool_):
        raise InputError(f"for_training must be True or False, not {wanted!r:.60}")
    if not wanted:
        return None
    floor, spread = total_cost_range(problem)
    price = spread / problem.budget if problem.budget else float(problem.budget == 0)
    if isinstance(problem, Scenario):
        scale = (spread or float(np.ptp(problem.cost)) or 1.0) * horizon(problem)
        limit = QUEUE_SAMPLES * problem.sample_cost
        return Conditioning(floor + spread / 2, scale, limit, price, problem.n_states)
    scale = 10 * (spread or 1.0) / problem.n_links
    limit = QUEUE_SAMPLES * problem._dearest_slot
    return Conditioning(floor + spread / 2, scale, limit, price, problem._sizes["source"])

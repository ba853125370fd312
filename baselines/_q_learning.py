"""Tabular Q-learning, with a table for each level of the queue's price.

A slot's cost and spending are reported apart, and the price is a known multiple of Z. So each
slot teaches every level's table, whatever level the queue was at.
"""

from __future__ import annotations

import numpy as np

from goal_env._errors import InputError, whole
from goal_env._evaluation.agent import RuleAgent
from goal_env._evaluation.policy import own_generator
from goal_env._evaluation.queue_rule import QueueRule
from goal_env._model.state import State
from goal_env._problems.link import LinkProblem
from goal_env._storage.scenarios import ScenarioLike, load_scenario
from goal_env._types import Array

from ._experience import Slots, experience, training_copies

_LEVELS = 48  # The levels of the queue are closer together where it is short.
_MOST_ENTRIES = 2**26
_EXPLORATION = 0.15
_EPISODE_SLOTS = 32
_STEP_DECAY = 0.65  # The nth update of an entry has the weight n to minus this power.


class QLearning(RuleAgent):
    """This agent learns on a link from its observations and `info` alone, and needs no torch.

    The trained agent keeps a queue of its own, and sends while that is below the levels at which
    sending has the lower Q-value. So it keeps the budget however little it has learnt.

    Args:
        scenario: a `Scenario`, or the name or file of one.
        steps: how many steps of the environment to take, summed over its copies.
        seed: the same seed gives the same agent.
    """

    def __init__(self, scenario: ScenarioLike, *, steps: int = 1_000_000, seed: int = 0) -> None:
        link = load_scenario(scenario)
        steps = whole("steps", steps, 1)
        seed = whole("seed", seed)
        problem = LinkProblem(link)
        space = problem.space
        if space.size * 2 * _LEVELS > _MOST_ENTRIES:
            raise InputError(f"a link of {space.size:,} states is too large for q-learning's table")
        env = training_copies(problem, int(np.clip(steps // 4000, min(steps, 4), 128)))
        self._space = space
        self._discount = 1 - 0.25 * float(np.clip(link.budget / link.sample_cost, 1 / 200, 1 / 25))
        self._edges = env.queue_limit * np.linspace(0, 1, _LEVELS + 1) ** 2
        # The Q-values are costs to go, indexed [state, action, level].
        self._values = np.zeros((space.size, 2, _LEVELS))
        self._updates = np.zeros((space.size, 2))
        self._mean_cost = np.zeros(_LEVELS)
        self._slope = 0.0  # This is the price for each unit of backlog, as `info` shows it.
        random = own_generator(seed)

        def act(state: State, queue: Array) -> Array:
            level = np.minimum(self._edges.searchsorted(queue, "right") - 1, _LEVELS - 1)
            values = self._values[space.index(state), :, level]
            draws = random.random(len(queue))
            return np.where(
                draws < _EXPLORATION, draws < _EXPLORATION / 2, values[:, 1] < values[:, 0]
            )

        for count, slots in enumerate(experience(env, act, steps, _EPISODE_SLOTS, seed), 1):
            self._learn(slots, count)
        super().__init__(QueueRule(problem, self._thresholds().reshape(space.shape), quick=True))

    def _learn(self, slots: Slots, count: int) -> None:
        """Update every level's Q-values from one slot of each copy. It is the `count`th slot."""
        if slots.queue.any():
            self._slope = slots.info["multiplier"].sum() / slots.queue.sum()
        prices = self._slope * (self._edges[:-1] + self._edges[1:]) / 2
        costs = slots.info["actuation_cost"][:, None] + slots.info["cost"][:, None] * prices
        values = self._values.reshape(-1, _LEVELS)
        entries = 2 * self._space.index(slots.before) + slots.actions
        next_values = self._values[self._space.index(slots.after)].min(axis=1)
        # With the mean cost taken off, values stay near 0, and an untried action looks ordinary.
        errors = costs - self._mean_cost + self._discount * next_values - values[entries]
        self._mean_cost += errors.mean(axis=0) / (count + 10) ** _STEP_DECAY
        np.add.at(self._updates.ravel(), entries, 1)
        _, place, repeats = np.unique(entries, return_inverse=True, return_counts=True)
        weights = np.minimum(self._updates.ravel()[entries] ** -_STEP_DECAY, 1 / repeats[place])
        np.add.at(values, entries, weights[:, None] * errors)

    def _thresholds(self) -> Array:
        """Return for each state the backlog below which to send.

        Where both actions have not been tried, it sends if the estimate is wrong and Z is short.
        A puller takes its estimate to be wrong.
        """
        sends = self._values[:, 1] < self._values[:, 0]
        states = self._space.at(np.arange(self._space.size))
        is_wrong = (states.source != states.estimate) | ("source" not in self._space.sizes)
        guess = is_wrong * (_LEVELS // 2)
        return self._edges[np.where(self._updates.all(axis=1), sends.sum(axis=1), guess)]

"""Tabular Q-learning, with a table for each level of the queue's price.

A slot's cost and spending are reported apart, and the price is a known multiple of Z. So each
slot teaches every level's table, whatever level the queue was at.
"""

from __future__ import annotations

import numpy as np

from goal_env._core.load import load_tabular
from goal_env._core.policy import own_generator
from goal_env._core.state import State
from goal_env._core.tabular import TabularProblem
from goal_env._envs.experience import Copies, Slots, experience
from goal_env._errors import InputError, whole
from goal_env._evaluation.queue_rule import QueueRule, by_thresholds, without_ties
from goal_env._link.files import ScenarioLike
from goal_env._model.model import Model
from goal_env._types import Array

from ._agent import ReferenceAgent

_LEVELS = 48  # The levels of the queue are closer together where it is short.
_MOST_ENTRIES = 2**26
_EXPLORATION = 0.15
_EPISODE_SLOTS = 32
_STEP_DECAY = 0.65  # The nth update of an entry has the weight n to minus this power.


class QLearning(ReferenceAgent):
    """This agent learns on a link or a model from observations and `info` alone, without torch.

    The trained agent keeps a queue of its own, and sends while that is below the levels at which
    sending has the lower Q-value. So it keeps the budget however little it has learnt.
    In a model it takes the action of least Q-value at the price that its queue sets.

    Args:
        scenario: a `Scenario` or a `Model`, or the name or file of one.
        steps: how many steps of the environment to take, summed over its copies.
        seed: the same seed gives the same agent.
    """

    def __init__(
        self, scenario: ScenarioLike | Model, *, steps: int = 1_000_000, seed: int = 0
    ) -> None:
        problem = load_tabular(scenario)
        steps = whole("steps", steps, 1)
        seed = whole("seed", seed)
        space, actions = problem.space, problem.n_actions
        if space.size * actions * _LEVELS > _MOST_ENTRIES:
            raise InputError(
                f"a {problem.kind} of {space.size:,} states is too large for q-learning's table"
            )
        env = Copies(problem, int(np.clip(steps // 4000, min(steps, 4), 128)))
        self._space = space
        rate = 1.0 if problem.budget is None else problem.budget / problem.most_spent
        self._discount = 1 - 0.25 * float(np.clip(rate, 1 / 200, 1 / 25))
        self._edges = env.queue_limit * np.linspace(0, 1, _LEVELS + 1) ** 2
        # The Q-values are costs to go, indexed [state, action, level].
        self._values = np.zeros((space.size, actions, _LEVELS))
        self._updates = np.zeros((space.size, actions))
        self._mean_cost = np.zeros(_LEVELS)
        self._slope = 0.0  # This is the price for each unit of backlog, as `info` shows it.
        random = own_generator(seed)

        def act(state: State, queue: Array) -> Array:
            level = np.minimum(self._edges.searchsorted(queue, "right") - 1, _LEVELS - 1)
            values = self._values[space.index(state), :, level]
            draws = random.random(len(queue))
            at_random = actions - 1 - (draws / _EXPLORATION * actions).astype(int)
            return np.where(at_random >= 0, at_random, values.argmin(axis=1))

        for count, slots in enumerate(experience(env, act, steps, _EPISODE_SLOTS, seed), 1):
            self._learn(slots, count)
        if (wants_sample := problem.wants_sample()) is None:
            rule = QueueRule(problem, self._greedy(problem), self._edges[1:-1], quick=True)
        else:
            thresholds = self._thresholds(wants_sample).reshape(space.shape)
            rule = QueueRule(problem, by_thresholds(problem, thresholds), quick=True)
        super().__init__(rule)

    def _learn(self, slots: Slots, count: int) -> None:
        """Update every level's Q-values from one slot of each copy. It is the `count`th slot."""
        if slots.queue.any():
            self._slope = slots.info["multiplier"].sum() / slots.queue.sum()
        prices = self._slope * (self._edges[:-1] + self._edges[1:]) / 2
        costs = slots.info["actuation_cost"][:, None] + slots.info["cost"][:, None] * prices
        values = self._values.reshape(-1, _LEVELS)
        entries = self._values.shape[1] * self._space.index(slots.before) + slots.actions
        next_values = self._values[self._space.index(slots.after)].min(axis=1)
        # With the mean cost taken off, values stay near 0, and an untried action looks ordinary.
        errors = costs - self._mean_cost + self._discount * next_values - values[entries]
        self._mean_cost += errors.mean(axis=0) / (count + 10) ** _STEP_DECAY
        np.add.at(self._updates.ravel(), entries, 1)
        _, place, repeats = np.unique(entries, return_inverse=True, return_counts=True)
        weights = np.minimum(self._updates.ravel()[entries] ** -_STEP_DECAY, 1 / repeats[place])
        np.add.at(values, entries, weights[:, None] * errors)

    def _greedy(self, problem: TabularProblem) -> Array:
        """Return the greedy rule's values. It takes an untried action only if it has tried none."""
        middles = (self._edges[:-1] + self._edges[1:]) / 2
        values = np.moveaxis(self._values, -1, 0) / (self._slope or 1.0)
        if self._slope:
            values = values - middles[:, None, None] * problem.action_resources
        is_tried = self._updates > 0
        worst = np.abs(values).max(axis=-1, keepdims=True)
        return without_ties(problem, np.where(is_tried, values, 2 * worst))

    def _thresholds(self, wants_sample: Array) -> Array:
        """Return for each state the backlog below which to send.

        Where both actions have not been tried, it sends if that may help and Z is short.
        """
        sends = self._values[:, 1] < self._values[:, 0]
        guess = wants_sample * (_LEVELS // 2)
        return self._edges[np.where(self._updates.all(axis=1), sends.sum(axis=1), guess)]

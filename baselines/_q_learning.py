"""Tabular Q-learning, with a table for each level of the queue's price.

A slot's cost and spending are reported apart, and the price is a known multiple of Z. So each
slot teaches every level's table, whatever level the queue was at. With several budgets the levels
are a grid over their queues, which is the coarser the more there are.

For Q [level, state, action] and that level's price λ, the target of a slot is
cost + λ · resource + γ · min Q(next state) (Sutton and Barto, 2018, section 6.5).
"""

from __future__ import annotations

import itertools

import numpy as np

from goal_env._core.constraints import budgets_by_key
from goal_env._core.load import load_tabular
from goal_env._core.policy import own_generator
from goal_env._core.state import State
from goal_env._core.tabular import TabularProblem
from goal_env._envs.experience import Copies, Experience, experience
from goal_env._evaluation.agent import RuleAgent
from goal_env._evaluation.curve import Callback, even_stops
from goal_env._evaluation.queue_rule import QueueRule, by_thresholds, level_of, without_ties
from goal_env._link.files import ScenarioLike
from goal_env._model.model import Model
from goal_env._support.errors import InputError, whole
from goal_env._support.types import Array

from ._agent import ReferenceAgent

_LEVELS = 48  # The levels of the queue are closer together where it is short.
_MOST_GRID_LEVELS = 256
_MOST_ENTRIES = 2**26
_EXPLORATION = 0.15
_EPISODE_SLOTS = 32
_STEP_DECAY = 0.65  # The nth update of an entry has the weight n to minus this power.


class QLearning(ReferenceAgent):
    """This agent learns on a link or a model from observations and `info` alone, without torch.

    The trained agent keeps a queue of its own, and sends while that is below the levels at which
    sending has the lower Q-value. So it keeps the budget however little it has learnt.
    In a model it takes the action of least Q-value at the price that its queue sets. If no action
    is free of all the budgets, it keeps them only once it has learnt enough.

    Args:
        scenario: a `Scenario` or a `Model`, or the name or file of one.
        steps: how many steps of the environment to take, summed over its copies.
        seed: the same seed gives the same agent.
        callback: called with the steps so far and the policy, eight times, for a learning curve.

    Example:
        >>> agent = baselines.QLearning("slow", steps=10_000, seed=0)
        >>> goal_env.evaluate(agent, "slow").gap < 0.1
        True
    """

    def __init__(
        self,
        scenario: ScenarioLike | Model,
        *,
        steps: int = 1_000_000,
        seed: int = 0,
        callback: Callback | None = None,
    ) -> None:
        problem = load_tabular(scenario, "q-learning")
        steps = whole("steps", steps, 1)
        seed = whole("seed", seed)
        space, actions = problem.space, problem.n_actions
        queues = len(problem.constraints.priced_figures)
        each = min(_LEVELS, int((_MOST_GRID_LEVELS + 0.5) ** (1 / queues)))
        if space.size * actions * (levels := each**queues) > _MOST_ENTRIES:
            raise InputError(
                f"a {problem.kind} of {space.size:,} states is too large for q-learning's table"
            )
        env = Copies(problem, int(np.clip(steps // 4000, min(steps, 4), 128)))
        self._space, self._figures = space, [*budgets_by_key(problem.definition.budget)] or ["cost"]
        #: The time that a step of training takes.
        self._time = env.settings.slices.length if env.settings.slices else 1.0
        rate = 1.0
        if problem.budget is not None:
            rate = np.min(self._time * problem.budget / problem.constraints.most_spent)
        self._discount = 1 - 0.25 * float(np.clip(rate, 1 / 200, 1 / 25))
        self._edges = np.multiply.outer(np.linspace(0, 1, each + 1) ** 2, env.queue_limit)
        middles = np.reshape((self._edges[:-1] + self._edges[1:]) / 2, (each, queues))
        # These are the backlogs in the middle of each level, indexed [queue, level].
        self._middles = np.array(list(itertools.product(*middles.T))).T
        # The Q-values are costs to go, indexed [state, action, level].
        allowed = problem.allowed.reshape(space.size, actions)
        self._values = np.where(allowed[..., None], np.zeros(levels), np.inf)
        self._updates = np.zeros((space.size, actions))
        self._mean_cost = np.zeros(levels)
        # This is each queue's price for a unit of backlog, as `info` shows it.
        self._slopes = np.zeros(queues)
        random = own_generator(seed)

        def act(state: State, queue: Array) -> Array:
            index = space.index(state)
            values = self._values[index, :, level_of(self._edges[1:-1], queue)]
            draws = random.random(len(queue))
            at_random = actions - 1 - (draws / _EXPLORATION * actions).astype(int)
            explores = (at_random >= 0) & allowed[index, np.maximum(at_random, 0)]
            return np.where(explores, at_random, values.argmin(axis=1))

        n_slots = steps // env.num_envs
        due = even_stops(n_slots)
        for count, slots in enumerate(experience(env, act, n_slots, _EPISODE_SLOTS, seed), 1):
            self._learn(slots, count)
            if callback is not None and count in due:
                callback(count * env.num_envs, RuleAgent(self._rule_now(problem)))
        super().__init__(self._rule_now(problem))

    def _rule_now(self, problem: TabularProblem) -> QueueRule:
        if (wants_sample := problem.for_agents.wants_sample()) is None:
            return self._greedy(problem)
        thresholds = self._thresholds(wants_sample).reshape(problem.space.shape)
        return QueueRule(problem, by_thresholds(problem, thresholds), quick=True)

    def _learn(self, slots: Experience, count: int) -> None:
        """Update every level's Q-values from one slot of each copy. It is the `count`th slot."""
        totals, charged = (np.ravel(x.sum(axis=0)) for x in (slots.queue, slots.info["multiplier"]))
        np.divide(charged, totals, out=self._slopes, where=totals > 0)
        spent = np.column_stack([slots.info[key] for key in self._figures])
        costs = slots.info["actuation_cost"][:, None] + spent @ (
            self._slopes[:, None] * self._middles
        )
        values = self._values.reshape(-1, costs.shape[1])
        entries = self._values.shape[1] * self._space.index(slots.before) + slots.actions
        next_values = self._values[self._space.index(slots.after)].min(axis=1)
        # With the mean cost taken off, values stay near 0, and an untried action looks ordinary.
        errors = costs - self._mean_cost + self._discount * next_values - values[entries]
        self._mean_cost += errors.mean(axis=0) / (count + 10) ** _STEP_DECAY
        np.add.at(self._updates.ravel(), entries, 1)
        _, index, repeats = np.unique(entries, return_inverse=True, return_counts=True)
        weights = np.minimum(self._updates.ravel()[entries] ** -_STEP_DECAY, 1 / repeats[index])
        np.add.at(values, entries, weights[:, None] * errors)

    def _greedy(self, problem: TabularProblem) -> QueueRule:
        """Return the greedy rule. It takes an untried action only if it has tried none."""
        unit, spent = self._slopes.max() or 1.0, np.atleast_3d(problem.action_resources)
        slopes = spent * (self._slopes / unit)
        values = np.moveaxis(self._values / (unit * self._time) - slopes @ self._middles, -1, 0)
        is_tried = self._updates > 0
        worst = np.abs(np.where(problem.allowed, values, 0)).max(axis=-1, keepdims=True)
        values = without_ties(problem, np.where(is_tried, values, 2 * worst))
        # A queue that was never seen to have a price is priced as the dearest.
        weights = np.where(self._slopes > 0, self._slopes / unit, 1.0)
        return QueueRule(
            problem, values, self._edges[1:-1], weights=weights.squeeze()[()], quick=True
        )

    def _thresholds(self, wants_sample: Array) -> Array:
        """Return for each state the backlog below which to send.

        Where both actions have not been tried, it sends if that may help and Z is short.
        """
        sends = self._values[:, 1] < self._values[:, 0]
        guess = wants_sample * (_LEVELS // 2)
        return self._edges[np.where(self._updates.all(axis=1), sends.sum(axis=1), guess)]

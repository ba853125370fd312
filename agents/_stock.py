"""Stable-Baselines3's PPO and DQN with the library's own defaults, as baselines."""

from __future__ import annotations

from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback

from goal_env._core.constraints import budgets_by_key
from goal_env._core.load import ProblemLike, load_problem, load_tabular
from goal_env._core.problem import Problem
from goal_env._evaluation.curve import Callback, even_stops
from goal_env._support.errors import whole
from goal_env._support.run_defaults import ONLINE_STEPS
from goal_env._support.types import Array

#: The controller acts once in so many steps. Its gains are in the price of a full queue, for a
#: mean spending that is off by the whole budget.
_CONTROL_STEPS, _PROPORTIONAL, _INTEGRAL, _DERIVATIVE = 512, 0.05, 0.02, 0.05


def _environment(problem: Problem, **arguments: Any) -> gymnasium.Env[Any, Any]:
    kind = problem.kind
    return gymnasium.make(kind.environment, **{kind.argument: problem.definition}, **arguments)


def _checked(seed: int, steps: int) -> tuple[int, int]:
    return whole("seed", seed, 0, 2**32 - 1), whole("steps", steps, 1)


def sb3_ppo(
    scenario: ProblemLike,
    seed: int = 0,
    steps: int = ONLINE_STEPS,
    callback: BaseCallback | None = None,
) -> PPO:
    """Train PPO with the library's defaults, on the environment with `for_training=True`.

    Example:
        >>> policy = agents.sb3_ppo("slow", steps=1)
        >>> goal_env.evaluate(policy, "slow").exact
        True
    """
    seed, steps = _checked(seed, steps)
    env = _environment(load_problem(scenario), for_training=True)
    return PPO("MlpPolicy", env, seed=seed, device="cpu").learn(steps, callback)


def sb3_dqn(
    scenario: ProblemLike,
    seed: int = 0,
    steps: int = ONLINE_STEPS,
    callback: BaseCallback | None = None,
) -> DQN:
    """Train DQN with the library's defaults, on the environment with `for_training=True`.

    Example:
        >>> policy = agents.sb3_dqn("slow", steps=1)
        >>> goal_env.evaluate(policy, "slow").exact
        True
    """
    seed, steps = _checked(seed, steps)
    env = _environment(load_problem(scenario), for_training=True)
    return DQN("MlpPolicy", env, seed=seed, device="cpu").learn(steps, callback)


class _PIDLagrangian(gymnasium.Wrapper[Any, Any, Any, Any]):
    """It charges a price that a PID controller sets, and hides the queue.

    The controller is that of Stooke, Achiam and Abbeel (2020). Its error is the share by which each
    budget was exceeded, from −1 to 1.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(_environment(problem, observation="one_hot", multiplier=0.0))
        budgets = budgets_by_key(problem.definition.budget)
        self._keys, self._budgets = list(budgets), np.array(list(budgets.values()))
        self._floor, spread = problem.cost_range()
        self._unit = spread or 1.0
        self._budgets = np.maximum(self._budgets, 1e-3 * problem.constraints.most_spent)
        self._prices, self._integral, self._error, self._spent = np.zeros((4, len(self._keys)))
        self._time = 0

    def reset(self, **arguments: Any) -> tuple[Array, dict[str, Any]]:
        observation, info = self.env.reset(**arguments)
        return self._without_queue(observation), info

    def _without_queue(self, observation: Array) -> Array:
        observation[len(observation) - len(self._keys) :] = 0
        return observation

    def step(self, action: Any) -> tuple[Array, float, bool, bool, dict[str, Any]]:
        observation, _, terminated, truncated, info = self.env.step(action)
        spent = np.array([info[key] for key in self._keys]) / self._budgets
        cost = (info["actuation_cost"] - self._floor) / self._unit
        reward = -(cost + self._prices @ spent) / (1 + self._prices.sum())
        self._spent, self._time = self._spent + spent, self._time + 1
        if self._time % _CONTROL_STEPS == 0:
            error = np.minimum(self._spent / _CONTROL_STEPS - 1, 1)
            self._integral = np.maximum(self._integral + _INTEGRAL * error, 0)
            rise = np.maximum(error - self._error, 0)
            self._prices = np.maximum(
                _PROPORTIONAL * error + self._integral + _DERIVATIVE * rise, 0
            )
            self._error, self._spent = error, 0 * spent
        return self._without_queue(observation), float(reward), terminated, truncated, info


def ppo_lagrangian(
    scenario: ProblemLike,
    seed: int = 0,
    steps: int = ONLINE_STEPS,
    callback: Callback | None = None,
) -> Array:
    """Train the library's PPO on the plain cost, with a multiplier that a PID controller sets.

    It returns the table of the policy's probabilities, since those are what keeps the budget.

    Example:
        >>> policy = agents.ppo_lagrangian("slow", steps=1)
        >>> goal_env.evaluate(policy, "slow").exact
        True
    """
    seed, steps = _checked(seed, steps)
    problem = load_tabular(scenario, "ppo-lagrangian")
    model = PPO("MlpPolicy", _PIDLagrangian(problem), seed=seed, device="cpu")
    queue = problem.constraints.queue(problem.constraints.queue_limit(None))
    encoding = problem.encodings.named("one_hot", problem.constraints.queue_limit(None))

    def probabilities(states: Any, backlogs: Array) -> Array:
        observations = torch.as_tensor(encoding.encode(states, backlogs))
        with torch.no_grad():
            logits = model.policy.get_distribution(observations).distribution.logits  # type: ignore[union-attr]
        return logits.double().softmax(-1).numpy()

    for stop in even_stops(steps):
        if (left := stop - model.num_timesteps) > 0:
            model.learn(left, reset_num_timesteps=False)
            table = problem.tables.as_policy(
                problem.tabulate(probabilities, queue.first_backlogs(1))[0]
            )
            if callback is not None:
                callback(model.num_timesteps, table)
    return table

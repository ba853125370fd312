"""Stable-Baselines3's own defaults, as agents for `goal-env benchmark`: `make controls`."""

from typing import Any

import gymnasium
from stable_baselines3 import DQN, PPO

from goal_env import Scenario


def _environment(scenario: Scenario) -> gymnasium.Env[Any, Any]:
    return gymnasium.make("RemoteActuation-v0", scenario=scenario, for_training=True)


def stock_ppo(scenario: Scenario, seed: int, steps: int = 100_000) -> Any:
    return PPO("MlpPolicy", _environment(scenario), seed=seed).learn(steps)


def stock_dqn(scenario: Scenario, seed: int, steps: int = 100_000) -> Any:
    return DQN("MlpPolicy", _environment(scenario), seed=seed).learn(steps)

"""The environment as the learners see it: a batched Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from goal_env._envs.batched import BatchedEnv
from goal_env._envs.network import RemoteActuationNetworkVectorEnv
from goal_env._envs.training import Conditioning, UniformStarts, link_conditioning
from goal_env._errors import InputError, whole
from goal_env._markov.threads import one_thread
from goal_env._model.costs import cost_range
from goal_env._model.dynamics import checked_queue_limit
from goal_env._model.features import UnchargedFeatures
from goal_env._model.network import Problem
from goal_env._model.runs import INFO_KEYS
from goal_env._model.scenario import Scenario
from goal_env._storage.networks import ProblemLike, load_problem
from goal_env._types import Array

from ._focus import FocusedEnv


class TrainingEnv(VecEnv):
    """Steps all copies at once. Its reward is (r + `reward_offset`) / `reward_scale`."""

    def __init__(self, env: BatchedEnv, version: int) -> None:
        assert env._settings.conditioning is not None
        self._env, self._conditioning = env, env._settings.conditioning
        self._version = version
        self.scenario, self.queue_limit = env._settings.problem, env.queue_limit
        self.steady = getattr(env, "steady", 0)
        self._returns, self._lengths = np.zeros(env.num_envs), 0
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    @property
    def reward_offset(self) -> float:
        return self._conditioning.reward_offset

    @reward_offset.setter
    def reward_offset(self, value: float) -> None:
        self._conditioning.reward_offset = value

    @property
    def reward_scale(self) -> float:
        return self._conditioning.reward_scale

    @reward_scale.setter
    def reward_scale(self, value: float) -> None:
        self._conditioning.reward_scale = value

    def normalisation(self) -> dict[str, Any]:
        """All that stands between the model's units and the user's. None of it is learnt."""
        return {
            "observation": "features",
            "version": self._version,
            "queue_limit": self.queue_limit,
            "reward_offset": self.reward_offset,
            "reward_scale": self.reward_scale,
        }

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Unlike the usual seed + k, no two seeds share the source path of any copy."""
        return super().seed(None if seed is None else whole("seed", seed) * self.num_envs)

    def reset(self) -> Array:
        if any(options != self._options[0] for options in self._options):
            raise InputError("the copies of a training environment take the same reset options")
        observation, _ = self._env.reset(seed=self._seeds, options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        self._returns[:], self._lengths = 0, 0
        return observation

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observation, reward, _, truncated, info = self._env.step(self._actions)
        self._returns += reward
        self._lengths += 1
        parts = info.get("final_info", info)  # all copies start together, so they end together
        infos: list[dict[str, Any]] = [
            {
                "actuation_cost": actuation,
                "cost": cost,
                "multiplier": multiplier,
                "reconstruction_error": error,
                "delivered": delivered,
                "TimeLimit.truncated": False,
            }
            for actuation, cost, multiplier, error, delivered in zip(
                *(parts[key].tolist() for key in INFO_KEYS), strict=True
            )
        ]
        for one, costs in zip(infos, parts.get("actuation_costs", ()), strict=False):
            one["actuation_costs"] = costs
        if "final_obs" in info:
            for one, last, total in zip(infos, info["final_obs"], self._returns, strict=True):
                one["TimeLimit.truncated"], one["terminal_observation"] = True, last
                one["episode"] = {"r": float(total), "l": self._lengths}
            self._returns[:], self._lengths = 0, 0
        return observation, reward.astype(np.float32), truncated, infos

    def close(self) -> None:
        self._env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self._env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"cannot set {attr_name!r}: make a new training environment instead")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise InputError(f"cannot call {method_name!r}: the copies are rows of one batch")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]


def make_training_env(
    scenario: ProblemLike = "slow",
    num_envs: int = 8,
    *,
    seed: int | None = None,
    multiplier: str | float = "queue",
    queue_limit: float | None = None,
    max_episode_steps: int = 1000,
    version: int = 1,
) -> TrainingEnv:
    """The vector environment with `for_training=True`, as a Stable-Baselines3 `VecEnv`.

    `info` keeps the user's units. The arguments are those of the vector environment, and:

    Args:
        version: 2 is exactly `for_training=True`. 1 differs on a plain link, where it has the
            observation space of every model from `train`, and release 1's reward scale and starts.
            Past 16 states that space has no charge, and those starts suit a learner less well.
    """
    version = whole("version", version, 1, 2)
    arguments = {
        "multiplier": multiplier,
        "queue_limit": queue_limit,
        "max_episode_steps": max_episode_steps,
    }
    training = adapted(load_problem(scenario), num_envs, version, version == 2, 0.0, **arguments)
    if seed is not None:
        training.seed(seed)
    return training


def adapted(
    problem: Problem,
    num_envs: int,
    version: int,
    charged: bool = False,
    focus: float = 0.0,
    **arguments: Any,
) -> TrainingEnv:
    """Unless it is `charged`, a plain link's observation is the one that saved models expect."""
    arguments |= {"for_training": True, "autoreset_mode": AutoresetMode.SAME_STEP}
    if not isinstance(problem, Scenario):
        return TrainingEnv(RemoteActuationNetworkVectorEnv(num_envs, problem, **arguments), 2)
    if version == 1 and not problem._parts:
        arguments["for_training"] = _conditioning_of_release_1(problem)
    if not charged:
        limit = checked_queue_limit(problem, arguments.get("queue_limit"), training=True)
        arguments["observation"] = UnchargedFeatures(problem, limit)
    env = FocusedEnv(num_envs, problem, **arguments)
    env.focus = focus
    return TrainingEnv(env, version)


def _conditioning_of_release_1(link: Scenario) -> Conditioning:
    with one_thread():
        second = np.sort(np.append(np.linalg.eigvals(link.transition).real, -1))[-2]
    deliveries = (link.success_prob or 0.0) / (2.5 * link.n_states)
    rate = min(1 - second, link.budget / link.sample_cost, deliveries)
    slots = round(1 / float(np.clip(rate, 1 / 500, 1 / 10)), 6)
    return link_conditioning(link, cost_range(link)[1], slots, UniformStarts(link.n_states))

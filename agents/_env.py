"""The environment as the learners see it: a batched Stable-Baselines3 `VecEnv`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from goal_env._core.load import ProblemLike, load_problem
from goal_env._core.problem import Problem
from goal_env._envs.settings import Multiplier, Settings
from goal_env._support.errors import InputError, whole
from goal_env._support.types import Array, PerBudget, Record

from ._focus import FocusedEnv

_SHARED_INFO = ("actuation_cost", "cost", "multiplier")
#: With several budgets, this key of a step's info has an array of what was spent of each.
BY_BUDGET = "costs"


class TrainingEnv(VecEnv):
    """This steps all copies at once. Its reward is (r + `reward_offset`) / `reward_scale`."""

    def __init__(self, env: FocusedEnv) -> None:
        assert env.settings.training is not None
        self._env = env
        self._training = env.settings.training
        self.settings = env.settings
        self.scenario = env.settings.problem.definition
        self.queue_limit = env.queue_limit
        #: How many of the first copies keep their state between episodes. See `FocusedEnv`.
        self.steady = env.steady
        self._returns = np.zeros(env.num_envs)
        self._episode_length = 0
        super().__init__(env.num_envs, env.single_observation_space, env.single_action_space)

    @property
    def focused(self) -> FocusedEnv:
        """The batch of copies, which knows where the queue settles."""
        return self._env

    @property
    def reward_offset(self) -> float:
        """What is added to the reward, before it is scaled."""
        return self._training.reward_offset

    @reward_offset.setter
    def reward_offset(self, value: float) -> None:
        self._training.reward_offset = value

    @property
    def reward_scale(self) -> float:
        """What the reward is divided by."""
        return self._training.reward_scale

    @reward_scale.setter
    def reward_scale(self, value: float) -> None:
        self._training.reward_scale = value

    def normalisation(self) -> Record:
        """Return all that stands between the model's units and the user's. None is learnt."""
        return {
            "observation": "features",
            "queue_limit": np.asarray(self.queue_limit).tolist(),
            "reward_offset": self.reward_offset,
            "reward_scale": self.reward_scale,
        }

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Seed the copies so that, unlike with the usual seed + k, no two seeds share a path."""
        return super().seed(None if seed is None else whole("seed", seed) * self.num_envs)

    def reset(self) -> Array:
        """Start an episode in every copy, and return the observations."""
        if any(options != self._options[0] for options in self._options):
            raise InputError("the copies of a training environment take the same reset options")
        observation, _ = self._env.reset(seed=self._seeds, options=self._options[0])
        self._reset_seeds()
        self._reset_options()
        self._returns[:] = 0
        self._episode_length = 0
        return observation

    def step_async(self, actions: Array) -> None:
        """Keep the actions for `step_wait`."""
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Step every copy, and return the results with an `info` for each."""
        observation, reward, _, truncated, info = self._env.step(self._actions)
        self._returns += reward
        self._episode_length += 1
        columns = info.get("final_info", info)  # All copies start together, so they end together.
        infos: list[Record] = [
            {"actuation_cost": cost, "cost": spent, "multiplier": price}
            for cost, spent, price in zip(*(columns[k].tolist() for k in _SHARED_INFO), strict=True)
        ]
        others = {k: v for k, v in columns.items() if k not in _SHARED_INFO and k[0] != "_"}
        if (problem := self._env.settings.problem).constraints.has_several_budgets:
            others[BY_BUDGET] = np.column_stack(
                [columns[key] for key in problem.constraints.priced_figures]
            )
        others["TimeLimit.truncated"] = truncated
        for name, column in sorted(others.items(), key=lambda entry: entry[1].ndim):
            values = column if column.ndim > 1 else column.tolist()
            for one, value in zip(infos, values, strict=True):
                one[name] = value
        if "final_obs" in info:
            for one, last, total in zip(infos, info["final_obs"], self._returns, strict=True):
                one["terminal_observation"] = last
                one["episode"] = {"r": float(total), "l": self._episode_length}
            self._returns[:] = 0
            self._episode_length = 0
        return observation, reward.astype(np.float32), truncated, infos

    def close(self) -> None:
        """Close the environment."""
        self._env.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[object]:
        """Return an attribute of the batch, once for each copy that is asked for."""
        return [getattr(self._env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: object, indices: VecEnvIndices = None) -> None:
        """Refuse, since the settings are fixed."""
        raise InputError(f"cannot set {attr_name!r}: make a new training environment instead")

    def env_method(
        self, method_name: str, *args: object, indices: VecEnvIndices = None, **kwargs: object
    ) -> list[object]:
        """Return each copy's `action_masks`. Refuse any other, since they are no objects."""
        if method_name == "action_masks":
            return list(self._env.action_masks()[list(self._get_indices(indices))])
        raise InputError(f"cannot call {method_name!r}: the copies are rows of one batch")

    def env_is_wrapped(self, wrapper_class: type, indices: VecEnvIndices = None) -> list[bool]:
        """Return False for each copy, since none is wrapped."""
        return [False for _ in self._get_indices(indices)]


def make_training_env(
    scenario: ProblemLike = "slow",
    num_envs: int = 8,
    *,
    seed: int | None = None,
    multiplier: Multiplier = "queue",
    queue_limit: PerBudget | None = None,
    max_episode_steps: int = 1000,
) -> TrainingEnv:
    """Return the vector environment with `for_training=True`, as a Stable-Baselines3 `VecEnv`.

    `info` keeps the user's units. The arguments are those of the vector environment.

    Example:
        >>> agents.make_training_env("slow", num_envs=4).reset().shape
        (4, 18)
    """
    env = training_env(load_problem(scenario), num_envs, max_episode_steps, multiplier, queue_limit)
    if seed is not None:
        env.seed(seed)
    return env


def training_env(
    problem: Problem,
    num_envs: int,
    max_episode_steps: int,
    multiplier: Multiplier = "queue",
    queue_limit: PerBudget | None = None,
    *,
    focus: float = 0.0,
) -> TrainingEnv:
    """Return a training environment, in which `focus` is that of `FocusedEnv`."""
    settings = Settings(problem, "features", multiplier, queue_limit, for_training=True)
    return TrainingEnv(FocusedEnv(settings, num_envs, max_episode_steps, focus))

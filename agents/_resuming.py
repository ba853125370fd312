"""`resume`: more training for a saved run, as it began."""

from __future__ import annotations

import io

import numpy as np
from stable_baselines3 import DQN
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.type_aliases import MaybeCallback

from goal_env._core.load import load_problem
from goal_env._saved.runs import Run, load_run
from goal_env._support.errors import InputError, whole
from goal_env._support.run_defaults import LEARNERS
from goal_env._support.types import PathLike

from ._env import training_env
from ._training import learn, model_class, recipe_of


def resume(
    run: Run | PathLike,
    *,
    steps: int | None = None,
    callback: MaybeCallback = None,
    tensorboard_log: str | None = None,
) -> BaseAlgorithm:
    """Train a copy of a run's model further, and return it for `save_run`.

    It keeps the run's scenario, multiplier, reward scale, hyperparameters and optimiser. The
    learning rate and the entropy bonus go on from where a run of the whole length would have
    them. A run does not store DQN's replay buffer, so that fills again first.

    Args:
        run: a `Run`, or the folder of one.
        steps: how many more; by default as many as the run has had.
        callback, tensorboard_log: as in `train`.

    Example:
        >>> model = agents.train("ppo", "slow", steps=256)
        >>> agents.save_run(model, "fourth")
        >>> agents.resume("fourth", steps=256).num_timesteps
        512
    """
    if not isinstance(run, Run):
        if isinstance(run, BaseAlgorithm):
            raise InputError("resume takes a saved run or its folder: call save_run on the model")
        run = load_run(run)
    if not isinstance(run.model, BaseAlgorithm) or run.algorithm not in LEARNERS:
        raise InputError(f"only ppo and dqn can be trained further, not {run.algorithm}")
    steps = run.steps if steps is None else whole("steps", steps, 1)
    settings = recipe_of(run.model)["hyperparameters"]
    problem = load_problem(run.scenario)
    env = training_env(
        problem,
        settings["num_envs"],
        settings["max_episode_steps"],
        run.multiplier,
        run.normalisation["queue_limit"],
        focus=settings.get("focus", 0.0),
    )
    env.reward_offset = run.normalisation["reward_offset"]
    env.reward_scale = run.normalisation["reward_scale"]
    run.model.save(saved := io.BytesIO())
    model = model_class(run.algorithm, problem).load(saved, env, device="cpu")
    # The run's own seed would show the model its first episodes again.
    model.set_random_seed(int(np.random.default_rng([run.seed, run.steps]).integers(2**32)))
    if isinstance(model, DQN):
        model.learning_starts = model.num_timesteps + min(settings["learning_starts"], steps // 10)
    recipe = recipe_of(model)
    recipe |= {
        "steps": run.steps + steps,
        "resumed_at": [*run.resumed_at, run.steps],
    }
    return learn(model, steps, callback, tensorboard_log)

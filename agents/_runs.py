"""PPO and DQN in a saved run, whose format is in `goal_env/_runs.py`."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence

from stable_baselines3.common.base_class import BaseAlgorithm

from goal_env._compat import count_updates
from goal_env._core.load import load_problem
from goal_env._core.problem import Problem
from goal_env._errors import InputError
from goal_env._runs import Run, load_run, write_run
from goal_env._types import PathLike, Record

from ._training import departs_from_recipe, model_class, recipe_of

__all__ = ["Run", "load_run", "read_model", "save_run"]  # Older pickles name `Run` here.


def save_run(model: BaseAlgorithm, folder: PathLike, history: Sequence[Record] = ()) -> None:
    """Save a model from `train` with a `GapCallback`'s history. No file is overwritten."""
    if not hasattr(model, "goal_env_recipe"):
        raise InputError("save_run takes a model made by train: save any other with model.save")
    if departs_from_recipe(model):
        warnings.warn(
            "this model was trained further by its own learn, so the steps and settings saved "
            "with it do not describe that part. goal_env.agents.resume continues a run as it began",
            stacklevel=2,
        )
    record = dict(recipe_of(model))
    problem = load_problem(record.pop("scenario"))
    model.save(weights := io.BytesIO())
    write_run(folder, problem, record | {"history": history}, weights.getvalue())


def read_model(
    algorithm: str, problem: Problem, weights: bytes
) -> tuple[BaseAlgorithm, tuple[int, ...]]:
    """Return the model in a run's `model.zip`, and the steps at which its training was resumed."""
    model = model_class(algorithm, problem).load(io.BytesIO(weights), device="cpu")
    count_updates(model)
    return model, tuple(recipe_of(model).get("resumed_at", ()))

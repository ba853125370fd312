"""PPO and DQN in a saved run, whose format is in `goal_env/_runs.py`."""

from __future__ import annotations

import base64
import io
import json
import warnings
import zipfile
from collections.abc import Sequence

import torch
from stable_baselines3.common.base_class import BaseAlgorithm

from goal_env._core.load import load_problem
from goal_env._evaluation.stable_baselines import departs_from_recipe
from goal_env._saved.runs import write_run
from goal_env._storage.pickles import Restricted
from goal_env._support.errors import InputError, describe
from goal_env._support.types import PathLike, Record

from ._training import model_class, recipe_of

#: All that the pickles in a model from `train` may name.
_ALLOWED = {
    "collections": "deque",
    "goal_env.agents._charged": "Rescale",
    "goal_env.agents._link_learners": "NormedReLU SpendingBuffer",
    "goal_env.agents._masked": "MaskedDQNPolicy MaskedPPOPolicy ReadMask",
    "goal_env.agents._optimizers": "Soap",
    "goal_env.agents._shared": "SharedPolicy",
    "gymnasium.spaces.box": "Box",
    "gymnasium.spaces.discrete": "Discrete",
    "stable_baselines3.common.buffers": "ReplayBuffer RolloutBuffer",
    "stable_baselines3.common.policies": "ActorCriticPolicy",
    "stable_baselines3.common.type_aliases": "TrainFreq TrainFrequencyUnit",
    "stable_baselines3.common.utils": "ConstantSchedule FloatSchedule LinearSchedule",
    "stable_baselines3.dqn.policies": "DQNPolicy",
    "torch.nn.modules.activation": "ReLU Tanh",
    "torch.optim.adamw": "AdamW",
}


def save_run(model: BaseAlgorithm, folder: PathLike, history: Sequence[Record] = ()) -> None:
    """Save a model from `train` with a `GapCallback`'s history. No file is overwritten.

    Example:
        >>> model = agents.train("ppo", "slow", steps=256)
        >>> agents.save_run(model, "third")
    """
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
    write_run(folder, problem, record | {"history": history}, model)


def read_model(content: bytes, trust: bool, *, is_old: bool) -> BaseAlgorithm:
    """Return the model in a `model.zip`, without letting Stable-Baselines3 unpickle any of it."""
    if not trust and torch.__version__ < "2.6":
        raise InputError("before torch 2.6, weights can run code: upgrade it, or pass trust=True")
    if is_old:
        from goal_env._saved.legacy import OldPickle, upgrade_model
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            data = json.loads(archive.read("data"))
            weights = {
                name: torch.load(io.BytesIO(archive.read(name)), "cpu", weights_only=True)
                for name in archive.namelist()
                if name.endswith(".pth")
            }
        for key, value in data.items():
            if isinstance(value, dict) and ":serialized:" in value:
                pickled = base64.b64decode(value[":serialized:"])
                data[key] = (OldPickle if is_old else Restricted)(pickled, _ALLOWED, trust).load()
        if is_old:
            upgrade_model(data, weights)
        # The library reads a new file, which has only the weights and the names of the attributes.
        with zipfile.ZipFile(checked := io.BytesIO(), "w") as archive:
            archive.writestr("data", json.dumps(dict.fromkeys(data)))
            for name, tensors in weights.items():
                with archive.open(name, "w", force_zip64=True) as file:
                    torch.save(tensors, file)
        recipe = data["goal_env_recipe"]
        cls = model_class(recipe["algorithm"], load_problem(recipe["scenario"]))
        return cls.load(checked, device="cpu", custom_objects=data)
    except InputError:
        raise
    except Exception as error:  # A damaged file may fail anywhere in the libraries.
        raise InputError(f"damaged, or not a model from train: {describe(error):.200}") from None

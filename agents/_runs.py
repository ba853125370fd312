"""A trained model on disk: `model.zip`, `scenario.json`, and `run.json` for all the rest."""

import hashlib
import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm

from goal_env._errors import InputError, unknown
from goal_env._model.network import Network
from goal_env._model.scenario import Scenario
from goal_env._names import RUN_FILES
from goal_env._problems.load import load_problem
from goal_env._storage.records import check_free, read_record, to_json, write_atomically
from goal_env._storage.text import file_errors
from goal_env._types import PathLike
from goal_env._versions import versions

from ._training import MODELS, departs_from_recipe, model_class

FORMAT_VERSION = 1
_FIELDS = {
    "algorithm": str,
    "seed": int,
    "steps": int,
    "multiplier": str | int | float,
    "hyperparameters": dict,
    "normalisation": dict,
    "versions": dict,
    "history": list,
}


@dataclass(frozen=True, eq=False)
class Run:
    """A saved run.

    Attributes:
        model: the Stable-Baselines3 model, which `evaluate` takes.
        scenario, algorithm, seed, steps, multiplier, hyperparameters: what `train` used. The
            scenario may be a `Network`.
        normalisation: the training environment's encoding, queue limit and reward scale.
        versions: of Python and the libraries.
        history: the learning curve, if one was saved.
        resumed_at: the steps after which `resume` took the training up again. `steps` is the total.
    """

    model: BaseAlgorithm = field(repr=False)
    scenario: Scenario | Network
    algorithm: str
    seed: int
    steps: int
    multiplier: str | float
    hyperparameters: dict[str, Any]
    normalisation: dict[str, Any]
    versions: dict[str, str]
    history: list[dict[str, Any]] = field(repr=False)
    resumed_at: tuple[int, ...] = ()


def save_run(
    model: BaseAlgorithm, folder: PathLike, history: Sequence[dict[str, Any]] = ()
) -> None:
    """Save a model from `train` with a `GapCallback`'s history. No file is overwritten."""
    if not hasattr(model, "goal_env_recipe"):
        raise InputError("save_run takes a model made by train: save any other with model.save")
    if departs_from_recipe(model):
        warnings.warn(
            "this model was trained further by its own learn, so the steps and settings saved "
            "with it do not describe that part. goal_env.agents.resume continues a run as it began",
            stacklevel=2,
        )
    record, weights = dict(model.goal_env_recipe), io.BytesIO()
    problem = load_problem(record.pop("scenario"))
    model.save(weights)
    record |= {
        "versions": versions(),
        "model_sha256": hashlib.sha256(weights.getvalue()).hexdigest(),
        "scenario_sha256": problem.digest(),
        "history": history,
    }
    folder = Path(folder).expanduser()
    check_free(folder, *RUN_FILES)
    write_atomically(folder / "model.zip", weights.getvalue())
    problem.save(folder / "scenario.json")
    # Last, so that a folder with this file is a whole run.
    write_atomically(folder / "run.json", to_json({"format_version": FORMAT_VERSION} | record))


def load_run(folder: PathLike) -> Run:
    """Open a saved run. Its model is a pickle: load only runs from a source that you trust."""
    folder = Path(folder).expanduser()
    if not (folder / "run.json").is_file():
        fault = "give the folder that has its" if folder.is_file() else "it has no"
        raise InputError(f"{folder} is not a saved run: {fault} run.json")
    digests = {"model_sha256": str, "scenario_sha256": str}
    record = read_record(folder / "run.json", FORMAT_VERSION, _FIELDS | digests)
    with file_errors(folder / "run.json"):
        if record["algorithm"] not in MODELS:
            raise unknown("algorithm", record["algorithm"], MODELS)
    problem = load_problem(path := folder / "scenario.json")
    if problem.digest() != record["scenario_sha256"]:
        raise InputError(f"{path}: not the scenario that this run was trained on")
    with file_errors(path := folder / "model.zip"):
        weights = path.read_bytes()
        if hashlib.sha256(weights).hexdigest() != record["model_sha256"]:
            raise InputError("damaged, or not the model that this run saved")
    model = model_class(record["algorithm"], problem).load(io.BytesIO(weights), device="cpu")
    vars(model).setdefault("goal_env_updates", model._n_updates)  # release 1 did not count them
    resumed_at = tuple(model.goal_env_recipe.get("resumed_at", ()))
    settings = {key: record[key] for key in _FIELDS}
    return Run(model, problem.definition, **settings, resumed_at=resumed_at)

"""A trained model on disk: `model.zip`, `scenario.json`, and `run.json` for all the rest."""

from __future__ import annotations

import hashlib
import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

from stable_baselines3.common.base_class import BaseAlgorithm

from goal_env._compat import count_updates
from goal_env._errors import InputError, unknown
from goal_env._experiments import RUN_FILES, versions
from goal_env._model.model import Model
from goal_env._model.network import Network
from goal_env._model.scenario import Scenario
from goal_env._problems.load import load_problem
from goal_env._storage.records import check_free, read_record, to_json, write_atomically
from goal_env._storage.text import file_errors
from goal_env._types import PathLike, Record

from ._training import MODELS, departs_from_recipe, model_class, recipe_of

FORMAT_VERSION = 1
# A run's `run.json` must have these fields, of these types.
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
    """A run is a saved model, with all that is known of how it was trained.

    Attributes:
        model: the Stable-Baselines3 model, which `evaluate` takes.
        scenario, algorithm, seed, steps, multiplier, hyperparameters: what `train` used. The
            scenario may be a `Network` or a `Model`.
        normalisation: the training environment's encoding, queue limit and reward scale.
        versions: those of Python and the libraries.
        history: the learning curve, if one was saved.
        resumed_at: the steps after which `resume` took the training up again. `steps` is the total.
    """

    model: BaseAlgorithm = field(repr=False)
    scenario: Scenario | Network | Model
    algorithm: str
    seed: int
    steps: int
    multiplier: str | float
    hyperparameters: Record
    normalisation: Record
    versions: dict[str, str]
    history: list[Record] = field(repr=False)
    resumed_at: tuple[int, ...] = ()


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
    weights = io.BytesIO()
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
    # This is written last, so that a folder with this file is a whole run.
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
    count_updates(model)
    resumed_at = tuple(recipe_of(model).get("resumed_at", ()))
    settings = {key: record[key] for key in _FIELDS}
    return Run(model, problem.definition, **settings, resumed_at=resumed_at)

"""A trained agent on disk: its model, `scenario.json`, and `run.json` for all the rest.

PPO and DQN are in `model.zip`, as Stable-Baselines3 writes them. Any other learner is pickled whole
in `agent.pickle`, which takes version 2 of the format. Reading this module does not load torch.
"""

from __future__ import annotations

import hashlib
import pickle
import pkgutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from goal_env._core.load import load_problem
from goal_env._core.problem import Problem
from goal_env._errors import InputError, describe, unknown
from goal_env._evaluation.inference import PolicyLike
from goal_env._experiments import LEARNERS, versions
from goal_env._link.scenario import Scenario
from goal_env._model.model import Model
from goal_env._network.network import Network
from goal_env._storage.records import check_free, read_record, to_json, write_atomically
from goal_env._storage.text import file_errors
from goal_env._types import PathLike, Record

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

#: The file that holds the model, by the version of the format.
_MODEL_FILES = {1: "model.zip", 2: "agent.pickle"}
#: The files that a run may be saved as.
RUN_FILES = ("run.json", *_MODEL_FILES.values(), "scenario.json")
# A run's `run.json` must have these fields, of these types.
_FIELDS = {
    "algorithm": str,
    "seed": int,
    "steps": int,
    "multiplier": str | int | float | dict,
    "hyperparameters": dict,
    "normalisation": dict,
    "versions": dict,
    "history": list,
}


@dataclass(frozen=True, eq=False)
class Run:
    """A run is a saved model, with all that is known of how it was trained.

    Attributes:
        model: the Stable-Baselines3 model, or any other learner that `goal-env train` saved.
            `evaluate` takes it.
        scenario, algorithm, seed, steps, multiplier, hyperparameters: what `train` used. The
            scenario may be a `Network` or a `Model`.
        normalisation: the training environment's encoding, queue limit and reward scale.
        versions: those of Python and the libraries.
        history: the learning curve, if one was saved.
        resumed_at: the steps after which `resume` took the training up again. `steps` is the total.
    """

    model: BaseAlgorithm | PolicyLike = field(repr=False)
    scenario: Scenario | Network | Model
    algorithm: str
    seed: int
    steps: int
    multiplier: str | float | dict[str, float]
    hyperparameters: Record
    normalisation: Record
    versions: dict[str, str]
    history: list[Record] = field(repr=False)
    resumed_at: tuple[int, ...] = ()


def write_run(folder: PathLike, problem: Problem, record: Record, model: bytes) -> None:
    """Save a model's bytes with the record of its training. No file is overwritten."""
    version = 1 if record["algorithm"] in LEARNERS else 2
    stamps = {
        "versions": versions(),
        "model_sha256": hashlib.sha256(model).hexdigest(),
        "scenario_sha256": problem.digest(),
    }
    folder = Path(folder).expanduser()
    check_free(folder, *RUN_FILES)
    write_atomically(folder / _MODEL_FILES[version], model)
    problem.save(folder / "scenario.json")
    # This is written last, so that a folder with this file is a whole run.
    write_atomically(folder / "run.json", to_json({"format_version": version} | record | stamps))


def load_run(folder: PathLike) -> Run:
    """Open a saved run. Its model is a pickle: load only runs from a source that you trust."""
    folder = Path(folder).expanduser()
    if not (folder / "run.json").is_file():
        fault = "give the folder that has its" if folder.is_file() else "it has no"
        raise InputError(f"{folder} is not a saved run: {fault} run.json")
    digests = {"model_sha256": str, "scenario_sha256": str}
    record = read_record(folder / "run.json", max(_MODEL_FILES), _FIELDS | digests)
    version = int(float(record["format_version"]))
    with file_errors(folder / "run.json"):
        if version == 1 and record["algorithm"] not in LEARNERS:
            raise unknown("algorithm", record["algorithm"], LEARNERS)
    problem = load_problem(path := folder / "scenario.json")
    if problem.digest() != record["scenario_sha256"]:
        raise InputError(f"{path}: not the scenario that this run was trained on")
    with file_errors(path := folder / _MODEL_FILES[version]):
        content = path.read_bytes()
        if hashlib.sha256(content).hexdigest() != record["model_sha256"]:
            raise InputError("damaged, or not the model that this run saved")
    settings = {key: record[key] for key in _FIELDS}
    if version == 2:
        return Run(_unpickled(path, content), problem.definition, **settings)
    read_model = pkgutil.resolve_name("goal_env.agents._runs:read_model")
    model, resumed_at = read_model(record["algorithm"], problem, content)
    return Run(model, problem.definition, **settings, resumed_at=resumed_at)


def _unpickled(path: Path, content: bytes) -> PolicyLike:
    try:
        return pickle.loads(content)
    except Exception as error:  # Unpickling imports the user's code, which may raise anything.
        raise InputError(
            f"{path}: cannot load the agent, whose code must be importable: {describe(error)}"
        ) from None

"""A trained agent on disk: `run.json`, `scenario.json`, and the agent itself.

PPO and DQN are in `model.zip`, as Stable-Baselines3 writes them. Our other learners are arrays, in
`agent.npz`. Only a user's own learner is pickled, in `agent.pickle`. This module loads no torch.
"""

from __future__ import annotations

import functools
import hashlib
import io
import pkgutil
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np

from goal_env._core.load import load_problem, save_problem
from goal_env._core.problem import Problem
from goal_env._evaluation.agent import RuleAgent
from goal_env._evaluation.inference import PolicyLike
from goal_env._evaluation.queue_rule import QueueRule
from goal_env._evaluation.rules import Rule
from goal_env._link.scenario import Scenario
from goal_env._model.model import Model
from goal_env._network.network import Network
from goal_env._network.schedulers import IndexRule, JointRule
from goal_env._storage.pickles import Restricted
from goal_env._storage.records import check_free, read_record, to_json, write_atomically
from goal_env._storage.text import file_errors
from goal_env._support.errors import InputError, describe
from goal_env._support.run_defaults import LEARNERS, versions
from goal_env._support.types import PathLike, Record

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

FORMAT_VERSION = 3
#: The files that a run may be saved as. `estimate.json` has what `model-based` believes.
RUN_FILES = ("run.json", "model.zip", "agent.npz", "agent.pickle", "estimate.json", "scenario.json")
_SMALL_LEARNERS = {"q-learning": "QLearning", "model-based": "ModelBased"}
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

    Example:
        >>> model = agents.train("ppo", "slow", steps=256)
        >>> agents.save_run(model, "first")
        >>> agents.load_run("first").algorithm
        'ppo'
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


def _agent_file(algorithm: str, version: int = FORMAT_VERSION) -> str:
    if algorithm in LEARNERS:
        return "model.zip"
    return "agent.npz" if algorithm in _SMALL_LEARNERS and version > 2 else "agent.pickle"


def write_run(folder: PathLike, problem: Problem, record: Record, agent: Any) -> None:
    """Save an agent with the record of its training. No file is overwritten."""
    folder, name, content = (
        Path(folder).expanduser(),
        _agent_file(record["algorithm"]),
        io.BytesIO(),
    )
    check_free(folder, *RUN_FILES)
    if name == "model.zip":
        agent.save(content)
    elif name == "agent.npz":
        np.savez_compressed(content, **agent._rule.arrays())
        if hasattr(agent, "estimate"):
            save_problem(agent.estimate, folder / "estimate.json")
    else:
        try:
            cloudpickle.dump(agent, content)
        except Exception as error:  # Pickling runs the user's code, which may raise anything.
            raise InputError(f"the agent cannot be saved: {describe(error)}") from None
    write_atomically(folder / name, content.getvalue())
    save_problem(problem, folder / "scenario.json")
    stamps = {
        "versions": versions(),
        "model_sha256": hashlib.sha256(content.getvalue()).hexdigest(),
        "scenario_sha256": problem.digest(),
    }
    # This is written last, so that a folder with this file is a whole run.
    write_atomically(
        folder / "run.json", to_json({"format_version": FORMAT_VERSION} | record | stamps)
    )


def load_run(folder: PathLike, *, trust: bool = False) -> Run:
    """Open a saved run. No code in it is run, unless you `trust` it.

    Args:
        folder: the run's folder. The `.zip` file of a model from `train` will do too.
        trust: whether to open a run of a user's own learner, whose pickle can run any code.

    Example:
        >>> model = agents.train("ppo", "slow", steps=256)
        >>> agents.save_run(model, "second")
        >>> agents.load_run("second").steps
        256
    """
    folder = Path(folder).expanduser()
    read_model = functools.partial(pkgutil.resolve_name, "goal_env.agents._runs:read_model")
    if folder.suffix == ".zip" and folder.is_file():
        with file_errors(folder):
            model = read_model()(folder.read_bytes(), trust, is_old=True)
        recipe = model.goal_env_recipe | {"versions": {}, "history": []}
        return _run_of(model, load_problem(recipe["scenario"]), recipe)
    if not (folder / "run.json").is_file():
        fault = "give the folder that has its" if folder.is_file() else "it has no"
        raise InputError(f"{folder} is not a saved run: {fault} run.json")
    digests = {"model_sha256": str, "scenario_sha256": str}
    record = read_record(folder / "run.json", FORMAT_VERSION, _FIELDS | digests)
    version, algorithm = int(float(record["format_version"])), record["algorithm"]
    problem = load_problem(path := folder / "scenario.json")
    if problem.digest() != record["scenario_sha256"]:
        raise InputError(f"{path}: not the scenario that this run was trained on")
    with file_errors(path := folder / _agent_file(algorithm, version)):
        content = path.read_bytes()
        if hashlib.sha256(content).hexdigest() != record["model_sha256"]:
            raise InputError("damaged, or not the model that this run saved")
        if path.name == "model.zip":
            model = read_model()(content, trust, is_old=version < FORMAT_VERSION)
        elif path.name == "agent.npz":
            model = _small_learner(folder, problem, record, content)
        elif not (trust or algorithm in _SMALL_LEARNERS):
            raise InputError(
                f"the run of {algorithm} is a pickle, and opening it could run any code. If you "
                "trust its source, pass trust=True, or --trust to the command"
            )
        elif version < FORMAT_VERSION:
            from goal_env._saved.legacy import load_learner

            model = load_learner(content, trust)
        else:
            model = Restricted(content, {}, trust).read()
    return _run_of(model, problem, record)


def _run_of(model: Any, problem: Problem, record: Record) -> Run:
    resumed_at = tuple(getattr(model, "goal_env_recipe", {}).get("resumed_at", ()))
    settings = {key: record[key] for key in _FIELDS}
    return Run(model, problem.definition, **settings, resumed_at=resumed_at)


def _small_learner(folder: Path, problem: Any, record: Record, content: bytes) -> RuleAgent:
    """Return `QLearning` or `ModelBased`, with the rule whose arrays are in an .npz file."""
    cls = pkgutil.resolve_name(f"goal_env.baselines:{_SMALL_LEARNERS[record['algorithm']]}")
    agent = object.__new__(cls)
    if record["algorithm"] == "model-based":
        agent.estimate = load_problem(folder / "estimate.json").definition
    try:
        arrays = {name: values[()] for name, values in np.load(io.BytesIO(content)).items()}
        if "values" in arrays:
            rule: Rule = QueueRule(problem, **arrays, quick=True)
        else:
            scheduler = IndexRule if "rows" in arrays else JointRule
            rule = scheduler.from_arrays(agent.estimate, **arrays).run_on(problem)
    except (ValueError, TypeError, IndexError) as error:
        raise InputError(f"damaged: {describe(error)}") from None
    RuleAgent.__init__(agent, rule, record["seed"])
    return agent


def load_pickle(path: PathLike, *, trust: bool = False) -> object:
    """Open a pickle that was written with goal-env 0.3 or earlier, without running code from it.

    It may hold problems, solutions, frontiers, reports and our agents, alone or in lists and dicts.
    Store them anew with `save_model` and the like: today's pickles are only for passing objects
    between processes.

    Args:
        path: the file.
        trust: whether to open one that names anything else, which can run any code. Without it, a
            model's states come back as they do from `load_model`.

    Example:
        >>> import pathlib, pickle
        >>> _ = pathlib.Path("old.pkl").write_bytes(pickle.dumps({"gap": 0.01}))
        >>> goal_env.load_pickle("old.pkl")
        {'gap': 0.01}
    """
    from goal_env._saved.legacy import OldPickle

    with file_errors(path := Path(path).expanduser()):
        return OldPickle(path.read_bytes(), {}, trust).read()

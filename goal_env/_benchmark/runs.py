"""Making an agent by its factory, and scoring it."""

import gc
import importlib.machinery
import random
import sys
import time
import traceback
import warnings
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, TypeAlias

import numpy as np

from goal_env._benchmark.dependencies import is_library
from goal_env._benchmark.registry import Agent
from goal_env._core.problem import Problem
from goal_env._envs.settings import noting_encodings
from goal_env._evaluation.evaluate import score, seeded_generators
from goal_env._evaluation.inference import PolicyLike, declare_limit, infer_policy
from goal_env._evaluation.report import Report
from goal_env._markov.threads import one_thread
from goal_env._support.errors import describe
from goal_env._support.types import Record


@dataclass(frozen=True)
class Result:
    """This is what a finished run leaves."""

    report: Report
    curve: list[Record]
    seconds: float
    warnings: list[str]
    versions: dict[str, str] = field(default_factory=dict)
    #: The fingerprint of each file, folder and environment variable that a user's agent has read.
    dependencies: dict[str, str | None] = field(default_factory=dict)


#: A run ends in a result, or in a message that says why there is none.
Outcome: TypeAlias = Result | str
#: Whether a run records a learning curve, or else the regret of learning online.
Recording: TypeAlias = bool | Literal["online"]


def run(
    agent: Agent, problem: Problem, seed: int, steps: int | None, *, curve: Recording
) -> Outcome:
    """Make an agent and score it. This sets the global generators."""
    with warnings.catch_warnings(record=True) as caught:
        stage = "making the agent from the scenario"
        try:
            agent.factory(problem)  # Its imports are not timed.
            start = time.perf_counter()
            if curve == "online":
                stage = "learning online"
                report, points = _run_online(agent, problem, seed, steps or 0)
            else:
                made, points = make_agent(agent, problem, seed, steps, curve=curve)
                stage = "scoring the agent"
                report = score_agent(made, problem, 0 if agent.is_fixed else seed)
        except (Exception, SystemExit) as error:
            return describe(error) + _place_in_users_code(error, stage)
        notes = list(dict.fromkeys(str(warning.message) for warning in caught))
        return Result(report, points, time.perf_counter() - start, notes)


def _run_online(
    agent: Agent, problem: Problem, seed: int, steps: int
) -> tuple[Report, list[Record]]:
    """Return the averages of a whole online run, and its figures along the way."""
    seed_generators(seed)
    with one_thread():
        points = agent.run_online(problem, seed, steps)
    last = {key: x for key, x in points[-1].items() if key in Report.__dataclass_fields__}
    return Report(reconstruction_error=None, **last), points


def make_agent(
    agent: Agent, problem: Problem, seed: int, steps: int | None, *, curve: bool = False
) -> tuple[PolicyLike, list[Record]]:
    """Seed the global generators, and call the agent's factory on one thread."""
    agent.factory(problem)  # Its module may seed or draw, so it is imported first.
    gc.collect()  # Earlier models sit in cycles, and hold large replay buffers.
    seed_generators(seed)
    with one_thread(), noting_encodings() as encodings:
        made, points = agent.make(problem, seed, steps, curve=curve)
    return declare_limit(made, problem, encodings), points


def score_agent(made: PolicyLike, problem: Problem, seed: int) -> Report:
    """Score what a factory has made. `seed` is that of the simulation, if one is needed."""
    with one_thread(), seeded_generators(seed, made):
        return score(infer_policy(made, problem), None, seed)


def _place_in_users_code(error: BaseException, stage: str) -> str:
    """Name the last line of the user's own code that the error passed through, if there is one."""
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        file = frame.f_code.co_filename
        if not file.startswith("<frozen") and not is_library(Path(file).absolute()):
            return f" (at {Path(file).name}:{line}, while {stage})"
    return ""


def seed_generators(seed: int) -> None:
    """Seed the global generators of Python, NumPy and torch, even if torch is imported later."""
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    _TorchSeeder.seed = seed
    if (torch := sys.modules.get("torch")) is not None:
        torch.manual_seed(seed)
    elif _TorchSeeder not in sys.meta_path:
        sys.meta_path.insert(0, _TorchSeeder)


class _TorchSeeder(importlib.machinery.SourceFileLoader):
    """It imports torch and then seeds it. To import it for every run would take seconds."""

    seed = 0

    @classmethod
    def find_spec(cls, name: str, *_: object) -> Any:
        spec = importlib.machinery.PathFinder.find_spec(name) if name == "torch" else None
        if spec and spec.origin:
            spec.loader = cls(name, spec.origin)
        return spec

    def exec_module(self, module: Any) -> None:
        super().exec_module(module)
        module.manual_seed(self.seed)

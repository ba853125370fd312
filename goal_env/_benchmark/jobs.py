"""One run of a sweep: one agent, on one scenario, with one seed."""

import gc
import hashlib
import importlib
import itertools
import json
import os
import pickle
import random
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import NamedTuple, TypeAlias

import numpy as np

from goal_env._benchmark.factories import packed
from goal_env._benchmark.identity import AgentCode, code_of, settings_of
from goal_env._benchmark.own_files import forget_own_modules
from goal_env._benchmark.registry import NAMES, Agent
from goal_env._benchmark.summary import Row, is_network
from goal_env._core.encodings import Encoding
from goal_env._core.policy import Policy
from goal_env._core.problem import Problem
from goal_env._envs.settings import noting_encodings
from goal_env._errors import describe, notice
from goal_env._evaluation.evaluate import score
from goal_env._evaluation.inference import PolicyLike, infer_policy
from goal_env._evaluation.report import Report, report_columns
from goal_env._experiments import versions
from goal_env._markov.threads import one_thread
from goal_env._text import numbers_text
from goal_env._types import Record

# Learners draw from the process's global generators, so two runs at once would mix their draws.
_ONE_AT_A_TIME = threading.Lock()


class Case(NamedTuple):
    """This is a link or a network to run on. `scale` is what a network's size was multiplied by."""

    name: str
    problem: Problem
    scale: float = 1.0
    #: For a case of a grid, the column and the value of each parameter.
    parameters: tuple[tuple[str, object], ...] = ()

    def columns(self) -> Record:
        """Return what a row of results says of the case."""
        scale = {"scale": self.scale} if "scale" in self.problem.flags else {}
        own = dict(self.parameters)
        named = own | {"parameters": ", ".join(own)} if own else {}
        return {"scenario": self.name} | named | self.problem.summary() | scale


@dataclass(frozen=True)
class Job:
    """A job is all that a worker needs in order to make one agent and score it."""

    case: Case
    agent: Agent
    seed: int
    #: The steps of training, or None if the agent is given none.
    steps: int | None
    #: Whether to record a learning curve.
    curve: bool
    #: With the key, these two are the run's identity. A stored run with others is done again.
    code: AgentCode | None = None
    settings: Mapping[str, object] = field(default_factory=dict, hash=False)

    @property
    def problem(self) -> Problem:
        """The problem that the agent runs on."""
        return self.case.problem

    @property
    def key(self) -> str:
        """A digest of what the command asks for. Stored runs are found by it, so it is fixed."""
        return self.key_with(self.problem.identity())

    def key_with(self, problem: str) -> str:
        """Return the key, given a digest of the problem."""
        parts = [problem, self.agent.name, self.seed, self.steps]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]

    @property
    def work(self) -> str:
        """The key of the job that gives the same result. All seeds of a fixed agent share one."""
        return replace(self, seed=0).key if self.agent.is_fixed else self.key

    def columns(self) -> Record:
        """Return the columns that tell this run's row from the others."""
        run = {"agent": self.agent.name, "seed": self.seed, "steps": self.steps}
        return self.case.columns() | run

    def __str__(self) -> str:
        steps = "" if self.steps is None else f", {self.steps:,} steps"
        return f"{self.agent.name} on {case_name(self.columns())}, seed {self.seed}{steps}"


@dataclass(frozen=True)
class Result:
    """This is what a finished run leaves: its score, learning curve, time and warnings."""

    report: Report
    curve: list[Record]
    seconds: float
    versions: dict[str, str]
    warnings: list[str] = field(default_factory=list)


#: A run ends in a result, or in a message that says why there is none.
Outcome: TypeAlias = Result | str


def case_name(row: Row) -> str:
    """Return a short title for the case of a row, with its main settings."""
    if "parameters" in row:
        return str(row["scenario"])
    if is_network(row):
        budget = "" if row["budget"] is None else f", budget {row['budget']:g}"
        return f"{row['scenario']} (N {row['links']}, M {row['channels']}{budget})"
    if row.get("budgets"):
        return f"{row['scenario']} ({row['budgets']})"
    if row["budget"] is None:
        return str(row["scenario"])
    success = "" if row.get("success_prob") is None else f"p {row['success_prob']:g}, "
    return f"{row['scenario']} ({success}budget {row['budget']:g})"


def row_of(job: Job, result: Result) -> Record:
    """Return a finished run as a row of the results."""
    return job.columns() | report_columns(result.report)


def plan(
    cases: Sequence[Case],
    agents: Sequence[Agent],
    seeds: Sequence[int],
    lengths: Sequence[int | None],
    *,
    curves: bool,
) -> list[Job]:
    """Return a job for each combination in which the agent applies, without repeats.

    `lengths` are the steps of training to try. What cannot run at all is refused here.
    """
    for case in cases:
        case.problem.check_scorable()
    for agent in agents:
        agent.check_applies([case.problem for case in cases])
    jobs: dict[tuple[str, object], Job] = {}
    codes = {agent: code_of(agent, cases[0].problem) for agent in agents}
    for case, agent, length in itertools.product(cases, agents, lengths):
        if agent.applies(case.problem):
            steps = agent.steps(case.problem, length)
            settings = settings_of(agent, case.problem, steps)
            for seed in seeds:
                job = Job(case, agent, seed, steps, curves, codes[agent], settings)
                # Each point of a grid has its row, even if its problem is that of another.
                jobs.setdefault((job.key, case.parameters), job)
    return list(jobs.values())


class Parcel:
    """This is a job on its way to a worker, which opens it once earlier jobs have left no trace.

    A job may hold objects of the user's classes, which must be those that its agent imports.
    """

    def __init__(self, job: Job) -> None:
        self._agent, self._seed, self._code = job.agent, job.seed, job.code
        self._content = packed(job)

    def run(self) -> Outcome:
        """Run the job as a new process would. This drops modules, so it is only for workers."""
        with _ONE_AT_A_TIME:
            os.environ["OMP_NUM_THREADS"] = "1"  # Torch reads this, if it is yet to be imported.
            if self._agent.home is not None:
                forget_own_modules(self._agent.home)
            _seed_process(self._agent, self._seed)  # A module may draw as it is imported.
            if self._code and (edited := self._code.edited_file()):
                return f"{edited.name} was edited during the sweep: run the command again"
            return run(pickle.loads(self._content))  # It comes from this sweep, never from a file.


def run(job: Job) -> Outcome:
    """Make a job's agent and score it. This sets the global generators."""
    with warnings.catch_warnings(record=True) as caught:
        stage = "making the agent from the scenario"
        try:
            made = make_agent(job.agent, job.problem, job.seed, job.steps, curve=job.curve)
            stage = "scoring the agent, which is given batches of observations"
            if not hasattr(made.agent, "observation_space"):
                stage += " as dicts, since it has no observation_space"
            report = score_agent(made, job.problem, 0 if job.agent.is_fixed else job.seed)
        except (Exception, SystemExit) as error:
            return describe(error) + _place_in_users_code(error, job.agent, stage)
        notes = list(dict.fromkeys(str(warning.message) for warning in caught))
        return Result(report, made.curve, time.perf_counter() - made.start, versions(), notes)


class Made(NamedTuple):
    """This is what an agent's factory has made."""

    agent: PolicyLike
    curve: list[Record]
    #: The encodings of the environments that the factory built.
    encodings: list[Encoding]
    #: The time at which the factory was called, which leaves out its imports.
    start: float


def make_agent(
    agent: Agent, problem: Problem, seed: int, steps: int | None, *, curve: bool = False
) -> Made:
    """Seed the global generators, and call the agent's factory on one thread."""
    agent.factory(problem)  # Its module may seed or draw, so it is imported first.
    if steps and "torch" in sys.modules:
        gc.collect()  # Earlier models sit in cycles, and hold large replay buffers.
    _seed_process(agent, seed)
    start = time.perf_counter()
    with one_thread(), noting_encodings() as encodings:
        policy, points = agent.make(problem, seed, steps, curve=curve)
    return Made(policy, points, encodings, start)


def score_agent(made: Made, problem: Problem, seed: int) -> Report:
    """Score what a factory has made. `seed` is that of the simulation, if one is needed."""
    with one_thread():
        policy = infer_policy(made.agent, problem)
        _warn_of_other_observations(made.agent, policy, made.encodings)
        return score(policy, None, seed)


def _warn_of_other_observations(agent: object, policy: Policy, made: Sequence[Encoding]) -> None:
    """Warn if an agent is not scored on the encodings of the environments that its factory `made`.

    An agent that does not say otherwise is shown the plain environment's observations. One that
    learnt from others may well answer to those, and get a score that is not its own.
    """
    if not made or (shown := policy.encoding) is None:
        return
    limits = [own.queue_limit for own in made if type(own) is type(shown)]
    if not limits:
        if not hasattr(agent, "observation_space"):
            notice(
                "the agent is scored on dict observations, but its factory's environment shows "
                "others. Say what it observes: agent.observation_space = env.observation_space"
            )
    elif policy.reads_queue and not any(np.allclose(x, shown.queue_limit, 1e-6, 0) for x in limits):
        notice(
            f"the agent is scored with a queue of up to {numbers_text(shown.queue_limit)}, but its "
            f"factory's environment has {numbers_text(limits[0])}. Say which it needs: "
            f"agent.queue_limit = {numbers_text(limits[0])}"
        )


def _place_in_users_code(error: BaseException, agent: Agent, stage: str) -> str:
    """Name the last line of a user's own package that the error passed through, if there is one."""
    if agent.source in NAMES:
        return ""
    package = (agent.users_module or "__main__").partition(".")[0]
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if frame.f_globals.get("__name__", "").partition(".")[0] == package:
            file = Path(frame.f_code.co_filename).name  # A pickled function has lost its file.
            place = f"line {line}, in {frame.f_code.co_name}" if "<" in file else f"{file}:{line}"
            return f" (at {place}, while {stage})"
    return ""


def _seed_process(agent: Agent, seed: int) -> None:
    """Seed the global generators of Python, NumPy and, if the agent may use it, torch."""
    if agent.home is not None:  # A user's factory may import torch late.
        with suppress(ImportError):
            importlib.import_module("torch")
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if (torch := sys.modules.get("torch")) is not None:
        torch.manual_seed(seed)

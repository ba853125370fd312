"""One run of a sweep: one agent, on one scenario, with one seed."""

import gc
import hashlib
import itertools
import json
import os
import random
import sys
import threading
import time
import traceback
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from goal_env._benchmark.identity import Code, code_of, settings_of
from goal_env._benchmark.observed import warn_of_other_observations
from goal_env._benchmark.registry import Agent
from goal_env._envs.settings import noting_encodings
from goal_env._errors import describe
from goal_env._markov.threads import one_thread
from goal_env._model.network import Links, Problem, problem_summary
from goal_env._policies.adapters import as_policy
from goal_env._scoring.evaluation import Report, score
from goal_env._scoring.optima import check_scorable
from goal_env._versions import versions

# Learners draw from the process's global generators, so two runs at once would mix their draws.
_ONE_AT_A_TIME = threading.Lock()


class Case(NamedTuple):
    """A link or a network to run on. `scale` is what a network's size was multiplied by."""

    name: str
    problem: Problem
    scale: float = 1.0

    def columns(self) -> dict[str, Any]:
        scale = {"scale": self.scale} if isinstance(self.problem, Links) else {}
        return {"scenario": self.name} | problem_summary(self.problem) | scale


@dataclass(frozen=True)
class Job:
    case: Case
    agent: Agent
    seed: int
    steps: int | None
    curve: bool
    #: With the key, these two are the run's identity. A stored run with others is done again.
    code: Code | None = None
    settings: Mapping[str, object] = field(default_factory=dict, hash=False)

    @property
    def scenario(self) -> Problem:
        return self.case.problem

    @property
    def key(self) -> str:
        """A digest of what the command asks for. Stored runs are found by it, so it is fixed."""
        parts = [self.scenario._digest, self.agent.name, self.seed, self.steps]
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]

    def columns(self) -> dict[str, Any]:
        """What tells this run's row from the others."""
        run = {"agent": self.agent.name, "seed": self.seed, "steps": self.steps}
        return self.case.columns() | run

    def __str__(self) -> str:
        steps = "" if self.steps is None else f", {self.steps:,} steps"
        return f"{self.agent.name} on {case_name(self.columns())}, seed {self.seed}{steps}"


@dataclass(frozen=True)
class Result:
    report: Report
    curve: list[dict[str, Any]]
    seconds: float
    versions: dict[str, str]
    warnings: list[str] = field(default_factory=list)


Outcome = Result | str  # or why there is none


def case_name(row: Mapping[str, Any]) -> str:
    if "links" in row:
        budget = "" if row["budget"] is None else f", budget {row['budget']:g}"
        return f"{row['scenario']} (N {row['links']}, M {row['channels']}{budget})"
    success = "" if row["success_prob"] is None else f"p {row['success_prob']:g}, "
    return f"{row['scenario']} ({success}budget {row['budget']:g})"


def row_of(job: Job, result: Result) -> dict[str, Any]:
    return job.columns() | asdict(result.report)


def plan(
    cases: Sequence[Case],
    agents: Sequence[Agent],
    seeds: Sequence[int],
    lengths: Sequence[int | None],
    *,
    curves: bool,
) -> list[Job]:
    """Each combination in which the agent applies, once. What cannot run at all is refused here."""
    for case in cases:
        check_scorable(case.problem)
    for agent in agents:
        agent.check_applies([case.problem for case in cases])
    jobs: dict[str, Job] = {}
    codes = {agent: code_of(agent, cases[0].problem) for agent in agents}
    for case, agent, length in itertools.product(cases, agents, lengths):
        if agent.applies(case.problem):
            steps = agent.steps(case.problem, length)
            settings = settings_of(agent, case.problem, steps)
            for seed in seeds:
                job = Job(case, agent, seed, steps, curves, codes[agent], settings)
                jobs.setdefault(job.key, job)
    return list(jobs.values())


def run(job: Job) -> Outcome:
    """Runs in a worker process, whose global generators and thread counts it sets."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        stage = "making the agent from the scenario"
        try:
            os.environ["OMP_NUM_THREADS"] = "1"  # read by torch, if it is yet to be imported
            job.agent.load(job.scenario)
            if job.steps and "torch" in sys.modules:
                gc.collect()  # earlier models sit in cycles, and hold large replay buffers
            _seed_process(job.seed)
            start = time.perf_counter()
            with one_thread():
                with noting_encodings() as made:
                    agent, curve = job.agent.make(
                        job.scenario, job.seed, job.steps, curve=job.curve
                    )
                stage = "scoring the agent, which is given batches of observations"
                if not hasattr(agent, "observation_space"):
                    stage += " as dicts, since it has no observation_space"
                policy = as_policy(agent, job.scenario)
                warn_of_other_observations(agent, policy, made)
                report = score(policy, None, job.seed)
        except (Exception, SystemExit) as error:
            return describe(error) + _whereabouts(error, job.agent, stage)
        notes = list(dict.fromkeys(str(warning.message) for warning in caught))
        return Result(report, curve, time.perf_counter() - start, versions(), notes)


def _whereabouts(error: BaseException, agent: Agent, stage: str) -> str:
    """The last line of a user's own package that the error passed through, if any."""
    package = agent.name.partition(":")[0].partition(".")[0]
    for frame, line in reversed(list(traceback.walk_tb(error.__traceback__))):
        if ":" in agent.name and frame.f_globals.get("__name__", "").partition(".")[0] == package:
            return f" (at {Path(frame.f_code.co_filename).name}:{line}, while {stage})"
    return ""


def _seed_process(seed: int) -> None:
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    if (torch := sys.modules.get("torch")) is not None:
        torch.manual_seed(seed)

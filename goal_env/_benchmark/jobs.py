"""One run of a sweep: one agent, on one scenario, with one seed."""

import hashlib
import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from goal_env._benchmark.by_value import digest
from goal_env._benchmark.learners import load_learners
from goal_env._benchmark.registry import Agent
from goal_env._benchmark.runs import Recording
from goal_env._benchmark.summary import Row, is_network
from goal_env._core.problem import Problem
from goal_env._storage.records import to_json
from goal_env._support.errors import InputError, describe
from goal_env._support.run_defaults import LEARNERS, ONLINE_LEARNERS
from goal_env._support.types import Record


class Case(NamedTuple):
    """This is a link or a network to run on. `scale` is what a network's size was multiplied by."""

    name: str
    problem: Problem
    scale: float = 1.0
    #: For a case of a grid, the column and the value of each parameter.
    parameters: tuple[tuple[str, object], ...] = ()

    def columns(self) -> Record:
        """Return what a row of results says of the case."""
        scale = {"scale": self.scale} if "scale" in self.problem.kind.flags else {}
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
    #: Whether to record a learning curve, or "online" for the regret along one unbroken run.
    curve: Recording
    #: What else decides the run: a learner's hyperparameters, or a digest of a user's code. A
    #: stored run with others is done again.
    settings: Mapping[str, object] = field(hash=False)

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
        parts += ["online"] * (self.curve == "online")
        return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:24]

    @property
    def work(self) -> str:
        """The key of the job that gives the same result. All seeds of a fixed agent share one."""
        return (
            replace(self, seed=0).key
            if self.agent.is_fixed and self.curve != "online"
            else self.key
        )

    def columns(self) -> Record:
        """Return the columns that tell this run's row from the others."""
        run = {"agent": self.agent.name, "seed": self.seed, "steps": self.steps}
        return self.case.columns() | run

    def __str__(self) -> str:
        steps = "" if self.steps is None else f", {self.steps:,} steps"
        return f"{self.agent.name} on {case_name(self.columns())}, seed {self.seed}{steps}"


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


def plan(
    cases: Sequence[Case],
    agents: Sequence[Agent],
    seeds: Sequence[int],
    lengths: Sequence[int | None],
    *,
    curves: Recording,
) -> list[Job]:
    """Return a job for each combination in which the agent applies, without repeats.

    `lengths` are the steps of training to try. What cannot run at all is refused here.
    """
    for case in cases:
        case.problem.check_scorable()
    for agent in agents:
        learns_online = agent.source in ONLINE_LEARNERS
        if agent.package is None and not agent.is_fixed and learns_online != (curves == "online"):
            how = (
                "learns online: use benchmark_online, or --online"
                if learns_online
                else "trains on restarted copies, so it cannot run online"
            )
            raise InputError(f"{agent.name} {how}")
        agent.check_applies([case.problem for case in cases])
    jobs: dict[tuple[str, object], Job] = {}
    for case, agent, length in itertools.product(cases, agents, lengths):
        if agent.applies(case.problem):
            steps = length if curves == "online" else agent.steps(case.problem, length)
            settings = _settings(agent, case.problem, steps)
            for seed in seeds:
                job = Job(case, agent, seed, steps, curves, settings)
                # Each point of a grid has its row, even if its problem is that of another.
                jobs.setdefault((job.key, case.parameters), job)
    return list(jobs.values())


def _settings(agent: Agent, problem: Problem, steps: int | None) -> Record:
    """Return `Job.settings`, as they are read back from JSON."""
    if agent.package is None:
        settings = {"code": agent.source} if agent.made_by else {}
        if agent.source in LEARNERS:
            settings |= load_learners().settings_for(agent.source, problem, steps, {})
        # Derived floats may differ in their last digits between machines.
        return json.loads(to_json(settings), parse_float=lambda x: float(f"{float(x):.12g}"))
    try:
        return {"code": digest(agent.made_by), "state_classes": digest(problem.definition)}
    except Exception as error:  # Pickling runs the user's code, which may raise anything.
        raise InputError(
            f"the agent {agent.name!r} cannot be sent to a worker process: {describe(error)}. Make "
            "such a thing inside the factory, or import its module there"
        ) from None

"""Agents by name. All are found by `module:attribute` strings, ours as well as users'."""

import functools
import inspect
import pkgutil
import sys
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from goal_env._benchmark.dependencies import fingerprint, users_modules
from goal_env._benchmark.learners import check_learners, has_learners, load_learners
from goal_env._benchmark.online import OnlineRun, StepsUsedUp
from goal_env._core.problem import Problem
from goal_env._core.tabular import TabularProblem
from goal_env._evaluation.caller import accepted
from goal_env._evaluation.curve import Curve
from goal_env._evaluation.inference import PolicyLike
from goal_env._gym.registration import PROBLEMS
from goal_env._support.errors import InputError, describe, unknown, whole
from goal_env._support.run_defaults import LEARNERS, ONLINE_LEARNERS, STOCK_LEARNERS, training_steps
from goal_env._support.types import Record

#: These two of the agents in `baselines` learn. The others are the same policy for every seed.
_LEARNING = ("q-learning", "model-based")
#: The reference agents for a link.
REFERENCE = tuple(name for name in PROBLEMS[0].kind.agents if name not in _LEARNING)
#: The agents that a sweep has by default, in the order in which they are run and given colours.
USUAL = tuple(
    dict.fromkeys([*REFERENCE, *LEARNERS, *(name for p in PROBLEMS for name in p.kind.agents)])
)
NAMES = (*USUAL, *STOCK_LEARNERS, *ONLINE_LEARNERS)


@dataclass(frozen=True)
class Agent:
    """This is an agent to be made. Its results go by its `name`."""

    name: str
    #: What it is made by, if the name does not say: another name, or a user's factory itself.
    made_by: str | Callable[..., PolicyLike] | None = field(default=None, repr=False, hash=False)

    @property
    def source(self) -> str:
        """One of `NAMES`, a user's `module:factory`, or "" for a factory that was passed."""
        return "" if callable(self.made_by) else self.made_by or self.name

    @property
    def package(self) -> str | None:
        """The top package of a user's agent, whether it is named or passed, or None for ours."""
        if self.source in NAMES:
            return None
        factory = getattr(self.made_by, "func", self.made_by)
        module = self.source or getattr(factory, "__module__", None) or "__main__"
        return module.replace(":", ".").partition(".")[0]

    @property
    def is_fixed(self) -> bool:
        """Whether it is known to be the same policy for every seed, as the reference agents are."""
        return self.source in USUAL and self.source not in (*LEARNERS, *_LEARNING)

    def unmet_need(self, problem: Problem) -> str | None:
        """Say what the agent needs in place of this problem, or return None if it can run on it."""
        if self.source in (STOCK_LEARNERS[0], *ONLINE_LEARNERS) and not isinstance(
            problem, TabularProblem
        ):
            return f"a single link or a model, not {problem.kind.in_words}"
        served = [other for other in PROBLEMS if self.source in other.kind.agents]
        if served and self.source not in problem.kind.agents:
            return f"{served[0].kind.in_words}, not {problem.kind.in_words}"
        return problem.for_agents.unmet_need(self.source)

    def applies(self, problem: Problem) -> bool:
        """Return whether the agent can run on this problem."""
        return self.unmet_need(problem) is None

    def check_applies(self, problems: Sequence[Problem]) -> None:
        """Refuse an agent that can run on none of the problems."""
        if not any(map(self.applies, problems)):
            raise InputError(f"{self.name} needs {self.unmet_need(problems[0])}")

    def factory(self, problem: Problem) -> Callable[..., PolicyLike]:
        """Return the function or class that makes the agent from a scenario or a network."""
        if callable(self.made_by):
            return self.made_by
        if self.source in LEARNERS:
            return functools.partial(pkgutil.resolve_name("goal_env.agents:train"), self.source)
        if self.source in (*STOCK_LEARNERS, *ONLINE_LEARNERS):
            package = "agents" if self.source in STOCK_LEARNERS else "baselines"
            return pkgutil.resolve_name(f"goal_env.{package}:{self.source.replace('-', '_')}")
        if self.source in problem.kind.agents:
            return pkgutil.resolve_name(f"goal_env.baselines:{problem.kind.agents[self.source]}")
        return _imported(self.source)

    def steps(self, problem: Problem, asked: int | None) -> int | None:
        """Return the steps to give the factory, or None if it takes none or keeps its default."""
        usual = asked or training_steps(problem.n_links)
        if self.source in LEARNERS:
            return usual
        factory = self.factory(problem)
        if isinstance(factory, functools.partial):
            bound = factory.keywords.get("steps")
            if bound is not None:  # It is an argument that the user gave, and not a default.
                return whole(f"the steps of {self.name}", bound, 1)
        parameter = inspect.signature(factory).parameters.get("steps")
        if parameter is not None and parameter.default is parameter.empty:
            return usual
        return accepted(factory, steps=asked).get("steps")

    def training_length(self, problem: Problem, asked: int | None) -> int | None:
        """Return the same, or else the factory's own default. It is None only if it takes none."""
        if (steps := self.steps(problem, asked)) is not None:
            return steps
        parameter = inspect.signature(self.factory(problem)).parameters.get("steps")
        if parameter is not None and isinstance(parameter.default, int):
            return parameter.default
        return self.steps(problem, training_steps(problem.n_links))

    def make(
        self, problem: Problem, seed: int = 0, steps: int | None = None, *, curve: bool = False
    ) -> tuple[PolicyLike, list[Record]]:
        """Return the agent, trained if it learns, and its learning curve if it can give one."""
        factory = self.factory(problem)
        history: list[Record] = []
        arguments = accepted(factory, seed=seed)
        if steps is not None:
            arguments["steps"] = steps
        if "callback" in inspect.signature(factory).parameters:
            arguments["callback"] = None
            if curve:
                # Stable-Baselines3 takes only its own kind of callback, which any loop can call
                # too.
                is_plain = self.source in _LEARNING or not has_learners()
                kind = Curve if is_plain else load_learners().ReportingCallback
                arguments["callback"] = kind(problem)
                history = arguments["callback"].history
        try:
            agent = factory(problem.definition, **arguments)
        except TypeError as error:
            error.add_note(
                "A factory is given the scenario, and returns a policy. For a policy that is "
                "already made, pass lambda scenario: policy"
            )
            raise
        if agent is None:
            raise InputError(f"{self.name} returned None: it must return the agent")
        return agent, history

    def run_online(self, problem: Problem, seed: int, steps: int) -> list[Record]:
        """Let it learn, or act if it is a reference agent, and return `OnlineRun.points`."""
        run, factory = OnlineRun(problem, steps, seed), self.factory(problem)
        with suppress(StepsUsedUp):
            if self.is_fixed:
                run.follow(factory(problem.definition), seed)
            budget = problem.definition.budget
            factory(run.make_env, **accepted(factory, seed=seed, steps=steps, budget=budget))
        if run.step < steps:
            raise InputError(
                f"it stopped after {run.step:,} of the {steps:,} steps: round its number of "
                "rollouts up, or let it loop until the run ends it"
            )
        return run.points


#: The fingerprints of the files of the modules that naming an agent has imported here.
_imported_here: dict[str, tuple[str, str | None]] = {}


def _imported(name: str) -> Callable[..., PolicyLike]:
    """Return the factory that `module:factory` names."""
    try:
        factory = pkgutil.resolve_name(name)
    except Exception as error:  # Importing runs the user's code, which may raise anything.
        raise InputError(f"cannot load the agent {name!r}: {describe(error)}") from None
    if not callable(factory):
        raise InputError(f"the agent {name!r} must be a function or a class")
    return factory


def _imported_afresh(name: str) -> Callable[..., PolicyLike]:
    """Do the same, but import anew what an earlier call imported, if that has been edited since."""
    if any(fingerprint(file) != then for file, then in _imported_here.values()):
        while _imported_here:
            sys.modules.pop(_imported_here.popitem()[0], None)
    before, writes = users_modules(), sys.dont_write_bytecode
    sys.dont_write_bytecode = True  # It would hide an edit that is made within the same second.
    try:
        return _imported(name)
    finally:
        sys.dont_write_bytecode = writes
        for module in users_modules().keys() - before:
            file = f"file {sys.modules[module].__file__}"
            _imported_here[module] = file, fingerprint(file)


def default_agents(names: Collection[str], problems: Collection[Problem]) -> list[Agent]:
    """Return those of the named agents that can run on any of the problems."""
    return [agent for agent in map(Agent, names) if any(map(agent.applies, problems))]


def find_agent(name: str) -> Agent:
    """Return the agent that a user names: one of ours, or their own `module:factory`."""
    if ":" not in name:
        try:
            return agent_among(name, [*NAMES, "module:factory"])
        except InputError:
            module, _, factory = name.removesuffix(".py").partition(".")
            if not (module.isidentifier() and Path(f"{module}.py").is_file()):
                raise
            raise InputError(
                f"an agent of {module}.py is named with a colon: {module}:{factory or 'FACTORY'}"
            ) from None
    module, _, factory = name.rpartition(":")
    if module.endswith(".py") or "/" in module:
        raise InputError(
            f"the agent {name!r} names a file: in that file's folder, "
            f"write {Path(module).stem}:{factory}"
        )
    return Agent(name)


def given_agent(name: str, given: object) -> Agent:
    """Return the agent for a name or a factory that a user passes in Python, under a name."""
    made_by: Any = given
    if isinstance(given, str):
        agent = find_agent(given)
        if agent.package is None and name in (given, agent.name):
            return agent
        made_by = agent.name if agent.package is None else _imported_afresh(given)
    elif not callable(given):
        raise InputError(
            f"the agent {name!r} must be a name or a factory. For one that is already made, pass "
            "lambda scenario: agent"
        )
    if name in NAMES:
        raise InputError(f"{name!r} is the name of one of goal-env's agents: choose another")
    return Agent(name, made_by)


def agent_among(name: str, choices: Collection[str]) -> Agent:
    """Return the choice that a name means, ignoring case, - and _. Class names are taken too."""

    def normalised(text: str) -> str:
        return text.lower().replace("-", "").replace("_", "")

    for known in choices:
        classes = (problem.kind.agents.get(known) for problem in PROBLEMS)
        if normalised(name) in map(normalised, filter(None, [known, *classes])):
            if known in (*LEARNERS, *STOCK_LEARNERS):
                check_learners()
            return Agent(known)
    raise unknown("agent", name, choices)

"""Agents by name. All are found by `module:attribute` strings, ours as well as users'."""

import importlib
import inspect
import pkgutil
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from goal_env._errors import InputError, describe, missing_extra, unknown
from goal_env._evaluation.black_boxes import accepted
from goal_env._names import training_steps
from goal_env._problems.base import Problem

REFERENCE = {
    "value-iteration": "goal_env.baselines:ValueIteration",
    "dpp": "goal_env.baselines:DriftPlusPenalty",
    "lookahead-dpp": "goal_env.baselines:LookaheadDPP",
    "on-mismatch": "goal_env.baselines:OnMismatch",
    "periodic": "goal_env.baselines:Periodic",
    "random": "goal_env.baselines:RandomSampling",
    "on-change": "goal_env.baselines:OnChange",
    "age-threshold": "goal_env.baselines:AgeThreshold",
}
NETWORK_REFERENCE = {
    "lp-index": "goal_env.baselines:LPIndex",
    "whittle": "goal_env.baselines:Whittle",
    "myopic": "goal_env.baselines:Myopic",
    "max-age": "goal_env.baselines:MaxAge",
    "round-robin": "goal_env.baselines:RoundRobin",
    "random": "goal_env.baselines:RandomScheduling",
}
LEARNERS = ("ppo", "dqn")  # those that need torch
#: All that is made by a class of `baselines`, for a link and for a network.
_ON_LINKS = REFERENCE | {
    "q-learning": "goal_env.baselines:QLearning",
    "model-based": "goal_env.baselines:ModelBased",
}
_ON_NETWORKS = NETWORK_REFERENCE | {"model-based": _ON_LINKS["model-based"]}
_BY_KIND = {"link": _ON_LINKS, "network": _ON_NETWORKS}
_KINDS_IN_WORDS = {"link": "a single link", "network": "a network"}
NAMES = tuple(dict.fromkeys([*REFERENCE, *LEARNERS, *_ON_LINKS, *_ON_NETWORKS]))


@dataclass(frozen=True)
class Agent:
    """`name` is one of `NAMES`, or a user's `module:factory`."""

    name: str

    def lacks(self, problem: Problem) -> str | None:
        """What it would need in place of this problem, if anything."""
        kinds = [kind for kind, ours in _BY_KIND.items() if self.name in ours]
        if kinds and problem.kind not in kinds:
            return f"{_KINDS_IN_WORDS[kinds[0]]}, not {_KINDS_IN_WORDS[problem.kind]}"
        ageless = self.name == "age-threshold" and problem.definition.age is None
        return "a scenario with an age, such as --age gives" if ageless else None

    def applies(self, problem: Problem) -> bool:
        return self.lacks(problem) is None

    def check_applies(self, problems: Sequence[Problem]) -> None:
        if not any(map(self.applies, problems)):
            raise InputError(f"{self.name} needs {self.lacks(problems[0])}")

    def factory(self, problem: Problem) -> Callable[..., Any]:
        ours = _BY_KIND[problem.kind]
        if self.name in LEARNERS:
            train = learning().train
            return lambda scenario, seed, steps, callback=None: train(
                self.name, scenario, seed=seed, steps=steps, callback=callback
            )
        try:
            factory = pkgutil.resolve_name(ours.get(self.name, self.name))
        except Exception as error:  # importing runs the user's code
            raise InputError(f"cannot load the agent {self.name!r}: {describe(error)}") from None
        if not callable(factory):
            raise InputError(f"the agent {self.name!r} must be a function or a class")
        return factory

    def load(self, problem: Problem) -> None:
        """Import all that has global generators to seed. A user's factory may import torch late."""
        self.factory(problem)
        if ":" in self.name:
            with suppress(ImportError):
                importlib.import_module("torch")

    def steps(self, problem: Problem, asked: int | None) -> int | None:
        """The steps that the factory is given; None if it takes none, or keeps its own default."""
        usual = asked or training_steps(problem.n_links)
        if self.name in LEARNERS:
            return usual
        factory = self.factory(problem)
        parameter = inspect.signature(factory).parameters.get("steps")
        if parameter is not None and parameter.default is parameter.empty:
            return usual
        return accepted(factory, steps=asked).get("steps")

    def make(
        self, problem: Problem, seed: int = 0, steps: int | None = None, *, curve: bool = False
    ) -> tuple[Any, list[dict[str, Any]]]:
        """The agent, trained if it learns, and its learning curve if it can give one."""
        factory, scenario, history = self.factory(problem), problem.definition, []
        arguments = accepted(factory, seed=seed)
        if steps is not None:
            arguments["steps"] = steps
        if "callback" in inspect.signature(factory).parameters:
            arguments["callback"] = None
            if curve:
                arguments["callback"] = learning().GapCallback(scenario)
                history = arguments["callback"].history
        if (agent := factory(scenario, **arguments)) is None:
            raise InputError(f"{self.name} returned None: it must return the agent")
        return agent, history


def default_agents(names: Collection[str], scenarios: Collection[Problem]) -> list[Agent]:
    """Those that apply to any of the scenarios."""
    return [agent for agent in map(Agent, names) if any(map(agent.applies, scenarios))]


def learning() -> Any:
    """`goal_env.agents`, which loads torch."""
    return importlib.import_module("goal_env.agents")


def check_learners() -> None:
    """Raise what `learning` would for a missing extra, without the wait for torch."""
    try:
        installed = all(find_spec(name) for name in ("stable_baselines3", "torch"))
    except (ImportError, ValueError):
        installed = False
    if not installed:
        raise missing_extra("train", "using PPO or DQN")


def find_agent(name: str) -> Agent:
    """One of ours, or a user's `module:factory`."""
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


def agent_among(name: str, choices: Collection[str]) -> Agent:
    """A reference agent answers to its class name too, and case, - and _ do not matter."""

    def plain(text: str) -> str:
        return text.lower().replace("-", "").replace("_", "")

    for known in choices:
        classes = (ours.get(known, "").partition(":")[2] for ours in _BY_KIND.values())
        if plain(name) in map(plain, filter(None, [known, *classes])):
            if known in LEARNERS:
                check_learners()
            return Agent(known)
    raise unknown("agent", name, choices)

"""Agents by name. All are found by `module:attribute` strings, ours as well as users'."""

import importlib
import inspect
import pkgutil
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from goal_env._errors import InputError, describe, missing_extra, unknown
from goal_env._model.scenario import Scenario
from goal_env._names import TRAINING_STEPS
from goal_env._policies.base import accepted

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
LEARNERS = ("ppo", "dqn")


@dataclass(frozen=True)
class Agent:
    """`name` is a key of `REFERENCE`, one of `LEARNERS`, or a user's `module:factory`."""

    name: str

    def applies(self, scenario: Scenario) -> bool:
        return self.name != "age-threshold" or scenario.age is not None

    def check_applies(self, scenarios: Collection[Scenario]) -> None:
        if not any(map(self.applies, scenarios)):
            raise InputError(f"{self.name} needs a scenario with an age, such as --age gives")

    def factory(self) -> Callable[..., Any]:
        if self.name in LEARNERS:
            train = learning().train
            return lambda scenario, seed, steps, callback=None: train(
                self.name, scenario, seed=seed, steps=steps, callback=callback
            )
        try:
            factory = pkgutil.resolve_name(REFERENCE.get(self.name, self.name))
        except Exception as error:  # importing runs the user's code
            raise InputError(f"cannot load the agent {self.name!r}: {describe(error)}") from None
        if not callable(factory):
            raise InputError(f"the agent {self.name!r} must be a function or a class")
        return factory

    def load(self) -> None:
        """Import all that has global generators to seed. A user's factory may import torch late."""
        self.factory()
        if ":" in self.name:
            with suppress(ImportError):
                importlib.import_module("torch")

    def steps(self, asked: int | None) -> int | None:
        """The steps that the factory is given; None if it takes none, or keeps its own default."""
        if self.name in LEARNERS:
            return asked or TRAINING_STEPS
        factory = self.factory()
        parameter = inspect.signature(factory).parameters.get("steps")
        if parameter is not None and parameter.default is parameter.empty:
            return asked or TRAINING_STEPS
        return accepted(factory, steps=asked).get("steps")

    def make(
        self, scenario: Scenario, seed: int = 0, steps: int | None = None, *, curve: bool = False
    ) -> tuple[Any, list[dict[str, Any]]]:
        """The agent, trained if it learns, and its learning curve if it can give one."""
        factory, history = self.factory(), []
        arguments = accepted(factory, seed=seed)
        if steps is not None:
            arguments["steps"] = steps
        if "callback" in inspect.signature(factory).parameters:
            arguments["callback"] = None
            if curve:
                arguments["callback"] = learning().GapCallback(scenario)
                history = arguments["callback"].history
        return factory(scenario, **arguments), history


def default_agents(names: Collection[str], scenarios: Collection[Scenario]) -> list[Agent]:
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
        return agent_among(name, [*REFERENCE, *LEARNERS, "module:factory"])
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
        class_name = REFERENCE[known].partition(":")[2] if known in REFERENCE else known
        if plain(name) in (plain(known), plain(class_name)):
            if known in LEARNERS:
                check_learners()
            return Agent(known)
    raise unknown("agent", name, choices)

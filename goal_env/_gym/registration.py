"""The kinds of problem and the named ones, which the loader is told of here."""

import functools
import sys
from types import ModuleType

import gymnasium

from goal_env._core.load import KINDS, NAMED
from goal_env._core.problem import Problem
from goal_env._gym import environments
from goal_env._hidden.problem import HiddenProblem
from goal_env._link.problem import LinkProblem
from goal_env._model.problem import ModelProblem
from goal_env._network.problem import NetworkProblem
from goal_env._tasks.catalogue import PRESETS, TASKS

PROBLEMS: tuple[type[Problem], ...] = LinkProblem, NetworkProblem, ModelProblem, HiddenProblem


def register() -> None:
    """Let the loader find each kind and each name, and Gymnasium each kind's environments."""
    KINDS[:] = PROBLEMS
    _keep_entry_points()
    NAMED.update({name: preset.replace for name, preset in PRESETS.items()})
    NAMED.update({name: functools.cache(task.make) for name, task in TASKS.items()})
    for kind in {problem.kind.name: problem.kind for problem in KINDS}.values():
        gymnasium.register(
            kind.environment,
            entry_point=f"goal_env:{kind.environment.removesuffix('-v0')}Env",
            vector_entry_point=f"goal_env._gym.environments:{kind}_vector",
            max_episode_steps=1000,
        )


def _keep_entry_points() -> None:
    """The stored specs of releases 2 to 4 name their vector environments by other paths."""
    for kind in "link", "model", "network":
        module = ModuleType(kind)
        vars(module)["from_spec"] = getattr(environments, f"{kind}_vector")
        sys.modules[f"goal_env._envs.{kind}"] = sys.modules[f"goal_env._{kind}.env"] = module

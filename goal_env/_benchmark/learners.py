"""The way from sweeps and commands to PPO and DQN, which are loaded only when they are used.

The core never imports `goal_env.agents`, which loads torch and is an optional extra. So what it
uses of that package is declared here, and provided by `agents/_for_commands.py`.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable, Sequence
from importlib.util import find_spec
from typing import TYPE_CHECKING, Protocol, cast

from goal_env._core.problem import Problem
from goal_env._errors import missing_extra
from goal_env._evaluation.report import Report
from goal_env._types import PathLike, Record

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm


class Scorer(Protocol):
    """This is a `GapCallback` that also gives the whole report behind its last score."""

    history: list[Record]
    last_report: Report


class Learners(Protocol):
    """These are the learners' functions. Each is documented where `agents` defines it."""

    train: Callable[..., BaseAlgorithm]
    resume: Callable[..., BaseAlgorithm]
    save_run: Callable[[BaseAlgorithm, PathLike, Sequence[Record]], None]
    settings_for: Callable[[str, Problem, int, Record], Record]
    ReportingCallback: Callable[..., Scorer]


def load_learners() -> Learners:
    """Import the learners, and with them torch."""
    return cast(Learners, importlib.import_module("goal_env.agents._for_commands"))


def check_learners() -> None:
    """Raise what `load_learners` would if the extra is missing, without waiting for torch."""
    try:
        installed = all(find_spec(name) for name in ("stable_baselines3", "torch"))
    except (ImportError, ValueError):
        installed = False
    if not installed:
        raise missing_extra("train", "using PPO or DQN")

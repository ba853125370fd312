"""The way from sweeps and commands to PPO and DQN, which are loaded only when they are used.

The core never imports `goal_env.agents`, which loads torch and is an optional extra.
"""

import importlib
from importlib.util import find_spec
from typing import Any

from goal_env._support.errors import missing_extra


def load_learners() -> Any:
    """Import the learners, and with them torch, and return `agents/_for_commands.py`."""
    return importlib.import_module("goal_env.agents._for_commands")


def has_learners() -> bool:
    """Return whether the extra is installed, without waiting for torch."""
    try:
        return all(find_spec(name) for name in ("stable_baselines3", "torch"))
    except (ImportError, ValueError):
        return False


def check_learners() -> None:
    """Raise what `load_learners` would if the extra is missing."""
    if not has_learners():
        raise missing_extra("train", "using PPO or DQN")

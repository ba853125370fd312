"""PPO and DQN from Stable-Baselines3, set up to reach the optimum. Needs the `train` extra."""

from goal_env._support.errors import missing_extra as _missing_extra

try:
    import stable_baselines3 as _stable_baselines3  # noqa: F401
except ImportError as _error:
    raise _missing_extra("train", "using PPO or DQN") from _error

from goal_env._saved.runs import Run, load_run

from ._callback import GapCallback
from ._env import make_training_env
from ._resuming import resume
from ._runs import save_run
from ._stock import ppo_lagrangian, sb3_dqn, sb3_ppo
from ._training import train

__all__ = [
    "GapCallback",
    "Run",
    "load_run",
    "make_training_env",
    "ppo_lagrangian",
    "resume",
    "save_run",
    "sb3_dqn",
    "sb3_ppo",
    "train",
]

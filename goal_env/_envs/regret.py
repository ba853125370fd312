"""`RecordRegret`, which adds the regret of each action to a step's `info`."""

from __future__ import annotations

from typing import Any, Self, TypeAlias

import gymnasium
from gymnasium import Wrapper
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv, VectorWrapper

from goal_env._support.errors import InputError

ScalarOrVectorEnv: TypeAlias = gymnasium.Env[Any, Any] | VectorEnv[Any, Any, Any]


class RecordRegret(Wrapper, RecordConstructorArgs):
    """Adds `info["regret"]` to each step of a scalar or a vector environment.

    It is the entry of `Solution.regrets` for the step's state and action, in the units of the cost:
    0 for an optimal action, and positive for any other. Its long-run mean is the report's
    `lost_to_actions`. Where steps have durations, it is the total over the step, as the cost is. On
    a network that is too large to solve, it is measured from the bound.

    The regret comes from the solution, so it is for learning curves and never for the learner. It
    is found inside the environment, so other wrappers may change actions and observations freely.

    Example:
        >>> env = goal_env.RecordRegret(gymnasium.make("RemoteActuation-v0"))
        >>> observation, info = env.reset(options={"source": 3, "estimate": 0})
        >>> round(env.step(0)[4]["regret"], 2)
        24.71
    """

    def __new__(cls, env: ScalarOrVectorEnv | None = None) -> Self:
        if isinstance(env, VectorEnv):
            return _RecordVectorRegret(env)  # type: ignore[return-value]
        return super().__new__(cls)

    def __init__(self, env: ScalarOrVectorEnv) -> None:
        if not isinstance(env, gymnasium.Env) or not hasattr(env.unwrapped, "record_regret"):
            raise _not_ours(env)
        RecordConstructorArgs.__init__(self)
        gymnasium.Wrapper.__init__(self, env)
        env.unwrapped.record_regret()


class _RecordVectorRegret(VectorWrapper):
    def __init__(self, env: VectorEnv[Any, Any, Any]) -> None:
        super().__init__(env)
        inner: Any = env.unwrapped
        if hasattr(inner, "record_regret"):
            inner.record_regret()
        elif hasattr(inner, "call") and all(inner.call("has_wrapper_attr", "record_regret")):
            inner.call("record_regret")  # It is Gymnasium's own vector of scalar environments.
        else:
            raise _not_ours(env)


def _not_ours(env: object) -> InputError:
    return InputError(
        f"RecordRegret needs one of goal-env's Gymnasium environments, not {env!s:.80}. For "
        "Stable-Baselines3, wrap the scalar environment before it goes into a VecEnv"
    )

"""What stood between a model and the plain environment in training, and is absent from a score."""

from abc import ABC
from collections.abc import Iterator
from typing import TYPE_CHECKING

import gymnasium

from goal_env._errors import notice
from goal_env._model.interfaces import OWN_STEP

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

_LIBRARIES = ("gymnasium.", "stable_baselines3.")
# The libraries' classes whose steps pass observations and actions on as they are.
_TRANSPARENT = {
    "Autoreset",
    "HumanRendering",
    "Monitor",
    "NormalizeReward",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "RewardWrapper",
    "TimeLimit",
    "Wrapper",
}
_ADVICE = (
    "and is scored without it. If that changes observations or actions, pass a function that "
    "does the same and calls the model"
)


def _may_interfere(kind: type) -> bool:
    """Whether the `step` of a wrapper or an environment may change observations or actions."""
    owner = next((base for base in kind.__mro__ if "step" in vars(base)), kind)
    if owner.__module__.startswith(_LIBRARIES):
        flattens = issubclass(kind, gymnasium.wrappers.FlattenObservation)
        return not flattens and owner.__name__ not in _TRANSPARENT
    return not owner.__module__.startswith("goal_env.")


class _Interfering(ABC):  # noqa: B024
    """Every wrapper that may interfere counts as a subclass, so that a worker can look for one."""

    @classmethod
    def __subclasshook__(cls, kind: type) -> bool:
        return _may_interfere(kind)


def warn_of_wrappers(model: "BaseAlgorithm") -> None:
    """Warn of each wrapper or subclass that may have changed what the model saw or did."""
    found = list(_layers(model))
    if subclass := getattr(model.action_space, OWN_STEP, None):
        found.append(_own_step(subclass))
    for layer in dict.fromkeys(found):
        notice(f"the model was trained {layer}, {_ADVICE}")


def _own_step(name: str) -> str:
    return f"on {name}, which has a step of its own"


def _layers(model: "BaseAlgorithm") -> Iterator[str]:
    """Describe the layers of the model's environment that may interfere, if it has one."""
    vector = model.env
    while vector is not None and "venv" in vars(vector):
        steps = (vector.step, vector.step_async, vector.step_wait)
        if not all(getattr(step, "__module__", "").startswith(_LIBRARIES) for step in steps):
            yield f"behind the wrapper {type(vector).__name__}"
        vector = vars(vector)["venv"]
    if vector is None or vars(vector).get("closed"):
        return
    for env in vars(vector).get("envs", ()):
        while isinstance(env, gymnasium.Wrapper):
            if _may_interfere(type(env)) or "step" in vars(env):
                yield f"behind the wrapper {type(env).__name__}"
            env = env.env
        if _may_interfere(type(env)) or "step" in vars(env):
            yield _own_step(type(env).__name__)
    try:
        if "remotes" in vars(vector) and any(vector.env_is_wrapped(_Interfering)):  # type: ignore[arg-type]
            yield f"behind a wrapper with a step of its own, in {vector.env_method('__str__')[0]}"
    except (OSError, EOFError):  # its workers have gone
        return

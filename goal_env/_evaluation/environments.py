"""What an environment declares of an agent: its encoding, its queue's limit and its wrappers.

This module never imports Stable-Baselines3. It knows that library's classes by their names.
"""

from __future__ import annotations

import copy
from abc import ABC
from collections.abc import Callable
from typing import Any, NamedTuple

import gymnasium
import numpy as np
from gymnasium import ActionWrapper, ObservationWrapper
from gymnasium.vector.utils import concatenate, create_empty_array, iterate

from goal_env._core.encodings import Encoding
from goal_env._core.problem import Problem
from goal_env._core.state import State
from goal_env._evaluation.probes import rows_of
from goal_env._support.errors import InputError
from goal_env._support.types import Array, Observation, PerBudget

_LIBRARIES = ("gymnasium", "stable_baselines3")
# The libraries' classes whose `step` changes observations and actions only by a public method.
_KNOWN_STEPS = {
    *("Wrapper", "ObservationWrapper", "ActionWrapper", "RewardWrapper", "NormalizeReward"),
    *("Autoreset", "OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Monitor"),
    *("HumanRendering", "RecordEpisodeStatistics", "RecordVideo", "RenderCollection"),
    *("VectorWrapper", "VectorRewardWrapper"),
    *("VecEnv", "VecEnvWrapper", "VecCheckNan", "VecMonitor", "VecNormalize", "VecVideoRecorder"),
}
_STEP_METHODS = ("step", "step_async", "step_wait")


class Environment(NamedTuple):
    """An environment, taken apart."""

    problem: Problem
    encoding: Encoding
    #: Its argument `action`.
    action: str | None = None
    #: The wrappers that change what an agent sees or does, from the innermost.
    wrappers: tuple[Any, ...] = ()
    #: The `VecNormalize` wrappers around those.
    normalisers: tuple[Any, ...] = ()


def read_environment(env: Any) -> Environment:
    """Take apart one of our environments, with any wrappers, scalar or vector.

    Raises:
        InputError: it is not ours, or one of its layers has a `step` of its own.
    """
    wrappers: list[Any] = []
    normalisers: list[Any] = []
    while inner := getattr(env, "__dict__", {}).keys() & {"env", "venv"}:
        _check_step(env)
        if _changes_something(type(env)):
            wrappers.insert(0, env)
        elif getattr(env, "norm_obs", False):
            normalisers.insert(0, env)
        env = vars(env)[min(inner)]
    if copies := getattr(env, "envs", None):
        found, *others = map(read_environment, copies)
        if any(_outline(other) != _outline(found) for other in others):
            raise InputError("the copies of this environment differ: pass one of them as env=")
        return found._replace(normalisers=tuple(normalisers))
    if hasattr(env, "remotes"):
        settings = _settings_in_workers(env)
    elif hasattr(settings := getattr(env, "settings", None), "encoding"):
        _check_step(env)
    else:
        raise InputError(f"env must be one of goal-env's environments, not {env!s:.80}")
    return Environment(
        settings.problem, settings.encoding, settings.action, tuple(wrappers), tuple(normalisers)
    )


def _outline(env: Environment) -> list[object]:
    return [type(env.encoding), str(env.encoding.queue_limit), *map(type, env.wrappers)]


def _changes_something(cls: type) -> bool:
    """Return whether a wrapper changes observations, actions or masks by a public method."""
    if issubclass(cls, gymnasium.Wrapper) and hasattr(cls, "action_masks"):
        return True
    return issubclass(cls, ObservationWrapper | ActionWrapper) or cls.__name__ == "ActionMasker"


def _has_own_step(cls: type) -> bool:
    for name in _STEP_METHODS:
        for owner in [base for base in cls.__mro__ if name in vars(base)][:1]:
            package = owner.__module__.partition(".")[0]
            if package != "goal_env" and not (
                package in _LIBRARIES and owner.__name__ in _KNOWN_STEPS
            ):
                return True
    return False


def _check_step(layer: object) -> None:
    if not _has_own_step(type(layer)) and "step" not in vars(layer):
        return
    name = type(layer).__name__
    advice = (
        "If it changes neither observations nor actions, pass env= without it. Otherwise write it "
        "as an ObservationWrapper or an ActionWrapper, or pass an object whose predict does that"
    )
    if "FrameStack" in name:
        advice = (
            'For a model with hidden fields, observation="history" shows the last slots. Or pass '
            "an object whose predict stacks the frames in its state"
        )
    raise InputError(
        f"the environment's {name} has a step of its own, which no score can follow. {advice}"
    )


class _Interfering(ABC):  # noqa: B024
    """Each wrapper that matters counts as a subclass, so that a worker process can look for one."""

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        return _changes_something(other) or _has_own_step(other)


def _settings_in_workers(vector: Any) -> Any:
    """Return the settings of the environments in a `SubprocVecEnv`, if no wrapper there matters."""
    if (
        vector.closed
        or any(vector.env_is_wrapped(_Interfering))
        or not vector.has_attr("has_own_step")
        or any(vector.get_attr("has_own_step"))
    ):
        raise InputError(
            "this SubprocVecEnv is closed, or has wrappers or a step that cannot be applied from "
            "here: pass one copy of its environment as env="
        )
    return vector.get_attr("settings", 0)[0]


class Wrapped(Encoding):
    """An encoding behind wrappers, which are applied to one row of a batch at a time.

    A wrapper may ask its environment for something, such as the mask of allowed actions. So the
    environment is in that row's state meanwhile.
    """

    def __init__(self, env: Environment) -> None:
        super().__init__(env.encoding.view, env.encoding.queue_limit)
        self._inner, self._normalisers = env.encoding, env.normalisers
        self.shows_past, self.wrappers = env.encoding.shows_past, list(map(_frozen, env.wrappers))
        self._observers = [x for x in self.wrappers if isinstance(x, ObservationWrapper)]
        self._actors = [x for x in reversed(self.wrappers) if isinstance(x, ActionWrapper)]
        self.changes_actions = bool(self._actors)
        #: The states and backlogs that were last encoded.
        self._rows: list[tuple[State, PerBudget]] = []

    @property
    def original(self) -> Encoding:
        return self._inner.original

    def space(self) -> gymnasium.Space[object]:
        return self._observers[-1].observation_space if self._observers else self._inner.space()

    def encode(self, state: State, backlog: Array) -> Observation:
        self._rows = list(rows_of(state, backlog)) if self.wrappers else []
        if not self._observers:
            return self._normalised(self._inner.encode(state, backlog))
        rows, space = self._in_each_state(self._observe, self._rows), self.space()
        empty: Any = create_empty_array(space, len(rows))
        return self._normalised(concatenate(space, rows, empty))

    def encode_one(self, state: State, backlog: PerBudget) -> Observation:
        self._rows = [(state, backlog)]
        [observation] = self._in_each_state(self._observe, self._rows)
        return self._normalised(observation)

    def decode(self, observation: Observation) -> tuple[list[Array], Array]:
        raise InputError("an observation cannot be read back through wrappers")

    def actions(self, given: Any, *, is_batch: bool) -> Array:
        """Return what the environment gets of an agent's actions for the last observations."""
        space = gymnasium.vector.utils.batch_space(self._actors[0].action_space, len(self._rows))
        return np.array(
            self._in_each_state(self._act, list(iterate(space, given)) if is_batch else [given])
        )

    def masks(self) -> Array:
        """Return the masks that the outermost wrapper gives for the last observations."""
        ask = self.wrappers[-1].get_wrapper_attr("action_masks")
        return np.array(self._in_each_state(lambda _: ask(), self._rows))

    def _observe(self, row: tuple[State, PerBudget]) -> Observation:
        observation = self._inner.encode_one(*row)
        for wrapper in self._observers:
            observation = wrapper.observation(observation)
        return observation

    def _act(self, action: Any) -> Any:
        for wrapper in self._actors:
            action = wrapper.action(action)
        return action

    def _normalised(self, observation: Observation) -> Observation:
        for normaliser in self._normalisers:
            observation = normaliser.normalize_obs(observation)
        return observation

    def _in_each_state(self, function: Callable[[Any], Any], arguments: list[Any]) -> list[Any]:
        if not self.wrappers:
            return list(map(function, arguments))
        results = []
        with self.wrappers[0].unwrapped.borrowed() as put:
            for row, argument in zip(self._rows, arguments, strict=True):
                put(*row)
                results.append(function(argument))
        return results


def _frozen(wrapper: Any) -> Any:
    """Gymnasium's `NormalizeObservation` would go on learning its statistics."""
    if isinstance(wrapper, gymnasium.wrappers.NormalizeObservation):
        wrapper = copy.copy(wrapper)
        wrapper.update_running_mean = False
    return wrapper

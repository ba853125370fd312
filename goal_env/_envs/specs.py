"""What both environments do as Gymnasium objects: a spec that can be stored, and fixed settings."""

import dataclasses
import inspect
import json
import os
from typing import Any

from gymnasium import Space
from gymnasium.envs.registration import EnvSpec

from goal_env._errors import InputError
from goal_env._model.interfaces import OWN_STEP
from goal_env._model.network import Links, problem_as_dict
from goal_env._model.scenario import Scenario


class StorableSpec(EnvSpec):
    """Its JSON has a scenario, a part or a matrix as the plain data that `make` takes as well."""

    def to_json(self) -> str:
        kwargs = json.loads(json.dumps(self.kwargs, default=_as_data))
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=kwargs))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, EnvSpec):
            return NotImplemented
        try:
            return self.to_json() == storable(other).to_json()
        except (TypeError, ValueError):
            return vars(self) == vars(other)


def storable(spec: EnvSpec) -> StorableSpec:
    arguments = {
        field.name: getattr(spec, field.name) for field in dataclasses.fields(spec) if field.init
    }
    return StorableSpec(**arguments)


def _as_data(value: Any) -> Any:
    if isinstance(value, Scenario | Links):
        return problem_as_dict(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    for method in ("as_dict", "tolist"):
        if hasattr(value, method):
            return getattr(value, method)()
    if hasattr(value, "value"):  # an autoreset mode
        return value.value
    raise TypeError(f"an argument of type {type(value).__name__} cannot be written as JSON")


def note_own_step(kind: type, base: type, action_space: Space[object]) -> None:
    """If `kind` overrides the `step` of `base`, leave its name on its action space."""
    if inspect.getattr_static(kind, "step") is not vars(base)["step"]:
        setattr(action_space, OWN_STEP, kind.__name__)


class StoredSpec:
    """An environment's `spec` attribute, which Gymnasium sets."""

    def __get__(self, env: Any, owner: Any = None) -> Any:
        return getattr(env, "_spec", None)

    def __set__(self, env: Any, spec: Any) -> None:
        env._spec = storable(spec) if isinstance(spec, EnvSpec) else spec


class Fixed:
    """An attribute that the spaces and the dynamics are built from, so it is set only once."""

    def __set_name__(self, owner: Any, name: str) -> None:
        self._name = name

    def __get__(self, env: Any, owner: Any = None) -> Any:
        return self if env is None else getattr(env, f"_{self._name}")

    def __set__(self, env: Any, value: Any) -> None:
        if hasattr(env, "_settings") and getattr(env, self._name) != value:
            raise InputError(
                f"an environment's {self._name} cannot be changed, since its spaces and dynamics "
                f"are built from it: make a new one, with {self._name}=..."
            )
        setattr(env, f"_{self._name}", value)

"""What the environments do as Gymnasium objects: a spec that can be stored, and fixed settings."""

import dataclasses
import json
import os
from typing import Any, TypeAlias

import numpy as np
from gymnasium.envs.registration import EnvSpec

from goal_env._core.load import is_definition, problem_as_dict
from goal_env._support.errors import InputError

# The descriptors below keep their values as attributes of the environment. Going through its
# __dict__ instead would slow down every attribute that its step reads.
_SPEC = "_spec"
# What a descriptor returns has the type that each environment declares for that attribute.
_Attribute: TypeAlias = Any


class StorableSpec(EnvSpec):
    """This spec's JSON has a scenario, a part or a matrix as plain data, which `make` takes too."""

    def to_json(self) -> str:
        """Return the spec as JSON, which `EnvSpec.from_json` reads."""
        kwargs = json.loads(json.dumps(self.kwargs, default=_as_data))
        return EnvSpec.to_json(dataclasses.replace(self, kwargs=kwargs))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, EnvSpec):
            return NotImplemented
        try:
            return self.to_json() == _storable(other).to_json()
        except (TypeError, ValueError):
            return vars(self) == vars(other)


def _storable(spec: EnvSpec) -> StorableSpec:
    """Return the same spec, as one whose JSON can be written."""
    arguments = {
        field.name: getattr(spec, field.name) for field in dataclasses.fields(spec) if field.init
    }
    return StorableSpec(**arguments)


def _as_data(value: object) -> object:
    """Return an argument that JSON cannot hold as plain data that it can."""
    if is_definition(value):
        return problem_as_dict(value)
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    for method in ("as_dict", "tolist"):
        if hasattr(value, method):
            return getattr(value, method)()
    if hasattr(value, "value"):  # It is an autoreset mode.
        return value.value
    raise TypeError(f"an argument of type {type(value).__name__} cannot be written as JSON")


class StoredSpec:
    """This is an environment's `spec` attribute. What Gymnasium sets becomes a `StorableSpec`."""

    def __get__(self, env: object, owner: type | None = None) -> _Attribute:
        return getattr(env, _SPEC, None)

    def __set__(self, env: object, spec: EnvSpec | None) -> None:
        setattr(env, _SPEC, _storable(spec) if isinstance(spec, EnvSpec) else spec)


class Fixed:
    """This attribute is set only once, because the spaces and the dynamics are built from it."""

    def __set_name__(self, owner: type, name: str) -> None:
        self._name = name

    def __get__(self, env: object, owner: type | None = None) -> _Attribute:
        return self if env is None else getattr(env, f"_{self._name}")

    def __set__(self, env: object, value: _Attribute) -> None:
        if hasattr(env, "observation_space") and not np.array_equal(
            getattr(env, self._name), value
        ):
            raise InputError(
                f"an environment's {self._name} cannot be changed, since its spaces and dynamics "
                f"are built from it: make a new one, with {self._name}=..."
            )
        setattr(env, f"_{self._name}", value)

"""A factory that a user passes in Python: how it reaches a worker, and how a change in it is seen.

What a script or a notebook defines is pickled whole. What is in a module is imported by the worker,
which is then given the module's plain values, since the user may have changed them after importing.
"""

import argparse
import dataclasses
import functools
import hashlib
import importlib
import io
import pickle
import sys
import types
from collections.abc import Callable, Iterable
from contextlib import suppress
from pathlib import Path, PurePath
from typing import Any, TypeAlias

import cloudpickle
import numpy as np

from goal_env._benchmark.own_files import is_installed, own_files
from goal_env._evaluation.agent import RuleAgent
from goal_env._evaluation.inference import PolicyLike

_MADE_BY_PYTHON = ("__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl")
_SCALARS = (type(None), bool, int, float, complex, str, bytes, range, np.ndarray)
_CACHED_FUNCTION = type(functools.cache(abs))
#: A module, a class in it or "" for none, and the name of a value there.
_Place: TypeAlias = tuple[str, str, str]


class GivenFactory:
    """This holds a factory as it was when the sweep began, in a form that workers can be sent."""

    def __init__(self, factory: Callable[..., PolicyLike]) -> None:
        (survey := _DigestPickler(io.BytesIO())).dump(factory)
        imported: dict[str, Path] = {}
        for module in sorted(survey.imported - {"__main__"}):
            if not is_installed(module):
                imported |= own_files(module)
        values = _plain_values(sorted(imported))
        home = getattr(getattr(factory, "func", factory), "__module__", None) or "__main__"
        #: The user's files that it relies on. A script is not among them, since it is edited to
        #: add agents to its sweep.
        self.files = imported | ({} if home == "__main__" else own_files(home))
        #: A digest of its code, and of all the values that it refers to.
        self.sha256 = _digest((factory, values))
        _Pickler(content := io.BytesIO()).dump((factory, values))
        self._content = content.getvalue()
        self._original: Callable[..., PolicyLike] | None = factory

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_original": None}

    def load(self) -> Callable[..., PolicyLike]:
        """Return the factory, or in a worker a fresh copy of it.

        Unpickling a class where it was defined would replace its methods with copies, which no
        longer see the user's globals change.
        """
        if self._original is not None:
            return self._original
        factory, values = pickle.loads(self._content)  # It comes from this sweep, never a file.
        for (module, owner, name), value in values.items():
            holder = importlib.import_module(module)
            if not owner or hasattr(holder, owner):
                _assign(getattr(holder, owner) if owner else holder, name, value)
        return factory


def _assign(holder: object, name: str, value: Any) -> None:
    """Give `holder` the value. A dict or a list is filled in place, since others may hold it."""
    present = getattr(holder, name, None)
    if hasattr(holder, name) and _is_plain(present) and _digest(present) == _digest(value):
        return
    if type(present) is dict and type(value) is dict:
        present.clear()
        present.update(value)
    elif type(present) is list and type(value) is list:
        present[:] = value
    else:
        setattr(holder, name, value)


def _plain_values(modules: Iterable[str]) -> dict[_Place, object]:
    """Return the plain values that these modules and their classes now have."""
    found = {}
    for module in modules:
        members = getattr(sys.modules.get(module), "__dict__", {})
        classes = {
            name: vars(value)
            for name, value in members.items()
            if isinstance(value, type) and value.__module__ == module
        }
        for owner, own in ({"": members} | classes).items():
            for name, value in own.items():
                is_pythons = name.startswith("__") or name[0] == name[-1] == "_"
                if not is_pythons and _is_plain(value):
                    found[module, owner, name] = value
    return found


def _is_plain(value: Any, depth: int = 20) -> bool:
    """Return whether it is a number, text, a path or an array, or a collection of only those."""
    if type(value) in _SCALARS or isinstance(value, np.generic | PurePath):
        return True
    if type(value) is dict:
        parts = [*value, *value.values()]
    elif type(value) in (list, set, frozenset) or isinstance(value, tuple):
        parts = value
    elif isinstance(value, types.SimpleNamespace | argparse.Namespace):
        parts = list(vars(value).values())
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        parts = [getattr(value, field.name, None) for field in dataclasses.fields(value)]
    else:
        return False
    return depth > 0 and all(_is_plain(part, depth - 1) for part in parts)


class _Pickler(cloudpickle.Pickler):
    """It also takes a script's cached functions, which a worker could not find by name."""

    def reducer_override(self, value: Any) -> object:
        if isinstance(value, _CACHED_FUNCTION) and _is_unimportable(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Callable[..., object], parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)


def _is_unimportable(definition: Any) -> bool:
    return definition.__module__ == "__main__" or "<locals>" in definition.__qualname__


class _DigestPickler(_Pickler):
    """It leaves out what differs between processes, and notes what a worker will import."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.imported: set[str] = set()

    def persistent_id(self, value: object) -> object:
        """Put a set in order, since hashes are salted."""
        if isinstance(value, set | frozenset) and _is_plain(value):
            return sorted(map(_digest, value))
        return None

    def reducer_override(self, value: Any) -> object:
        if isinstance(value, types.CodeType):  # Where it was written does not matter.
            return tuple, ((value.co_code, value.co_consts, value.co_names, value.co_varnames),)
        if isinstance(value, type) and _is_unimportable(value):
            members = {k: v for k, v in vars(value).items() if k not in _MADE_BY_PYTHON}
            return list, ([value.__name__, value.__bases__],), members
        if isinstance(value, RuleAgent):  # Its generator is unseeded, and no score draws from it.
            return list, ([type(value)],), vars(value) | {"_random": None}
        if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
            with suppress(TypeError, RuntimeError):  # Its own pickle holds its address.
                return list, ([value.numpy(force=True)],)
        reduced = super().reducer_override(value)
        if reduced is NotImplemented:  # It is pickled as usual, which for these is by name.
            if isinstance(value, types.ModuleType):
                self.imported.add(value.__name__)
            elif isinstance(value, type | types.FunctionType | _CACHED_FUNCTION):
                self.imported.add(value.__module__)
        return reduced


def _digest(value: object) -> str:
    _DigestPickler(content := io.BytesIO()).dump(value)
    return hashlib.sha256(content.getvalue()).hexdigest()

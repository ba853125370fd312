"""Sending a user's code to a worker as it is in memory, and a digest of what is sent.

cloudpickle does that for a script or a notebook. Here it does so for all the modules that are not
installed libraries, so that `mine.WEIGHT = 3` reaches the worker and no older copy is used there.
"""

import functools
import hashlib
import io
import pkgutil
import sys
import types
from collections.abc import Callable
from contextlib import ExitStack, suppress
from typing import Any

import cloudpickle

from goal_env._benchmark.dependencies import users_modules
from goal_env._evaluation.agent import RuleAgent
from goal_env._model.states import States

_MADE_BY_PYTHON = {"__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl"}
_MADE_BY_PYTHON |= {"__builtins__", "__loader__", "__spec__", "__warningregistry__"}
_CACHED_FUNCTION = type(functools.cache(abs))
# `from random import random` gives a method of a global generator, whose copy no run would seed.
_GLOBAL_GENERATORS = {
    id(pkgutil.resolve_name(name)): name
    for name in ("random:random.__self__", "numpy.random:random.__self__")
}


def packed(value: object) -> bytes:
    """Return a pickle for a worker, with all of the user's code that the value refers to."""
    return _Packer().packed(value)


def digest(value: object) -> str:
    """Return a digest of the same, which another process gives too."""
    return hashlib.sha256(_Digester().packed(value)).hexdigest()


@functools.cache
def _module(name: str) -> types.ModuleType:
    """Return the module in a worker that stands for one of the user's. It begins empty."""
    return types.ModuleType(name)


def _globals(name: str) -> dict[str, object]:
    return vars(_module(name))


def _importable(name: str) -> types.ModuleType:
    return sys.modules.setdefault(name, _module(name))


def _first(value: object, *_: object) -> object:
    return value


def _cached(function: Callable[..., object], parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)


class _GlobalsOf(str):
    """A module's name, which is unpickled as its globals. Its functions then share those."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _globals, (str(self),)


def _members(owner: object) -> dict[str, object]:
    return {name: value for name, value in vars(owner).items() if name not in _MADE_BY_PYTHON}


class _Packer(cloudpickle.Pickler):
    def __init__(self) -> None:
        super().__init__(content := io.BytesIO())
        self._content, self._modules = content, users_modules()
        self.globals_ref = {id(vars(x)): _GlobalsOf(name) for name, x in self._modules.items()}

    def packed(self, value: object) -> bytes:
        """Return the pickle of a value. This can be called only once."""
        with ExitStack() as undo:
            for name in self._modules.keys() - cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(self._modules[name])
                undo.callback(cloudpickle.unregister_pickle_by_value, self._modules[name])
            self.dump(value)
        return self._content.getvalue()

    def _is_users(self, definition: Any) -> bool:
        is_local = "<locals>" in definition.__qualname__
        return is_local or definition.__module__ in ("__main__", *self._modules)

    def _reduced_code(self, code: types.CodeType) -> tuple[Any, ...]:
        return self.dispatch_table[types.CodeType](code)

    def reducer_override(self, value: Any) -> object:
        if isinstance(value, types.ModuleType) and value.__name__ in self._modules:
            return _importable, (value.__name__,), _members(value)
        if isinstance(value, types.CodeType):  # It may import any module that it names.
            named = [x for x in (*value.co_names, *value.co_consts) if isinstance(x, str)]
            modules = [self._modules[name] for name in named if name in self._modules]
            return _first, (_Call(self._reduced_code(value)), modules)
        if isinstance(value, States):
            return States, (tuple(value),)
        if isinstance(value, _CACHED_FUNCTION) and self._is_users(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if id(value) in _GLOBAL_GENERATORS:
            return pkgutil.resolve_name, (_GLOBAL_GENERATORS[id(value)],)
        return super().reducer_override(value)


class _Call(tuple[Any, ...]):
    """A function and its arguments, which are unpickled as their result."""

    def __reduce__(self) -> tuple[Any, ...]:
        return tuple(self)


class _Digester(_Packer):
    """Its pickles leave out what differs between processes, and are never loaded."""

    def persistent_id(self, value: object) -> object:
        """Put a set in order, since hashes differ between processes."""
        return sorted(value, key=repr) if isinstance(value, set | frozenset) else None

    def _reduced_code(self, code: types.CodeType) -> tuple[Any, ...]:
        """Where it was written does not matter."""
        return _first, (code.co_code, code.co_consts, code.co_names, code.co_varnames)

    def reducer_override(self, value: Any) -> object:
        if isinstance(value, type) and self._is_users(value):  # cloudpickle gives it a random id.
            return list, ([value.__name__, value.__bases__],), _members(value)
        if isinstance(value, RuleAgent):  # Its generator is unseeded, and no score draws from it.
            return list, ([type(value)],), vars(value) | {"_random": None}
        if (torch := sys.modules.get("torch")) and isinstance(value, torch.Tensor):
            with suppress(TypeError, RuntimeError):  # Its own pickle holds its address.
                return list, ([value.numpy(force=True)],)
        return super().reducer_override(value)

"""A factory that a user passes in Python: how it reaches a worker, and how a change in it is seen.

What a script or a notebook defines is pickled whole. What is in a module is pickled by its name, so
that the worker imports it afresh.
"""

import dis
import functools
import hashlib
import io
import pickle
import pkgutil
import sys
import types
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import cloudpickle

from goal_env._benchmark.own_files import is_installed, own_files
from goal_env._evaluation.agent import RuleAgent
from goal_env._evaluation.inference import PolicyLike
from goal_env._model.plain_states import digest_of_states
from goal_env._model.states import States

_MADE_BY_PYTHON = ("__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl")
_CACHED_FUNCTION = type(functools.cache(abs))
# `from random import random` gives a method of a global generator, whose copy no run would seed.
_GLOBAL_GENERATORS = {
    id(pkgutil.resolve_name(name)): name
    for name in ("random:random.__self__", "numpy.random:random.__self__")
}


class GivenFactory:
    """This holds a factory as it was when the sweep began, in a form that workers can be sent."""

    def __init__(self, factory: Callable[..., PolicyLike]) -> None:
        self._content = packed(factory)
        self._original: Callable[..., PolicyLike] | None = factory
        survey = _Digester()
        #: A digest of its code, and of all the values that it refers to.
        self.sha256 = survey.digest(factory)
        #: The name of the module that defines it.
        self.home = getattr(getattr(factory, "func", factory), "__module__", None) or "__main__"
        #: The user's files that it relies on, by module. A script is not among them, since it is
        #: edited to add agents to its sweep.
        self.files: dict[str, Path] = {}
        for module in sorted((survey.imported | {self.home}) - {"__main__", ""}):
            if module == self.home or not is_installed(module):
                self.files |= own_files(module)

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_original": None}

    def load(self) -> Callable[..., PolicyLike]:
        """Return the factory, or in a worker a fresh copy of it.

        Unpickling a class where it was defined would replace its methods with copies, which no
        longer see the user's globals change.
        """
        if self._original is not None:
            return self._original
        return pickle.loads(self._content)  # It comes from this sweep, and never from a file.


def packed(value: object) -> bytes:
    """Return a pickle for a worker, with all that the worker could not import."""
    _Pickler(content := io.BytesIO()).dump(value)
    return content.getvalue()


class _Pickler(cloudpickle.Pickler):
    """It also takes a script's cached functions, which a worker could not find by name."""

    def reducer_override(self, value: Any) -> object:
        if isinstance(value, States):
            return value.pickled_by(packed)
        if isinstance(value, _CACHED_FUNCTION) and _is_unimportable(value):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if id(value) in _GLOBAL_GENERATORS:
            return pkgutil.resolve_name, (_GLOBAL_GENERATORS[id(value)],)
        return super().reducer_override(value)


def _cached(function: Callable[..., object], parameters: dict[str, Any]) -> object:
    return functools.lru_cache(**parameters)(function)


def _is_unimportable(definition: Any) -> bool:
    return definition.__module__ == "__main__" or "<locals>" in definition.__qualname__


class _Digester(_Pickler):
    """Its pickles leave out what differs between processes. It notes what a worker will import."""

    def __init__(self) -> None:
        super().__init__(content := io.BytesIO())
        self._content = content
        self.imported: set[str] = set()

    def digest(self, value: object) -> str:
        """Return the digest of a value. This can be called only once."""
        self.dump(value)
        return hashlib.sha256(self._content.getvalue()).hexdigest()

    def persistent_id(self, value: object) -> object:
        """Put a set in order, since hashes differ between processes."""
        return sorted(value, key=repr) if isinstance(value, set | frozenset) else None

    def reducer_override(self, value: Any) -> object:
        if isinstance(value, types.CodeType):  # Where it was written does not matter.
            self.imported.update(_imports_in(value))
            return tuple, ((value.co_code, value.co_consts, value.co_names, value.co_varnames),)
        if isinstance(value, type) and _is_unimportable(value):
            members = {k: v for k, v in vars(value).items() if k not in _MADE_BY_PYTHON}
            return list, ([value.__name__, value.__bases__],), members
        if isinstance(value, States):
            return list, ([digest_of_states(value)],)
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
                self.imported.add(value.__module__ or "__main__")
        return reduced


def _imports_in(code: types.CodeType) -> Iterator[str]:
    """Yield the name of every module that a function's own import statements may load."""
    module = ""
    for instruction in dis.get_instructions(code):
        if instruction.opname == "IMPORT_NAME":
            yield (module := instruction.argval)
        elif instruction.opname == "IMPORT_FROM":
            yield f"{module}.{instruction.argval}"

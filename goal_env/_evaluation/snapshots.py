"""A digest of all that a function could remember, to see whether calling it changes anything.

A change does not prove a memory, since a cache or a log changes too. But it is a doubt, so the
function is simulated. So is anything that cannot be looked into.
"""

import hashlib
import io
import pickle
import random
import sys
import threading
import types
from typing import Any

import numpy as np

# These keep no policy's memory in their own globals and classes. Their objects may hold one.
_LIBRARIES = sys.stdlib_module_names | {"goal_env", "gymnasium", "numpy", "pandas", "scipy"}
_LIBRARIES |= {"sb3_contrib", "stable_baselines3", "torch"}
_PYTHONS = ("__", "_abc_")  # Python adds the members of classes and modules that begin so.
# These cannot be pickled, but are no place for a policy's memory either.
_WITHOUT_MEMORY = (io.TextIOWrapper, types.MappingProxyType, type(threading.Lock()))


def snapshot(function: object) -> object:
    """Return a value that equals an earlier snapshot only if nothing has changed since.

    It covers all that the function closes over or names, and the global random generators.
    """
    torch, digest = sys.modules.get("torch"), hashlib.blake2b()
    generators = random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002
    try:
        pickler = _Pickler(types.SimpleNamespace(write=digest.update), 5)
        pickler.dump((function, generators, torch and torch.get_rng_state()))
    except Exception:  # Any object may refuse to give its state, in any way.
        return object()
    return digest.digest()


class _Pickler(pickle.Pickler):
    """It writes out what a pickle would only name. Its pickles are never loaded."""

    def reducer_override(self, item: Any) -> Any:
        if isinstance(item, types.FunctionType):
            cells = [cell.cell_contents for cell in item.__closure__ or ()]
            held: Any = cells, item.__defaults__, item.__kwdefaults__, vars(item), _named_by(item)
        elif isinstance(item, type | types.ModuleType):
            if item is list:
                return NotImplemented
            members = {} if _is_library(getattr(item, "__module__", item.__name__)) else vars(item)
            own = [v for k, v in members.items() if callable(v) or not k.startswith(_PYTHONS)]
            held = own, getattr(item, "__bases__", ())
        elif isinstance(item, types.MethodType | staticmethod | classmethod | property):
            held = [getattr(item, name, None) for name in ("__self__", "__func__", "fget")]
        elif isinstance(item, _WITHOUT_MEMORY):
            held = None
        elif (torch := sys.modules.get("torch")) and isinstance(item, torch.Tensor):
            held = item.numpy(force=True)  # Its own pickle holds its address.
        elif isinstance(item, np.ndarray) or not getattr(item, "__dict__", None):
            return NotImplemented
        else:  # Its own pickle may leave attributes out, or name only its class.
            held = vars(item), type(item), item.__reduce_ex__(4)
        return list, (), held


def _is_library(module: object) -> bool:
    return str(module).partition(".")[0] in _LIBRARIES


def _named_by(function: types.FunctionType) -> list[object]:
    """Return the globals that a function's code names, and the modules that it may import."""
    if _is_library(function.__globals__.get("__name__")):
        return []
    codes = [function.__code__]
    for code in codes:
        codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
    names = sorted({name for code in codes for name in code.co_names})
    return [(function.__globals__.get(name), sys.modules.get(name)) for name in names]

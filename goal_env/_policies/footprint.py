"""A digest of all that a function could remember, to see whether calling it changes anything.

It covers what the function closes over, the globals that it names, the object that it is bound to,
and the global random generators. A change proves no memory, since a cache or a log changes too. It
only says that the function needs a closer look.
"""

import hashlib
import inspect
import pickle
import random
import sys
import types
from typing import Any

import numpy as np


def footprint(function: Any) -> bytes | None:
    """None if it cannot be taken."""
    torch = sys.modules.get("torch")
    generators = [random.getstate(), np.random.get_state(), torch and torch.get_rng_state()]  # noqa: NPY002
    digest = hashlib.blake2b()
    try:
        _Inspector(types.SimpleNamespace(write=digest.update), protocol=4).dump(
            [function, generators]
        )
    except Exception:  # any object's own pickling may fail, in any way
        return None
    return digest.digest()


class _Inspector(pickle.Pickler):
    """Pickles by value what is usually pickled by name. The bytes are never loaded."""

    def reducer_override(self, item: Any) -> Any:
        if item is list:
            return NotImplemented
        if isinstance(item, types.ModuleType | type):
            return _as_list([item.__name__, *_data_in(item)])
        if isinstance(item, types.FunctionType):
            return _as_list([item.__qualname__, *([] if _is_library(item) else _reach(item))])
        if isinstance(item, types.MethodType):
            return _as_list([item.__func__, item.__self__])
        if hasattr(item, "detach") and hasattr(item, "numpy"):
            return _as_list([item.detach().cpu().numpy()])
        return NotImplemented


def _as_list(contents: list[Any]) -> tuple[Any, ...]:
    """Filled after it is made, so that it may contain itself."""
    return list, (), None, iter(contents)


def _is_library(item: Any) -> bool:
    module = item if inspect.ismodule(item) else sys.modules.get(item.__module__)
    name, file = getattr(module, "__name__", ""), getattr(module, "__file__", None) or ""
    return (
        name.partition(".")[0] in {"goal_env", *sys.stdlib_module_names} or "site-packages" in file
    )


def _data_in(owner: Any) -> list[Any]:
    if _is_library(owner):
        return []
    kept = {k: v for k, v in vars(owner).items() if k == "__call__" or not k.startswith("__")}
    return [value for value in kept.values() if not inspect.isdatadescriptor(value)]


def _reach(function: types.FunctionType) -> list[Any]:
    names: set[str] = set()
    codes = [function.__code__]
    for code in codes:
        names.update(code.co_names)
        codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
    known = function.__globals__
    return [
        [cell.cell_contents for cell in function.__closure__ or ()],
        [known[name] for name in sorted(names) if name in known],
        function.__defaults__,
        function.__kwdefaults__,
        vars(function),
    ]

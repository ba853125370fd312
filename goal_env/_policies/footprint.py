"""A digest of all that a function could remember, to see whether calling it changes anything.

It covers what the function closes over, the globals and modules that it names, the object that it
is bound to, all that those refer to in turn, and the global random generators. Where the code is
installed plays no part. A change proves no memory, since a cache or a log changes too. It only says
that the function needs a closer look.
"""

import hashlib
import inspect
import pickle
import random
import sys
import types
from collections.abc import Iterable, Iterator
from gc import get_referents
from typing import NamedTuple

import numpy as np

# These keep no policy's memory in their own globals and classes, so those are not searched.
# Their objects and closures are searched like any others.
_STATELESS_PACKAGES = sys.stdlib_module_names | {
    "goal_env",
    "gymnasium",
    "numpy",
    "pandas",
    "sb3_contrib",
    "scipy",
    "stable_baselines3",
    "torch",
}
_PLAIN_VALUES = (type(None), bool, int, float, complex, str, bytes)
# All the state of these is in the objects that they refer to.
_HOLDERS = (list, tuple, set, frozenset, types.CellType, property, staticmethod, classmethod)
_MOST_OBJECTS = 300_000


class Footprint(NamedTuple):
    digest: bytes
    #: False if something could not be looked into, so that a change might not show.
    complete: bool


def footprint(function: object) -> Footprint:
    """The nearest objects come first, in case there are too many to visit them all."""
    torch = sys.modules.get("torch")
    generators = random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002
    digest, complete = hashlib.blake2b(), True
    # The list keeps every object alive, so that no two have the same id.
    found: list[object] = [function, pickle.dumps(generators), torch and torch.get_rng_state()]
    places: dict[int, int] = {}
    for item in found:
        if type(item) in _PLAIN_VALUES:
            digest.update(pickle.dumps(item))
        elif id(item) in places:
            digest.update(b"@%d" % places[id(item)])
        elif len(found) > _MOST_OBJECTS:
            complete = False
        else:
            places[id(item)] = len(places)
            try:
                for part in _contents(item):
                    found.append(part)
            except Exception:  # any object may refuse to give its state, in any way
                complete = False
            digest.update(b"#%d" % len(found))
    return Footprint(digest.digest(), complete)


def _contents(item: object) -> Iterator[object]:
    """Yield the objects that make up this one's state. It raises if there may be more."""
    kind, torch = type(item), sys.modules.get("torch")
    if kind in _HOLDERS:
        yield from get_referents(item)
    elif kind is dict and isinstance(item, dict):
        yield from (*item, *item.values())
    elif isinstance(item, types.FunctionType):
        yield from (item.__closure__, item.__defaults__, item.__kwdefaults__, vars(item))
        if not _is_stateless(item.__globals__.get("__name__")):
            yield from _named_by(item)
    elif isinstance(item, types.ModuleType):
        if not _is_stateless(item.__name__):
            yield from _own_attributes(item)
    elif isinstance(item, type):
        if not _is_stateless(item.__module__):
            yield from (*item.__bases__, *_own_attributes(item))
    elif isinstance(item, np.ndarray) and not item.dtype.hasobject:
        yield hashlib.blake2b(np.ascontiguousarray(item).reshape(-1).view(np.uint8).data).digest()
    elif torch is not None and isinstance(item, torch.Tensor):
        yield item.detach().cpu().numpy()
    elif not isinstance(item, types.CodeType):
        # Pickling shows what compiled code holds, and the collector what pickling leaves out.
        try:
            yield item.__reduce_ex__(4)[:3]
        finally:
            yield from get_referents(item)


def _is_stateless(module_name: object) -> bool:
    return str(module_name).partition(".")[0] in _STATELESS_PACKAGES


def _own_attributes(owner: type | types.ModuleType) -> Iterable[object]:
    """The data and methods of a class or a module, without the entries that Python adds."""
    return [
        value
        for name, value in vars(owner).items()
        if inspect.isfunction(value) or not name.startswith(("__", "_abc_"))
    ]


def _named_by(function: types.FunctionType) -> Iterator[object]:
    """Yield the globals that a function's code names, and the modules that it may import."""
    names: set[str] = set()
    codes = [function.__code__]
    for code in codes:
        names.update(code.co_names, (text for text in code.co_consts if isinstance(text, str)))
        codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
    known = function.__globals__
    for name in sorted(names):
        if name in known and not name.startswith("__"):
            yield known[name]
        for module in (name, f"{known.get('__package__')}.{name}"):
            if module in sys.modules:
                yield sys.modules[module]

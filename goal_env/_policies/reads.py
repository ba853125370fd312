"""Finding out which parts of an observation a function reads, without disturbing it.

The function is only ever given true observations, so it may keep them, print them or hand them on.
"""

import dis
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

_WAYS_TO_LOCALS = {"locals", "vars", "eval", "exec", "_getframe", "currentframe"}


@dataclass
class Reads:
    """What a function has done with the dicts that it was given."""

    keys: set[str] = field(default_factory=set)
    #: Whether it took a dict's length, looped over it, or sought an array's attributes on it.
    as_array: bool = False


def _reading_all(name: str) -> Any:
    """The method of `dict` that has this name, noting that every entry is read."""

    def noted(self: "WatchedDict", *arguments: object) -> object:
        self._reads.keys.update(dict.keys(self))
        return getattr(dict, name)(self, *arguments)

    return noted


class WatchedDict(dict[str, object]):
    """A dict observation that notes in `reads` which of its entries are read."""

    def __init__(self, entries: Mapping[str, object], reads: Reads | None = None) -> None:
        super().__init__(entries)
        self._reads = reads or Reads()  # a library may build another of the same type

    def __getitem__(self, key: str) -> object:
        self._reads.keys.add(key)
        return super().__getitem__(key)

    def get(self, key: str, default: object = None) -> object:
        self._reads.keys.add(key)
        return super().get(key, default)

    def __iter__(self) -> Iterator[str]:
        """Having this method also makes `dict(x)` and `**x` read through `__getitem__`."""
        self._reads.as_array = True
        return super().__iter__()

    def __len__(self) -> int:
        self._reads.as_array = True
        return super().__len__()

    def __getattr__(self, name: str) -> object:
        self._reads.as_array = True
        raise AttributeError(f"'dict' object has no attribute {name!r}")

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return dict, (list(self.items()),)

    items, values, copy = map(_reading_all, ("items", "values", "copy"))
    pop, popitem, setdefault = map(_reading_all, ("pop", "popitem", "setdefault"))
    __eq__, __ne__, __repr__ = map(_reading_all, ("__eq__", "__ne__", "__repr__"))


def ignores_its_argument(function: Callable[..., object]) -> bool:
    """Whether the function's code never mentions the observation. False if that cannot be told."""
    place = 0  # of the observation among the arguments
    if isinstance(function, functools.partial):
        function, place = function.func, len(function.args)
    if not inspect.isroutine(function):
        function = function.__call__  # type: ignore[operator]
    place += inspect.ismethod(function)
    plain = getattr(function, "__func__", function)
    if not inspect.isfunction(plain) or _WAYS_TO_LOCALS & set(plain.__code__.co_names):
        return False
    code = plain.__code__
    if place >= code.co_argcount:
        if not code.co_flags & inspect.CO_VARARGS:
            return False
        place = code.co_argcount + code.co_kwonlyargcount
    name = code.co_varnames[place]
    return not any(
        name in (step.argval if isinstance(step.argval, tuple) else (step.argval,))
        for step in dis.get_instructions(code)
    )

"""When two states are the same: when they are equal, and are not of rival classes.

Python takes `Idle(0)` and `Busy(0)` to be equal if both are named tuples, and so it does with the
members of two `IntEnum`s. Such states are kept apart here, however deep in a state the classes
lie. A plain tuple or number still stands for the named one that it equals.
"""

import dataclasses
import enum
import functools
from collections.abc import Hashable, Iterable
from typing import Any, TypeAlias

from goal_env._support.errors import InputError

#: The name of each named tuple and enum within a state, with the path that leads to it.
Classes: TypeAlias = tuple[tuple[tuple[int, ...], str], ...]

_SIMPLE = frozenset({int, float, bool, str, type(None)})


@functools.lru_cache(maxsize=256)
def _own_class(cls: type) -> Classes:
    """A class is known by its name and fields, so one that was defined again is the same."""
    fields = getattr(cls, "_fields", "")
    return (((), f"{cls.__name__}{fields}"),) if fields or issubclass(cls, enum.Enum) else ()


def classes_in(state: Any) -> Classes:
    """Return the classes that `==` overlooks in a state."""
    own = _own_class(type(state))  # type: ignore[arg-type]
    parts: tuple[object, ...] = ()
    if isinstance(state, tuple):
        parts = state
    elif isinstance(state, frozenset):
        parts = tuple(sorted(state, key=hash))
    elif hasattr(state, "__dataclass_fields__"):
        parts = tuple(getattr(state, f.name) for f in dataclasses.fields(state) if f.compare)
    if _SIMPLE.issuperset(map(type, parts)):
        return own
    inner = (((k, *path), name) for k, part in enumerate(parts) for path, name in classes_in(part))
    return (*own, *inner)


def _agree(first: Classes, second: Classes) -> bool:
    names = dict(first)
    return all(names.get(path, name) == name for path, name in second)


class Numbering:
    """Distinct states, numbered in the order in which they were first met."""

    def __init__(self, states: Iterable[Hashable] = ()) -> None:
        self.states: list[Hashable] = []
        #: For each value, the index of each of the forms in which it was met.
        self._forms: dict[Hashable, dict[Classes, int]] = {}
        for state in states:
            self.state_index(state)

    def state_index(self, state: Hashable) -> int:
        """Return a state's number. One that is new gets the next."""
        classes, forms = classes_in(state), self._forms.get(state)
        if forms is None:
            forms = self._forms[state] = {}
        elif classes in forms:
            return forms[classes]
        alike = {index for form, index in forms.items() if _agree(form, classes)}
        rivals = {index for form, index in forms.items() if not _agree(form, classes)}
        if len(alike) > 1 or alike & rivals:
            raise InputError(
                f"the state {state!r:.200} is equal to states of other classes, and one of them is "
                "written without its class, so it could be either: always write the class"
            )
        if not alike:
            alike.add(len(self.states))
            self.states.append(state)
        forms[classes] = index = alike.pop()
        return index

"""A model's states as plain data, which files and other processes can take without its classes.

Numbers, text, None and tuples of those come back equal. So do named tuples, as a new class of the
same name and fields. Any other value comes back as the text of its `repr`, and so does every state
of a model in which only their classes tell some apart.
"""

import hashlib
import json
import math
import re
from collections import Counter, namedtuple
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np

from goal_env._support.errors import InputError
from goal_env._support.types import Array, Record


def plain_states(states: Sequence[Hashable]) -> Record:
    """Return the states under the key "values", with their class's "name" and "fields" if any."""
    values = [plain_value(state) for state in states]
    if len(set(values)) < len(values):
        return {"values": _made_distinct([repr(state) for state in states])}
    plain: Record = {"values": json.loads(json.dumps(values))}  # Tuples become lists.
    if fields := shared_fields(states):
        plain |= {"name": type(states[0]).__name__, "fields": list(fields)}
    return plain


def shared_fields(states: Sequence[Hashable]) -> tuple[str, ...]:
    """Return the names of the states' fields, if all are named tuples with the same ones."""
    [fields, *others] = {getattr(cls, "_fields", ()) for cls in set(map(type, states))}
    return () if others else tuple(fields)


def states_from_plain(plain: Record) -> list[Hashable]:
    """Undo `plain_states`, or refuse data that it cannot have made."""
    try:
        states = [_hashable(value) for value in plain["values"]]
        if "fields" in plain:
            cls = namedtuple(plain["name"], plain["fields"])  # type: ignore[misc]
            states = [cls._make(state) for state in states]  # type: ignore[arg-type]
    except (KeyError, TypeError, ValueError, RecursionError):
        raise InputError(
            'states must have a list of "values". If it has a "name" and "fields", those must be '
            "Python names, with a field for each entry of a value"
        ) from None
    repeated = [state for state, count in Counter(states).items() if count > 1]
    for state in repeated:
        # A file of version 1 may have distinct objects that print alike as one text.
        if not re.search(r"'(<.*>|\w+\(.*\))'", repr(state).replace('"', "'")):
            raise InputError(f"states must be distinct, but {state!r:.200} comes more than once")
    return _made_distinct(states) if repeated else states


def digest_of_states(states: Iterable[object]) -> str:
    """Return a hash of how the states print, which is the same in every process."""
    texts = (re.sub(r" at 0x\w+", "", repr(state)) for state in states)
    # A set prints its members in an order that differs between processes.
    steady = [sorted(re.findall(r"\w+", text)) if "frozenset(" in text else text for text in texts]
    return hashlib.sha256(json.dumps(steady).encode()).hexdigest()


def plain_value(value: object) -> Hashable:
    """Return a value as a number, text, None, or a plain tuple of those."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or type(value) in (bool, int, str):
        return value
    if isinstance(value, tuple):
        return tuple(map(plain_value, value))
    if isinstance(value, int):
        return int(value)  # An IntEnum becomes its number.
    return float(value) if isinstance(value, float) and math.isfinite(value) else repr(value)


def _made_distinct(values: Sequence[Hashable]) -> list[Hashable]:
    """Tell repeated values apart by their indices."""
    counts = Counter(values)
    return [one if counts[one] == 1 else f"{one} #{k}" for k, one in enumerate(values)]


def _hashable(value: object) -> Hashable:
    if isinstance(value, dict):
        raise TypeError
    return tuple(map(_hashable, value)) if isinstance(value, list) else value


def whole_fields(names: Sequence[str], rows: Sequence[Any]) -> dict[str, Array]:
    """Return each named column of some tuples, if all of them are whole numbers from 0 up."""
    if not names:
        return {}
    columns = list(zip(*rows, strict=True))
    numbers = int | float | np.integer | np.floating | np.bool_
    if not all(isinstance(x, numbers) and x % 1 == 0 for c in columns for x in set(c)):
        return {}
    if min(map(min, columns)) < 0 or math.prod(int(max(c)) + 1 for c in columns) >= 2**62:
        return {}
    return {name: np.array(column, np.int64) for name, column in zip(names, columns, strict=True)}

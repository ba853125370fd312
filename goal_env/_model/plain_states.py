"""A model's states as plain data, which files and other processes can take without its classes.

Numbers, text, None and tuples of those come back equal. So do named tuples, as a new class of the
same name and fields. Any other value comes back as the text of its `repr`.
"""

import math
from collections import namedtuple
from collections.abc import Hashable, Sequence

import numpy as np

from goal_env._errors import InputError
from goal_env._types import Record


def plain_states(states: Sequence[Hashable]) -> Record:
    """Return the states under the key "values", with their class's "name" and "fields" if any."""
    fields = getattr(states[0], "_fields", None)
    plain: Record = {"values": [_plain(state) for state in states]}
    if fields and all(getattr(state, "_fields", None) == fields for state in states):
        plain |= {"name": type(states[0]).__name__, "fields": list(fields)}
    return plain


def states_from_plain(plain: Record) -> list[Hashable]:
    """Undo `plain_states`, or refuse data that it cannot have made."""
    try:
        states = [_hashable(value) for value in plain["values"]]
        if "fields" not in plain:
            return states
        kind = namedtuple(plain["name"], plain["fields"])  # type: ignore[misc]
        return [kind._make(state) for state in states]  # type: ignore[arg-type]
    except (KeyError, TypeError, ValueError, RecursionError):
        raise InputError(
            'states must have a list of "values". If it has a "name" and "fields", those must be '
            "Python names, with a field for each entry of a value"
        ) from None


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, tuple):
        return [_plain(part) for part in value]
    if isinstance(value, int) and not isinstance(value, bool):
        return int(value)  # An IntEnum becomes its number.
    if value is None or type(value) in (bool, str):
        return value
    return float(value) if isinstance(value, float) and math.isfinite(value) else repr(value)


def _hashable(value: object) -> Hashable:
    if isinstance(value, dict):
        raise TypeError
    return tuple(map(_hashable, value)) if isinstance(value, list) else value

"""A model's list of states, and how the states and actions of two models are matched."""

import pickle
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import Any, Self

import numpy as np

from goal_env._model.identity import Numbering
from goal_env._model.plain_states import (
    digest_of_states,
    plain_states,
    plain_value,
    shared_fields,
    states_from_plain,
)
from goal_env._support.errors import InputError, notice
from goal_env._support.types import Array, Record


class States(tuple[Hashable, ...]):
    """A tuple of states. Its pickle opens even where their classes cannot be imported."""

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def __reduce__(self) -> tuple[object, ...]:
        """They are pickled as they are, and as plain data to fall back on."""
        plain, whole = plain_states(self), b""
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            whole = pickle.dumps(tuple(self))
        return _unpickled, (whole, plain, tuple(states_from_plain(plain)) == self)


def _unpickled(whole: bytes, plain: Record, plain_is_equal: bool) -> States:
    with suppress(Exception):  # Importing the user's classes may raise anything.
        return States(pickle.loads(whole))
    if not plain_is_equal:
        notice("the classes of a model's states cannot be imported here, so the states are text")
    return States(states_from_plain(plain))


def indices_among(known: Sequence[Hashable], wanted: Sequence[Hashable], owner: str) -> Array:
    """Return where each wanted state stands among the known ones, which are those of `owner`.

    Either list may have come through a file, which keeps some states as text.
    """
    if known is wanted:
        return np.arange(len(known))
    keys: list[Callable[[Any], Hashable]] = [lambda state: state, _as_stored, _as_text]
    fields, is_uniform = (
        shared_fields(known),
        len({*map(type, known)}) == len({*map(type, wanted)}) == 1,
    )
    if fields and is_uniform and set(fields) == set(shared_fields(wanted)):
        by_name = attrgetter(*fields)  # Neither the class's name nor the fields' order counts.
        keys = [by_name, lambda state: _as_stored(by_name(state))]
    is_found = np.zeros(len(wanted), bool)
    for key in keys:
        if len((numbering := Numbering(map(key, known))).states) == len(known):
            indices = np.array([numbering.state_index(key(state)) for state in wanted])
            if (indices < len(known)).all():
                return indices
            is_found |= indices < len(known)
    # Objects that print only their address come back from a file as text, but in the same order.
    if digest_of_states(map(_as_stored, known)) == digest_of_states(map(_as_stored, wanted)):
        return np.arange(len(known))
    raise InputError(
        f"{owner} is for a model with other states, and has nothing for "
        f"{wanted[int(is_found.argmin())]!r:.200}. A bare array, as np.asarray gives, is read in "
        "the order of model.states"
    )


def _as_stored(state: Any) -> Hashable:
    """Return the state with text for all that a file keeps as text. Its classes stay."""
    if isinstance(state, tuple):
        return getattr(state, "_make", tuple)(map(_as_stored, state))
    return state if isinstance(state, int) else plain_value(state)


def _as_text(state: Hashable) -> str:
    return state if isinstance(state, str) else repr(state)

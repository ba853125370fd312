"""A model's list of states, and policy tables that know which state each of their rows is for."""

import pickle
from collections.abc import Callable, Hashable, Sequence
from contextlib import suppress
from operator import attrgetter
from typing import Any, Self

import numpy as np

from goal_env._errors import InputError, notice
from goal_env._model.identity import Numbering
from goal_env._model.plain_states import plain_states, plain_value, shared_fields, states_from_plain
from goal_env._types import Array, Record


class States(tuple[Hashable, ...]):
    """A tuple of states. Its pickle opens even where their classes cannot be imported."""

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return self.pickled_by(pickle.dumps)

    def pickled_by(self, dumps: Callable[[object], bytes]) -> tuple[object, ...]:
        """Return how to pickle them: as `dumps` does, and as plain data to fall back on."""
        plain, whole = plain_states(self), b""
        with suppress(pickle.PicklingError, AttributeError, TypeError):
            whole = dumps(tuple(self))
        return _unpickled, (whole, plain, tuple(states_from_plain(plain)) == self)


def _unpickled(whole: bytes, plain: Record, plain_is_equal: bool) -> States:
    with suppress(Exception):  # Importing the user's classes may raise anything.
        return States(pickle.loads(whole))
    if not plain_is_equal:
        notice("the classes of a model's states cannot be imported here, so the states are text")
    return States(states_from_plain(plain))


def places_among(known: Sequence[Hashable], wanted: Sequence[Hashable], owner: str) -> Array:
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
            places = np.array([numbering.place(key(state)) for state in wanted])
            if (places < len(known)).all():
                return places
            is_found |= places < len(known)
    if is_found.any() or len(known) != len(wanted):
        raise InputError(
            f"{owner} is for a model with other states, and has nothing for "
            f"{wanted[int(is_found.argmin())]!r:.200}"
        )
    notice(f"{owner} has none of this model's states, so the two lists are matched in their order")
    return np.arange(len(known))


def _as_stored(state: Any) -> Hashable:
    """Return the state with text for all that a file keeps as text. Its classes stay."""
    if isinstance(state, tuple):
        return getattr(state, "_make", tuple)(map(_as_stored, state))
    return state if isinstance(state, int) else plain_value(state)


def _as_text(state: Hashable) -> str:
    return state if isinstance(state, str) else repr(state)


def _keeping_states(name: str) -> Any:
    """Return the method of an array that has this name, made to pass the states on."""

    def method(self: "Table", *arguments: Any, **settings: Any) -> Array:
        return with_states(getattr(np.asarray(self), name)(*arguments, **settings), self.states)

    return method


class Table(np.ndarray):
    """An array with a row for each of `states`, by which it is matched to another model.

    Copies and arithmetic keep the states. Whatever may move the rows, as indexing does, loses them.
    """

    states: States | None = None
    copy, astype, round = map(_keeping_states, ("copy", "astype", "round"))
    __copy__, __deepcopy__ = map(_keeping_states, ("__copy__", "__deepcopy__"))

    def __array_wrap__(self, array: Array, context: Any = None, scalar: bool = False) -> Any:
        is_elementwise = context is not None and context[0].signature is None
        if is_elementwise and array.shape == self.shape:
            return with_states(array, self.states)
        return array[()] if scalar else np.asarray(array)

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        return with_states, (np.asarray(self), self.states)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def with_states(rows: Array, states: States | None) -> Array:
    """Return an array whose rows are known to be for these states."""
    if states is None:
        return np.asarray(rows)
    table = rows.view(Table)
    table.states = states
    return table

"""Policy tables that know the labels of their states and actions, and so fit other problems."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from goal_env._support.errors import InputError, listing
from goal_env._support.matrices import positions
from goal_env._support.types import Array


def _keeping_labels(name: str) -> Any:
    """Return the method of an array that has this name, made to pass the labels on."""

    def method(self: "Table", *arguments: Any, **settings: Any) -> Array:
        result = getattr(np.asarray(self), name)(*arguments, **settings)
        return with_labels(result, self.states, self.actions)

    return method


class Table(np.ndarray):
    """A policy table with the labels by which it is matched to another problem.

    Copies and arithmetic keep them. Whatever may move the entries, as indexing does, loses them.

    Attributes:
        states: a model's states, or the labels of a link's source.
        actions: the names of a model's actions, if they have any.
    """

    states: Sequence[Hashable] | None = None
    actions: tuple[str, ...] = ()

    copy, astype, round = map(_keeping_labels, ("copy", "astype", "round"))
    __copy__, __deepcopy__ = map(_keeping_labels, ("__copy__", "__deepcopy__"))

    def __array_wrap__(self, array: Array, context: Any = None, scalar: bool = False) -> Any:
        is_elementwise = context is not None and context[0].signature is None
        if is_elementwise and array.shape == self.shape:
            return with_labels(array, self.states, self.actions)
        return array[()] if scalar else np.asarray(array)

    def __reduce_ex__(self, protocol: object) -> tuple[object, ...]:
        return with_labels, (np.asarray(self), self.states, self.actions)

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def with_labels(
    values: Array, states: Sequence[Hashable] | None, actions: tuple[str, ...] = ()
) -> Array:
    """Return a view of an array that knows these labels."""
    if states is None:
        return np.asarray(values)
    table = values.view(Table)
    table.states, table.actions = states, actions
    return table


def matched_names(known: Sequence[str], wanted: Sequence[str], what: str) -> list[int] | None:
    """Return where each wanted name stands among the known ones, or None if either has no names.

    `what` begins the message if they do not match, as in "the policy has the actions".
    """
    if not known or not wanted:
        return None
    order = positions(wanted, known)
    if order is None or len(known) != len(wanted):
        raise InputError(f"{what} {listing(known)}, but here they are {listing(wanted)}")
    return order

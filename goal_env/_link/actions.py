"""A link's two actions."""

import numpy as np
from gymnasium import Space, spaces
from numpy.typing import ArrayLike

from goal_env._core.actions import (
    INTEGERS,
    TWO_OUTPUTS,
    Actions,
    NotOnePerRow,
    as_array,
    as_integers,
)
from goal_env._core.tables import probabilities
from goal_env._errors import InputError
from goal_env._text import counted
from goal_env._types import Array, PerCopy

_LINK_ACTIONS: dict[object, int] = {0: 0, 1: 1}


class LinkActions(Actions):
    """0 stays silent and 1 sends. A function answers with the probability of sending."""

    answers_are_probabilities = True

    def space(self) -> Space[object]:
        return spaces.Discrete(2)

    def decode(self, given: ArrayLike, count: int) -> Array:
        values = as_array(given)
        if values.size != count:
            raise InputError(
                f"expected {counted(count, 'action')} of 0 or 1, not an array of {values.shape}"
            )
        wrong = values = values.reshape(count)
        if values.dtype.kind in "biuf":
            sends = values == 1
            if np.count_nonzero(values) == np.count_nonzero(sends):
                return as_integers(sends)
            wrong = values[values != sends]
        raise InputError(f"an action must be 0 (silent) or 1 (send), not {wrong.tolist()[0]!r}")

    def decode_one(self, given: ArrayLike) -> PerCopy:
        if type(given) in INTEGERS and given in _LINK_ACTIONS:
            return _LINK_ACTIONS[given]
        return super().decode_one(given)

    def answer(self, given: ArrayLike, count: int) -> Array:
        shape = tuple(np.shape(given))
        if shape not in ((count,), (count, 1)) and (shape, count) != ((), 1):
            hint = f". {TWO_OUTPUTS}" if shape[-1:] == (2,) else ""
            raise NotOnePerRow(
                f"the policy must return one send probability for each of the {count} "
                f"observations in a batch, not an array of shape {shape}{hint}"
            )
        return by_action(probabilities("what the policy returns", given).reshape(count))

    def entries(self, table: ArrayLike) -> Array:
        if np.shape(table)[1:] == (2,):
            raise InputError(
                "a table needs one send probability for each index, not a value for each action: "
                "for Q-values pass table.argmax(axis=1), and for probabilities table[:, 1]"
            )
        if np.ndim(table) > 1:
            raise InputError(
                f'a table over observation="discrete" must be flat, not of shape {np.shape(table)}'
            )
        return np.atleast_1d(probabilities("a policy's entries", table))

    def at_random(self, random: np.random.Generator, rates: Array) -> Array:
        return as_integers(random.random(len(rates)) < rates)


def by_action(send: Array) -> Array:
    """Turn probabilities of sending into those of a link's two actions."""
    both = np.empty((*send.shape, 2))
    both[..., 0], both[..., 1] = 1 - send, send
    return both

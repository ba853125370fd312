"""The actions of a link or a model."""

import numpy as np
from gymnasium import Space, spaces
from numpy.typing import ArrayLike

from goal_env._core.actions import INTEGERS, TWO_OUTPUTS, Actions, NotOnePerRow, as_numbers
from goal_env._core.state import State
from goal_env._core.tables import probabilities, rows_of_probabilities, shape_of
from goal_env._support.errors import InputError
from goal_env._support.text import counted
from goal_env._support.types import Array, PerCopy


class DiscreteActions(Actions):
    """Actions that are numbered from 0.

    Args:
        count: how many there are.
        allowed: whether each may be taken, indexed [state, action]. By default all may.
        by_send_probability: whether a user's function answers with the probability of action 1,
            as on a link. If not, it answers with actions, or with rows of probabilities.
    """

    answers_are_probabilities = True

    def __init__(
        self, count: int, allowed: Array | None = None, *, by_send_probability: bool = False
    ) -> None:
        self._count, self._allowed = count, allowed
        self._by_send_probability = by_send_probability

    def space(self) -> Space[object]:
        return spaces.Discrete(self._count)

    def mask(self, state: State) -> Array:
        return (
            super().mask(state)
            if self._allowed is None
            else self._allowed[state.state_index].copy()
        )

    def decode(self, given: ArrayLike, count: int) -> Array:
        values, last = as_numbers(given), self._count - 1
        choices = "0 or 1" if last == 1 else f"a whole number from 0 to {last}"
        if values.size != count:
            raise InputError(
                f"expected {counted(count, 'action')}, each {choices}, not the shape {values.shape}"
            )
        values = values.reshape(count)
        if values.dtype.kind == "f" or values.min() < 0 or values.max() > last:
            is_wrong = ~((values >= 0) & (values <= last) & (values == np.floor(values)))
            if is_wrong.any():
                raise InputError(f"an action must be {choices}, not {values[is_wrong][0]}")
        return values.astype(np.int64, copy=False)

    def decode_one(self, given: ArrayLike) -> PerCopy:
        if type(given) in INTEGERS and 0 <= (action := int(given)) < self._count:  # type: ignore[arg-type]
            return action
        return super().decode_one(given)

    def answer(self, given: ArrayLike, count: int) -> Array:
        if count == 1 and type(given) in INTEGERS and not self._by_send_probability:
            row = np.zeros((1, self._count))  # This usual case is many times quicker so.
            row[0, self.decode_one(given)] = 1
            return row
        shape, name = shape_of(given), "what the policy returns"
        if shape in ((count,), (count, 1)) or (count, shape) == (1, ()):
            if self._by_send_probability:
                return by_action(probabilities(name, given).reshape(count))
            return np.eye(self._count)[self.decode(given, count)]
        has_rows = shape == (count, self._count) or (count, shape) == (1, (self._count,))
        if has_rows and not self._by_send_probability:
            return rows_of_probabilities(name, given).reshape(count, -1)
        wanted = f"one action or {self._count} probabilities"
        if self._by_send_probability:
            wanted = "one send probability"
        raise NotOnePerRow(
            f"the policy must return {wanted} for each of the {count} observations in a batch, "
            f"not an array of shape {shape}" + f". {TWO_OUTPUTS}" * has_rows
        )

    def entries(self, table: ArrayLike) -> Array:
        if not self._by_send_probability:
            return super().entries(table)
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
        others = random.integers(min(self._count - 1, 1), self._count, len(rates))
        return others * (random.random(len(rates)) < rates)


def by_action(send: Array) -> Array:
    """Turn probabilities of sending into those of a link's two actions."""
    both = np.empty((*send.shape, 2))
    both[..., 0], both[..., 1] = 1 - send, send
    return both

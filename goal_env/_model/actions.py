"""A model's actions."""

import numpy as np
from gymnasium import Space, spaces
from numpy.typing import ArrayLike

from goal_env._core.actions import INTEGERS, Actions, NotOnePerRow, as_numbers
from goal_env._core.state import State
from goal_env._core.tables import rows_of_probabilities, shape_of
from goal_env._errors import InputError
from goal_env._model.model import Model
from goal_env._text import counted
from goal_env._types import Array, PerCopy


class ModelActions(Actions):
    """They are numbered from 0. A function answers with actions, or with rows of probabilities."""

    answers_are_probabilities = True

    def __init__(self, model: Model) -> None:
        self._count, self._model = model.n_actions, model

    def mask(self, state: State) -> Array:
        return self._model.allowed[state.place].copy()

    def space(self) -> Space[object]:
        return spaces.Discrete(self._count)

    def decode(self, given: ArrayLike, count: int) -> Array:
        values, last = as_numbers(given), self._count - 1
        if values.size != count:
            raise InputError(
                f"expected {counted(count, 'action')} from 0 to {last}, "
                f"not an array of {values.shape}"
            )
        values = values.reshape(count)
        if values.dtype.kind == "f" or values.min() < 0 or values.max() > last:
            is_wrong = ~((values >= 0) & (values <= last) & (values == np.floor(values)))
            if is_wrong.any():
                raise InputError(
                    f"an action must be a whole number from 0 to {last}, not {values[is_wrong][0]}"
                )
        return values.astype(np.int64, copy=False)

    def decode_one(self, given: ArrayLike) -> PerCopy:
        if type(given) in INTEGERS and 0 <= (action := int(given)) < self._count:  # type: ignore[arg-type]
            return action
        return super().decode_one(given)

    def answer(self, given: ArrayLike, count: int) -> Array:
        shape = shape_of(given)
        if shape in ((count,), (count, 1)) or (count, shape) == (1, ()):
            return np.eye(self._count)[self.decode(given, count)]
        if shape == (count, self._count) or (count, shape) == (1, (self._count,)):
            return rows_of_probabilities("what the policy returns", given).reshape(count, -1)
        raise NotOnePerRow(
            f"for each of the {count} observations in a batch, the policy must return one action "
            f"or {self._count} probabilities, not an array of shape {shape}"
        )

    def at_random(self, random: np.random.Generator, rates: Array) -> Array:
        others = random.integers(min(self._count - 1, 1), self._count, len(rates))
        return others * (random.random(len(rates)) < rates)

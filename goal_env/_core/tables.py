"""Policies as plain data: tables of probabilities, and mixtures of them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from goal_env._support.errors import InputError
from goal_env._support.types import Array


@dataclass(frozen=True, eq=False)
class Mixture:
    """A policy that draws one of its tables at the start, by their `weights`, and then keeps it.

    Averages are expectations over that draw: a single run may spend more than the mixture does.

    Example:
        >>> never, always = np.zeros((4, 4)), np.ones((4, 4))
        >>> mixture = goal_env.Mixture((never, always), weights=(0.8, 0.2))
        >>> round(goal_env.evaluate(mixture, "slow").resource, 4)
        0.2
    """

    tables: tuple[Array, ...]
    weights: tuple[float, ...]

    def __post_init__(self) -> None:
        weights = probabilities("the weights of a mixture", self.weights)
        if weights.shape != (len(self.tables),) or abs(weights.sum() - 1) > 1e-9:
            raise InputError("a mixture needs one weight for each table, and they must sum to 1")

    def __repr__(self) -> str:
        weights = ", ".join(f"{weight:.6g}" for weight in self.weights)
        return f"<Mixture of {len(self.tables)} tables, with weights {weights}>"


TableOrMixture: TypeAlias = Array | Mixture


def probabilities(name: str, values: object) -> Array:
    """Check an array or a torch tensor of probabilities, and return it as floats."""
    if hasattr(values, "detach"):  # a torch tensor
        values = values.detach().cpu().double().numpy()
    try:
        array = np.array(
            np.ma.filled(values.astype(float), np.nan) if np.ma.isMA(values) else values, float
        )
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of probabilities, not {values!r:.60}") from None
    if values is None:
        raise InputError(f"{name} must be probabilities from 0 to 1, not None")
    wrong = ~((array >= 0) & (array <= 1))
    if wrong.any():
        raise InputError(f"{name} must be probabilities from 0 to 1, but one is {array[wrong][0]}")
    return array


def rows_of_probabilities(name: str, values: object) -> Array:
    """Check rows that give each action's probability. Single precision's rounding is taken out."""
    rows = probabilities(name, values)
    sums = rows.sum(axis=-1, keepdims=True)
    if (is_off := np.abs(sums - 1) > 1e-5).any():
        raise InputError(
            f"{name} must add up to 1 over the actions, but row {is_off.argmax()} adds up to "
            f"{sums[is_off][0]:.6g}"
        )
    return rows / sums


def shape_of(values: object) -> tuple[int, ...] | None:
    """Return the shape of an array or a tensor, or None if its rows are of different lengths."""
    try:
        return tuple(np.shape(values))  # type: ignore[call-overload]
    except ValueError:
        return None

"""What the actions that users give mean, and how they are checked.

Inside the package an action is an integer, and action 0 is the passive one. A network's action has
one such integer for each link. Probabilities of actions lie along a last axis.
"""

from abc import ABC, abstractmethod

import numpy as np
from gymnasium import Space, spaces
from numpy.typing import ArrayLike

from goal_env._core.state import State
from goal_env._support.errors import InputError, shown
from goal_env._support.types import Array, PerCopy

TWO_OUTPUTS = (
    "Of a network's two outputs, return .softmax(-1)[..., 1] for logits, and .argmax(-1) for "
    "Q-values or the greedy action"
)
#: An action of one of these types needs no slow check.
INTEGERS = frozenset({int, np.int64, bool})


class NotOnePerRow(InputError):
    """A function's answer to a batch of observations has the wrong shape."""


class Actions(ABC):
    """One way of writing a problem's actions."""

    #: Whether `answer` gives probabilities. If not, it gives actions.
    answers_are_probabilities: bool

    @abstractmethod
    def space(self) -> Space[object]:
        """Return a new Gymnasium space of these actions."""

    @abstractmethod
    def decode(self, given: ArrayLike, count: int) -> Array:
        """Check the actions that a user gives for `count` copies, and return what they mean."""

    def decode_one(self, given: ArrayLike) -> PerCopy:
        """Do the same for a single copy."""
        [action] = self.decode(given, 1)
        return action if action.ndim else int(action)

    def mask(self, state: State) -> Array:
        """Return whether each action is allowed, along a last axis, as sb3-contrib takes that."""
        return np.ones((*np.shape(state[0]), spaces.flatdim(self.space())), bool)

    def mask_for_sampling(self, state: State) -> Array | tuple[Array, ...]:
        """Return the same for one copy, as the action space's `sample(mask=)` takes it."""
        return self.mask(state).astype(np.int8)

    def encode(self, actions: Array) -> Array:
        """Write actions as an environment takes them. This is the inverse of `decode`."""
        return np.array(actions, np.int64)

    @abstractmethod
    def answer(self, given: ArrayLike, count: int) -> Array:
        """Check what a user's function returns for `count` observations, and return its meaning."""

    def entries(self, table: ArrayLike) -> Array:
        """Check a user's table that has such an answer for each index."""
        return np.atleast_1d(table)

    @abstractmethod
    def at_random(self, random: np.random.Generator, rates: Array) -> Array:
        """Draw an action for each copy, which is other than silence with that copy's rate."""


def as_integers(sends: Array) -> Array:
    """Return flags as the actions 0 and 1, without a copy."""
    return sends.view(np.int8)


def drawn(probs: Array, uniform: PerCopy) -> PerCopy:
    """Turn uniform numbers into actions with these probabilities. Low numbers give high actions."""
    if probs.shape[-1] == 2:
        return (uniform < probs[..., 1]) * 1
    return (np.asarray(uniform)[..., None] < probs[..., :0:-1].cumsum(axis=-1)).sum(axis=-1)


def as_array(given: ArrayLike) -> Array:
    try:
        return np.asarray(given)
    except ValueError:  # Its rows are of different lengths.
        return np.asarray(None)


def as_numbers(given: ArrayLike) -> Array:
    if hasattr(given, "detach"):  # It is a torch tensor.
        given = given.detach().cpu().numpy()
    if (values := as_array(given)).dtype.kind not in "biuf":
        raise InputError(
            f"an action must be made of numbers, not {shown(given)}. A named one goes by its place"
        )
    return values

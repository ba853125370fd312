"""What `for_training=True` changes: the reward's scale, the queue's price, and the first states.

All of it follows from the problem's own figures, and none from its solution.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtri

from goal_env._core.dynamics import Dynamics
from goal_env._core.state import State
from goal_env._support.types import Array, PerBudget, PerCopy

if TYPE_CHECKING:
    from goal_env._core.problem import Regret


class ExploringStarts(ABC):
    """First states and backlogs that show a learner more than the plain start would.

    From Z = 0, a queue under a small budget would not reach its working level in an episode.
    """

    #: How many uniform numbers `states` takes for each copy.
    n_draws: int

    @abstractmethod
    def states(self, plain: State, uniform: Array) -> State:
        """Change a batch of plain first states, by a row of uniform numbers for each."""

    @abstractmethod
    def backlog_shares(self, uniform: Array) -> Array:
        """Turn uniform numbers into first backlogs, as shares of the queue's limit."""


def likely_backlogs(uniform: Array) -> Array:
    """Return shares of the queue's limit that are about log-normal, and now and then 0 or 1.

    The bound on λ* is mostly 2 to 20 times λ*, so that is where the queue will settle.
    """
    return np.clip(0.15 * np.exp(0.8 * ndtri(uniform)) - 0.0375, 0, 1)


class TimeSlices(ABC):
    """Steps that all take the same time, in place of steps with durations of their own."""

    #: The time that each takes.
    length: float

    @abstractmethod
    def dynamics(self, copies: int | None) -> Dynamics:
        """Return their dynamics, as `Problem.dynamics` does."""

    @abstractmethod
    def regret(self, of_a_step: Regret) -> Regret:
        """Return the regret of a slice, given that of a whole step."""


@dataclass
class Training:
    """The settings of an environment that is made for training."""

    reward_offset: float
    reward_scale: float
    #: The multiplier λ at a full queue, or 0 if there is no queue.
    highest_price: PerBudget
    starts: ExploringStarts
    #: What is played where steps have durations, since a learner counts cost per step.
    slices: TimeSlices | None = None

    def rescaled(self, reward: PerCopy) -> PerCopy:
        """Return the reward centred, and scaled so that values are of a size near 1."""
        return (reward + self.reward_offset) / self.reward_scale


def highest_price(budget: PerBudget | None, spread: PerBudget) -> PerBudget:
    """Return a bound on λ*. A budget of 0 has a queue but no bound, so needs a fixed multiplier."""
    if budget is None:
        return 0.0
    return spread / budget if np.all(budget) else 1.0

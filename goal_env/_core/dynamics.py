"""How copies of any problem start and step, and the queue that keeps their debt to the budget."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from goal_env._core.draws import STRIDE, Draws
from goal_env._core.state import State, one_copy
from goal_env._support.types import Array, PerBudget, PerCopy, Rows

#: What a slot leads to: the next state, the cost, the resource spent, and whatever else the
#: problem reports in a step's `info`, such as its "duration". A plain tuple is quicker to make than
#: a named one.
Step: TypeAlias = tuple[State, PerCopy, PerBudget, dict[str, PerCopy]]
#: The fields of the first state that `reset(options=...)` has chosen, by name.
Chosen: TypeAlias = Mapping[str, PerCopy]
Generators: TypeAlias = Sequence[np.random.Generator]

_SLOTS_AHEAD = 500
_STRIDES_AHEAD = np.arange(_SLOTS_AHEAD, dtype=np.uint64)[::-1] * STRIDE


class Dynamics(ABC):
    """A problem's start and its slot. It holds no state, and is given all its randomness."""

    @abstractmethod
    def start(self, generators: Generators, chosen: Chosen) -> tuple[State, Array]:
        """Draw a first state and a key from each generator. `chosen` does not shift the draws."""

    def new_keys(self, generators: Generators) -> Array:
        """Draw from each generator the key that decides a copy's future."""
        return np.array([one.bit_generator.random_raw() for one in generators], np.uint64)

    @abstractmethod
    def draws(self, keys: Array) -> Draws:
        """Return the draws of one slot for each key."""

    def draws_ahead(self, key: Array) -> list[Draws]:
        """Return the draws of a single copy's next slots as Python numbers, the last slot first."""
        draws = self.draws(key + _STRIDES_AHEAD)
        return list(zip(*(part.tolist() for part in draws), strict=True))

    @abstractmethod
    def slot(self, state: State, action: PerCopy, draws: Draws) -> Step:
        """Play one slot."""

    def blank_details(self) -> dict[str, PerCopy]:
        """Return one copy's zero for each of the details that a slot reports."""
        return {}


class DrawStream:
    """The draws of a single copy, slot after slot. They are made many slots at a time."""

    def __init__(self, dynamics: Dynamics, key: Array) -> None:
        self._dynamics, self._key = dynamics, key
        self._ahead: list[Draws] = []

    def next(self) -> Draws:
        if not self._ahead:
            self._ahead = self._dynamics.draws_ahead(self._key)
            self._key = self._key + np.full(1, len(self._ahead), np.uint64) * STRIDE
        return self._ahead.pop()


@dataclass(frozen=True, slots=True)
class Queue:
    """The virtual queue, whose backlog Z is what has been spent beyond the budget.

    Each unit of time drains Z by `budget`, and what is spent adds to it, up to `limit`. A problem
    without a budget has `NO_QUEUE`, which is always empty. One with several has a backlog for each.
    """

    budget: PerBudget
    limit: PerBudget
    first_backlog: PerBudget = 0.0

    def first_backlogs(self, copies: int) -> Array:
        """Return the backlogs with which a batch begins."""
        return np.full((copies, *np.shape(self.budget)), self.first_backlog)

    def drain(self, duration: PerCopy | None) -> PerBudget:
        """Return what the budget pays for in a step of this duration. None is one slot."""
        if duration is None:
            return self.budget
        if np.ndim(self.budget):
            return np.multiply.outer(duration, self.budget)
        return duration * self.budget

    def after(self, backlog: PerCopy, spent: PerCopy, duration: PerCopy | None = None) -> PerCopy:
        """Return Z' = min(max(Z − budget · duration, 0) + spent, limit)."""
        drain = self.budget if duration is None else self.drain(duration)
        left, rounding = backlog - drain, 1e-9 * drain  # Less than this counts as 0.
        if isinstance(left, float):
            left = left + spent if left > rounding else spent
            return left if left < self.limit else self.limit
        left *= left > rounding
        left += spent
        return np.minimum(left, self.limit, out=left)


NO_QUEUE = Queue(0.0, 0.0)


def one_backlog(backlogs: Array, row: int = 0) -> PerBudget:
    """Return one row of a batch's backlogs, as a Python number if there is one budget."""
    return backlogs[row] if backlogs.ndim > 1 else backlogs[row].item()


class Rollouts:
    """Copies of a problem that advance together, each with its own state, backlog and future.

    No array is changed in place, so a caller may keep the states and backlogs that it has seen.
    """

    state: State
    backlog: Array
    #: The time that has passed, which is each copy's own if steps have durations.
    time: PerCopy = 0

    def __init__(self, dynamics: Dynamics, queue: Queue, generators: Generators) -> None:
        """Start a copy from each generator."""
        self.dynamics, self.queue = dynamics, queue
        self.state, self.keys = dynamics.start(generators, {})
        self.backlog = queue.first_backlogs(len(generators))

    def put(self, copies: Rows, state: State, backlog: PerCopy) -> None:
        """Move some copies to another state and backlog."""

        def replaced(old: PerCopy, values: PerCopy) -> PerCopy:
            if not isinstance(old, np.ndarray):
                return old
            new = old.copy()
            new[copies] = values
            return new

        self.state = type(self.state)(*map(replaced, self.state, state))
        self.backlog = replaced(self.backlog, backlog)

    def step(self, actions: Array) -> Step:
        """Play one slot in every copy."""
        outcome = self.dynamics.slot(self.state, actions, self.dynamics.draws(self.keys))
        self.keys += STRIDE
        self.state, _, spent, details = outcome
        self.time = self.time + details.get("duration", 1)
        self.backlog = self.queue.after(self.backlog, spent, details.get("duration"))
        return outcome


class Rollout:
    """A single copy of a problem, for a policy that takes one observation at a time."""

    def __init__(self, dynamics: Dynamics, queue: Queue, generator: np.random.Generator) -> None:
        self.dynamics, self.queue = dynamics, queue
        states, key = dynamics.start([generator], {})
        self.state, self.backlog = one_copy(states), one_backlog(queue.first_backlogs(1))
        self._draws = DrawStream(dynamics, key)

    def step(self, action: PerCopy) -> Step:
        """Play one slot."""
        outcome = self.dynamics.slot(self.state, action, self._draws.next())
        self.state, _, spent, details = outcome
        self.backlog = self.queue.after(self.backlog, spent, details.get("duration"))
        return outcome

"""Exact averages of policies with a finite memory, from the chain of (memory, state).

A queue is a finite memory when it lies on a lattice: when all that can be spent in a slot, the
budget and the queue's limit are whole multiples of one unit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse

from goal_env._errors import NoExactChain
from goal_env._markov.chains import long_run
from goal_env._model.dynamics import Queue
from goal_env._problems.base import TabularProblem
from goal_env._types import Array

#: Gives the next memory from the memory, what the slot spent, and whether the source moved.
NextMemory: TypeAlias = Callable[[Array, float, Array], Array]

_FINEST = 2000  # A lattice has at most this many units in the greatest amount spent.
_MOST_STATES = 500_000
_MOST_FILL = 6e7  # The factors of a chain's matrix have roughly this many entries at most.
_QUICK = 0.22  # With this share of those limits, a chain takes a fraction of a second.


@dataclass(frozen=True)
class Lattice:
    """The levels of a queue. A slot drains `drain` units, and adds at most `jump`."""

    unit: float
    jump: int
    drain: int

    @classmethod
    def of(cls, problem: TabularProblem, queue: Queue) -> Self:
        """Return the coarsest lattice of a queue, or raise `NoExactChain` if it has none."""
        most = problem.most_spent
        limit = queue.limit if queue.limit < math.inf else 0.0
        ratios = np.array([min(queue.budget, most), limit, *problem.sample_costs]) / most
        simple = [Fraction(ratio).limit_denominator(_FINEST) for ratio in ratios]
        jump = math.lcm(*(fraction.denominator for fraction in simple))
        if jump > _FINEST or not np.allclose(ratios, np.array(simple, float), 1e-12, 0):
            raise NoExactChain
        return cls(most / jump, jump, int(simple[0] * jump))

    def level(self, backlog: float) -> int:
        return round(backlog / self.unit)

    def next_level(self, lowest: int, count: int) -> NextMemory:
        """Return the queue's step on `count` levels from `lowest` up, within which it is held."""

        def after(memory: Array, spent: float, moved: Array) -> Array:
            level = np.maximum(memory + lowest - self.drain, 0) + self.level(spent)
            return np.clip(level - lowest, 0, count - 1)

        return after


def check_size(problem: TabularProblem, memories: int, jump: int = 1, quick: bool = False) -> None:
    """Raise `NoExactChain` for too large a chain. A sample moves the memory by `jump` levels."""
    states = len(problem.reachable)
    # Eliminating a state fills in about one level of the memory, but not all its ages; and more
    # levels, where a sample jumps over many.
    ages = problem.space.sizes.get("age", 1)
    fill = states / ages * min(ages, memories) * max(jump / 12, 1)
    share = _QUICK if quick else 1.0
    if memories * states > share * _MOST_STATES or memories * states * fill > share**2 * _MOST_FILL:
        raise NoExactChain


class MemoryChain:
    """The chain of a policy that acts by `tables[memory]`, and begins with the memory law `first`.

    Attributes:
        matrix: the transition matrix, over the memories and within each the reachable states.
        law: the long-run share of slots, indexed [memory, reachable state].
    """

    def __init__(
        self, problem: TabularProblem, tables: Array, next_memory: NextMemory, first: Array
    ) -> None:
        self._problem, memories, size = problem, len(tables), len(problem.reachable)
        states = problem.space.at(problem.reachable)
        self._chances = tables[(slice(None), *problem.space.coordinates(states))]
        self.matrix = sparse.csr_array((memories * size,) * 2)
        for action, spent, probabilities in problem.transitions():
            steps = probabilities.tocoo()
            weights = self._chances[:, steps.row, action] * steps.data
            memory, step = np.nonzero(weights)
            here, there = steps.row[step], steps.col[step]
            later = next_memory(memory, spent, states.source[here] != states.source[there])
            entries = weights[memory, step], (memory * size + here, later * size + there)
            self.matrix += sparse.csr_array(entries, shape=self.matrix.shape)
        start = np.zeros((memories, size))
        start[: len(first)] = np.outer(first, problem.first_states())
        self.law = long_run(self.matrix, start.ravel()).reshape(start.shape)

    def occupancy(self) -> Array:
        """Return the long-run share of slots for each state and action, as a table."""
        space = self._problem.space
        shares = np.zeros((space.size, self._problem.n_actions))
        shares[self._problem.reachable] = np.einsum("ms,msa->sa", self.law, self._chances)
        return shares.reshape(*space.shape, -1)

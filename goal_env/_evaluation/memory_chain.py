"""Exact averages of policies with a finite memory, from the chain of (memory, state).

A queue is a finite memory when it lies on a lattice: when all that can be spent in a slot, the
budget and the queue's limit are whole multiples of one unit.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from goal_env._core.dynamics import Queue
from goal_env._core.tabular import TabularProblem
from goal_env._markov.chains import long_run
from goal_env._markov.excursions import closed_classes
from goal_env._markov.levels import mean_rewards, seconds_by_levels
from goal_env._markov.linear import Solver
from goal_env._markov.orders import permuted
from goal_env._support.errors import ConvergenceError, NoExactChain
from goal_env._support.types import Array

#: Gives the next memory from the memory, what the slot spent, and whether the source moved.
NextMemory: TypeAlias = Callable[[Array, float, Array], Array]

_FINEST = 2000  # A lattice has at most this many units in the greatest amount spent.
_MOST_AMOUNTS = 100  # A problem that can spend more different amounts is not given a lattice.
_MOST_SECONDS = 2.0  # A queue is solved level by level if that takes about this long at most.
_SECONDS_PER_FACTORED_STATE = 2e-5  # A general sparse factorisation takes about this long.
_MOST_STATES = 500_000
_MOST_FILL = 6e7  # The factors of a chain's matrix have roughly this many entries at most.
_MOST_WORK = 4e10  # Factorising may take so many operations, which is a few seconds.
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
        if (
            len(problem.constraints.amounts) > _MOST_AMOUNTS
            or problem.constraints.has_several_budgets
            or problem.durations is not None
        ):
            raise NoExactChain
        most = problem.constraints.most_spent
        limit = queue.limit if queue.limit < math.inf else 0.0
        ratios = np.array([min(queue.budget, most), limit, *problem.constraints.amounts]) / most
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


def check_chain_size(
    problem: TabularProblem, memories: int, lattice: Lattice | None = None, quick: bool = False
) -> None:
    """Raise `NoExactChain` for too large a chain. With a lattice, the memories are its levels."""
    share, states = _QUICK if quick else 1.0, len(problem.reachable)
    if lattice is not None and lattice.drain > 0:
        indices, rewards = lattice.drain * states, problem.n_actions * states
        seconds = seconds_by_levels(memories / lattice.drain, indices, rewards)
        if seconds <= share * _MOST_SECONDS:
            return
    _check_factors(problem, memories, lattice, share)


def _check_factors(
    problem: TabularProblem, memories: int, lattice: Lattice | None, share: float
) -> None:
    """Raise `NoExactChain` if a general sparse factorisation would be too large."""
    # Eliminating a state fills in about one level of the memory, but not all its ages; and more
    # levels, where a sample jumps over many.
    sizes = problem.space.sizes
    states, ages = len(problem.reachable), sizes.get("age") or sizes.get("sample_age", 1)
    fill = states / ages * min(ages, memories) * max(lattice.jump / 12 if lattice else 0, 1)
    if memories * states > share * _MOST_STATES or memories * states * fill > share**2 * _MOST_FILL:
        raise NoExactChain


class MemoryChain:
    """The chain of a policy that acts by `tables[memory]`, and begins with the memory distribution
    `first`.

    Its states are numbered by the memory, and within each by the problem's reachable states. If the
    memories are the levels of a queue, giving its `lattice` allows a far quicker solution.
    """

    def __init__(
        self,
        problem: TabularProblem,
        tables: Array,
        next_memory: NextMemory,
        first: Array,
        lattice: Lattice | None = None,
    ) -> None:
        self._problem, self._lattice = problem, lattice
        memories, size = len(tables), len(problem.reachable)
        states = problem.space.at(problem.reachable)
        self._probs = tables[(slice(None), *problem.space.coordinates(states))]
        self._matrix = sparse.csr_array((memories * size,) * 2)
        for action, spent, probabilities in problem.transitions():
            steps = probabilities.tocoo()
            weights = self._probs[:, steps.row, action] * steps.data
            memory, step = np.nonzero(weights)
            here, there = steps.row[step], steps.col[step]
            later = next_memory(memory, spent, states[0][here] != states[0][there])
            entries = weights[memory, step], (memory * size + here, later * size + there)
            self._matrix += sparse.csr_array(entries, shape=self._matrix.shape)
        self._start = np.zeros(memories * size)
        self._start[: len(first) * size] = np.outer(
            first, problem.start_distribution()[problem.reachable]
        ).ravel()

    @cached_property
    def classes(self) -> list[Array]:
        """The closed classes in which a run may end."""
        sources = np.flatnonzero(self._start)
        steps = csgraph.dijkstra(self._matrix, indices=sources, min_only=True, unweighted=True)
        return [states for states in closed_classes(self._matrix) if steps[states[0]] < np.inf]

    def solve(self, of_memory: Array | None = None) -> tuple[Array, Array]:
        """Return the occupancy, and the long-run mean of each column of a function of the memory.

        The occupancy is the share of slots for each of the problem's states and actions.
        """
        memories, size, actions = self._probs.shape
        of_memory = np.zeros((memories, 0)) if of_memory is None else of_memory
        try:
            shares, means = self._by_levels(of_memory)
        except (NoExactChain, ConvergenceError):
            _check_factors(self._problem, memories - 1, self._lattice, 1.0)
            distribution = self._distribution().reshape(memories, size)
            shares, means = (
                np.einsum("ms,msa->sa", distribution, self._probs),
                distribution.sum(axis=1) @ of_memory,
            )
        occupancy = np.zeros((self._problem.space.size, actions))
        occupancy[self._problem.reachable] = shares
        return occupancy.reshape(*self._problem.space.shape, actions), means

    def _distribution(self) -> Array:
        """Solve the whole chain as a sparse one, if its factors are small enough."""
        kept = self.classes[0] if len(self.classes) == 1 else np.arange(len(self._start))
        distribution, matrix = np.zeros(len(self._start)), permuted(self._matrix, kept)
        if (solver := Solver(matrix, mixes_slowly=True)).work > _MOST_WORK:
            raise NoExactChain
        distribution[kept] = long_run(matrix, self._start[kept], solver=solver)
        return distribution

    def _by_levels(self, of_memory: Array) -> tuple[Array, Array]:
        """Solve a queue's one closed class. A level has all that one slot's drain spans."""
        if self._lattice is None or not self._lattice.drain or len(self.classes) > 1:
            raise NoExactChain
        [kept], (_, size, actions) = self.classes, self._probs.shape
        memory, state = np.divmod(kept, size)
        level, offset = np.divmod(memory, self._lattice.drain)
        index, probs = offset * size + state, self._probs[memory, state]
        rows, taken = np.nonzero(probs)
        pairs, column = np.unique(state[rows] * actions + taken, return_inverse=True)
        seconds = seconds_by_levels(np.ptp(level) + 1, len(np.unique(index)), len(pairs))
        if seconds > max(_MOST_SECONDS, _SECONDS_PER_FACTORED_STATE * len(kept)):
            raise NoExactChain
        visits = sparse.csr_array((probs[rows, taken] * 1.0, (rows, column)))
        rewards = sparse.hstack([visits, sparse.csr_array(of_memory[memory])], format="csr")
        with np.errstate(all="ignore"):
            means = mean_rewards(self._matrix[kept][:, kept], rewards, level, index)
        shares = np.zeros(size * actions)
        shares[pairs] = np.maximum(means[: len(pairs)], 0)
        return shares.reshape(size, actions), means[len(pairs) :]

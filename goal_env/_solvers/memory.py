"""Long-run averages of policies with finite memory, from the chain of (memory, state).

A queue is finite memory when it lies on a lattice: when the sample cost, the budget and the
queue's limit are whole multiples of one unit.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from scipy import sparse

from goal_env._markov.chains import long_run
from goal_env._model.dynamics import next_queue
from goal_env._model.kernel import kernel_of
from goal_env._model.scenario import Scenario
from goal_env._solvers.occupancy import Occupancy
from goal_env._types import Array

_FINEST = 2000  # lattice units in one sample cost
_MOST_STATES = 500_000
_MOST_FILL = 6e7  # entries in the factors, roughly
_share_of_limits = ContextVar("share_of_limits", default=1.0)


class NoExactChain(Exception):
    """The policy's chain is infinite or too large, so it has to be simulated."""


@dataclass(frozen=True)
class Lattice:
    """A sample cost of `arrival` units and a budget of `service` units."""

    unit: float
    arrival: int
    service: int

    @classmethod
    def of(cls, sample_cost: float, budget: float, limit: float = 0.0) -> "Lattice":
        ratios = [min(budget, sample_cost) / sample_cost, limit / sample_cost]
        simple = [Fraction(ratio).limit_denominator(_FINEST) for ratio in ratios]
        arrival = math.lcm(*(fraction.denominator for fraction in simple))
        if arrival > _FINEST or not np.allclose(ratios, np.array(simple, float), 1e-12, 0):
            raise NoExactChain
        return cls(sample_cost / arrival, arrival, int(simple[0] * arrival))

    def steps(self, count: int, lowest: int = 0) -> Array:
        """The queue on `count` levels, held within them, as the `after` of a `MemoryChain`."""
        levels = lowest + np.arange(count)[:, None, None]
        spent = np.array([[0, 0], [self.arrival, self.arrival]])
        return np.clip(next_queue(levels, spent, self.service) - lowest, 0, count - 1)


def reachable_count(scenario: Scenario) -> int:
    return len(kernel_of(scenario).reachable) if scenario._parts else scenario._space.size


@contextmanager
def small_chains_only() -> Iterator[None]:
    """Lower the limits to chains that take a fraction of a second."""
    token = _share_of_limits.set(0.22)
    try:
        yield
    finally:
        _share_of_limits.reset(token)


def share_of_limits() -> float:
    """1, or less within `small_chains_only`."""
    return _share_of_limits.get()


def check_size(scenario: Scenario, memories: int, jump: int = 1) -> None:
    """`jump` is how many levels a sample moves the memory by."""
    states = reachable_count(scenario)
    # Eliminating a state fills in about one level of the memory, but not all its ages; and more
    # levels, where a sample jumps over many.
    ages = scenario._space.sizes.get("age", 1)
    fill = states / ages * min(ages, memories) * max(jump / 12, 1)
    share = share_of_limits()
    if memories * states > share * _MOST_STATES or memories * states * fill > share**2 * _MOST_FILL:
        raise NoExactChain


class MemoryChain:
    """A policy that sends with probability `send[memory]`, a table, and starts by the law `start`.

    Its memory then becomes `after[memory, whether a packet was sent, whether the source moved]`.
    """

    def __init__(self, scenario: Scenario, send: Array, after: Array, start: Array) -> None:
        memories = len(send)
        check_size(scenario, memories)
        kernel, self._space = kernel_of(scenario), scenario._space
        self._kept = kept = kernel.reachable
        size, source = len(kept), self._space.at(kept).source
        self._send = send[(slice(None), *self._space.parts(self._space.at(kept)))]
        self._send = self._send * kernel.can_send[kept]
        self.matrix = sparse.csr_array((memories * size,) * 2)
        for sent, chance in enumerate((1 - self._send, self._send)):
            steps = (kernel.transmit[sent][kept] @ kernel.advance)[:, kept].tocoo()
            weight = chance[:, steps.row] * steps.data
            memory, step = np.nonzero(weight)
            here, there = steps.row[step], steps.col[step]
            later = after[memory, sent, (source[here] != source[there]) * 1]
            entries = weight[memory, step], (memory * size + here, later * size + there)
            self.matrix += sparse.csr_array(entries, shape=self.matrix.shape)
        first = np.zeros((memories, size))
        first[: len(start)] = np.outer(start, kernel.start[kept])
        #: The long-run share of slots with each memory, in each reachable state.
        self.law = long_run(self.matrix, first.ravel()).reshape(first.shape)

    def occupancy(self) -> Occupancy:
        slots, sends = np.zeros((2, self._space.size))
        slots[self._kept] = self.law.sum(axis=0)
        sends[self._kept] = (self.law * self._send).sum(axis=0)
        return Occupancy(slots.reshape(self._space.shape), sends.reshape(self._space.shape))

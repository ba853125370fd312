"""The one interface through which an agent is scored, replayed and drawn."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from goal_env._core.dynamics import Queue, Rollout, Rollouts
from goal_env._core.encodings import Encoding
from goal_env._core.problem import Averages, Problem
from goal_env._core.state import State
from goal_env._support.errors import InputError, NoExactChain
from goal_env._support.types import Array, PerBudget, PerCopy

#: A policy in the course of a run. It takes the state and the backlog, and returns the action.
#: Each call is one slot.
Actor: TypeAlias = Callable[[State, PerCopy], PerCopy]

_RUNS, _SLOTS = 128, 30_000  # A simulation has this many runs, of this many slots.
RUNS_IN_TURN = 24  # A policy that takes one observation at a time is far slower, so has fewer.
_MOST_LINK_SLOTS = 6e7  # A simulation of a large network has no more than this in all.


class Policy(ABC):
    """A way of acting in one problem. It declares all that is known of it, and nothing is guessed.

    Attributes:
        queue: the queue whose backlog its actor is given.
        reads_queue: whether its actions may depend on that backlog.
        encoding: what it observes, or None if it reads the fields of the state directly.
        has_memory: whether its actions may depend on anything but the present state and backlog.
            If not, it has `decisions`.
        gives_probabilities: whether those are probabilities of actions, or else actions.
        batched: whether its actor takes many runs at once as arrays, or else a single one.
        has_table: whether those can be asked for in a state of a table, which has no belief.
        asked: the problem that it was to be scored on, if its own only stands in for that.
    """

    reads_queue = False
    encoding: Encoding | None = None
    has_memory = True
    gives_probabilities = False
    batched = True
    has_table = True
    asked: Problem | None = None

    def __init__(self, problem: Problem, queue: Queue) -> None:
        self.problem, self.queue = problem, queue

    @property
    def runs(self) -> int:
        """How many runs a simulation begins with."""
        return simulated_runs(self.problem) if self.batched else RUNS_IN_TURN

    @property
    def is_slow(self) -> bool:
        """Whether it is asked about each run's every step alone, so that long runs
        take too long.
        """
        return not self.batched

    @property
    def memory(self) -> object:
        """What its latest actor shows of its memory, which a simulation watches for a drift."""
        return None

    @abstractmethod
    def actor(self, seed: int) -> Actor:
        """Return the policy as it is at the start of a run."""

    def decisions(self, state: State, backlog: PerCopy) -> Array:
        """Return what a policy without a memory would do in a batch. Asking changes nothing."""
        raise NotImplementedError

    def exact_averages(self, *, quick: bool = False) -> Averages:
        """Return the long-run averages from the policy's Markov chain.

        Raises:
            NoExactChain: the chain is unknown or too large; with `quick`, too large to be solved
                in a fraction of a second.
        """
        raise NoExactChain

    def resource_bound(self) -> PerBudget:
        """Return what it is proven not to spend more than, per slot in the long run."""
        return math.inf

    def table(self) -> Array | None:
        """Return its table, if a table is all that it is."""
        return None

    def queue_thresholds(self) -> tuple[Array, float]:
        """Return the least backlog at which it is silent in each state, and the backlogs' range."""
        raise InputError("this policy is not a function of the queue, so it has no threshold in Z")

    def rollouts(self, generators: list[np.random.Generator]) -> Rollouts:
        """Start a batch of runs for a batched actor, one from each generator."""
        return Rollouts(self.problem.dynamics(len(generators)), self.queue, generators)

    def rollout(self, generator: np.random.Generator) -> Rollout:
        """Start a single run, for an actor that is not batched."""
        return Rollout(self.problem.dynamics(None), self.queue, generator)


def simulated_runs(problem: Problem) -> int:
    """Return the number of runs in a simulation, which is the size of an actor's batch."""
    links = problem.n_links
    return int(np.clip(max(3 * _RUNS // links, min(16 * _RUNS // links, 32)), 8, _RUNS))


def simulated_steps(problem: Problem) -> int:
    """Return the usual length of each run of a simulation."""
    links = simulated_runs(problem) * problem.n_links
    return int(np.clip(_MOST_LINK_SLOTS // links, _SLOTS // 10, _SLOTS))


def own_generator(seed: int) -> np.random.Generator:
    """Return a policy's generator, which is independent of an environment of the same seed."""
    return np.random.default_rng([seed, 1])

"""The policy that sends while a queue of its own is below a threshold."""

import math
from contextlib import nullcontext
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from goal_env._model.dynamics import next_queue
from goal_env._model.policies import spread_over
from goal_env._model.runs import Runs
from goal_env._model.scenario import Scenario
from goal_env._model.state import State
from goal_env._policies.base import Actor, Policy
from goal_env._policies.rules import Rule
from goal_env._policies.warm_up import warm_up
from goal_env._solvers.memory import (
    Lattice,
    MemoryChain,
    check_size,
    reachable_count,
    small_chains_only,
)
from goal_env._solvers.occupancy import Occupancy
from goal_env._types import Array

_WHOLE_CHAIN = 60_000  # states; up to here no level of the queue is left out
_NEGLIGIBLE = 1e-13
_SCOUTING = 2000  # slots in the warm-up that finds where a long queue settles


class QueueRule(Rule):
    """`threshold` is a table. The queue has no limit, and keeps the budget that it was made for.

    With `quick`, it is scored exactly only if its chain is small: a long queue's can take minutes.
    """

    def __init__(self, scenario: Scenario, threshold: Array, *, quick: bool = False) -> None:
        super().__init__(scenario)
        self.threshold, self.start, self._quick = threshold, 0.0, quick
        self.sample_cost, self.budget = scenario.sample_cost, scenario.budget

    def _spread(self) -> None:
        self.threshold = spread_over(self.threshold, self.scenario._space)

    def first_memory(self, coin: Any) -> Any:
        return self.start + 0 * coin

    def sends(self, memory: Any, state: State, coin: Any) -> Any:
        return memory < self.threshold[self.scenario._space.parts(state)]

    def next_memory(self, memory: Any, sent: Any, moved: Any) -> Any:
        return next_queue(memory, sent * self.sample_cost, self.budget)

    def resource_bound(self) -> float:
        return self.budget * (self.scenario.sample_cost / self.sample_cost)

    def queue_thresholds(self) -> tuple[Array, float]:
        thresholds = np.maximum(self.threshold, 0)
        return thresholds, float(thresholds.max()) or 1.0

    def for_simulation(self) -> Policy:
        return _OnQueueOfRuns(self)

    def _settled_backlogs(self) -> tuple[float, float]:
        """The lowest and the highest backlog among a batch of runs, after a warm-up."""
        policy = self.for_simulation()
        runs = Runs(policy.scenario, policy.copies, policy.queue_limit)
        generators = np.random.default_rng(0).spawn(policy.copies)
        runs.restart(slice(None), generators, {"queue": policy.first_backlog})
        warm_up(policy, runs, policy.actor(0), _SCOUTING)
        backlogs = runs.queue * (self.sample_cost / self.scenario.sample_cost)
        return float(backlogs.min()), float(backlogs.max())

    def occupancy(self) -> Occupancy:
        with small_chains_only() if self._quick else nullcontext():
            return self.occupancy_and_backlog()[0]

    def occupancy_and_backlog(self) -> tuple[Occupancy, float]:
        """The occupancy and the mean backlog.

        A long queue is solved on a window of levels around those that runs reach. The window is
        widened until the chain has one closed class there, and spends a negligible share of time
        at its edges.
        """
        scenario, lattice = self.scenario, Lattice.of(self.sample_cost, self.budget)
        start, edge = round(self.start / lattice.unit), lattice.arrival
        top = max(math.ceil(self.threshold.max() / lattice.unit) + edge, start, edge)
        check_size(scenario, min(top, 2 * edge))
        low, high, growth = 0, top, 16 * edge
        if top * reachable_count(scenario) > _WHOLE_CHAIN and self.budget > 0:
            low, high = (round(backlog / lattice.unit) for backlog in self._settled_backlogs())
            low, high = max(low - growth, 0), min(high + growth, top)
        # An estimate that never sends is a trap, which the queue's climb may fall into.
        if (np.moveaxis(self.threshold, 1, 0).reshape(scenario.n_states, -1) <= 0).all(1).any():
            low, high = 0, max(high, start)
        while True:
            check_size(scenario, high - low, edge)
            backlogs = np.arange(low, high + 1) * lattice.unit
            send = np.less.outer(backlogs, self.threshold)
            first = np.arange(len(backlogs)) == np.clip(start, low, high) - low
            chain = MemoryChain(scenario, send, lattice.steps(len(send), low), first * 1.0)
            by_level, kept = chain.law.sum(axis=1), np.flatnonzero(chain.law)
            is_split = connected_components(chain.matrix[kept][:, kept])[0] > 1
            cuts_below = low > 0 and (is_split or by_level[:edge].sum() > _NEGLIGIBLE)
            cuts_above = high < top and (is_split or by_level[-edge:].sum() > _NEGLIGIBLE)
            if not cuts_below and not cuts_above:
                return chain.occupancy(), float(by_level @ backlogs)
            growth *= 3
            low, high = max(low - growth * cuts_below, 0), min(high + growth * cuts_above, top)


class _OnQueueOfRuns(Policy):
    """A `QueueRule` that reads the queue of its runs, which have its budget and no limit."""

    is_function_of_queue = True

    def __init__(self, rule: QueueRule) -> None:
        unit = rule.scenario.sample_cost / rule.sample_cost
        super().__init__(rule.scenario.replace(budget=rule.budget * unit), math.inf)
        self._threshold, self.first_backlog = rule.threshold * unit, rule.start * unit

    def send_probabilities(self, state: State, queue: Array) -> Array:
        return queue < self._threshold[self.scenario._space.parts(state)]

    def actor(self, seed: int) -> Actor:
        return self.send_probabilities

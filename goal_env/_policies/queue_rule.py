"""The policy that sends while a queue of its own is below a threshold."""

import bisect
import copy
import functools
import math
from contextlib import nullcontext
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from goal_env._exact.memory import (
    Lattice,
    MemoryChain,
    check_size,
    reachable_count,
    small_chains_only,
)
from goal_env._exact.occupancy import Occupancy, table_occupancy
from goal_env._model.dynamics import next_queue
from goal_env._model.policies import spread_over
from goal_env._model.scenario import Scenario
from goal_env._model.state import State
from goal_env._policies.base import first_crossing
from goal_env._policies.rules import Rule
from goal_env._types import Array

_WHOLE_CHAIN = 60_000  # states; up to here no level of the queue is left out
_NEGLIGIBLE = 1e-13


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

    def _balance(self) -> float:
        """Where the queue settles: midway between backlogs that overspend and that underspend."""

        @functools.cache
        def saved(backlog: float) -> float:
            rate = table_occupancy(self.scenario, (backlog < self.threshold) * 1.0).sends.sum()
            return 1 - rate * self.sample_cost / self.budget

        backlogs = np.unique(np.append(np.maximum(self.threshold, 0), 0.0))
        low, high = first_crossing(
            lambda z: saved(z) < 1e-9, min(self.start, backlogs[-1]), backlogs[-1]
        )
        while low and saved(low) >= -1e-9:  # it spends just the budget over a range of backlogs
            low = float(backlogs[backlogs < low / 2].max())
        near = backlogs[(low <= backlogs) & (backlogs <= high)].tolist() or [low]
        ends = (bisect.bisect_left(near[:-1], side, key=saved) for side in (-1e-9, 1e-9))
        return sum(near[end] for end in ends) / 2

    def warmed_up(self) -> tuple["QueueRule", float]:
        settled = copy.copy(self)
        settled.start = self._balance() if self.budget > 0 else 0.0
        # The environment's queue follows the rule's own, if it starts there and has no limit.
        settled.queue_limit, scenario = math.inf, self.scenario
        settled.settles = (self.budget, self.sample_cost) == (scenario.budget, scenario.sample_cost)
        return settled, settled.start

    def occupancy(self) -> Occupancy:
        with small_chains_only() if self._quick else nullcontext():
            return self.occupancy_and_backlog()[0]

    def occupancy_and_backlog(self) -> tuple[Occupancy, float]:
        """The occupancy and the mean backlog.

        A long queue is solved on a window of levels around its balance, widened until the chain
        has one closed class there and spends a negligible share of time at the window's edges.
        """
        scenario, lattice = self.scenario, Lattice.of(self.sample_cost, self.budget)
        top = max(math.ceil(self.threshold.max() / lattice.unit), 0) + lattice.arrival
        check_size(scenario, min(top, 2 * lattice.arrival))
        centre, reach = 0, top
        if top * reachable_count(scenario) > _WHOLE_CHAIN and self.budget > 0:
            centre, reach = round(self._balance() / lattice.unit), 32 * lattice.arrival
        # An estimate that never sends is a trap, which the queue's climb from 0 may fall into.
        trap = (np.moveaxis(self.threshold, 1, 0).reshape(scenario.n_states, -1) <= 0).all(1).any()
        while True:
            low, high = 0 if trap else max(centre - reach, 0), min(centre + reach, top)
            check_size(scenario, high - low, lattice.arrival)
            backlogs = np.arange(low, high + 1) * lattice.unit
            send = np.less.outer(backlogs, self.threshold)
            chain = MemoryChain(scenario, send, lattice.steps(len(send), low), np.ones(1))
            by_level, kept, edge = chain.law.sum(axis=1), np.flatnonzero(chain.law), lattice.arrival
            cut = (low > 0) * by_level[:edge].sum() + (high < top) * by_level[-edge:].sum()
            if (low, high) == (0, top) or (
                cut < _NEGLIGIBLE and connected_components(chain.matrix[kept][:, kept])[0] == 1
            ):
                return chain.occupancy(), float(by_level @ backlogs)
            reach *= 3

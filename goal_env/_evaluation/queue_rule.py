"""The rules of drift-plus-penalty, which spend less as a queue of their own grows."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from goal_env._errors import InputError
from goal_env._evaluation.memory_chain import Lattice, MemoryChain, check_size
from goal_env._evaluation.policy import Actor, simulated_runs
from goal_env._evaluation.rules import Memory, TabularRule
from goal_env._evaluation.warm_up import warm_up
from goal_env._model.dynamics import Queue
from goal_env._model.state import State
from goal_env._problems.base import Averages, Problem, TabularProblem
from goal_env._types import Array, PerCopy

_WHOLE_CHAIN = 60_000  # Up to this many states, no level of the queue is left out.
_NEGLIGIBLE = 1e-12
_SCOUTING = 2000  # The warm-up that finds where a long queue settles has this many slots.


class QueueRule(TabularRule):
    """It sends while Z is below `threshold[state]`. Its queue has no limit, and keeps the budget.

    With `quick`, it is scored exactly only if its chain is small: a long queue's can take minutes.
    """

    reads_queue, has_memory = True, False

    def __init__(
        self,
        problem: TabularProblem,
        threshold: Array,
        first_backlog: float = 0.0,
        *,
        quick: bool = False,
    ) -> None:
        super().__init__(problem, problem.queue(math.inf, first_backlog))
        self.threshold, self._quick = threshold, quick

    def _adopt(self, problem: TabularProblem) -> None:
        """It still keeps the budget that it was made for, counted in samples."""
        ratio = problem.most_spent / self.problem.most_spent
        thresholds = problem.adopted(ratio * self.threshold[None, ..., None], self.problem)
        self.threshold = thresholds[0, ..., 0]
        self.queue = Queue(ratio * self.queue.budget, math.inf, ratio * self.queue.first_backlog)

    def decisions(self, state: State, backlog: PerCopy) -> Array:
        return (backlog < self.threshold[self.problem.space.coordinates(state)]) * 1

    def actor(self, seed: int) -> Actor:
        return self.decisions

    def action(self, state: State, backlog: PerCopy, memory: PerCopy, uniform: PerCopy) -> PerCopy:
        return self.decisions(state, backlog)

    def step(
        self,
        state: State,
        backlog: Array,
        memory: Memory,
        random: np.random.Generator,
        fresh: Array | None = None,
    ) -> tuple[Array, Memory]:
        return self.problem.effective(state, self.decisions(state, backlog)), None

    def resource_bound(self) -> float:
        return self.queue.budget

    def queue_thresholds(self) -> tuple[Array, float]:
        thresholds = np.maximum(self.threshold, 0)
        return thresholds, float(thresholds.max()) or 1.0

    def exact_averages(self, *, quick: bool = False) -> Averages:
        return self.averages_and_backlog(quick=quick or self._quick)[0]

    def averages_and_backlog(self, *, quick: bool = False) -> tuple[Averages, float]:
        """Return the exact averages, and the mean backlog.

        A long queue is solved on a window of levels around those that runs reach. The window is
        widened until the chain has one closed class there, and spends a negligible share of time
        at its edges.
        """
        problem, lattice = self.problem, Lattice.of(self.problem, self.queue)
        start, edge = lattice.level(self.queue.first_backlog), lattice.jump
        top = max(math.ceil(self.threshold.max() / lattice.unit) + edge, start, edge)
        low, high, margin = 0, top, 16 * edge
        check_size(problem, min(top, margin), lattice, quick)
        if top * len(problem.reachable) > _WHOLE_CHAIN and self.queue.budget > 0:
            low, high = map(lattice.level, self._settled_backlogs())
        if self._may_be_trapped():
            low, high = 0, max(high, start)
        below = above = margin
        while True:
            lowest, highest = max(low - below, 0), min(high + above, top)
            check_size(problem, highest - lowest, lattice, quick)
            backlogs = np.arange(lowest, highest + 1) * lattice.unit
            chain = self._chain(lattice, lowest, backlogs)
            at_bottom, at_top = float(lowest > 0), float(highest < top)
            if len(chain.classes) == 1 or not (at_bottom or at_top):
                from_edge = np.arange(len(backlogs))
                cut = [at_bottom * (from_edge < edge), at_top * (from_edge[::-1] < edge)]
                occupancy, (mean, at_bottom, at_top) = chain.solve(np.stack([backlogs, *cut], 1))
                if max(at_bottom, at_top) <= _NEGLIGIBLE:
                    return problem.averages(occupancy), float(mean)
            below, above = _widened(below, at_bottom), _widened(above, at_top)

    def _may_be_trapped(self) -> bool:
        """Return whether the queue's climb may fall into states that it never leaves.

        An estimate that never sends is such a trap, and so is a sample that is kept at the cap.
        """
        names, by_estimate = self.problem.space.names, np.moveaxis(self.threshold, 1, 0)
        if "sample_age" in names:
            at_cap = self.threshold.take(-1, names.index("sample_age"))
            by_estimate = np.moveaxis(at_cap, names.index("sample"), 0)
        return bool((by_estimate.reshape(len(by_estimate), -1) <= 0).all(axis=1).any())

    def _tables(self, backlogs: Array) -> Array:
        sends = np.less.outer(backlogs, self.threshold)
        return np.stack([~sends, sends], axis=-1)

    def _chain(self, lattice: Lattice, lowest: int, backlogs: Array) -> MemoryChain:
        """Return the chain on a window of levels from `lowest` up, which have these backlogs."""
        levels = np.arange(len(backlogs))
        first = levels == np.clip(lattice.level(self.queue.first_backlog) - lowest, 0, levels[-1])
        tables, step = self._tables(backlogs), lattice.next_level(lowest, len(levels))
        return MemoryChain(self.problem, tables, step, first * 1.0, lattice)

    def _settled_backlogs(self) -> tuple[float, float]:
        """Return the lowest and the highest backlog among a batch of runs, after a warm-up."""
        rollouts = self.rollouts(np.random.default_rng(0).spawn(simulated_runs(self.problem)))
        warm_up(self, rollouts, self.actor(0), _SCOUTING)
        return float(rollouts.backlog.min()), float(rollouts.backlog.max())


class PricedRule(QueueRule):
    """The same for a model's many actions: it takes the one of least value + Z · resource.

    `values` is indexed [level, state, action], and `edges` are the backlogs between its levels. An
    agent is not told what a slot spent, so the queue counts each action's mean resource. The rule
    is run on the problem in which that is what the action spends, where all averages are the same.
    """

    def __init__(
        self,
        problem: TabularProblem,
        values: Array,
        edges: Sequence[float] | Array = (),
        first_backlog: float = 0.0,
        *,
        quick: bool = False,
    ) -> None:
        self._resource = resource = problem.definition.resource
        self._edges = np.asarray(edges, float)
        # Ties go to the action that spends least, and rounding must not break them.
        sizes = np.abs(values)
        small = np.quantile(sizes[sizes > 0], 0.01) if sizes.any() else 1e-100
        rank = resource.argsort(kind="stable").argsort()
        self._values = values + 1e-10 * (sizes + 1e-3 * small) * rank
        is_free = resource == 0
        best_free = np.where(is_free, self._values, np.inf).min(axis=-1, keepdims=True)
        worth = (best_free - self._values) / np.where(is_free, np.inf, resource)
        threshold = worth.max(axis=(0, 2)) * (1 + 1e-12)
        super().__init__(problem.with_mean_spending(), threshold, first_backlog, quick=quick)
        self.reads_queue = problem.budget is not None

    def in_problem(self, problem: Problem) -> Self:
        if isinstance(problem, TabularProblem):
            problem = problem.with_mean_spending()
        return super().in_problem(problem)

    def _adopt(self, problem: TabularProblem) -> None:
        self._values = problem.adopted(self._values, self.problem)
        [self._resource] = problem.adopted(self._resource[None], self.problem)
        [self.threshold] = problem.adopted(self.threshold[None], self.problem)
        if not np.allclose(problem.definition.resource, self._resource, 1e-12, 0):
            raise InputError("the agent was made for a model whose actions spend other amounts")

    def decisions(self, state: State, backlog: PerCopy) -> Array:
        values = self._values[self._edges.searchsorted(backlog, "right"), state.source]
        price = np.expand_dims(backlog, -1) * (1 + 1e-10)
        return (values + price * self._resource[state.source]).argmin(axis=-1)

    def resource_bound(self) -> float:
        return self.queue.budget if self.reads_queue else math.inf

    def exact_averages(self, *, quick: bool = False) -> Averages:
        if self.reads_queue:
            return super().exact_averages(quick=quick)
        return self.problem.table_averages(self._tables(np.zeros(1))[0])

    def _may_be_trapped(self) -> bool:
        return True  # Nothing is known of a model's structure.

    def _tables(self, backlogs: Array) -> Array:
        actions = self.decisions(self.problem.space.grid(), backlogs[:, None])
        return np.eye(self.problem.n_actions, dtype=bool)[actions]


def _widened(margin: int, share_at_edge: float) -> int:
    """Return the margin at which the share would be negligible, if it falls geometrically."""
    if share_at_edge <= _NEGLIGIBLE:
        return margin
    return round(margin * (1.1 * math.log(_NEGLIGIBLE) / math.log(min(share_at_edge, 0.01))))

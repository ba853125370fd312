"""The rule of drift-plus-penalty, which spends less as a queue of its own grows."""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from goal_env._core.durations import per_time
from goal_env._core.dynamics import Queue
from goal_env._core.policy import Actor, simulated_runs
from goal_env._core.problem import Averages, Problem
from goal_env._core.solution import Solution
from goal_env._core.state import State
from goal_env._core.tabular import TabularProblem
from goal_env._evaluation.memory_chain import Lattice, MemoryChain, check_chain_size
from goal_env._evaluation.rules import Memory, TabularRule
from goal_env._evaluation.warm_up import warm_up
from goal_env._mdp.listed import ListedMDP
from goal_env._support.errors import InputError, NoExactChain
from goal_env._support.types import Array, PerBudget, PerCopy, Record

_WHOLE_CHAIN = 60_000  # Up to this many states, no level of the queue is left out.
_NEGLIGIBLE = 1e-12
_SCOUTING = 2000  # The warm-up that finds where a long queue settles has this many slots.


# A learner's queue has its estimate's multiplier as the price at this many slots of most spending.
WORKING_BACKLOG = 600
_RISES = np.array([1 + 1e-6, 1.03, 1.07, 1.15, 1.3, 1.5, 2, 3, 5, 8])
#: It solves its estimate at these multiples of that multiplier.
PRICE_SHARES = np.array([0, *1 / _RISES[-2::-1], *_RISES])


def without_ties(problem: TabularProblem, values: Array) -> Array:
    """Return a rule's values, moved so that ties go to what spends least, whatever the rounding."""
    sizes = np.where(problem.allowed, np.abs(values), 0)
    rank = problem.constraints.total(problem.action_resources).argsort(kind="stable").argsort()
    small = np.quantile(sizes[sizes > 0], 0.01) if sizes.any() else 1e-100
    return (values + 1e-10 * (sizes + 1e-3 * small) * rank) / (1 + 1e-10)


def by_thresholds(problem: TabularProblem, thresholds: Array) -> Array:
    """Return the values of the rule that takes action 1 while Z is below `thresholds[state]`."""
    return -thresholds[None, ..., None] * problem.action_resources


def linear_in_prices(problem: TabularProblem, best: Solution) -> tuple[Array, Array]:
    """Return tables of values and slopes, such that values + λ* · slopes are the optimum's regrets.

    With a plain budget, a slope is what the action spends. Otherwise holding back now may keep no
    budget, so it is all that the action leads the optimal policy to spend. A high backlog then
    improves on that policy's use of its resource, which is already within the budget.
    """
    if problem.constraints.has_plain_budget:
        actions = np.arange(problem.n_actions)
        spent = problem.spending(problem.space.at(np.arange(problem.space.size)[:, None]), actions)
        slopes = np.broadcast_to(spent, (problem.space.size, len(actions)))
        slopes = per_time(slopes, problem.durations)
    else:
        mdp, mixture = problem.mdp(), problem.tables.checked_tables(best.policy)
        assert isinstance(mdp, ListedMDP)
        shares = np.average(list(map(problem.occupancy, mixture.tables)), 0, mixture.weights)
        shares += 1e-200 * mixture.tables[0]
        slopes = mdp.lasting_resources(shares.T / shares.sum(axis=1)).T * mdp.resource_units
    slopes = slopes.reshape(problem.action_resources.shape)
    # An action that saves nothing must not seem to, by the rounding of its price.
    price = problem.constraints.total(problem.constraints.prices_of(best) * (1 - 1e-10) * slopes)
    return np.nan_to_num(best.regrets - price), slopes


class QueueRule(TabularRule):
    """It takes the allowed action of least value + Z · resource, summed over the budgets.

    Both are per unit of time. That keeps them wherever some action spends nothing. Each queue's
    term may have a weight, and `slopes` may stand in for the resources.

    `values` has a table for each level of its queue, and `edges` are the backlogs between those.
    With several queues `edges` has a column for each, and the levels are those of their grid. An
    agent is not told what a slot spent, so the queue counts each action's mean resource and
    duration. The rule is run on the problem in which those are certain, where all averages are the
    same.

    With `quick`, it is scored exactly only if its chain is small: a long queue's can take minutes.
    """

    has_memory = False

    def __init__(
        self,
        problem: TabularProblem,
        values: Array,
        edges: Sequence[float] | Array = (),
        first_backlog: PerBudget = 0.0,
        *,
        weights: PerBudget = 1.0,
        slopes: Array | None = None,
        quick: bool = False,
    ) -> None:
        super().__init__(
            problem.with_mean_spending(), problem.constraints.queue(math.inf, first_backlog)
        )
        self._values = (
            np.where(problem.allowed, values, np.inf) if problem.constraints.forbids else values
        )
        self._resource, self._slopes, self._weights = problem.action_resources, slopes, weights
        self._edges, self._quick = np.asarray(edges, float), quick
        self.reads_queue = problem.budget is not None

    def arrays(self) -> Record:
        """Return the arguments that make the same rule again."""
        arrays = {"values": self._values, "edges": self._edges, "weights": self._weights}
        arrays["first_backlog"] = self.queue.first_backlog
        return arrays if self._slopes is None else arrays | {"slopes": self._slopes}

    @property
    def threshold(self) -> Array:
        """A table of the backlog from which it spends nothing, or of infinities if it may not."""
        is_free, shape = (
            self.problem.constraints.total(self._resource) == 0,
            np.shape(self.queue.budget),
        )
        best_free = np.where(is_free, self._values, np.inf).min(axis=-1, keepdims=True)
        if self._slopes is not None or np.isinf(best_free).any():
            return np.full(self.problem.space.shape + shape, np.inf)
        worth = np.maximum(best_free - self._values, 0).max(axis=0)
        spent = np.where(self._resource > 0, self._weights * self._resource, np.inf)
        return (worth[..., None] / spent).max(axis=-2) if shape else (worth / spent).max(axis=-1)

    def in_problem(self, problem: Problem) -> Self:
        if isinstance(problem, TabularProblem):
            problem = problem.with_mean_spending()
        return super().in_problem(problem)

    def _adopt(self, problem: TabularProblem) -> None:
        """If all actions spend some multiple of what they did, it keeps that multiple's budget."""
        if self.reads_queue:
            _check_same_durations(self.problem, problem)
        [before], now = (
            problem.tables.adopted(self._resource[None], self.problem),
            problem.action_resources,
        )
        ratio = float(now.max() / before.max()) if before.any() else 1.0
        is_alike = ratio and now.shape == before.shape
        if not is_alike or not np.allclose(
            now[problem.allowed], ratio * before[problem.allowed], 1e-12, 0
        ):
            raise InputError("the agent was made for a model whose actions spend other amounts")
        self._values = problem.tables.adopted(ratio * self._values * ratio, self.problem)
        if self._slopes is not None:
            [self._slopes] = problem.tables.adopted(ratio * self._slopes[None], self.problem)
        self._resource, self._edges, queue = now, ratio * self._edges, self.queue
        self.queue = Queue(ratio * queue.budget, queue.limit, ratio * queue.first_backlog)

    def decisions(self, state: State, backlog: PerCopy) -> Array:
        index = self.problem.space.coordinates(state)
        slopes = (self._resource if self._slopes is None else self._slopes)[index]
        prices = np.asarray(backlog * self._weights)
        if self.problem.constraints.has_several_budgets:
            priced = (prices[..., None, :] * slopes).sum(axis=-1)
        else:
            priced = prices[..., None] * slopes
        return (self._values[(level_of(self._edges, backlog), *index)] + priced).argmin(axis=-1)

    def linear_table(self) -> Array:
        """Return a table of each allowed action's first value, and then of its slope in each Z."""
        slopes = self._weights * (self._resource if self._slopes is None else self._slopes)
        values = np.where(self.problem.allowed, self._values[0], 0)
        return np.dstack([values, slopes])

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

    def resource_bound(self) -> PerBudget:
        return self.queue.budget if self.reads_queue and self.threshold.max() < np.inf else math.inf

    def queue_thresholds(self) -> tuple[Array, float]:
        return self.threshold, float(self.threshold.max()) or 1.0

    def exact_averages(self, *, quick: bool = False) -> Averages:
        if not self.reads_queue:
            return self.problem.table_averages(self._tables(np.zeros(1))[0])
        return self.averages_and_backlog(quick=quick or self._quick)[0]

    def averages_and_backlog(self, *, quick: bool = False) -> tuple[Averages, float]:
        """Return the exact averages, and the mean backlog.

        A long queue is solved on a window of levels around those that runs reach. The window is
        widened until the chain has one closed class there, and spends a negligible share of time
        at its edges.
        """
        problem, lattice = self.problem, Lattice.of(self.problem, self.queue)
        if self.threshold.max() == np.inf:
            raise NoExactChain
        start, edge = lattice.level(self.queue.first_backlog), lattice.jump
        top = max(math.ceil(self.threshold.max() * (1 + 1e-12) / lattice.unit) + edge, start, edge)
        low, high, margin = 0, top, 16 * edge
        check_chain_size(problem, min(top, margin), lattice, quick)
        if top * len(problem.reachable) > _WHOLE_CHAIN and self.queue.budget > 0:
            low, high = map(lattice.level, self._settled_backlogs())
        if problem.for_agents.may_trap(self.threshold):
            low, high = 0, max(high, start)
        below = above = margin
        while True:
            lowest, highest = max(low - below, 0), min(high + above, top)
            check_chain_size(problem, highest - lowest, lattice, quick)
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

    def _tables(self, backlogs: Array) -> Array:
        space = self.problem.space
        actions = self.decisions(space.grid(), backlogs.reshape(-1, *[1] * len(space.shape)))
        return np.eye(self.problem.n_actions, dtype=bool)[actions]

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


def _check_same_durations(made_for: TabularProblem, problem: TabularProblem) -> None:
    """Refuse a model in which a rule's own queue would drain at the wrong rate."""
    if made_for.durations is None and problem.durations is None:
        return
    [before] = problem.tables.adopted(made_for.definition.duration[None], made_for)
    if not np.allclose(
        before[problem.allowed], problem.definition.duration[problem.allowed], 1e-12, 0
    ):
        raise InputError("the agent was made for a model whose actions take other times")


def level_of(edges: Array, backlog: PerBudget) -> PerCopy:
    """Return the level of each backlog between some edges, as `QueueRule` counts them."""
    if edges.ndim == 1:
        return edges.searchsorted(backlog, "right") if len(edges) else 0
    digits = (backlog[..., None, :] >= edges).sum(axis=-2)
    return digits @ (len(edges) + 1) ** np.arange(edges.shape[1])[::-1]


def _widened(margin: int, share_at_edge: float) -> int:
    """Return the margin at which the share would be negligible, if it falls geometrically."""
    if share_at_edge <= _NEGLIGIBLE:
        return margin
    return round(margin * (1.1 * math.log(_NEGLIGIBLE) / math.log(min(share_at_edge, 0.01))))

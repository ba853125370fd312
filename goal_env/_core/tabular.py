"""A problem that is small enough to have policy tables, and how any such one is solved."""

import functools
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from goal_env._core.durations import per_step, weighted_by_time
from goal_env._core.for_agents import TabularForAgents
from goal_env._core.policy_tables import PolicyTables
from goal_env._core.problem import BATCH, Averages, Decide, Problem, Target
from goal_env._core.solution import Frontier, Solution
from goal_env._core.solving import solve_tabular, tabular_frontier, tabular_frontier_outline
from goal_env._core.state import State, StateSpace
from goal_env._mdp.tabular import TabularMDP
from goal_env._support.errors import InputError, shown
from goal_env._support.progress import progress
from goal_env._support.types import Array, PerCopy


class Transitions(NamedTuple):
    """The steps between reachable states on which `action` is taken and `spent` is spent."""

    action: int
    spent: float
    probabilities: sparse.csr_array


class TabularProblem(Problem):
    """A problem whose policies can be written as tables.

    A *table* has the axes of `space`, and then the probability of each action along a last axis.
    """

    #: How users write its tables.
    tables: PolicyTables
    for_agents: TabularForAgents
    #: The axes of a table, and the number of actions.
    space: StateSpace
    n_actions: int
    #: What each action is called in a picture.
    action_names: Sequence[str]

    @cached_property
    def reachable(self) -> Array:
        """The indices, in a flattened table, of the states that some policy reaches."""
        return np.arange(self.space.size)

    @abstractmethod
    def start_distribution(self) -> Array:
        """Return the probability that a run begins in each state of a flattened table."""

    def prob_of_entering(self, states: Array) -> Array:
        """Return the probability that a step leads to a marked state, indexed [flat state, action].

        It serves to allow for rare steps that part runs for good. By default none is allowed for.
        """
        return np.zeros((self.space.size, self.n_actions))

    @abstractmethod
    def transitions(self) -> list[Transitions]:
        """Return all the steps between reachable states, grouped by action and by spending."""

    def occupancy(self, table: Array) -> Array:
        """Return the long-run share of time for each state and action under a table."""
        return self.mdp().occupancy(weighted_by_time(table, self.durations))

    @abstractmethod
    def averages(self, occupancy: Array) -> Averages:
        """Return the averages that an occupancy comes to."""

    @abstractmethod
    def mdp(self) -> TabularMDP:
        """Return the decision process, which has all that the solvers know of the problem."""

    @property
    @abstractmethod
    def action_resources(self) -> Array:
        """A table of the resource that each action spends per unit of time, if it takes effect."""

    @property
    def allowed(self) -> Array:
        """A table of whether each action is allowed."""
        return np.broadcast_to(True, (*self.space.shape, self.n_actions))

    def greatest_figures(self) -> dict[str, float]:
        """Return the most that each figure but the cost can be. None is ever negative."""
        return {"resource": self.constraints.most_spent, "reconstruction_error": 1.0}

    def solve(self) -> Solution:
        return solve_tabular(self)

    def varying(self, name: str | None) -> tuple[Self, int]:
        """Return the problem whose frontier runs along this resource, and its budget's index."""
        if name is not None:
            raise InputError(f"vary={shown(name)} needs a model whose resources have names")
        return self, 0

    def frontier(self, vary: str | None = None) -> Frontier:
        """Return every corner of the curve of optimal cost against one budget."""
        return tabular_frontier(self, vary)

    def frontier_outline(self, varied: int) -> tuple[list[float], list[float]]:
        """Return enough budgets and optimal costs to draw that curve, which may have thousands."""
        return tabular_frontier_outline(self, varied)

    def effective(self, state: State, actions: PerCopy) -> PerCopy:
        """Return the actions as they take effect, with 0 for any that can have none."""
        return actions

    def optimum(self) -> Target:
        return _tabular_optimum(self)

    def table_averages(self, table: Array) -> Averages:
        return self.averages(self.occupancy(table))

    def tabulate(self, decide: Decide, backlogs: Array, batch: int = BATCH) -> Array:
        space, asked = self.space, self.reachable
        tables = np.zeros((len(backlogs), space.size, self.n_actions))
        tables[..., 0] = 1
        total = len(backlogs) * len(asked)
        for first in range(0, total, batch):
            level, index = np.divmod(np.arange(first, min(first + batch, total)), len(asked))
            tables[level, asked[index]] = decide(space.at(asked[index]), backlogs[level])
            progress((first + batch) / total)
        return tables.reshape(-1, *space.shape, self.n_actions)


class TableOfRegrets:
    """The regret of a problem that has tables, looked up in `Solution.regrets`."""

    def __init__(self, problem: TabularProblem, best: Solution) -> None:
        assert best.regrets is not None
        self._space = space = problem.space
        #: They are per unit of time.
        self.table = best.regrets
        self._of_a_step = per_step(best.regrets, problem.durations)
        self.values = (
            np.full(space.shape, np.nan) if best.relative_values is None else best.relative_values
        )

    def __call__(self, state: State, action: PerCopy) -> PerCopy:
        return self._of_a_step[(*self._space.coordinates(state), action)]

    def value(self, state: State) -> float:
        return float(self.values[self._space.coordinates(state)])


@functools.lru_cache(maxsize=4)
def _tabular_optimum(problem: TabularProblem) -> Target:
    best = problem.solve()
    return Target(best.cost, problem.constraints.prices_of(best), TableOfRegrets(problem, best))

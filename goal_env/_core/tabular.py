"""A problem that is small enough to have policy tables, and how any such one is solved."""

import functools
from abc import abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from goal_env._core.frames import (
    FrameColumns,
    as_frame,
    blocks_of,
    index_labels,
    is_frame,
    rows_for,
    with_own_columns,
)
from goal_env._core.problem import BATCH, Averages, Decide, Problem, Target
from goal_env._core.solution import Frontier, Solution, with_tables
from goal_env._core.state import State, StateSpace
from goal_env._core.tables import Mixture, TableOrMixture, rows_of_probabilities
from goal_env._errors import BudgetsInConflict, InputError, listing, shown
from goal_env._matrices import is_numbering, positions
from goal_env._mdp.blend import blend
from goal_env._mdp.cores import Cores, DependsOnStart, InConflict
from goal_env._mdp.prices import Answer, with_enough_digits
from goal_env._mdp.process import UNLIMITED, EvaluatedPolicy, Number, Optimum, regrets
from goal_env._mdp.tabular import TabularMDP
from goal_env._progress import progress
from goal_env._types import Array, PerBudget, PerCopy

if TYPE_CHECKING:
    import pandas


class Transitions(NamedTuple):
    """The steps between reachable states on which `action` is taken and `spent` is spent."""

    action: int
    spent: float
    probabilities: sparse.csr_array


class TabularProblem(Problem):
    """A problem whose policies can be written as tables.

    A *table* has the axes of `space`, and then the probability of each action along a last axis.
    """

    space: StateSpace
    n_actions: int
    #: What each action is called in a picture.
    action_names: Sequence[str]

    @cached_property
    def reachable(self) -> Array:
        """The places, in a flattened table, of the states that some policy reaches."""
        return np.arange(self.space.size)

    @abstractmethod
    def start_law(self) -> Array:
        """Return the probability that a run begins in each state of a flattened table."""

    def chance_of_entering(self, states: Array) -> Array:
        """Return the chance that a step leads to a marked state, indexed [flat state, action].

        It serves to allow for rare steps that part runs for good. By default none is allowed for.
        """
        return np.zeros((self.space.size, self.n_actions))

    @abstractmethod
    def transitions(self) -> list[Transitions]:
        """Return all the steps between reachable states, grouped by action and by spending."""

    def occupancy(self, table: Array) -> Array:
        """Return the long-run share of slots for each state and action under a table."""
        return self.mdp().occupancy(table)

    @abstractmethod
    def averages(self, occupancy: Array) -> Averages:
        """Return the averages that an occupancy comes to."""

    @abstractmethod
    def checked_tables(self, policy: object) -> Mixture:
        """Check a policy as `Solution.policy` would give it, and return it as tables."""

    @abstractmethod
    def adopted(self, tables: Array, made_for: "TabularProblem") -> Array:
        """Fit tables that were made for another problem to this one, or refuse them.

        The array has one axis before those of the states, and one after.
        """

    @abstractmethod
    def by_main_fields(self, table: Array) -> tuple[tuple[str, ...], Array]:
        """Return the fields that a picture tells states by, and a table summed over the others."""

    @abstractmethod
    def horizon(self) -> float:
        """Return roughly how many slots an action matters for, by which learners set their γ."""

    @abstractmethod
    def mdp(self) -> TabularMDP:
        """Return the decision process, which has all that the solvers know of the problem."""

    @abstractmethod
    def as_policy(self, table: Array) -> Array:
        """Return a table as users write it. This is the inverse of `checked_tables`."""

    @abstractmethod
    def random_policy(self) -> Array:
        """Return the policy that acts blindly, as often as the budget pays for."""

    @property
    @abstractmethod
    def action_resources(self) -> Array:
        """A table of the mean resource that each action spends, if it takes effect."""

    @property
    def allowed(self) -> Array:
        """A table of whether each action is allowed."""
        return np.broadcast_to(True, (*self.space.shape, self.n_actions))

    def greatest_figures(self) -> dict[str, float]:
        """Return the most that a slot adds to each figure but the cost. None is ever negative."""
        return {"resource": self.most_spent, "reconstruction_error": 1.0}

    @abstractmethod
    def slot_costs(self) -> Array:
        """Return a table of each action's mean cost. A state's may all be off by one amount."""

    def wants_sample(self) -> Array | None:
        """If action 1 sends a sample, mark the flat states in which that may do any good."""
        return None

    def may_trap(self, thresholds: Array) -> bool:
        """Return whether a policy that spends below these backlogs may never leave some states."""
        return True

    def pictures(self) -> Mapping[str, Callable[..., Any]]:
        """Return what draws a `Policy` on some axes, for those pictures that it has of its own."""
        return {}

    @abstractmethod
    def table_text(self, table: Array) -> tuple[str, str]:
        """Return a title for a table, and the table as text."""

    def states_to_solve(self) -> float:
        self.check_scorable()
        return self.space.size

    def _budgets(self, mdp: TabularMDP) -> Array:
        """Return the budgets in the units of the process."""
        budgets = np.inf if self.budget is None else self.budget
        return np.minimum(budgets / mdp.resource_units, UNLIMITED)

    def solve(self) -> Solution:
        def find(cores: Cores) -> Solution:
            best, mdp = cores.at_budgets(self._budgets(cores.mdp)), cores.mdp
            values = mdp.laid_out(best.proof.values, np.nan) * mdp.unit + mdp.values_left_out()
            values -= np.vdot(mdp.laid_out(best.slots), np.nan_to_num(values))
            found = replace(
                self._solution(cores, best),
                relative_values=None if np.isnan(values).all() else values,
                regrets=mdp.table_of(regrets(mdp, best.proof), np.nan),
            )
            return with_tables(found, self, found.policy)

        return self._solved(find)

    def varying(self, name: str | None) -> tuple[Self, int]:
        """Return the problem whose frontier runs along this resource, and its budget's place."""
        if name is not None:
            raise InputError(f"vary={shown(name)} needs a model whose resources have names")
        return self, 0

    def frontier(self, vary: str | None = None) -> Frontier:
        """Return every corner of the curve of optimal cost against one budget."""
        problem, varied = self.varying(vary)

        def find(cores: Cores) -> Frontier:
            corners = cores.corners(problem._budgets(cores.mdp), varied)
            found = (problem._solution(cores, one, varied) for one in corners)
            return Frontier(tuple(with_tables(one, problem, one.policy) for one in found))

        return problem._solved(find)

    def frontier_outline(self, varied: int) -> tuple[list[float], list[float]]:
        """Return enough budgets and optimal costs to draw that curve, which may have thousands."""

        def find(cores: Cores) -> tuple[list[float], list[float]]:
            mdp, closeness = cores.mdp, 1e-3 if self.space.size > 64 else 0.0
            points = list(cores.outline(self._budgets(mdp), varied, closeness))
            budgets = [float(point.spent[varied]) * mdp.resource_units[varied] for point in points]
            return budgets, [mdp.in_user_units(point.cost) for point in points]

        return self._solved(find)

    def _solved(self, find: Callable[[Cores], Answer]) -> Answer:
        try:
            return with_enough_digits(self.mdp(), lambda mdp: find(Cores(mdp)))
        except DependsOnStart as error:
            raise InputError(str(error).format(*map(self.state_name, error.states))) from None
        except InConflict as error:
            raise BudgetsInConflict(self._conflict(error)) from None

    def _conflict(self, error: InConflict) -> str:
        """Say which budgets cannot be kept together."""
        names, budgets = self.budget_names or ("the resource",), np.ravel(self.budget)
        others = " and ".join(f"{names[k]} ≤ {budgets[k]:g}" for k in error.others)
        start = f"budgets: with {others}," if others else "budget:"
        return (
            f"no policy keeps the {start} the least that {names[error.resource]} can be is "
            f"{error.least:.8g}, and its budget is {budgets[error.resource]:.8g}"
        )

    def _solution(self, cores: Cores, best: Optimum, varied: int | None = None) -> Solution:
        """Return an optimum in the user's units and order of states.

        Its `resource` and `multiplier` are those of the budget that is `varied`, if any is.
        """
        mdp = cores.mdp
        policy = self.policy_of(mdp, best.policies, best.weights, best.preferred)
        if isinstance(policy, Mixture):
            cores.check_mixture()
        spent = (best.spent.astype(float) * mdp.resource_units).tolist()
        prices = (best.proof.prices.astype(float) * mdp.unit / mdp.resource_units).tolist()
        figures = dict(zip(self.priced_figures, spent, strict=True))
        if set(self.resource_names) - set(self.budget_names):
            # Optima that tie may differ in a measure, so it is taken from the returned policy.
            mixture = self.checked_tables(policy)
            each = [self.occupancy(table) for table in mixture.tables]
            figures = self.averages(np.average(each, 0, mixture.weights)).means | figures
        resource, resources = self.resources_among(figures)
        return Solution(
            cost=mdp.in_user_units(best.cost),
            resource=resource if varied is None else spent[varied],
            multiplier=None if varied is None and len(prices) > 1 else prices[varied or 0],
            lower_bound=mdp.in_user_units(min(best.bound, best.cost)),
            policy=policy,
            share_at_cap=float(np.clip((best.slots * mdp.at_cap).sum(), 0, 1)),
            resources=resources,
            multipliers=dict(zip(self.budget_names, prices, strict=False)),
        )

    def prices_of(self, best: Solution) -> PerBudget:
        """Return the multipliers of a solution."""
        return (
            np.array([*best.multipliers.values()]) if best.multiplier is None else best.multiplier
        )

    def policy_of(
        self,
        mdp: TabularMDP,
        policies: Sequence[EvaluatedPolicy],
        weights: Sequence[Number],
        preferred: Array | None = None,
    ) -> TableOrMixture:
        """Return one table with the averages of a mix, as users write it, or else the mixture."""

        def table(chance_of: Callable[[int], Array]) -> Array:
            return self.as_policy(
                mdp.table_of(np.array(list(map(chance_of, range(self.n_actions)))))
            )

        if (blended := blend(mdp, policies, weights, preferred)) is not None:
            return table(blended.chance_of)
        tables = tuple(table(policy.actions.__eq__) for policy in policies)
        return Mixture(tables, tuple(map(float, weights)))

    def state_columns(self) -> dict[str, Sequence[Any]]:
        """Return each field's value in each reachable state."""
        places = np.unravel_index(self.reachable, self.space.shape)
        return {name: x.tolist() for name, x in zip(self.space.names, places, strict=True)}

    def frame_columns(self) -> FrameColumns:
        """Return what a policy's frame calls its columns."""
        return FrameColumns.of(list(self.state_columns()), self.action_names)

    def fields_beside(self, field: str) -> list[str]:
        """Return the fields that are held while one rises."""
        return [name for name in self.state_columns() if name != field]

    def by_state(self, table: Array) -> Array:
        """Return a table's entries for the reachable states, along a first axis."""
        return table.reshape(self.space.size, *table.shape[len(self.space.shape) :])[self.reachable]

    def policy_frame(self, policy: object, values: Array | None) -> "pandas.DataFrame":
        """Return what `Solution.to_frame` does."""
        mixture = self.checked_tables(policy)
        shares = [self.by_state(self.occupancy(table)).sum(axis=1) for table in mixture.tables]
        rows = Mixture(tuple(map(self.by_state, mixture.tables)), mixture.weights)
        values = None if values is None else self.by_state(values)
        return as_frame(self.state_columns(), self.action_names, rows, shares, values)

    def without_frames(self, policy: object) -> object:
        """Return a user's policy with each data frame in it read by its labels."""
        if isinstance(policy, Mixture):
            tables: Any = tuple(map(self.without_frames, policy.tables))
            return Mixture(tables, policy.weights)
        return self.policy_from_frame(policy) if is_frame(policy) else policy

    def policy_from_frame(self, frame: "pandas.DataFrame") -> object:
        """Undo `policy_frame`, for any frame that has a row for each reachable state."""
        names, tables, weights = self.frame_columns(), [], []
        frame = with_own_columns(frame, names)
        for weight, rows, chances in blocks_of(frame, names):
            table = np.zeros((self.space.size, self.n_actions))
            table[:, 0], table[self.reachable] = 1, chances[self.rows_in(rows)]
            tables.append(self.as_policy(table.reshape(*self.space.shape, -1)))
            weights.append(weight)
        weights = list(rows_of_probabilities("the weights of a mixture", weights))
        return Mixture(tuple(tables), tuple(weights)) if len(tables) > 1 else tables[0]

    def rows_in(self, frame: "pandas.DataFrame") -> Array:
        """Return the row of a frame that is for each reachable state."""
        states = self.state_columns()
        if frame.columns.intersection(list(states)).empty:
            return self.rows_by_index(frame)
        return rows_for(states, frame, self.frame_columns().actions)

    def rows_by_index(self, frame: "pandas.DataFrame") -> Array:
        """Do the same for a frame without fields, whose index has the numbers of the rows."""
        labels, count = list(map(str, index_labels(frame))), len(self.reachable)
        order = positions(map(str, range(count)), labels)
        if len(labels) != count or not (order or is_numbering(labels)):
            raise InputError(
                f"the policy has a column for none of the fields {listing(self.state_columns())}, "
                f"and its index does not number the {count:,} states"
            )
        return np.array(order or range(count))

    def value_name(self, field: str, value: int) -> str:
        """Return what a value of a field is called."""
        return str(value)

    def state_name(self, place: int) -> str:
        """Return what a message calls the state at this place in a flattened table."""
        return repr(self.space.at(place))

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
            level, place = np.divmod(np.arange(first, min(first + batch, total)), len(asked))
            tables[level, asked[place]] = decide(space.at(asked[place]), backlogs[level])
            progress((first + batch) / total)
        return tables.reshape(-1, *space.shape, self.n_actions)


class TableOfRegrets:
    """The regret of a problem that has tables, looked up in `Solution.regrets`."""

    def __init__(self, space: StateSpace, regrets: Array) -> None:
        self._space, self.table = space, regrets

    def __call__(self, state: State, action: PerCopy) -> PerCopy:
        return self.table[(*self._space.coordinates(state), action)]


@functools.lru_cache(maxsize=4)
def _tabular_optimum(problem: TabularProblem) -> Target:
    best = problem.solve()
    assert best.regrets is not None
    return Target(best.cost, problem.prices_of(best), TableOfRegrets(problem.space, best.regrets))

"""The paper's Algorithm 1, corrected. It shares no search with `solve`.

On a plain link, for a multiplier λ, with G = P^delay·C and E = G + P·V, a sweep is

    TV[i, j] = E[i, j] − max(0, p·(E[i, j] − E[i, i]) − λ·c).

In a model it is the least of c + λ·u + P·V over the actions.

Relative value iteration moves V part of the way to TV, which makes it aperiodic, and stops when
TV − V is level to within the tolerance. Bisection then narrows [λ₋, λ₊], keeping a policy that
overspends at λ₋ and one that does not at λ₊, and the two are mixed to meet the budget. Here
they are called `over` and `under`.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from goal_env._errors import ConvergenceError, InputError, real, whole
from goal_env._markov.threads import one_thread
from goal_env._model.model import Model
from goal_env._model.policies import Mixture, TableOrMixture
from goal_env._model.scenario import never_delivers, pulls
from goal_env._problems.base import TabularProblem
from goal_env._problems.link import LinkProblem
from goal_env._problems.load import load_tabular
from goal_env._solvers.general import FiniteMDP
from goal_env._solvers.link import Occupancy, blend, mdp_of, table_occupancy
from goal_env._solvers.mdp import STEEP, DecisionProcess, anchor_of
from goal_env._solvers.model_solver import by_state, one_table
from goal_env._storage.scenarios import ScenarioLike
from goal_env._types import Array

from ._simple import TablePolicy

_DAMPING = 0.8
_MOST_HALVINGS = 200


@dataclass(frozen=True, eq=False)
class _GreedyPolicy:
    """This is the policy that is greedy at some multiplier, with its long-run averages."""

    table: Array
    #: The share of slots for each state and action.
    occupancy: Array
    cost: float
    resource: float

    def lagrangian(self, multiplier: float) -> float:
        """Return the cost plus the price of the resource."""
        return self.cost + multiplier * self.resource


class _ValueIterator(ABC):
    """This runs value iteration at one multiplier after another, each from the last values.

    Values and prices are in the decision process's own `unit` of cost.
    """

    #: The least cost of a slot, in units of a small one, and whether any is steeply greater.
    _lowest: float
    _steep: bool
    #: In each state, the part of its own cost that rounding may hide.
    _rounding: Array
    #: The flat index of a state in which runs begin.
    _first: int

    def __init__(
        self,
        problem: TabularProblem,
        mdp: DecisionProcess,
        discount: float | None,
        tolerance: float,
        max_sweeps: int,
    ) -> None:
        self.problem, self.discount, self._max_sweeps = problem, discount, max_sweeps
        self.unit, self.tolerance = mdp.unit, tolerance * mdp.small * mdp.unit
        self._values = np.zeros_like(self._rounding)
        #: Bisection begins by doubling this.
        self.first_multiplier = mdp.unit / problem.most_spent

    @abstractmethod
    def _sweep(self, values: Array, multiplier: float) -> Array:
        """Return TV − V."""

    @abstractmethod
    def _greedy_table(self, multiplier: float) -> Array:
        """Return the greedy policy for the settled values, as users write a table."""

    @abstractmethod
    def blend(self, mixture: Mixture, occupancies: list[Array]) -> TableOrMixture:
        """Return one table with the averages of the mixture, or else the mixture itself."""

    def greedy(self, multiplier: float) -> _GreedyPolicy:
        """Return the policy that is greedy for the settled values at this multiplier."""
        table = self._greedy_table(multiplier)
        means, occupancy = self.problem.table_averages(self.problem.checked_tables(table).tables[0])
        assert occupancy is not None
        return _GreedyPolicy(table, occupancy, means["cost"], means["resource"])

    def _settle(self, multiplier: float) -> tuple[Array, Array]:
        """Sweep until the values settle. Return those of the last sweep, and their margin."""
        values = self._values  # They change in place, for the next multiplier to start from.
        discount, tolerance = self.discount, self.tolerance / self.unit
        rounding_error, anchor = self._rounding, 0
        for _ in range(self._max_sweeps):
            ahead = values.copy() if discount is None else discount * values
            change = self._sweep(ahead, multiplier) + (ahead - values)
            if self._steep:  # The rounding of a large value is then more than the tolerance.
                anchor = anchor_of(values + change, self._first, self._lowest)
                rounding_error = (
                    self._rounding + 1e-14 * np.abs(values) + 1e-13 * abs(change.flat[anchor])
                )
            if discount is None:
                spread = (change - rounding_error).max() - (change + rounding_error).min()
                settled = spread < tolerance
                values += _DAMPING * (change - change.flat[anchor])
                values -= values.flat[anchor]
            else:
                error = (np.abs(change) - rounding_error).max()
                settled = error < tolerance * (1 - discount) / (2 * discount)
                values += change
            if settled:
                return ahead, tolerance + rounding_error
        raise ConvergenceError(
            f"value iteration did not settle in {self._max_sweeps:,} sweeps at multiplier "
            f"{multiplier:g}: the source mixes too slowly for it. Raise max_sweeps, or use solve"
        )

    def nothing_between(self, over: _GreedyPolicy, under: _GreedyPolicy) -> bool:
        """Return whether both policies are optimal at the multiplier where they tie."""
        tie = max((under.cost - over.cost) / (over.resource - under.resource), 0.0)
        return self.greedy(tie).lagrangian(tie) > over.lagrangian(tie) - 4 * self.tolerance


class _LinkIterator(_ValueIterator):
    def __init__(self, problem: LinkProblem, *settings: Any) -> None:
        self._link, self._mdp = problem.definition, (mdp := mdp_of(problem.definition))
        self._sends, self._rounding, self._first = problem.sends, mdp.rounding, mdp.first
        self._lowest = mdp.silent_cost.min() / mdp.small
        self._steep = np.abs(mdp.silent_cost).max() > STEEP * mdp.small
        super().__init__(problem, mdp, *settings)

    def _price(self, multiplier: float) -> float:
        return multiplier * self._link.sample_cost / self.unit

    def _sweep(self, values: Array, multiplier: float) -> Array:
        silent, saving = self._mdp.look_ahead(values)
        sending = self._mdp.when_sending(values) if self._steep else silent - saving
        return np.minimum(silent, sending + self._price(multiplier))

    def _greedy_table(self, multiplier: float) -> Array:
        # With no deliveries each estimate has a gain of its own, and nothing is worth sending.
        if never_delivers(self._link):
            return self._mdp.to_table(np.zeros_like(self._values))
        values, margin = self._settle(multiplier)
        is_better = self._mdp.look_ahead(values)[1] - self._price(multiplier) > margin
        table = self._mdp.to_table(is_better & self._mdp.choices)
        if pulls(self._link) and not table_occupancy(self._link, table).sends.any():
            # It may give up only after a run of lost packets, for which it could wait for ages.
            return self._mdp.to_table(self._mdp.silence().send)
        return table

    def blend(self, mixture: Mixture, occupancies: list[Array]) -> TableOrMixture:
        parts = [Occupancy(one.sum(axis=-1), self._sends(one)) for one in occupancies]
        return blend(self._link, mixture, parts)


class _ModelIterator(_ValueIterator):
    def __init__(self, problem: TabularProblem, *settings: Any) -> None:
        self._model, self._mdp = problem.definition, (mdp := FiniteMDP.of(problem.definition))
        self._rounding = 1e-14 * np.abs(mdp.cost.min(axis=1))
        self._first, self._lowest = int(self._model.start.argmax()), mdp.cost.min() / mdp.small
        self._steep = True  # Nothing is known of how far apart the values are.
        super().__init__(problem, mdp, *settings)
        self.first_multiplier *= mdp.small

    def _by_action(self, values: Array, multiplier: float) -> Array:
        ahead = (self._mdp.steps @ values).reshape(len(values), -1) - values[:, None]
        return self._model.cost + multiplier * self._model.resource + ahead

    def _sweep(self, values: Array, multiplier: float) -> Array:
        return self._by_action(values, multiplier).min(axis=1)

    def _greedy_table(self, multiplier: float) -> Array:
        values, margin = self._settle(multiplier)
        by_action = self._by_action(values, multiplier)
        is_best = by_action <= (by_action.min(axis=1) + margin)[:, None]
        thriftiest = np.where(is_best, self._model.resource, np.inf).argmin(axis=1)
        return np.eye(self._model.n_actions)[thriftiest]

    def blend(self, mixture: Mixture, occupancies: list[Array]) -> TableOrMixture:
        return one_table(self._model, mixture, occupancies, mixture.tables)


def _bisect(
    iterator: _ValueIterator, over: _GreedyPolicy
) -> tuple[float, float, _GreedyPolicy, _GreedyPolicy]:
    """Return λ₋, λ₊ and their policies, given the policy that overspends at λ = 0."""
    problem = iterator.problem
    low, high = 0.0, iterator.first_multiplier
    while not _keeps_budget(under := iterator.greedy(high), problem):
        low, over = high, under
        high *= 2
    # Sweeps crawl near the breakpoint of a split optimum. So once only two policies are left,
    # their Lagrangians say which is optimal at a midpoint.
    two_left = False
    for _ in range(_MOST_HALVINGS):
        if (high - low) * over.resource <= iterator.tolerance or high - low <= 1e-14 * high:
            return low, high, over, under
        middle = (low + high) / 2
        two_left = two_left or (iterator.discount is None and iterator.nothing_between(over, under))
        if two_left:
            found = over if over.lagrangian(middle) < under.lagrangian(middle) else under
        else:
            found = iterator.greedy(middle)
        if _keeps_budget(found, problem):
            high, under = middle, found
        else:
            low, over = middle, found
    raise ConvergenceError(f"bisection did not settle in {_MOST_HALVINGS} steps")


def _keeps_budget(policy: _GreedyPolicy, problem: TabularProblem) -> bool:
    return problem.budget is None or policy.resource <= problem.budget * (1 + 1e-11)


class ValueIteration(TablePolicy):
    """This agent runs value iteration, bisects on λ, and mixes two policies to meet the budget.

    Args:
        scenario: a `Scenario` or a `Model`, or the name or file of one.
        discount: γ of the discounted iteration that the paper prints. By default the iteration
            is relative, which is what an average cost needs.
        tolerance: that of the sweeps and the bisection, as a share of the range of costs.
        max_sweeps: the most for one multiplier, after which `ConvergenceError` is raised. By
            default it is a million, and fewer on large sources.
        seed: the seed of the agent's random choices.

    Attributes:
        lambda_minus, lambda_plus: λ₋ and λ₊, the ends of the last bracket. Both are 0 when the
            budget does not bind.
        eta: η, the long-run share of the policy at λ₋.
        policy: the mixture, as one table where a table can have the same averages.
    """

    def __init__(
        self,
        scenario: ScenarioLike | Model,
        *,
        discount: float | None = None,
        tolerance: float = 1e-10,
        max_sweeps: int | None = None,
        seed: int | None = None,
    ) -> None:
        problem = load_tabular(scenario)
        if discount is not None and real("discount", discount, 0, 1, above=True) == 1:
            raise InputError("discount must be below 1: leave it out for the average cost")
        if max_sweeps is None:
            max_sweeps = min(10**6, max(2 * 10**9 // problem.space.size, 1))
        tolerance = real("tolerance", tolerance, above=True)
        kind = _LinkIterator if isinstance(problem, LinkProblem) else _ModelIterator
        iterator = kind(problem, discount, tolerance, whole("max_sweeps", max_sweeps, 1))  # type: ignore[arg-type]
        with one_thread():
            over = iterator.greedy(0.0)
            self.lambda_minus = self.lambda_plus = 0.0
            self.eta = 1.0
            self.policy: TableOrMixture = over.table
            if not _keeps_budget(over, problem):
                self.lambda_minus, self.lambda_plus, over, under = _bisect(iterator, over)
                spare = max(problem.definition.budget - under.resource, 0.0)
                self.eta = spare / (over.resource - under.resource)
                mixture = Mixture((over.table, under.table), (self.eta, 1 - self.eta))
                parts = [over.occupancy, under.occupancy]
                self.policy = iterator.blend(mixture, parts) if self.eta > 1e-12 else under.table
        if isinstance(problem.definition, Model):
            self.policy = by_state(problem.definition, self.policy)
        super().__init__(problem.definition, self.policy, seed=seed)

    def __repr__(self) -> str:
        return (
            f"<ValueIteration: lambda_minus={self.lambda_minus:.10g}, "
            f"lambda_plus={self.lambda_plus:.10g}, eta={self.eta:.6g}>"
        )

"""From a problem with tables to its optimum and its frontier, in the user's units."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from goal_env._core.durations import weighted_by_decision
from goal_env._core.solution import Frontier, Solution, with_tables
from goal_env._core.tables import Mixture, TableOrMixture
from goal_env._mdp.blend import blend
from goal_env._mdp.multichain import DependsOnStart, InConflict, Multichain
from goal_env._mdp.prices import Answer, with_enough_digits
from goal_env._mdp.process import UNLIMITED, EvaluatedPolicy, Number, Optimum, regrets
from goal_env._mdp.tabular import TabularMDP
from goal_env._support.errors import BudgetsInConflict, ConvergenceError, InputError
from goal_env._support.types import Array

if TYPE_CHECKING:
    from goal_env._core.tabular import TabularProblem


def tabular_frontier_outline(
    problem: TabularProblem, varied: int
) -> tuple[list[float], list[float]]:
    """Return enough budgets and optimal costs to draw that curve, which may have thousands."""

    def find(multichain: Multichain) -> tuple[list[float], list[float]]:
        mdp, closeness = multichain.mdp, 1e-3 if problem.space.size > 64 else 0.0
        points = list(multichain.outline(_budgets(problem, mdp), varied, closeness))
        budgets = [float(point.spent[varied]) * mdp.resource_units[varied] for point in points]
        return budgets, [mdp.in_user_units(point.cost) for point in points]

    return _solved(problem, find)


def tabular_frontier(problem: TabularProblem, vary: str | None = None) -> Frontier:
    """Return every corner of the curve of optimal cost against one budget."""
    problem, varied = problem.varying(vary)

    def find(multichain: Multichain) -> Frontier:
        corners = multichain.corners(_budgets(problem, multichain.mdp), varied)
        found = (_solution(problem, multichain, one, varied) for one in corners)
        return Frontier(tuple(with_tables(one, problem, one.policy) for one in found))

    return _solved(problem, find)


def solve_tabular(problem: TabularProblem, quick: TabularMDP | None = None) -> Solution:
    """Return the optimum. `quick` is a form of the problem's process to try first."""

    def find(multichain: Multichain) -> Solution:
        best, mdp = multichain.at_budgets(_budgets(problem, multichain.mdp)), multichain.mdp
        values = mdp.laid_out(best.proof.values, np.nan) * mdp.unit * mdp.time_step
        values += mdp.values_left_out()
        values -= np.vdot(mdp.laid_out(best.stationary), np.nan_to_num(values))
        found = replace(
            _solution(problem, multichain, best),
            relative_values=None if np.isnan(values).all() else values,
            regrets=mdp.table_of(regrets(mdp, best.proof), np.nan),
        )
        return with_tables(found, problem, found.policy)

    if quick is not None:
        with suppress(ConvergenceError), np.errstate(all="ignore"):
            return find(Multichain(quick))
    return _solved(problem, find)


def _budgets(problem: TabularProblem, mdp: TabularMDP) -> Array:
    """Return the budgets in the units of the process."""
    budgets = np.inf if problem.budget is None else problem.budget
    return np.minimum(budgets / mdp.resource_units, UNLIMITED)


def _solved(problem: TabularProblem, find: Callable[[Multichain], Answer]) -> Answer:
    try:
        return with_enough_digits(problem.mdp(), lambda mdp: find(Multichain(mdp)))
    except DependsOnStart as error:
        raise InputError(str(error).format(*map(problem.tables.state_name, error.states))) from None
    except InConflict as error:
        raise BudgetsInConflict(_conflict(problem, error)) from None


def _conflict(problem: TabularProblem, error: InConflict) -> str:
    """Say which budgets cannot be kept together."""
    names, budgets = problem.constraints.budget_names or ("the resource",), np.ravel(problem.budget)
    others = " and ".join(f"{names[k]} ≤ {budgets[k]:g}" for k in error.others)
    start = f"budgets: with {others}," if others else "budget:"
    return (
        f"no policy keeps the {start} the least that {names[error.resource]} can be is "
        f"{error.least:.8g}, and its budget is {budgets[error.resource]:.8g}"
    )


def _solution(
    problem: TabularProblem, multichain: Multichain, best: Optimum, varied: int | None = None
) -> Solution:
    """Return an optimum in the user's units and order of states.

    Its `resource` and `multiplier` are those of the budget that is `varied`, if any is.
    """
    mdp = multichain.mdp
    policy = policy_of(problem, mdp, best.policies, best.weights, best.preferred)
    if isinstance(policy, Mixture):
        multichain.check_mixture()
    spent = (best.spent.astype(float) * mdp.resource_units).tolist()
    prices = (best.proof.prices.astype(float) * mdp.unit / mdp.resource_units).tolist()
    figures = dict(zip(problem.constraints.priced_figures, spent, strict=True))
    if set(problem.constraints.resource_names) - set(problem.constraints.budget_names):
        # Optima that tie may differ in a measure, so it is taken from the returned policy.
        mixture = problem.tables.checked_tables(policy)
        each = [problem.occupancy(table) for table in mixture.tables]
        figures = problem.averages(np.average(each, 0, mixture.weights)).means | figures
    resource, resources = problem.constraints.resources_among(figures)
    return Solution(
        cost=mdp.in_user_units(best.cost),
        resource=resource if varied is None else spent[varied],
        multiplier=None if varied is None and len(prices) > 1 else prices[varied or 0],
        lower_bound=mdp.in_user_units(min(best.bound, best.cost)),
        policy=policy,
        share_at_cap=float(np.clip((best.stationary * mdp.at_cap).sum(), 0, 1)),
        resources=resources,
        multipliers=dict(zip(problem.constraints.budget_names, prices, strict=False)),
    )


def policy_of(
    problem: TabularProblem,
    mdp: TabularMDP,
    policies: Sequence[EvaluatedPolicy],
    weights: Sequence[Number],
    preferred: Array | None = None,
) -> TableOrMixture:
    """Return one table with the averages of a mix, as users write it, or else the mixture."""

    def table(prob_of: Callable[[int], Array]) -> Array:
        shares = mdp.table_of(np.array(list(map(prob_of, range(problem.n_actions)))))
        return problem.tables.as_policy(weighted_by_decision(shares, problem.durations))

    if (blended := blend(mdp, policies, weights, preferred)) is not None:
        return table(blended.prob_of)
    tables = tuple(table(policy.actions.__eq__) for policy in policies)
    return Mixture(tables, tuple(map(float, weights)))

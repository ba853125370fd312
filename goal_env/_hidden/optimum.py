"""The optimum of a model with hidden fields where its two bounds meet, and else the lower bound."""

import functools
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from goal_env._core.durations import per_time
from goal_env._core.solution import Frontier, Solution
from goal_env._hidden.beliefs import Beliefs, grids, merged_beliefs, true_beliefs
from goal_env._hidden.bracket import split_model
from goal_env._hidden.listed import ListedProblem
from goal_env._model.model import Model, hiding_of, with_extras
from goal_env._model.problem import ModelProblem
from goal_env._support.errors import (
    BudgetsInConflict,
    ConvergenceError,
    InputError,
    listing,
    notice,
)
from goal_env._support.progress import stage
from goal_env._support.types import Array

_MEET = 1e-6  # Two figures meet if they differ by at most this share.
_FLOAT_ROUNDING = 1e-14  # Floating-point arithmetic may move a belief by this much in a slot.
_MOST_DOUBT = 1e-4  # That may move a bound by at most this share.


class Solved(NamedTuple):
    """Some listed beliefs, and the optimum over them."""

    listed: ListedProblem
    best: Solution


@functools.lru_cache(maxsize=4)
def seen_problem(model: Model) -> ModelProblem:
    """Return the problem of the same model with nothing hidden."""
    return ModelProblem(with_extras(model, hidden=()))


def _listings(model: Model) -> Iterator[Beliefs]:
    """Yield the beliefs merged, and then unmerged, as far as they end."""
    for listed in merged_beliefs, true_beliefs:
        if (beliefs := listed(model.replace(budget=None))) is not None:
            yield beliefs


def split_problem(beliefs: Beliefs, model: Model) -> ModelProblem:
    """Return the problem of the lower bound over some listed beliefs, with a model's budgets."""
    return ModelProblem(split_model(beliefs).replace(budget=model.budget))


@functools.lru_cache(maxsize=4)
def _split_bound(beliefs: Beliefs, model: Model) -> Solution:
    bound = split_problem(beliefs, model).solve()
    _check_rounding(ListedProblem(model, beliefs), split_problem(beliefs, model), bound)
    return bound


@functools.lru_cache(maxsize=4)
def proven_optimum(model: Model) -> Solved | None:
    """Return a controller with its true figures, if its cost meets a lower bound."""
    for beliefs in _listings(model):
        listed = ListedProblem(model, beliefs)
        with suppress(InputError, ConvergenceError):  # `lower_bound` says what is wrong, if any.
            bound = _split_bound(beliefs, model).lower_bound
            best = _with_true_figures(listed, listed.solve(), bound)
            if best is not None and _fits_fixed_actions(listed):
                return Solved(listed, best)
    return None


def proven_frontier(model: Model, vary: str | None) -> tuple[ListedProblem, Frontier] | None:
    """Do the same for each corner of the frontier. The bound must be straight between them too."""
    for beliefs in _listings(model):
        listed, bounds = ListedProblem(model, beliefs), split_problem(beliefs, model).frontier(vary)
        found, proven = listed.frontier(vary), []
        least = bounds.corners[0].resource or 0.0
        for corner in found.corners:
            bound = bounds.cost_at(max(corner.resource or 0.0, least))
            if (best := _with_true_figures(listed, corner, bound)) is not None:
                proven.append(replace(best, resource=corner.resource))
        least = found.corners[0].resource or 0.0
        is_straight = all(
            _meet(found.cost_at(max(one.resource or 0.0, least)), one.cost, listed.cost_scale())
            for one in bounds.corners
        )
        if is_straight and len(proven) == len(found.corners):
            return listed, Frontier(tuple(proven))
    return None


def _meet(one: float, two: float, scale: float) -> bool:
    return abs(one - two) <= _MEET * (abs(two) + 1e-3 * scale)


def _with_true_figures(listed: ListedProblem, best: Solution, bound: float) -> Solution | None:
    """Return a solution with its policy's true figures, or None if those do not meet the bound."""
    means = listed.true_averages(listed.tables.checked_tables(best.policy)).means
    resource, resources = listed.constraints.resources_among(means)
    claimed = [best.resources[name] for name in listed.constraints.budget_names] or [
        best.resource or 0.0
    ]
    if listed.budget is not None:
        each = zip(
            listed.constraints.priced_figures,
            claimed,
            np.ravel(listed.constraints.most_spent),
            strict=True,
        )
        if not all(_meet(means[name], amount, 1e-6 * most) for name, amount, most in each):
            return None
    cost = means["cost"]
    if not _meet(bound, cost, listed.hidden_cost_scale):
        return None
    return replace(
        best, cost=cost, lower_bound=min(bound, cost), resource=resource, resources=resources
    )


def _fits_fixed_actions(listed: ListedProblem) -> bool:
    """Return whether repeating any one action costs over the listed beliefs what it truly does.

    The optimal policy may never wait long enough to show that a merged belief stands still. In a
    network, or under another budget, it may have to.
    """
    true = seen_problem(listed.beliefs.hidden)
    for row in np.eye(listed.n_actions):
        costs = (
            problem.table_averages(np.tile(row, (problem.space.size, 1))).means["cost"]
            for problem in (listed, true)
        )
        if not _meet(next(costs), next(costs), 1e3 * listed.hidden_cost_scale):
            return False
    return True


@functools.lru_cache(maxsize=4)
def grid_optimum(model: Model) -> Solved:
    """Return the finest grid of beliefs that has one optimum, which is a lower bound."""
    coarsest, *finer = grids(model.replace(budget=None))
    stage("solving")
    failure = ""
    for beliefs in reversed(finer):
        try:
            found = _solved_on_grid(model, beliefs)
            break
        except BudgetsInConflict:
            raise
        except (InputError, ConvergenceError) as error:
            failure = failure or str(error)
    else:
        found = _solved_on_grid(model, coarsest)
    if failure:
        notice(f"the bound is from a coarser grid, since on a fine one {failure}")
    return found


def _solved_on_grid(model: Model, beliefs: Beliefs) -> Solved:
    listed = ListedProblem(model, beliefs)
    best = listed.solve()
    _check_rounding(listed, listed, best)
    return Solved(listed, best)


@functools.lru_cache(maxsize=4)
def lower_bound(model: Model) -> Solution:
    """Return the figures of the greatest lower bound that is known."""
    if (proven := proven_optimum(model)) is not None:
        return proven.best
    bounds = []
    for beliefs in _listings(model):
        try:
            bounds.append(_split_bound(beliefs, model))
        except BudgetsInConflict:
            raise
        except (InputError, ConvergenceError):
            continue
    return max([grid_optimum(model).best, *bounds], key=lambda bound: bound.lower_bound)


def _check_rounding(listed: ListedProblem, solved: ModelProblem, best: Solution) -> None:
    """Refuse a bound that floating-point rounding could decide.

    The first states of the problem that was `solved` are the listed beliefs. To move a belief in
    each slot changes the cost by about that distance times the spread of the relative values beside
    the slot's observation. That spread is huge if a hidden field hardly ever changes.
    """
    hidden, observed = listed.hidden_model, listed.beliefs.observed
    hiding = hiding_of(hidden)
    spreads = _spreads(best, observed, len(hiding.observations))
    with suppress(InputError, ConvergenceError):
        seen = seen_problem(hidden).solve()
        spreads = np.maximum(spreads, _spreads(seen, hiding.observed, len(hiding.observations)))
    mixture = solved.tables.checked_tables(best.policy)
    shares = np.average([solved.occupancy(table) for table in mixture.tables], 0, mixture.weights)
    steps = per_time(shares, solved.durations).sum(axis=1)
    doubt = _FLOAT_ROUNDING * steps[: len(observed)] @ spreads[observed]
    if doubt > _MOST_DOUBT * (abs(best.cost) + listed.hidden_cost_scale):
        raise ConvergenceError(
            f"the hidden {listing(hidden.hidden)} may stay the same for so long that the rounding "
            "of beliefs would decide the optimum"
        )


def _spreads(best: Solution, observed: Array, observations: int) -> Array:
    """Return for each observation the most by which the relative values of its states differ."""
    assert best.relative_values is not None
    values = best.relative_values[: len(observed)]
    lowest, spreads = np.full(observations, np.inf), np.zeros(observations)
    np.fmin.at(lowest, observed, values)
    np.fmax.at(spreads, observed, values - lowest[observed])
    return spreads

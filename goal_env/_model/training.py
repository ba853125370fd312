"""What `for_training=True` is for a `Model`. It follows from a few blind policies' averages.

A *blind* policy takes no notice of what its actions do: with some probability it takes any action
other than the *passive* one. That is action 0, except where steps have durations: waiting longer is
then what saves, so it is the action that spends least per unit of time. Nothing here is solved for,
and all costs and resources are per unit of time.
"""

import functools
import itertools
from contextlib import suppress

import numpy as np

from goal_env._core.durations import weighted_by_time
from goal_env._core.state import State
from goal_env._core.training import (
    ExploringStarts,
    TimeSlices,
    Training,
    highest_price,
    likely_backlogs,
)
from goal_env._markov.threads import one_thread
from goal_env._model.mdp import model_mdp
from goal_env._model.model import Model, budget_of, budgeted, durations_of, rates_of
from goal_env._model.slot import ModelState
from goal_env._support.errors import ConvergenceError
from goal_env._support.types import Array, PerBudget

_FAR_STARTS = 0.1  # This share of episodes start from any state at all.
_ROOM = 2.0
_SHORTEST, _LONGEST = 10, 200  # The horizon has this many slots at least, and at most.
#: Blind policies act only in the costliest states, which have these shares of their slots.
_SHARES_TRIED = (1.0, 0.5, 0.25, 0.1)


def _is_passive(model: Model) -> Array:
    """Mark the passive action of each state, [state, action]."""
    passive = np.zeros(model.n_states, int)
    if durations_of(model) is not None and (budget := budget_of(model)) is not None:
        spent = np.atleast_3d(rates_of(model)[1])
        of_budgets = spent / (budget + 1e-9 * spent.max(axis=(0, 1)) + 1e-300)
        passive = np.where(model.allowed, of_budgets.max(axis=2), np.inf).argmin(axis=1)
    return passive[:, None] == np.arange(model.n_actions)


def blind_table(model: Model, prob: float | Array) -> Array:
    """Return the table that takes any but the passive action with this probability, each alike.

    It takes only those that are allowed, and always one of them where the passive one is not.
    """
    is_passive = _is_passive(model)
    others, passive = model.allowed & ~is_passive, model.allowed & is_passive
    prob = np.where(passive.any(axis=1), prob, 1.0)
    table = others * (prob / np.maximum(others.sum(axis=1), 1))[:, None]
    return table + passive * np.maximum(1 - table.sum(axis=1, keepdims=True), 0)


def can_idle(model: Model) -> bool:
    """Return whether action 0 is allowed everywhere, and spends nothing that has a budget."""
    return bool(model.allowed[:, 0].all() and not budgeted(model)[:, 0].any())


def _averages(model: Model, prob: float | Array) -> tuple[float, PerBudget, Array]:
    """Return a blind policy's cost and resources, and its share of time in each state."""
    table = weighted_by_time(blind_table(model, prob), durations_of(model))
    with one_thread():
        occupancy = model_mdp(model).occupancy(table)
    cost, resources = rates_of(model)
    spent = [np.vdot(occupancy, x) for x in np.moveaxis(np.atleast_3d(resources), -1, 0)]
    return float(np.vdot(occupancy, cost)), np.squeeze(spent)[()], occupancy.sum(axis=1)


@functools.lru_cache(maxsize=4)
def cost_spread(model: Model) -> float:
    """Return how far above the least cost idleness is, which bounds λ* × budget.

    If idleness does not keep the budgets, nothing so simple does. The costlier of never and always
    acting then stands in, with room to spare.
    """
    cost = rates_of(model)[0]
    if can_idle(model):
        return max(_averages(model, 0.0)[0] - float(cost.min()), 0.0)
    excess = max(_averages(model, prob)[0] for prob in (0.0, 1.0)) - float(cost.min())
    return _ROOM * (excess if excess > 0 else float(np.ptp(cost)) or 1.0)


def prob_within_budget(model: Model) -> float:
    """Return the probability of acting at which just the tightest budget is spent.

    A budget that idleness exceeds plays no part.
    """
    if (budget := budget_of(model)) is None:
        return 1 - 1 / model.n_actions
    counts = can_idle(model) or _averages(model, 0.0)[1] <= budget

    def excess(prob: float) -> float:
        return float(np.where(counts, _averages(model, prob)[1] - budget, -1).max())

    if excess(1.0) <= 0:
        return 1.0
    from scipy.optimize import brentq  # It is slow to import.

    return float(brentq(excess, 0, 1, xtol=1e-300, rtol=1e-12)) * (1 - 2e-12)


def _affordable(model: Model) -> float:
    """Return a probability of acting that surely keeps the budget, but is enough to explore by."""
    spent, budget = np.atleast_3d(rates_of(model)[1]), budget_of(model)
    most = (spent - spent[_is_passive(model)][:, None]).max(
        axis=(0, 1)
    )  # This is what acting adds.
    if budget is None or not most.any():
        return 1 - 1 / model.n_actions
    prob = (np.ravel(budget)[most > 0] / most[most > 0]).min()
    return float(np.clip(prob, 1 / _LONGEST, 1 - 1 / model.n_actions))


@functools.lru_cache(maxsize=4)
def _usual_states(model: Model) -> Array:
    """Return the share of time in each state when acting blindly, at about the budget."""
    return _averages(model, _affordable(model))[2]


@functools.lru_cache(maxsize=4)
def model_horizon(model: Model) -> float:
    """Return roughly how many steps of training an action matters for, from 10 to 200.

    That is the longer of the time between the dearest actions that the budget pays for, and the
    time over which a state goes on telling of the costs to come, when acting blindly.
    """
    table, distribution = blind_table(model, _affordable(model)), _usual_states(model)
    table = weighted_by_time(table, durations_of(model))
    mdp, cost = model_mdp(model), (table * rates_of(model)[0]).sum(axis=1)
    ahead = cost - distribution @ cost
    now, total = distribution @ np.abs(ahead), np.zeros(len(distribution))
    for _ in range(_LONGEST):
        total += ahead
        ahead = ahead + (table.T * mdp.drift(ahead)).sum(axis=0)
    remembered = (
        distribution @ np.abs(total) / now if now > 1e-12 * (distribution @ np.abs(cost)) else 0.0
    )
    between = 1 / _affordable(model) if model.n_actions > 1 else 0.0
    if durations_of(model) is not None:  # A decision then lasts for several steps.
        between /= mdp.time_step * distribution @ (table / model.duration).sum(axis=1)
    return round(float(np.clip(max(remembered, between), _SHORTEST, _LONGEST)), 6)


class UsualStarts(ExploringStarts):
    """Episodes mostly start where blind actions lead, and now and then anywhere."""

    n_draws = 1

    def __init__(self, model: Model) -> None:
        usual = _usual_states(model)
        # With steep costs, the huge ones of the farthest states would drown those that matter.
        cost = rates_of(model)[0]
        excess = cost.min(axis=1) - cost.min()
        is_moderate = excess <= 100 * (usual @ excess)
        far = is_moderate / is_moderate.sum()
        self._cumulative = np.cumsum((1 - _FAR_STARTS) * usual + _FAR_STARTS * far)

    def states(self, plain: State, uniform: Array) -> State:
        return ModelState(
            self._cumulative.searchsorted(uniform[..., 0] * self._cumulative[-1], "right")
        )

    def backlog_shares(self, uniform: Array) -> Array:
        return likely_backlogs(uniform)


def model_training(model: Model, starts: ExploringStarts, slices: TimeSlices | None) -> Training:
    """Return the settings of a model's training environment."""
    cost, spread = rates_of(model)[0], _price_bound(model)
    offset = float(cost.min()) + spread / 2
    scale = (spread or float(np.ptp(cost)) or 1.0) * model_horizon(model)
    time = 1.0 if slices is None else slices.length
    price = highest_price(budget_of(model), spread)
    return Training(offset * time, scale * time, price, starts, slices)


@functools.lru_cache(maxsize=4)
def _price_bound(model: Model) -> float:
    """Return a bound on λ* × budget, as `price_bound` does for a link, from blind policies."""
    costs = rates_of(model)[0]
    floor, budget, usual = float(costs.min()), budget_of(model), _usual_states(model)
    bound = by_silence = cost_spread(model)
    if not can_idle(model):
        return float(f"{bound:.6g}")
    order = np.argsort(-costs[:, 0], kind="stable")
    before = np.empty(model.n_states)  # This is the share of slots in costlier states.
    before[order] = np.cumsum(usual[order]) - usual[order]
    for share, part in itertools.product(_SHARES_TRIED[: 1 if model.hidden else None], (0.3, 0.6)):
        with suppress(ConvergenceError):
            prob = min(part * _affordable(model) / share, 1.0) * (before <= share + 1e-9)
            cost, resource, _ = _averages(model, prob)
            if budget is None:
                bound = min(bound, cost - floor)
            elif np.all(resource < budget):
                bound = min(bound, np.max((cost - floor) * budget / (budget - resource)))
    bound = max(1.5 * bound, 0.01 * float(usual @ costs[:, 0] - floor))
    return float(f"{min(bound, by_silence) or bound:.6g}")

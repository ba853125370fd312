"""A model's decision process."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from goal_env._mdp.dense import MOST_DENSE_STATES, DenseMDP
from goal_env._mdp.listed import ListedMDP
from goal_env._mdp.process import LARGEST_COST, STEEP, power_of_two
from goal_env._model.model import Model, budgeted, outcomes_of, steps_of


def cost_scale(model: Model) -> float:
    """Return the size of a model's small costs, or 0 if it has none at all."""
    sizes = np.abs(model.cost)
    positive = np.sort(sizes[sizes > 0])
    return float(positive[int(0.01 * (len(positive) - 1))]) if len(positive) else 0.0


@functools.lru_cache(maxsize=1)
def model_mdp(model: Model) -> ListedMDP:
    """Return the process, in units that are powers of two. The last one is kept, with its order.

    Its resources are those that have budgets.
    """
    by_action = np.arange(model.cost.size).reshape(model.cost.shape).T.ravel()
    return _in_units(ListedMDP, [steps_of(model)[by_action]], model)


def dense_mdp(model: Model) -> DenseMDP | None:
    """Return the same with dense matrices, if the model is small and its costs are not steep."""
    size, actions = model.cost.shape
    is_steep = np.abs(model.cost).max() > STEEP**2 * cost_scale(model)
    if size > MOST_DENSE_STATES or actions > MOST_DENSE_STATES or is_steep:
        return None
    outcomes = outcomes_of(model)
    entries = outcomes.each(np.arange(model.cost.size)) * size + outcomes.next_state
    moves = np.bincount(entries, outcomes.probability, model.cost.size * size)
    return _in_units(DenseMDP, moves.reshape(size, actions, size).swapaxes(0, 1).copy(), model)


def _in_units(make: Callable[..., Any], moves: object, model: Model) -> Any:
    resources = np.atleast_3d(budgeted(model))
    small = cost_scale(model) or 1.0
    unit = power_of_two(max(small, np.abs(model.cost).max() / LARGEST_COST))
    units = np.array([power_of_two(most or 1.0) for most in resources.max(axis=(0, 1))])
    cost, spent = (np.array(x.T, order="C") for x in (model.cost / unit, resources / units))
    mdp = make(moves, cost, spent, model.start, model.allowed.T)
    mdp.unit, mdp.small, mdp.resource_units = unit, small / unit, units
    return mdp

"""A model's decision process."""

import functools

import numpy as np

from goal_env._mdp.listed import ListedMDP
from goal_env._mdp.process import LARGEST_COST, power_of_two
from goal_env._model.model import Model, budgeted, steps_of


def cost_scale(model: Model) -> float:
    """Return the size of a model's small costs, or 0 if it has none at all."""
    sizes = np.abs(model.cost)
    return float(np.quantile(sizes[sizes > 0], 0.01, method="lower")) if sizes.any() else 0.0


@functools.lru_cache(maxsize=1)
def model_mdp(model: Model) -> ListedMDP:
    """Return the process, in units that are powers of two. The last one is kept, with its order.

    Its resources are those that have budgets.
    """
    resources = np.atleast_3d(budgeted(model))
    small = cost_scale(model) or 1.0
    unit = power_of_two(max(small, np.abs(model.cost).max() / LARGEST_COST))
    units = np.array([power_of_two(most or 1.0) for most in resources.max(axis=(0, 1))])
    cost, spent = (np.array(x.T, order="C") for x in (model.cost / unit, resources / units))
    by_action = np.arange(cost.size).reshape(model.cost.shape).T.ravel()
    mdp = ListedMDP([steps_of(model)[by_action]], cost, spent, model.start, model.allowed.T)
    mdp.unit, mdp.small, mdp.resource_units = unit, small / unit, units
    return mdp

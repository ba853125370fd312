"""A model's decision process."""

import functools

import numpy as np

from goal_env._mdp.listed import ListedMDP
from goal_env._mdp.process import LARGEST_COST, power_of_two
from goal_env._model.model import Model, steps_of


def cost_scale(model: Model) -> float:
    """Return the size of a model's small costs, or 0 if it has none at all."""
    sizes = np.abs(model.cost)
    return float(np.quantile(sizes[sizes > 0], 0.01, method="lower")) if sizes.any() else 0.0


@functools.lru_cache(maxsize=1)
def model_mdp(model: Model) -> ListedMDP:
    """Return the process, in units that are powers of two. The last one is kept, with its order."""
    small = cost_scale(model) or 1.0
    unit = power_of_two(max(small, np.abs(model.cost).max() / LARGEST_COST))
    resource_unit = power_of_two(model.resource.max() or 1.0)
    cost, resource = np.array(model.cost.T / unit, order="C"), model.resource.T / resource_unit
    by_action = np.arange(cost.size).reshape(model.cost.shape).T.ravel()
    mdp = ListedMDP([steps_of(model)[by_action]], cost, np.array([resource]), model.start)
    mdp.unit, mdp.small, mdp.resource_units = unit, small / unit, np.array([resource_unit])
    return mdp

"""Whittle's index of a model with two actions, whatever its sign."""

import numpy as np

from goal_env._markov.threads import one_thread
from goal_env._mdp.indices import index_by_elimination, whittle_index
from goal_env._model.mdp import cost_scale, model_mdp
from goal_env._model.model import Model
from goal_env._support.types import Array

_MOST_DENSE = 5000  # Each matrix of so many states takes 200 MB.


def model_index(model: Model) -> tuple[Array, Array]:
    """Return the price of action 1 at which it ties with action 0, and the states that act again.

    Where action 1 is forbidden, the index is minus infinity.
    """
    with one_thread(), np.errstate(all="ignore"):
        if model.n_states <= _MOST_DENSE and model.allowed.all():
            unit = cost_scale(model) or 1.0
            passive, active = model.cost.T / unit
            matrices = (steps.toarray() for steps in model.transition)
            if (index := index_by_elimination(*matrices, active - passive, passive)) is not None:  # type: ignore[call-arg]
                return index * unit, np.zeros(model.n_states, bool)
        return index_by_prices(model)


def index_by_prices(model: Model) -> tuple[Array, Array]:
    """Return the same by policy iteration, at prices that go up from 0 and then down from it.

    To pay for action 1 is to charge for action 0. So the negative indices are those of the process
    in which the two have changed indices.
    """
    acts = model.allowed[:, 1]
    steps, cost, charged = model.transition, model.cost, np.outer(acts, [0.0, 1.0])
    models = (
        Model.from_arrays(steps, cost, charged, start=model.start),
        Model.from_arrays(steps[::-1], cost[:, ::-1], 1 - charged[:, ::-1], start=model.start),
    )
    (up, above), (down, below) = (whittle_index(model_mdp(one), exact=True) for one in models)
    is_both = np.minimum(up, down) > 1e-7 * cost_scale(model)
    index = np.where(is_both, up, up - down)
    return np.where(acts, index, -np.inf), acts & (above | below | is_both)

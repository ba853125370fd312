"""A model's decision process. With durations it is Schweitzer's transformation of the model."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from goal_env._markov.chains import scaled_rows
from goal_env._mdp.dense import MOST_DENSE_STATES, DenseMDP
from goal_env._mdp.listed import ListedMDP
from goal_env._mdp.process import LARGEST_COST, STEEP, power_of_two
from goal_env._model.model import Model, durations_of, outcomes_of, rates_of, steps_of


def cost_scale(model: Model) -> float:
    """Return the size of a model's small costs per unit of time, or 0 if it has none at all."""
    sizes = np.abs(rates_of(model)[0])
    positive = np.sort(sizes[sizes > 0])
    return float(positive[int(0.01 * (len(positive) - 1))]) if len(positive) else 0.0


@functools.lru_cache(maxsize=1)
def model_mdp(model: Model) -> ListedMDP:
    """Return the process, in units that are powers of two. The last one is kept, with its order.

    Its resources are those that have budgets.
    """
    by_action = np.arange(model.cost.size).reshape(model.cost.shape).T.ravel()
    steps = steps_of(model)[by_action]
    if (durations := durations_of(model)) is not None:  # What a row then lacks stays in its state.
        steps = scaled_rows(steps, durations.min() / durations.T.ravel())
    return _in_units(ListedMDP, [steps], model)


def dense_mdp(model: Model) -> DenseMDP | None:
    """Return the same with dense matrices, if the model is small and its costs are not steep."""
    size, actions = model.cost.shape
    is_steep = np.abs(rates_of(model)[0]).max() > STEEP**2 * cost_scale(model)
    if size > MOST_DENSE_STATES or actions > MOST_DENSE_STATES or is_steep:
        return None
    outcomes = outcomes_of(model)
    entries = outcomes.each(np.arange(model.cost.size)) * size + outcomes.next_state
    moves = np.bincount(entries, outcomes.probability, model.cost.size * size)
    moves = moves.reshape(size, actions, size).swapaxes(0, 1).copy()
    if (durations := durations_of(model)) is not None:
        shares = durations.min() / durations.T[..., None]
        moves = shares * moves + (1 - shares) * np.eye(size)
    return _in_units(DenseMDP, moves, model)


def _in_units(make: Callable[..., Any], moves: object, model: Model) -> Any:
    costs, resources = rates_of(model)
    resources = np.atleast_3d(resources)
    small = cost_scale(model) or 1.0
    unit = power_of_two(max(small, np.abs(costs).max() / LARGEST_COST))
    units = np.array([power_of_two(most or 1.0) for most in resources.max(axis=(0, 1))])
    cost, spent = (np.array(x.T, order="C") for x in (costs / unit, resources / units))
    mdp = make(moves, cost, spent, model.start, model.allowed.T)
    mdp.unit, mdp.small, mdp.resource_units = unit, small / unit, units
    if (durations := durations_of(model)) is not None:
        mdp.time_step = float(durations.min())
    return mdp

"""Independent truth for steps that take time. Nothing here uses goal_env.

A model is (transition, cost, resources by name, budgets by name, allowed, duration).
"""

import numpy as np
from scipy.optimize import linprog
from truth_budgets import TIGHT, random_budgets


def optimal_cost(transition, cost, resources, budgets, allowed, duration):
    """The linear program over the rates of decisions. It is None if no policy keeps the budgets."""
    flows = np.hstack([np.eye(len(cost)) - matrix.T for matrix in transition])
    # Each variable is scaled by the root of its duration, which keeps the entries within 10⁻³..10³.
    scale = 1 / np.sqrt(duration.T.ravel())
    result = linprog(
        cost.T.ravel() * scale,
        [resources[name].T.ravel() * scale for name in budgets] or None,
        list(budgets.values()) or None,
        np.vstack([flows, duration.T.ravel()]) * scale,
        np.append(np.zeros(len(cost)), 1),
        [(0, None if ok else 0) for ok in allowed.T.ravel()],
        options=TIGHT,
    )
    assert result.status in (0, 2), result.message
    return result.fun


def averages(model, table, start):
    """The cost and each resource per unit of time: in each closed class, mean over
    mean duration.
    """
    transition, cost, resources, *_, duration = model
    chain = (np.einsum("sa,ast->st", table, np.array(transition)) + np.eye(len(cost))) / 2
    for _ in range(80):
        chain = chain @ chain
        chain /= chain.sum(axis=1, keepdims=True)
    time = chain @ (table * duration).sum(axis=1)
    each = (chain @ (table * x).sum(axis=1) / time for x in (cost, *resources.values()))
    return [float(start @ chain @ rates) for rates in each]


def random_durations(seed):
    """A model with 0 to 4 budgets, whose durations span up to six orders of magnitude."""
    transition, cost, resources, budgets, allowed = random_budgets(seed)
    rng = np.random.default_rng([seed, 41])
    duration = 10 ** (rng.choice([1, 3, 3]) * rng.uniform(-1, 1, cost.shape))
    if rng.random() < 0.7:  # The small whole numbers are rates, and not totals.
        cost, resources = cost * duration, {k: x * duration for k, x in resources.items()}
    budgets = dict(list(budgets.items())[: rng.integers(5)])
    return transition, cost, resources, budgets, allowed, duration

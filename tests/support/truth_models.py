"""Independent truth for any finite model: its linear program, and random models to try it on.

Nothing here uses goal_env. A model is (transition[a][s, s'], cost[s, a], resource[s, a], budget).
"""

from decimal import Decimal, localcontext

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def program(transition, cost, resource, budget):
    """Arguments of linprog. The variables are x[action, state]."""
    identity = sparse.eye_array(len(cost))
    balance = sparse.hstack([identity - sparse.csr_array(matrix).T for matrix in transition])
    found = {
        "c": cost.T.ravel(),
        "A_eq": sparse.vstack([balance, np.ones((1, cost.size))], format="csr"),
        "b_eq": np.append(np.zeros(len(cost)), 1.0),
    }
    return found if budget is None else found | {"A_ub": [resource.T.ravel()], "b_ub": [budget]}


def optimal_cost(*model):
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    result = linprog(**program(*model), options=tight)
    assert result.success, result.message
    return result.fun


def table_averages(model, table, start):
    """Cost and resource from a start, by squaring the whole lazy chain."""
    transition, cost, resource, _ = model
    chain = (np.einsum("sa,ast->st", table, np.array(transition)) + np.eye(len(cost))) / 2
    for _ in range(60):
        chain = chain @ chain
        chain /= chain.sum(axis=1, keepdims=True)
    return [float(start @ chain @ (table * x).sum(axis=1)) for x in (cost, resource)]


def random_model(seed):
    """A weakly communicating model with 2 to 5 actions. Its small whole numbers make exact ties.

    Some are deterministic, some periodic under every policy, and some have states that runs leave.
    Most have policies that split them into classes.
    """
    rng = np.random.default_rng([seed, 20])
    period, actions = int(rng.choice([1, 1, 1, 2, 3])), int(rng.integers(2, 6))
    n, outer = period * int(rng.integers(1, 12 // period + 1)), int(rng.choice([0, 0, 1, 3]))
    is_next = (np.arange(n)[:, None] + 1 - np.arange(n)) % period == 0
    counts, most = np.zeros((actions, n + outer, n + outer)), rng.choice([1, 2, 3, n])
    for action, state in np.ndindex(actions, n + outer):
        targets = np.flatnonzero(is_next[state]) if state < n else np.arange(state + 1)
        np.add.at(counts[action, state], rng.choice(targets, most), rng.integers(1, 4, most))
        if state >= n:
            counts[action, state, rng.integers(state)] += 1
    for state in range(n):  # Some action leads on round a cycle, so that all states communicate.
        action = rng.integers(actions)
        counts[action, state] *= most > 1
        counts[action, state, (state + 1) % n] += 1
    cost = rng.integers(rng.choice([0, 0, -3]), rng.choice([2, 4, 20]), (n + outer, actions)) * 1.0
    resource = rng.integers(0, 4, cost.shape) * rng.choice([1, 0.5]) * (np.arange(actions) > 0)
    cost[:, 0] += rng.choice([0, 2, 10])  # So spending is worth something, and the budget binds.
    budget = [None, 0.0, 0.01, 0.1, 0.1, 0.25, 0.5, 1.0][rng.integers(8)]
    return list(counts / counts.sum(axis=2, keepdims=True)), cost, resource, budget


def _discounted_values(chain, reward):
    """Values at a discount of 1 − 10⁻¹⁰⁰, scaled to be gains, by Gauss and Jordan in Decimals."""
    rate = Decimal("1e-100")
    rows = np.hstack([np.eye(len(chain), dtype=int) - (1 - rate) * chain, rate * reward])
    for k in range(len(rows)):
        pivot = rows[k] / rows[k, k]
        others = np.flatnonzero(rows[:, k] != 0)
        rows[others] -= np.outer(rows[others, k], pivot)
        rows[k] = pivot
    return rows[:, len(chain) :]


def precise_figures(model, multiplier, tables, weights):
    """The dual bound at a multiplier, and a mixture's cost and resource, in 300 digits.

    The linear program cannot see a probability below its tolerance, and this can.
    """
    exact = np.frompyfunc(Decimal, 1, 1)
    with localcontext(prec=300):
        steps = exact(np.array([sparse.csr_array(matrix).toarray() for matrix in model[0]]))
        steps /= steps.sum(axis=2, keepdims=True)
        figures = exact(np.stack([model[1].T, model[2].T], axis=-1) * 1.0)
        priced, states = figures @ exact(np.array([1, multiplier])), np.arange(steps.shape[1])
        actions, before = tables[0].argmax(axis=1), None
        while not np.array_equal(actions, before):
            gains = _discounted_values(steps[actions, states], priced[actions, states, None])[:, 0]
            ahead = Decimal("1e-100") * priced + (1 - Decimal("1e-100")) * (steps @ gains)
            is_better = ahead.min(axis=0) < gains - Decimal("1e-160")
            actions, before = np.where(is_better, ahead.argmin(axis=0), actions), actions
        averages = []
        for table in tables:
            chances = exact(np.array(table).T[..., None])
            chances /= chances.sum(axis=0)
            own = _discounted_values((chances * steps).sum(axis=0), (chances * figures).sum(axis=0))
            averages.append(own.astype(float).mean(axis=0))
    return float(gains.min()) - multiplier * (model[3] or 0), *np.average(averages, 0, weights)

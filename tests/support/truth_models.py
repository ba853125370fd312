"""Independent truth for any finite model: its linear program, and random models to try it on.

Nothing here uses goal_env. A model is (transition[a][s, s'], cost[s, a], resource[s, a], budget).
"""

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

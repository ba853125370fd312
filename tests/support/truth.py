"""Independent truth: the occupancy linear program, and sources to try it on.

Nothing here uses goal_env. The speed benchmarks time the same program.
"""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def birth_death(n, up=0.1, down=0.1):
    """A walk on a line, where an estimate that is too low costs double."""
    transition = up * np.eye(n, k=1) + down * np.eye(n, k=-1)
    transition += np.diag(1 - transition.sum(axis=1))
    error = np.subtract.outer(np.arange(n), np.arange(n))
    return transition, np.where(error > 0, 2.0 * error, -1.0 * error)


def dense(n, seed=0):
    rng = np.random.default_rng(seed)
    transition = 0.7 * np.eye(n) + 0.3 * rng.dirichlet(np.full(n, 0.3), size=n)
    return transition, rng.uniform(1, 50, (n, n)) * (1 - np.eye(n))


def occupancy_program(s):
    """Arguments of linprog. The variables are x[action, source, estimate]."""
    n, p = len(s.transition), s.success_prob
    source, estimate = np.divmod(np.arange(n * n), n)
    stay = sparse.kron(sparse.csr_array(s.transition), sparse.eye_array(n), format="csr")
    send = (1 - p) * stay + p * stay[source * n + source]
    one_step = s.transition @ s.cost if s.delay else s.cost
    silent_cost = one_step[source, estimate]
    send_cost = (1 - p) * silent_cost + p * one_step[source, source]
    identity = sparse.eye_array(n * n)
    balance = sparse.hstack([identity - stay.T, identity - send.T])
    return {
        "c": np.concatenate([silent_cost, send_cost]),
        "A_ub": sparse.csr_array(np.repeat([[0.0, s.sample_cost]], n * n, axis=1)),
        "b_ub": [s.budget],
        "A_eq": sparse.vstack([balance, np.ones((1, 2 * n * n))], format="csr"),
        "b_eq": np.append(np.zeros(n * n), 1.0),
    }


def optimal_cost(s):
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    result = linprog(**occupancy_program(s), options=tight)
    assert result.success, result.message
    return result.fun


def table_averages(s, table):
    """Cost and resource from the start X ~ μ, X̂ = X, by squaring the whole lazy chain."""
    n = len(table)
    chain = np.zeros((n, n, n, n))
    cost = np.zeros((n, n))
    for i in range(n):
        for j in range(n):
            arrives = s.success_prob * table[i, j]
            for estimate, chance in ((i, arrives), (j, 1 - arrives)):
                chain[i, j, :, estimate] += chance * s.transition[i]
                charge = s.transition[i] @ s.cost[:, estimate] if s.delay else s.cost[i, estimate]
                cost[i, j] += chance * charge
    start = np.diag(_limit(s.transition)[0]).ravel()
    law = start @ _limit(chain.reshape(n * n, n * n))
    return law @ cost.ravel(), law @ table.ravel() * s.sample_cost


def _limit(chain):
    chain = (chain + np.eye(len(chain))) / 2
    for _ in range(50):
        chain = chain @ chain
        chain /= chain.sum(axis=1, keepdims=True)
    return chain

"""Independent truth for networks: the joint chain as whole matrices, and two linear programs.

Nothing here uses goal_env. A network is a dict of `Network`'s arguments, with its sources as dicts.
"""

import functools
import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from truth_parts import Chain, random_link

TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def chains_of(network):
    counts = network.get("counts") or [1] * len(network["sources"])
    return [c for s, n in zip(network["sources"], counts, strict=True) for c in [Chain(s)] * n]


def joint_matrices(network):
    """For each action: its transition matrix, its mean cost and what it spends, by joint state."""
    chains = chains_of(network)

    def total(parts):
        return functools.reduce(np.add.outer, parts).ravel()

    for action in itertools.product((0, 1), repeat=len(chains)):
        if sum(action) <= network["channels"]:
            pairs = list(zip(chains, action, strict=True))
            moves = functools.reduce(sparse.kron, [chain.moves[a] for chain, a in pairs])
            cost = total([chain.cost[a] for chain, a in pairs])
            yield moves.tocsr(), cost, total([a * chain.spent for chain, a in pairs])


def solved(cost, uses, limits, balance, totals):
    for method in ("highs-ds", "highs-ipm"):
        result = linprog(cost, uses, limits, balance, totals, method=method, options=TIGHT)
        if result.success:
            return result.fun
    raise AssertionError(result.message)


def optimal_cost(network):
    moves, cost, spent = zip(*joint_matrices(network), strict=True)
    size, budget = len(cost[0]), network.get("budget")
    flows = sparse.hstack([sparse.eye_array(size) - matrix.T for matrix in moves])
    balance = sparse.vstack([flows, np.ones((1, flows.shape[1]))])
    limits = [1e9 if budget is None else budget]
    return solved(np.concatenate(cost), [np.concatenate(spent)], limits, balance, [0] * size + [1])


def relaxed_cost(network):
    chains, budget = chains_of(network), network.get("budget")
    programs = [chain.program(0) for chain in chains]
    spent = np.concatenate([program["A_ub"].toarray()[0] for program in programs])
    return solved(
        np.concatenate([program["c"] for program in programs]),
        [spent > 0, spent],
        [network["channels"], 1e9 if budget is None else budget],
        sparse.block_diag([program["A_eq"] for program in programs]),
        np.concatenate([program["b_eq"] for program in programs]),
    )


def value_iteration(matrices, tolerance=1e-9):
    """The optimal cost without a budget, by relative value iteration on `joint_matrices`."""
    values = np.zeros(len(matrices[0][1]))
    while True:
        change = np.min([cost + moves @ values for moves, cost, _ in matrices], axis=0) - values
        if np.ptp(change) < tolerance * abs(change[0]):
            return change[0]
        values += change - change[0]


def random_network(seed, most_states=250):
    """Two or three small aperiodic links, with and without parts."""
    rng = np.random.default_rng(seed)
    while True:
        sources = [random_link(rng.integers(2**32), 3) for _ in range(rng.integers(2, 4))]
        for link in sources:
            link["transition"] = (np.array(link["transition"]) + np.eye(len(link["cost"]))) / 2
            link["transition"] = link["transition"].tolist()
            for part in ("age", "battery"):
                if rng.random() < 0.4:
                    link.pop(part, None)
        if np.prod([len(Chain(link).states) for link in sources]) <= most_states:
            budget = [None, None, 0.0, 0.05, 0.3][rng.integers(5)]
            return {"sources": sources, "channels": int(rng.integers(1, 3)), "budget": budget}

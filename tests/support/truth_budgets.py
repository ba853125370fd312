"""Independent truth for several budgets, forbidden actions and networks of models.

Nothing here uses goal_env. A model is (transition, cost, resources by name, budgets by name,
allowed), and an arm is (transition, cost, resource, allowed).
"""

import functools
import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from truth_models import program, random_model

TIGHT = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


def budget_program(transition, cost, resources, budgets, allowed):
    found = program(transition, cost, None, None)
    if budgets:
        found["A_ub"] = [resources[name].T.ravel() for name in budgets]
        found["b_ub"] = list(budgets.values())
    return found | {"bounds": [(0, None if ok else 0) for ok in allowed.T.ravel()]}


def _value(arguments):
    result = linprog(**arguments, options=TIGHT)
    if result.status == 4:  # With these tolerances, SciPy 1.15 may fail on an infeasible program.
        result = linprog(**arguments, method="highs-ipm", options={"presolve": False})
    assert result.status in (0, 2), result.message
    return result.fun


def optimal_cost(*model):
    """It is None if no policy keeps the budgets."""
    return _value(budget_program(*model))


def _connected(transition, allowed):
    """Return the allowed actions, with those put back that keep the states in touch."""
    steps, size = np.array(transition), len(allowed)
    for state in range(size):
        leads_on = steps[:, state, (state + 1) % size] + 1e-3 * (steps[:, state, :state].sum(1))
        allowed[state, leads_on.argmax()] = True
    return allowed


def random_budgets(seed):
    """A weakly communicating model with 2 to 4 budgets, a measure, and small whole numbers."""
    for attempt in itertools.count():
        rng = np.random.default_rng([seed, attempt, 29])
        transition, cost, *_ = random_model(int(rng.integers(2**31)))
        allowed = _connected(transition, rng.random(cost.shape) > rng.choice([0, 0.2, 0.4]))
        if _is_weakly_communicating(transition, allowed):
            break
    names = "abcde"[: rng.integers(3, 6)]
    resources = {}
    for name in names:
        spent = rng.integers(0, 4, cost.shape) * (rng.random(cost.shape) < 0.6)
        resources[name] = (
            spent * rng.choice([1, 0.5]) * (np.arange(cost.shape[1]) >= rng.integers(2))
        )
    budgets = rng.choice([0, 0.1, 0.25, 0.25, 0.5, 0.5, 0.75, 1, 1.5], len(names) - 1).tolist()
    return transition, cost, resources, dict(zip(names[:0:-1], budgets, strict=True)), allowed


def _is_weakly_communicating(transition, allowed):
    graph = np.einsum("ast,sa->st", np.array(transition), allowed) + np.eye(len(allowed)) > 0
    for _ in range(5):
        graph = graph @ graph
    may_stay_out = ~graph.all(axis=0)
    for _ in allowed:
        may_stay_out &= (allowed.T & (np.array(transition) @ ~may_stay_out == 0)).any(axis=0)
    return not may_stay_out.any()


def averages(model, table, start):
    """The cost and each resource from a start, by squaring the whole lazy chain."""
    transition, cost, resources, *_ = model
    chain = (np.einsum("sa,ast->st", table, np.array(transition)) + np.eye(len(cost))) / 2
    for _ in range(60):
        chain = chain @ chain
        chain /= chain.sum(axis=1, keepdims=True)
    return [float(start @ chain @ (table * x).sum(axis=1)) for x in (cost, *resources.values())]


def random_arms(seed):
    """Arms, counts, channels and a budget. Action 0 may spend, and the others may be forbidden."""
    rng, arms = np.random.default_rng([seed, 30]), []
    passive_spends = rng.random() < 0.3
    for _ in range(rng.integers(1, 4)):
        size, actions = rng.integers(2, 5), rng.choice([2, 2, 3])
        counts = rng.integers(0, 4, (actions, size, size)) * (
            rng.random((actions, size, size)) < 0.5
        )
        counts[1] += np.roll(np.eye(size, dtype=int), 1, axis=1)
        counts[0] += np.eye(size, dtype=int)
        counts[2:, :, 0] += 1
        counts[0, 1:, 0] += rng.integers(2)
        allowed = rng.random((size, actions)) > 0.3 * (np.arange(actions) > 1)
        if counts[0, -1, 0]:  # The last state leads on without action 1.
            allowed[-1, 1] = rng.random() < 0.5
        cost = rng.integers(-1, 8, (size, actions)) + 3.0 * (np.arange(actions) == 0)
        resource = (
            rng.integers(0, 4, cost.shape) / 2 * ((np.arange(actions) > 0) + 0.2 * passive_spends)
        )
        arms.append((list(counts / counts.sum(axis=2, keepdims=True)), cost, resource, allowed))
    counts = [int(rng.integers(1, 3 if len(arms) < 3 else 2)) for _ in arms]
    return arms, counts, int(rng.integers(1, 4)), [None, None, 0.0, 0.2, 0.5, 1.0][rng.integers(6)]


def relaxed_cost(arms, counts, channels, budget, exactly=False):
    """The channels bind on average. It is None if no policy keeps the budget."""
    each = [budget_program(steps, cost, {}, {}, allowed) for steps, cost, _, allowed in arms]

    def row(tables):
        return np.concatenate([n * x.T.ravel() for n, x in zip(counts, tables, strict=True)])

    acts = row(np.ones(arm[1].shape) * (np.arange(arm[1].shape[1]) > 0) for arm in arms)
    return _value(
        {
            "c": row(arm[1] for arm in arms),
            "A_eq": sparse.block_diag([one["A_eq"] for one in each]),
            "b_eq": np.concatenate([one["b_eq"] for one in each]),
            "A_ub": [acts, row(arm[2] for arm in arms), -acts],
            "b_ub": [channels, 1e9 if budget is None else budget, -channels * exactly],
            "bounds": [bound for one in each for bound in one["bounds"]],
        }
    )


def joint_cost(arms, counts, channels, budget, exactly=False):
    """The linear program of the whole joint chain."""
    links = [arm for arm, count in zip(arms, counts, strict=True) for _ in range(count)]
    choices = itertools.product(*(range(len(arm[0])) for arm in links))
    steps, tables = [], []
    for choice in (
        one for one in choices if channels * exactly <= np.count_nonzero(one) <= channels
    ):
        own = list(zip(links, choice, strict=True))
        steps.append(functools.reduce(np.kron, [arm[0][a] for arm, a in own]))
        tables.append(
            [
                functools.reduce(join.outer, [arm[k][:, a] for arm, a in own]).ravel()
                for k, join in ((1, np.add), (2, np.add), (3, np.logical_and))
            ]
        )
    cost, resource, allowed = np.moveaxis(tables, 0, -1)
    return optimal_cost(
        steps, cost, {"r": resource}, {} if budget is None else {"r": budget}, allowed
    )


def whittle_by_bisection(transition, cost, state):
    """The price at which the actions tie in a state, by relative value iteration."""
    steps, (low, high) = np.array(transition), (-200.0, 200.0)
    for _ in range(45):
        price, values = (low + high) / 2, np.zeros(len(cost))
        for _ in range(600):
            by_action = cost.T + np.array([[0], [price]]) + steps @ values
            values = (values + by_action.min(axis=0)) / 2
            values -= values[0]
        low, high = (price, high) if by_action[1, state] < by_action[0, state] else (low, price)
    return low

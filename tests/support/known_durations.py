"""Models whose steps take time, and the check of a random one."""

from typing import NamedTuple

import numpy as np
import truth_durations

import goal_env
from goal_env import Model


class Arrived(NamedTuple):
    delay: int


def update_or_wait(stay=0.5, budget=None, unit=1.0):
    """`unit` is what one unit of time is called."""

    def slot(state, action):
        for delay, p in (state.delay, stay), (2 - state.delay, 1 - stay):
            time = action / 4 + delay
            yield p, Arrived(delay), state.delay * time + time**2 / 2, 1, time * unit

    return Model(slot, [Arrived(0)], 17, budget and budget / unit)


def maintenance():
    rows = [
        [0.9, 0.1, 0, 0, 0],
        [0, 0.8, 0.1, 0.05, 0.05],
        [0, 0, 0.7, 0.1, 0.2],
        [0, 0, 0, 0.5, 0.5],
    ]

    def slot(state, repair):
        if state == 4:
            return [(1, 0, 10, 0, 2)]
        if repair:
            return [(1, 0, [0, 7, 7, 5][state], 0)]
        return [(p, after, 0, 0) for after, p in enumerate(rows[state])]

    return Model(slot, [0], 2, allowed=lambda state, repair: not repair or 0 < state < 4)


def service_rates(budget=2.0):
    def slot(jobs, action):
        arrival, service = 1.0 * (jobs < 30), [0.5, 1.5, 3][action] * (jobs > 0)
        time = 1 / (arrival + service)
        for after, rate in (jobs + 1, arrival), (jobs - 1, service):
            yield rate * time, after, jobs * time, service**2 * time, time

    return Model(slot, [0], 3, budget)


def with_budgets():
    """Two budgets, a measure, forbidden actions and outcomes that take no time."""

    def slot(age, action):
        for delay, p in (0, 0.3), (0.5 + action, 0.7):
            after = min(age + 1, 5) if action == 0 or delay == 0 else 1
            spent = {"radio": action > 0, "energy": action**2 * delay, "late": age > 3}
            yield p, after, age * delay, spent, delay

    budget = {"radio": 0.25, "energy": 0.8}
    return Model(slot, [1], 3, budget, allowed=lambda age, action: action < 2 or age > 2)


class Faded(NamedTuple):
    age: int
    good: int


def behind_a_hidden_channel(budget=0.2):
    """A try takes the time 2 if it gets through, and 0.5 if not, which is seen from the age."""

    def slot(state, send):
        arrives = send and state.good
        time = 2 if arrives else 0.5 if send else 1
        for good, p in (state.good, 0.75), (1 - state.good, 0.25):
            yield (
                p,
                Faded(1 if arrives else min(state.age + 1, 6), good),
                state.age * time,
                send,
                time,
            )

    return Model(slot, [Faded(1, 1)], 2, budget, hidden=["good"])


def from_truth(transition, cost, resources, budgets, allowed, duration):
    return Model.from_arrays(
        transition, cost, resources, budgets or None, allowed=allowed, duration=duration
    )


def durations_fault(seed):
    """What is wrong with the optimum or the scores of a random model, or None."""
    arrays = truth_durations.random_durations(seed)
    known, model = truth_durations.optimal_cost(*arrays), from_truth(*arrays)
    try:
        best = goal_env.solve(model)
    except goal_env.ConvergenceError as error:
        return f"unsolved: {error}"
    except goal_env.InputError as error:
        return None if known is None and "no policy keeps" in str(error) else f"unsolved: {error}"
    slack = 1e-6 * max(abs(best.cost), 1e-3 * np.abs(model.cost / model.duration).max(), 1e-6)
    if known is None or not max(abs(best.cost - known), abs(best.lower_bound - known)) <= slack:
        return f"wrong: the optimum is {best.cost!r}, and the linear program gives {known!r}"
    mixture = best.policy
    if not isinstance(mixture, goal_env.Mixture):
        mixture = goal_env.Mixture((best.policy,), (1.0,))
    each = [truth_durations.averages(arrays, np.asarray(x), model.start) for x in mixture.tables]
    cost, *spent = np.average(each, axis=0, weights=mixture.weights)
    spent = dict(zip(arrays[2], spent, strict=True))
    if abs(cost - known) > slack or any(
        spent[k] > x * (1 + 1e-6) + 1e-9 for k, x in arrays[3].items()
    ):
        return f"wrong: the policy costs {cost!r} for {known!r}, and spends {spent}"
    table = np.random.default_rng(seed).dirichlet(np.ones(model.n_actions), model.n_states)
    table = table * arrays[4] / (table * arrays[4]).sum(axis=1, keepdims=True)
    report = goal_env.evaluate(table, model)
    truth = truth_durations.averages(arrays, table, model.start)
    if not np.allclose([report.cost, *report.resources.values()], truth, 1e-7, 1e-9):
        return f"wrong: a random policy is scored {report!r}, for {truth}"
    return None

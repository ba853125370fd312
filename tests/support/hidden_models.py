"""The five known cases with hidden fields, random small ones, and independent truth for them."""

import json
from typing import NamedTuple

import numpy as np
import truth_models
from cases import DATA

import goal_env
from goal_env._hidden.belief_grids import Grid
from goal_env._hidden.beliefs import Beliefs
from goal_env._model.model import with_extras

CASES = {case["name"]: case for case in json.loads((DATA / "hidden.json").read_text())}
SLOW = goal_env.load_scenario("slow")


class Tiger(NamedTuple):
    tiger: int
    heard: int  # 2 is nothing


def tiger(state, action):
    if action == 0:
        yield 0.85, Tiger(state.tiger, state.tiger), 1, 0
        yield 0.15, Tiger(state.tiger, 1 - state.tiger), 1, 0
    else:
        for side in 0, 1:
            yield 0.5, Tiger(side, 2), 100 if action - 1 == state.tiger else -10, 0


class Unseen(NamedTuple):
    age: int
    good: int


def unseen_channel(state, send, stays=(0.8, 0.9), cap=30):
    age = 1 if send and state.good else min(state.age + 1, cap)
    for good, p in (state.good, stays[state.good]), (1 - state.good, 1 - stays[state.good]):
        yield p, Unseen(age, good), age, send


class Pulled(NamedTuple):
    source: int
    estimate: int
    delivered: int


def pulled(state, send, link=SLOW):
    for estimate, delivered, p in (
        (state.source, 1, 0.8 * send),
        (state.estimate, 0, 1 - 0.8 * send),
    ):
        for source, q in enumerate(link.transition[state.source]):
            yield p * q, Pulled(source, estimate, delivered), link.cost[source, estimate], send


class Noisy(NamedTuple):
    source: int
    reading: int
    estimate: int


def noisy_sensor(state, send, link=SLOW):
    for estimate, p in (state.reading, 0.8 * send), (state.estimate, 1 - 0.8 * send):
        for source in np.flatnonzero(link.transition[state.source]).tolist():
            for reading in range(link.n_states):
                right = 0.85 if reading == source else 0.15 / (link.n_states - 1)
                chance = p * link.transition[state.source, source] * right
                yield chance, Noisy(source, reading, estimate), link.cost[source, estimate], send


class Acked(NamedTuple):
    source: int
    estimate: int
    acknowledged: int


def lost_acknowledgement(state, send, link=SLOW):
    ways = (state.source, 1, 0.3 * send), (state.source, 0, 0.3 * send)
    for estimate, acked, p in *ways, (state.estimate, 0, 1 - 0.6 * send):
        for source, q in enumerate(link.transition[state.source]):
            yield p * q, Acked(source, estimate, acked), link.cost[source, estimate], send


_STARTS = {
    "tiger": [Tiger(0, 2), Tiger(1, 2)],
    "unseen channel": {Unseen(1, 0): 1 / 3, Unseen(1, 1): 2 / 3},
    "pulled": [Pulled(0, 0, 0)],
    "noisy sensor": [Noisy(0, 0, 0)],
    "lost acknowledgement": [Acked(0, 0, 0)],
}


def known(name, hides=True):
    slot, case = globals()[name.replace(" ", "_")], CASES[name]
    actions, hidden = 2 + (name == "tiger"), case["hidden"] if hides else []
    return goal_env.Model(slot, _STARTS[name], actions, case["budget"], hidden=hidden)


class Two(NamedTuple):
    seen: int
    secret: int


def random_hidden(seed, reveals=None):
    """A small model, with its steps [a, seen, secret, seen', secret'] and costs [seen, secret, a].

    If it `reveals`, action 1 shows the secret and action 0 shows nothing, so its beliefs end.
    """
    rng = np.random.default_rng([seed, 31])
    n, reveals = int(rng.integers(2, 4)), rng.random() < 0.5 if reveals is None else reveals
    moves = (rng.dirichlet(np.ones(n), (2, n)) + 0.1) / (1 + 0.1 * n)
    steps = np.zeros((2, n, n, n, n))
    for action, seen, secret in np.ndindex(2, n, n):
        sights = np.eye(n)[secret if action else seen] if reveals else rng.dirichlet(np.ones(n))
        steps[action, seen, secret] = np.outer(sights, moves[action, secret])
    cost = rng.integers(0, 10, (n, n, 2)) + np.array([2, 0])

    def slot(state, action):
        for after in np.ndindex(n, n):
            yield steps[action, *state][after], Two(*after), cost[*state, action], action

    budget = [None, 0.1, 0.3][rng.integers(3)]
    return goal_env.Model(slot, [Two(0, 0), Two(0, 1)], 2, budget, hidden=["secret"]), steps, cost


def gain_by_value_iteration(steps, cost, price, depth=60):
    """The optimal gain at a price of a model that `reveals`, over (secret shown, slots since)."""
    n = len(cost)
    beliefs = np.zeros((n, depth, n))
    beliefs[:, 0] = [steps[1, 0, shown, shown] for shown in range(n)]
    for age in range(1, depth):
        beliefs[:, age] = beliefs[:, age - 1] @ steps[0, 0, :, 0]
    means, values = np.einsum("vkh,vha->avk", beliefs, cost), np.zeros((n, depth))
    for _ in range(3000):
        waits = means[0] + values[:, np.minimum(np.arange(depth) + 1, depth - 1)]
        change = np.minimum(waits, means[1] + price + beliefs @ values[:, 0]) - values
        values += (change - change[0, 0]) / 2
    return change.min(), change.max()


def check_random_model(seed):
    """The bounds of a random model lie between its optimum if seen and all that can be had."""
    model, steps, cost = random_hidden(seed)
    rng, budget = np.random.default_rng(seed), model.budget
    seen = goal_env.solve(with_extras(model, hidden=())).cost
    bounds = [
        goal_env.solve(
            Beliefs(model.replace(budget=None), Grid(k), np.inf).model, budget=budget
        ).cost
        for k in (1, 2, 4, 16)
    ]
    assert abs(bounds[0] - seen) < 1e-7 and np.diff(bounds).min() > -1e-7
    for _ in range(5):
        sends = rng.random(len(cost)) ** 3 * (budget or 1)
        report = table_averages(model, sends)
        assert report >= bounds[-1] - 1e-7
    if not steps.all():  # Its beliefs end.
        best = goal_env.solve(model)
        low, high = gain_by_value_iteration(steps, cost, best.multiplier)
        assert abs(best.cost + best.multiplier * (budget or 0) - low) <= 1e-6 + high - low
        assert best.cost >= bounds[-1] - 1e-7 and best.resource <= (budget or 1) + 1e-9


def table_averages(model, sends):
    """The cost of sending with a chance for each sight, by the true chain."""
    table = np.array([[1 - sends[state.seen], sends[state.seen]] for state in model.states])
    arrays = [matrix.toarray() for matrix in model.transition], model.cost, model.resource, None
    return truth_models.table_averages(arrays, table, model.start)[0]

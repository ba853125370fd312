"""Receivers that pull or guess, written out state by state from their definition."""

import itertools
import json
from pathlib import Path

import numpy as np
from scipy import sparse

from goal_env import Battery, Channel, Scenario

KNOWN = json.loads((Path(__file__).parents[1] / "data" / "receivers.json").read_text())
KINDS = [("push", "guess"), ("pull", "hold"), ("pull", "guess")]


def random_link(seed):
    random = np.random.default_rng(seed)
    n = int(random.integers(1, 5))
    moves = random.random((n, n)) * (random.random((n, n)) < 0.7) + 0.3 * np.roll(np.eye(n), 1, 1)
    moves += np.diag(random.uniform(0.2, 2.5, n))
    cost = random.integers(0, 10, (n, n)) * (1 - np.eye(n) * (random.random() < 0.7))
    if random.random() < 0.2:  # On a symmetric source, guesses and samples tie.
        moves, cost = 1 + 2 * n * np.eye(n), 1 - np.eye(n)
    parts = {"success_prob": random.choice([0.3, 0.8, 1.0])}
    if random.random() < 0.3:
        known = str(random.choice(["last", "current"]))
        parts = {"channel": Channel([[0.8, 0.2], [0.4, 0.6]], [0.9, 0.2], known)}
    if random.random() < 0.3:
        parts["battery"] = Battery(int(random.integers(1, 3)), random.uniform(0.1, 0.6))
    mode, receiver = KINDS[seed % 3]
    return Scenario(
        moves / moves.sum(axis=1, keepdims=True),
        cost * random.choice([1e-4, 1, 1e5]),
        budget=random.choice([0, 1e-4, 0.05, 0.2, 0.5, 3]),
        sample_cost=random.choice([1, 2.5]),
        delay=int(random.integers(2)),
        mode=mode,
        receiver=receiver,
        **parts,
    )


def powers(s):
    found = [np.eye(s.n_states), s.transition]
    while np.abs(found[-1] - s.stationary).max() > 1e-9:
        found.append(found[-1] @ s.transition)
    return found


def action(s, power, sample):
    if s.receiver == "hold":
        return sample
    expected = power[sample] @ s.cost
    best = np.flatnonzero(expected <= expected.min() + 1e-13 * np.abs(s.cost).max())
    return sample if sample in best else best[0]


def whole_chain(s):
    """For each action the matrix, cost and spending, over (X, J, K, S, B). A puller's X is 0."""
    power, n, pulls = powers(s), s.n_states, s.mode == "pull"
    cap, channel = len(power) - 1, s.channel or Channel([[1]], [s.success_prob])
    acts = [[action(s, one, j) for one in power] for j in range(n)]
    top, arrives = (s.battery.capacity, s.battery.harvest_prob) if s.battery else (0, 0)
    shape = (1 if pulls else n, n, cap + 1, len(channel.transition), top + 1)
    place = {state: k for k, state in enumerate(np.ndindex(shape))}
    cost, spent, steps = np.zeros((2, len(place))), np.zeros((2, len(place))), ([], [])
    for ((seen, j, k, c, b), row), asks in itertools.product(place.items(), (0, 1)):
        sends = bool(asks and (b > 0 or not s.battery))
        spent[asks, row] = sends * s.sample_cost
        sources = enumerate(power[k][j]) if pulls else [(seen, 1.0)]
        for (x, px), (c2, pc) in itertools.product(sources, enumerate(channel.transition[c])):
            success = sends * channel.success_prob[c2 if channel.known == "last" else c]
            for (j2, mid, pd), (x2, pm), (unit, ph) in itertools.product(
                [(x, 0, success), (j, k, 1 - success)],
                enumerate(s.transition[x]),
                [(0, 1 - arrives), (1, arrives)],
            ):
                if chance := px * pc * pd * pm * ph:
                    k2, b2 = min(mid + 1, cap), min(b - sends + unit, top) if s.battery else 0
                    paid = s.cost[x2, acts[j2][k2]] if s.delay else s.cost[x, acts[j2][mid]]
                    cost[asks, row] += chance * paid
                    steps[asks].append((chance, row, place[0 if pulls else x2, j2, k2, c2, b2]))
    columns = [zip(*own, strict=True) for own in steps]
    return [sparse.csr_array((p, (i, j)), (len(place),) * 2) for p, i, j in columns], cost, spent


def gain_bounds(s, price, width):
    """Bounds on the least mean of cost + price × spending, by relative value iteration."""
    moves, cost, spent = whole_chain(s)
    values, paid = np.zeros(cost.shape[1]), cost + price * spent
    for _ in range(20_000):
        change = np.minimum(paid[0] + moves[0] @ values, paid[1] + moves[1] @ values) - values
        if np.ptp(change) < width:
            break
        values += 0.8 * (change - change[0])
    return change.min(), change.max()


def check_optimum(s, best):
    """The dual function at the solver's multiplier must meet the solver's cost."""
    width = 1e-7 * (np.abs(s.cost).max() or 1)
    low, high = gain_bounds(s, best.multiplier, width)
    assert low - width <= best.cost + best.multiplier * s.budget <= high + width
    assert high - low < 1e3 * width
    assert best.resource <= s.budget * (1 + 1e-9)

"""Independent truth for steep penalties: closed forms, and policy iteration in many digits.

Nothing here uses goal_env. Links and networks are dicts, as in `truth_parts` and `truth_networks`.
"""

import decimal
import itertools
import math
from decimal import Decimal

import numpy as np
import truth_parts


def _digits(count):
    return decimal.localcontext(decimal.Context(prec=count))


def age_of_information(penalty, success, budget):
    """The optimum of a source with one state, which is charged penalty[Δ] for a rising penalty.

    An optimal policy sends from some age h on, or mixes two such policies. Between deliveries, each
    age up to h is charged once, and each later one `1 − success` times as often as the one before.
    """
    with _digits(60):
        f, p, budget = list(map(Decimal, penalty)), Decimal(success), Decimal(budget)
        cap = len(f) - 1
        tail = [f[cap] / p] * (cap + 1)  # the charges from the age h on
        for h in range(cap - 1, 0, -1):
            tail[h] = f[h] + (1 - p) * tail[h + 1]
        points, head = [], 0
        for h in range(1, cap + 1):
            length = h - 1 + 1 / p
            points.append((1 / p / length, (head + tail[h]) / length))
            head += f[h]
        points.append((0, f[cap]))
        for (rate, cost), (next_rate, next_cost) in itertools.pairwise([points[0], *points]):
            if next_rate <= budget:
                share = (budget - next_rate) / (rate - next_rate) if rate > budget else 1
                return float(share * cost + (1 - share) * next_cost)


def symmetric_indices(stay, success, ages):
    """Whittle's indices on a symmetric two-state source, by the age of incorrect information.

    The charge is the age, a slot late, and has no cap. The index at h is the price at which the
    thresholds h and h + 1 tie.
    """
    with _digits(60 + int(-math.log10(stay) * max(ages))):
        a, p = Decimal(stay), Decimal(success)
        q = (1 - p) * a + p * (1 - a)  # of staying wrong while sending

        def point(h):
            waiting = [(1 - a) * a ** (k - 1) for k in range(1, h + 1)]
            sending = waiting.pop() / (1 - q)
            cost = sum(k * x for k, x in enumerate(waiting, 1)) + sending * (h + q / (1 - q))
            total = 1 + sum(waiting) + sending
            return sending / total, cost / total

        pairs = [(point(h), point(h + 1)) for h in ages]
        return [float((later[1] - now[1]) / (now[0] - later[0])) for now, later in pairs]


def _stationary(matrix):
    """By squaring the lazy chain, which never subtracts and so keeps the rarest states' digits."""
    power = np.eye(len(matrix)) + matrix
    for _ in range(400):
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    return power.mean(axis=0)


def _start(chain):
    channel = truth_parts.channel_of(chain.link)
    law = np.outer(_stationary(chain.link["transition"]), _stationary(channel["transition"]))
    return np.append(law, np.zeros(len(chain.states) - law.size))


class Process:
    """Links on some channels, discounted so little that mean values are long-run averages.

    The chance of stopping in a slot is at most 10 ** -depth, which must be far below any other.
    """

    def __init__(self, links, channels=1, depth=60):
        self.chains = chains = [truth_parts.Chain(link) for link in links]
        largest = max(np.abs(chain.cost).max() for chain in chains)
        self._depth = depth + 2 * max(int(math.log10(largest + 1)), 0)
        self.actions = [
            a for a in itertools.product((0, 1), repeat=len(links)) if sum(a) <= channels
        ]
        self.states = list(itertools.product(*(range(len(chain.states)) for chain in chains)))
        self._place = {state: k for k, state in enumerate(self.states)}
        with self._precision():
            self._stop = Decimal(10) ** -self._depth
            self._slots = [[self._slot(state, a) for a in self.actions] for state in self.states]
        starts = [_start(chain) for chain in chains]
        self._start = [
            math.prod(start[k] for start, k in zip(starts, state, strict=True))
            for state in self.states
        ]

    def _precision(self):
        return _digits(3 * self._depth)

    def _slot(self, state, action):
        """The chances of going on to each state, the mean charge, and what is spent."""
        rows, cost, spent = [], 0, 0
        for chain, k, a in zip(self.chains, state, action, strict=True):
            row = chain.moves[a][[k]]
            total = sum(map(Decimal, row.data))
            rows.append(
                [(j, Decimal(x) / total) for j, x in zip(row.indices, row.data, strict=True)]
            )
            cost, spent = cost + Decimal(chain.cost[a][k]), spent + a * Decimal(chain.spent[k])
        moves = {
            self._place[tuple(j for j, _ in way)]: math.prod(x for _, x in way) * (1 - self._stop)
            for way in itertools.product(*rows)
        }
        return moves, cost, spent

    def _values(self, moves, rewards):
        """By Gaussian elimination, from the last state found to the first."""
        rows, rewards = [dict(row) for row in moves], list(rewards)
        for k in reversed(range(len(rows))):
            pivot = 1 - rows[k].pop(k, Decimal(0))
            rows[k], rewards[k] = {j: x / pivot for j, x in rows[k].items()}, rewards[k] / pivot
            for i in range(k):
                if share := rows[i].pop(k, 0):
                    rewards[i] += share * rewards[k]
                    for j, x in rows[k].items():
                        rows[i][j] = rows[i].get(j, 0) + share * x
        for k, row in enumerate(rows):
            rewards[k] += sum(x * rewards[j] for j, x in row.items())
        return rewards

    def _mean(self, values):
        start = list(map(Decimal, self._start))
        return self._stop * sum(x * v for x, v in zip(start, values, strict=True)) / sum(start)

    def _optimise(self, price):
        """Each state's optimal value after each action."""
        policy = [0] * len(self.states)
        while True:
            taken = [slots[a] for slots, a in zip(self._slots, policy, strict=True)]
            values = self._values([m for m, _, _ in taken], [c + price * s for _, c, s in taken])
            after = [
                [c + price * s + sum(x * values[j] for j, x in m.items()) for m, c, s in slots]
                for slots in self._slots
            ]
            better = [
                q.index(min(q)) if min(q) < q[a] - self._stop.sqrt() else a
                for q, a in zip(after, policy, strict=True)
            ]
            if better == policy:
                return after
            policy = better

    def bound(self, multiplier=0.0, budget=0.0):
        """The dual value. At an optimal multiplier it is the optimum, and otherwise less."""
        with self._precision():
            gain = self._mean([min(q) for q in self._optimise(Decimal(multiplier))])
            return float(gain - Decimal(multiplier) * Decimal(budget))

    def on_states(self, table):
        """A link's table, with an entry for each of its reachable states."""
        [chain] = self.chains
        parts = [2 + k for k, p in enumerate(("age", "channel", "battery")) if p in chain.link]
        return np.asarray(table)[tuple(np.array(chain.states).T[[0, 1, *parts]])]

    def advantages(self, multiplier):
        """What sending saves beyond its price, in each state of a link."""
        with self._precision():
            return np.array([float(q[0] - q[1]) for q in self._optimise(Decimal(multiplier))])

    def averages(self, chances):
        """The cost and resource of the policy that takes action a with `chances[state][a]`."""
        with self._precision():
            moves, means = [{} for _ in self.states], np.zeros((2, len(self.states)), object)
            for k, (slots, own) in enumerate(zip(self._slots, chances, strict=True)):
                own = [Decimal(float(chance)) for chance in own]
                for (row, cost, spent), chance in zip(slots, own, strict=True):
                    chance /= sum(own)
                    means[:, k] += chance * cost, chance * spent
                    for j, x in row.items():
                        moves[k][j] = moves[k].get(j, 0) + chance * x
            return np.array([float(self._mean(self._values(moves, own))) for own in means])

    def table_averages(self, table):
        return self.averages([(1 - send, send) for send in self.on_states(table)])


def steep_link(seed, most_states=3, most_cap=14):
    """A random link whose penalty spans up to 80 orders of magnitude within a low cap."""
    rng = np.random.default_rng(seed)
    link = truth_parts.random_link(rng.integers(2**32), most_states)
    cap, orders = int(rng.integers(3, most_cap + 1)), rng.choice([6, 12, 20, 40, 80])
    ages = np.arange(cap + 1) / cap
    shape = [ages, ages, ages**2, ages > rng.random()][rng.integers(4)]
    link["age"] = {
        "kind": ["information", "incorrect", "consecutive"][rng.integers(3)],
        "cap": cap,
        "penalty": (10.0 ** (orders * shape) + np.arange(cap + 1)).tolist(),
    }
    link["budget"] = float(rng.choice([0, 0.01, 0.1, 0.23, 0.45, 0.7, 2]))
    if rng.random() < 0.6:
        link.pop("battery", None)
    return link


def rare_link(seed, most_states=4):
    """A random plain link whose source has transition probabilities down to 1e-30.

    Its chance of success is a power of two, so that `truth_parts` multiplies by it exactly.
    """
    rng = np.random.default_rng(seed)
    n = int(rng.integers(2, most_states + 1))
    weights = rng.random((n, n)) ** rng.choice([4, 10, 20, 35, 60]) + 1e-30
    return {
        "transition": (weights / weights.sum(axis=1, keepdims=True)).tolist(),
        "cost": (rng.random((n, n)) - rng.choice([0, 0.2])).tolist(),
        "success_prob": float(rng.choice([0.5, 1])),
        "delay": int(rng.integers(2)),
        "sample_cost": 1.0,
        "budget": float(rng.choice([0, 1e-6, 0.02, 0.2, 2])),
    }


def steep_network(seed, most_states=60):
    """Two random aperiodic links, the first with a steep penalty, on one or two channels."""
    rng = np.random.default_rng(seed)
    while True:
        sources = [steep_link(rng.integers(2**32), 2, 6) for _ in range(2)]
        if rng.random() < 0.3:
            sources[1] = truth_parts.random_link(rng.integers(2**32), 2)
        for link in sources:
            link["transition"] = ((link["transition"] + np.eye(len(link["cost"]))) / 2).tolist()
        if math.prod(len(truth_parts.Chain(link).states) for link in sources) <= most_states:
            budget = [None, None, 0.0, 0.05, 0.3, 0.9][rng.integers(6)]
            return {"sources": sources, "channels": int(rng.choice([1, 1, 2])), "budget": budget}

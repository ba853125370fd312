"""Independent truth for links with parts: the slot written out state by state, and its program.

Nothing here uses goal_env. A link is a dict of `Scenario`'s arguments, with its parts as dicts.
"""

import itertools

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def penalty(link, source, estimate, age):
    if "age" not in link:
        return 1.0
    f = link["age"].get("penalty", "linear")
    if isinstance(f, str):
        return age if f == "linear" else age**2
    return f[source][estimate][age] if isinstance(f[0], list) else f[age]


def channel_of(link):
    return link.get("channel") or {"transition": [[1]], "success_prob": [link["success_prob"]]}


def next_age(link, source, onward, estimate, age):
    if "age" not in link:
        return 0
    kind, cap = link["age"]["kind"], link["age"]["cap"]
    if kind != "information" and onward == estimate:
        return 0
    if kind == "consecutive" and onward != source:
        return 1
    return min(age + 1, cap)


def outcomes(link, state, action):
    """Each way that the slot can go: its probability, the next state, the charge, the error."""
    x, estimate, age, s, b = state
    channel, delay = channel_of(link), link.get("delay", 1)
    battery = link.get("battery", {"capacity": 1, "harvest_prob": 1})
    sent = action if b > 0 else 0
    for (s2, q), (x2, p), (e, h) in itertools.product(
        enumerate(channel["transition"][s]),
        enumerate(link["transition"][x]),
        enumerate([1 - battery["harvest_prob"], battery["harvest_prob"]]),
    ):
        success = sent * channel["success_prob"][s if channel.get("known") == "current" else s2]
        for delivered, chance in ((True, q * p * h * success), (False, q * p * h * (1 - success))):
            if chance > 0:
                estimate2 = x if delivered else estimate
                stale = delay == 1 and link.get("age", {}).get("kind") == "incorrect"
                middle = 0 if delivered and not stale else age
                age2 = next_age(link, x, x2, estimate2, middle)
                i, d = (x2, age2) if delay else (x, middle)
                charge = link["cost"][i][estimate2] * penalty(link, i, estimate2, d)
                b2 = min(b - sent + e, battery["capacity"])
                yield chance, (x2, estimate2, age2, s2, b2), charge, i != estimate2


def stationary(matrix):
    n = len(matrix)
    system = np.vstack([np.transpose(matrix) - np.eye(n), np.ones(n)])
    return np.linalg.lstsq(system, np.eye(n + 1)[n])[0]


class Chain:
    """The reachable `states`, and by action: `moves`, mean `cost` and `error`, and `spent`."""

    def __init__(self, link):
        self.link = link
        age = int(link.get("age", {}).get("kind") == "information")
        full = link.get("battery", {}).get("capacity", 1)
        law = np.outer(stationary(link["transition"]), stationary(channel_of(link)["transition"]))
        self.states = states = [(x, x, age, s, full) for x, s in np.ndindex(law.shape)]
        place, entries = {state: k for k, state in enumerate(states)}, ([], [])
        for k, state in enumerate(states):  # which grows as states are found
            for action in (0, 1):
                for chance, after, charge, wrong in outcomes(link, state, action):
                    if after not in place:
                        place[after] = len(states)
                        states.append(after)
                    entries[action].append((k, place[after], chance, charge, wrong))
        size = len(states)
        self.start = np.append(law.ravel(), np.zeros(size - law.size))
        self.moves, self.cost, self.error = [], [], []
        for rows, cols, chance, charge, wrong in (zip(*e, strict=True) for e in entries):
            self.moves.append(sparse.csr_array((chance, (rows, cols)), shape=(size, size)))
            self.cost.append(np.bincount(rows, np.multiply(chance, charge)))
            self.error.append(np.bincount(rows, np.multiply(chance, wrong)))
        self.spent = np.array([b > 0 for *_, b in states]) * link.get("sample_cost", 1.0)

    def program(self, budget=None):
        """Arguments of linprog. The variables are x[action, state]."""
        size = len(self.states)
        balance = sparse.hstack([sparse.eye_array(size) - moves.T for moves in self.moves])
        return {
            "c": np.concatenate(self.cost),
            "A_ub": sparse.csr_array([np.append(np.zeros(size), self.spent)]),
            "b_ub": [self.link["budget"] if budget is None else budget],
            "A_eq": sparse.vstack([balance, np.ones((1, 2 * size))], format="csr"),
            "b_eq": np.append(np.zeros(size), 1.0),
        }

    def optimal_cost(self):
        tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
        for method, presolve in itertools.product(("highs-ds", "highs-ipm"), (True, False)):
            result = linprog(
                **self.program(), method=method, options=tight | {"presolve": presolve}
            )
            if result.success:
                return result.fun
        raise AssertionError(result.message)

    def averages(self, table):
        """A table's cost, resource and error from the start, by squaring the whole lazy chain."""
        axes = [0, 1] + [
            2 + k for k, p in enumerate(("age", "channel", "battery")) if p in self.link
        ]
        send = np.asarray(table)[tuple(np.array(self.states).T[axes])]
        silent, sending = (moves.toarray() for moves in self.moves)
        chain = (np.eye(len(send)) + silent + send[:, None] * (sending - silent)) / 2
        for _ in range(45):
            chain = chain @ chain
            chain /= chain.sum(axis=1, keepdims=True)
        law = self.start @ chain
        cost, error = (law @ (by[0] + send * (by[1] - by[0])) for by in (self.cost, self.error))
        return cost, law @ (send * self.spent), error


def random_link(seed, most_states=4):
    """Small whole counts and costs, which make ties, with at least one part."""
    rng = np.random.default_rng(seed)

    def chain(n, stays):
        counts = rng.integers(0, rng.choice([2, 6]), (n, n)) * (rng.random((n, n)) < rng.random())
        cycle = rng.permutation(n)
        counts[cycle, np.roll(cycle, 1)] += 1
        counts += np.diag(stays)
        return (counts / counts.sum(axis=1, keepdims=True)).tolist()

    def pick(*options):
        return options[rng.integers(len(options))]

    n, parts = int(rng.integers(1, most_states + 1)), int(rng.integers(1, 8))
    cost = rng.integers(0, pick(2, 4, 10), (n, n)) * (1 - np.eye(n) * rng.integers(2)) + (n == 1)
    link = {
        "transition": chain(n, rng.integers(0, pick(1, 3, 9), n)),
        "cost": (cost - pick(0, 0, 0, 1)).tolist(),
        "budget": pick(0.0, 0.01, 0.05, 0.05, 0.1, 0.25, 2.0),
        "sample_cost": pick(1.0, 1.0, 2.0),
        "delay": pick(0, 1),
    }
    if parts & 1:
        cap = int(rng.integers(1, 9))
        own = (rng.integers(0, 6, shape).tolist() for shape in (cap + 1, (n, n, cap + 1)))
        kind = pick("information", "incorrect", "consecutive")
        link["age"] = {"kind": kind, "cap": cap, "penalty": pick("linear", "quadratic", *own)}
    if parts & 2:
        size = pick(1, 2, 2, 3)
        link["channel"] = {
            "transition": chain(size, rng.integers(np.arange(size) == 0, 9)),
            "success_prob": [pick(0.5, 1.0), *(pick(0.0, 0.2, 0.9, 1.0) for _ in range(size - 1))],
            "known": pick("last", "current"),
        }
    else:
        link["success_prob"] = pick(1.0, 1.0, 0.8, 0.5, 0.1)
    if parts & 4:
        link["battery"] = {"capacity": pick(1, 2, 3), "harvest_prob": pick(0.05, 0.2, 0.5, 1.0)}
    return link

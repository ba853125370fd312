"""Write three links that the learners were not tuned on, for `make further`.

They were drawn once, after the hyperparameters were fixed.
"""

import sys
from pathlib import Path

import numpy as np

from goal_env import Age, Battery, Channel, Scenario, save_scenario

random = np.random.default_rng(2028)


def chain(flows, stay):
    np.fill_diagonal(flows, 0)
    return np.diag(stay) + (1 - stay)[:, None] * flows / flows.sum(axis=1, keepdims=True)


def shuffled_walk(n=64):
    """Steps of one or two along a line, with its states in no order."""
    error = np.subtract.outer(order := random.permutation(n), order)
    walk = chain(random.uniform(0.3, 1, (n, n)) * (abs(error) <= 2), random.uniform(0.7, 0.9, n))
    return Scenario(walk, np.where(error > 0, error, -3 * error), success_prob=0.7, budget=0.08)


def dense(n=32):
    walk = chain(random.dirichlet(np.full(n, 0.5), n), random.uniform(0.7, 0.95, n))
    return Scenario(walk, random.uniform(1, 10, (n, n)) * (1 - np.eye(n)), budget=0.1)


def with_parts(n=5):
    return dense(n).replace(
        age=Age("consecutive", 20),
        channel=Channel([[0.85, 0.15], [0.3, 0.7]], [0.9, 0.3]),
        battery=Battery(4, 0.2),
    )


if __name__ == "__main__":
    Path(sys.argv[1]).mkdir(parents=True, exist_ok=True)
    for draw in (shuffled_walk, dense, with_parts):
        save_scenario(draw(), Path(sys.argv[1], f"{draw.__name__}.toml"))

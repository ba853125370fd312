"""Families of models of any size, on which sparse solvers go wrong. Nothing here uses goal_env.

Each takes a size and a generator, and lists for each action and state some successors and their
weights. `member` makes a model of that, as `truth_models.py` has them, with its states shuffled.
"""

import numpy as np
from scipy import sparse


def _weights(rng, successors):
    return rng.dirichlet(np.ones(successors.shape[-1]), successors.shape[:-1])


def drift(size, rng):
    """A line on which each action pushes its own way, in stretches that may make deep traps.

    On a long line, two of the actions can always get out of them.
    """
    states, stretches = np.arange(size), int(rng.choice([1, 1, 2, 5]))
    successors = np.clip(states[:, None] + [-1, 0, 1], 0, size - 1)
    weights = rng.dirichlet([0.7, 1, 0.7], (3, stretches))[:, states * stretches // size]
    if size > 200 and stretches > 1:
        weights[1], weights[2] = np.sort(weights[1]), np.sort(weights[2])[:, ::-1]
    return np.array([successors] * 3), weights + 1e-3


def ring(size, rng):
    """Each action has three successors within three places, and one of them is the next."""
    steps = rng.integers(-3, 4, (3, size, 3))
    steps[..., 0] = 1
    successors = (np.arange(size)[:, None] + steps) % size
    return successors, _weights(rng, successors)


def grid(size, rng):
    """A square with walls, in which each action has a wind of its own, and each state gusts."""
    side = max(round(size**0.5), 2)
    x, y = np.divmod(np.arange(side**2)[:, None], side)
    x, y = (
        np.clip(x + np.array([1, -1, 0, 0]), 0, side - 1),
        np.clip(y + np.array([0, 0, 1, -1]), 0, side - 1),
    )
    successors = np.array([x * side + y] * 3)
    return successors, rng.dirichlet(np.ones(4), (3, 1)) + rng.choice([0.01, 1]) * _weights(
        rng, successors
    )


def tree(size, rng):
    """Each state leads to its parent and its children."""
    states, children = np.arange(size)[:, None], int(rng.integers(2, 5))
    below = children * states + 1 + np.arange(children)
    around = np.hstack(
        [np.maximum(states - 1, 0) // children, np.where(below < size, below, states)]
    )
    successors = np.array([around] * 3)
    weights = _weights(rng, successors)
    weights[..., 0] *= rng.choice([0.2, 1, 5, 25])
    return successors, weights


def expander(size, rng):
    """Each action has three successors anywhere. One of action 1's goes round a cycle."""
    successors = rng.integers(size, size=(3, size, 3))
    successors[1, :, 0] = (np.arange(size) + 1) % size
    return successors, _weights(rng, successors)


def nearly_decomposable(size, rng):
    """A few expanders, of which each leads to the next only faintly."""
    parts = int(rng.integers(2, 6))
    part = max(size // parts, 2)
    inside, weights = zip(*(expander(part, rng) for _ in range(parts)), strict=True)
    successors = np.hstack([own + k * part for k, own in enumerate(inside)])
    onward = np.broadcast_to((np.arange(parts * part) + part) % (parts * part), (3, parts * part))
    faint = 10.0 ** -rng.choice([4, 7, 10, 14, 20]) * rng.random(onward.shape)
    return np.dstack([successors, onward]), np.dstack([np.hstack(weights), faint])


FAMILIES = {f.__name__: f for f in (drift, ring, grid, tree, expander, nearly_decomposable)}


def _arrays(successors, weights, order):
    size, weights = len(order), weights / weights.sum(axis=-1, keepdims=True)
    rows = np.repeat(order, successors.shape[-1])
    return [
        sparse.csr_array((chances.ravel(), (rows, order[own.ravel()])), (size, size))
        for own, chances in zip(successors, weights, strict=True)
    ]


def member(family, size, seed):
    """A model of the family, with costs that are random, or rise along its states."""
    rng = np.random.default_rng([seed, 28])
    successors, weights = FAMILIES[family](size, rng)
    order = rng.permutation(successors.shape[1])
    cost = rng.random((len(order), 3))
    cost[order] += rng.choice([0, 0, 1, 10]) * np.linspace(0, 1, len(order))[:, None]
    resource = np.broadcast_to([0, 0.5, 1], cost.shape)
    return (
        _arrays(successors, weights, order),
        cost,
        resource,
        [0.2, 0.2, 0.02, None][rng.integers(4)],
    )


def river_swim(size):
    """Strehl and Littman's chain. Swimming right costs −3/7 in the long run, if it is long."""
    states = np.arange(size)
    successors = np.array([np.clip(states[:, None] + [-1, 0, 1], 0, size - 1)] * 2)
    weights = np.array([[[1, 0, 0]] * size, [[0.05, 0.6, 0.35]] * size])
    weights[1, 0], weights[1, -1] = (0, 0.4, 0.6), (0.4, 0.6, 0)
    cost = np.zeros((size, 2))
    cost[0, 0], cost[-1, 1] = -0.005, -1
    return _arrays(successors, weights, states), cost, 0 * cost, None

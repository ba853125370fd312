"""The families of sources that the suite's tasks are made from, each with its costs."""

import numpy as np

from goal_env._support.types import Array


def walk(n: int) -> tuple[Array, Array]:
    """Return P and C of a random walk on a line, where an estimate that is too low costs double."""
    stay = np.array([0.9, *[0.8] * (n - 2), 0.9])
    error = np.subtract.outer(np.arange(n), np.arange(n))
    return np.diag(stay) + 0.1 * (abs(error) == 1), np.where(error > 0, 2 * error, -error)


def ring(n: int, pace: float, jump: float) -> tuple[Array, Array]:
    """Return P and C of a source that goes round a ring, and now and then jumps to any state.

    It moves on about twice as readily from an odd state as from an even one. A mistake costs the
    distance round the ring, and more so the higher the source's state is.
    """
    states = np.arange(n)
    moves = pace * (1 + states % 2)
    onward = np.diag(1 - moves) + np.roll(np.diag(moves), 1, axis=1)
    ahead = np.subtract.outer(states, states) % n
    distance = np.minimum(ahead, n - ahead)
    return (1 - jump) * onward + jump / n, distance * (1 + states[:, None])

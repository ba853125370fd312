"""Gaussian elimination that never subtracts (Grassmann, Taksar and Heyman, 1985).

A *leaky chain* moves among its states with probabilities Q, and leaves them for good with the
rest, its leak. Two questions are asked of one, both systems in A = I − Q:

- `visits(start)` = start · A⁻¹, the expected visits to each state before it leaves;
- `totals(reward)` = A⁻¹ · reward, the expected reward from each state before it leaves.

Taking each pivot as the sum of what flows out, not as 1 minus what stays, keeps every digit
however small the leak is. It is slower than LAPACK, so it serves where LAPACK loses accuracy.
"""

from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import as_strided

from goal_env._support.types import Array

#: LAPACK is given diagonals this much too large. That keeps it from swapping rows on a rounded
#: tie, so zeros stay zeros; and it shows as lost probability just when accuracy is lost.
DIAGONAL_MARGIN = 1 + 2.0**-50
#: A solution is accurate if rounding has lost no more probability than this.
NO_LOSS = 1e-11


class LeakyChain(Protocol):
    """A factorised leaky chain, or a batch of them along the first axis."""

    def visits(self, start: Array, /) -> Array:
        """Return the expected visits to each state, from the distribution `start`."""

    def totals(self, reward: Array, /) -> Array:
        """Return the expected total reward from each state."""


def bandwidths(rows: Array, cols: Array) -> tuple[int, int]:
    """Return how far the entries of a matrix reach below and above its diagonal."""
    return int((rows - cols).max(initial=0)), int((cols - rows).max(initial=0))


class Elimination:
    """A factorisation of leaky chains with the same pattern of moves, in floats or in Decimals.

    `moves[..., k]` is the probability of the step from `rows[k]` to another state `cols[k]`.
    """

    def __init__(self, rows: Array, cols: Array, moves: Array, leak: Array) -> None:
        leak = np.atleast_2d(leak).T.copy()
        size, batch = leak.shape
        lower, upper = bandwidths(rows, cols)
        band = np.zeros((size, lower + upper + 1, batch), dtype=leak.dtype)
        band[rows, cols - rows + lower] = np.atleast_2d(moves).T
        down, across, deep = band.strides
        # A view of the band that is indexed as the full matrix. Only the band is ever touched.
        self._full = as_strided(band[0, lower], (size, size, batch), (down - across, across, deep))
        # Each step of the elimination has a pivot, and the band below it and to its right.
        self._steps = [
            (k, slice(k + 1, k + 1 + lower), slice(k + 1, k + 1 + upper)) for k in range(size)
        ]
        self._pivots = np.empty_like(leak)
        full = self._full
        for k, below, right in self._steps:
            self._pivots[k] = leak[k] + full[k, right].sum(axis=0)
            share = full[below, k] / self._pivots[k]
            full[below, k] = share
            full[below, right] += share[:, None] * full[k, right]
            leak[below] += share * leak[k]

    def visits(self, start: Array) -> Array:
        x = np.atleast_2d(start).T.copy()
        for k, _, right in self._steps:
            x[k] /= self._pivots[k]
            x[right] += self._full[k, right] * x[k]
        for k, below, _ in reversed(self._steps):
            x[k] += (self._full[below, k] * x[below]).sum(axis=0)
        return x.T.reshape(start.shape)

    def totals(self, reward: Array) -> Array:
        x = np.atleast_2d(reward).T.copy()
        for k, below, _ in self._steps:
            x[below] += self._full[below, k] * x[k]
        for k, _, right in reversed(self._steps):
            x[k] = (x[k] + (self._full[k, right] * x[right]).sum(axis=0)) / self._pivots[k]
        return x.T.reshape(reward.shape)

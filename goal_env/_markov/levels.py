"""Long-run means of a chain whose states lie on levels, and that falls one level at a time.

A queue is such a chain. It may jump up by many levels, but it must come down through each. So the
levels can be eliminated from the top down, and only a small dense system is solved for each.

A *passage* from one level to a lower one is a matrix with a row for each index in the upper level.
Its first columns have the distribution of the index at which the lower level is first reached, and
the rest have the rewards that are collected on the way. The passage down from level k follows from
those above it: the chain either steps down, or jumps up and makes a passage back to level k. Only
the passages within reach of a jump are kept, so memory does not grow with the number of levels.

This is the matrix-analytic method for chains of M/G/1 type (Latouche and Ramaswami, 1999).
"""

import math
from collections import deque
from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from goal_env._markov.chains import long_run
from goal_env._support.errors import ConvergenceError
from goal_env._support.types import Array

_CHUNK_ENTRIES = 2**20  # This many entries of the matrices are made dense at a time.
_HUGE = 400  # Rewards are rescaled when they pass 2 to this power, or fall below its inverse.


def seconds_by_levels(levels: float, indices: int, rewards: int) -> float:
    """Return roughly how long `mean_rewards` takes, on a machine of 20 gigaflops."""
    return levels * (70e-6 + 8 * indices**2 * (indices + rewards) / 20e9)


def mean_rewards(
    transition: sparse.csr_array, rewards: sparse.csr_array, level: Array, index: Array
) -> Array:
    """Return the long-run mean of each column of `rewards`, for an irreducible chain.

    State s has the index `index[s]` in the level `level[s]`. No step goes down by more than one.

    Raises:
        ConvergenceError: some level is left so rarely that digits were lost.
    """
    level, index = level - level.min(), np.unique(index, return_inverse=True)[1]
    size, stationary = int(index.max()) + 1, sparse.csr_array(np.ones((len(level), 1)))
    steps, earned = transition.tocoo(), sparse.hstack([rewards, stationary]).tocoo()
    here, there = level[steps.row], level[steps.col]
    reach, count = int((there - here).max()), int(level.max()) + 1
    # Blocks come from the top level down, and within a level from the longest jump down.
    keys, block = np.unique(-(here * count + there), return_inverse=True)
    blocks = _dense_blocks(block, index[steps.row], index[steps.col], steps.data, (size, size))
    own_rewards = _dense_blocks(
        count - 1 - level[earned.row],
        index[earned.row],
        size + earned.col,
        earned.data,
        (size, size + earned.shape[1]),
    )

    passages, returns = _Passages(count - 1, reach, size), next(own_rewards)
    states_in = np.bincount(level).tolist()
    for upper, lower, step in zip(
        *(v.tolist() for v in np.divmod(-keys, count)), blocks, strict=True
    ):
        if lower >= upper:
            passages.add_return(returns, step, lower)
        else:
            passages.descend(_passage_down(returns, step, states_in[upper]))
            returns = next(own_rewards)
            if passages.exponent:
                returns = np.ldexp(returns, -passages.exponent)

    # What is left is the chain as it is seen on the lowest level alone.
    totals = long_run(returns[:, :size], np.isin(range(size), index[level == 0]) * 1.0) @ returns
    if not np.isfinite(totals).all():
        raise ConvergenceError("the chain's levels are visited too unevenly for double precision")
    return totals[size:-1] / totals[-1]


def _dense_blocks(
    block: Array, rows: Array, columns: Array, values: Array, shape: tuple[int, int]
) -> Iterator[Array]:
    """Yield the matrices 0, 1, 2 and so on, of which `block` says which each entry belongs to."""
    order, count = np.argsort(block, kind="stable"), int(block.max()) + 1
    firsts = range(0, count, max(_CHUNK_ENTRIES // (shape[0] * shape[1]), 1))
    chunks = np.split(order, np.searchsorted(block[order], firsts[1:]))
    for first, entries in zip(firsts, chunks, strict=True):
        dense = np.zeros((min(firsts.step, count - first), *shape))
        dense[block[entries] - first, rows[entries], columns[entries]] = values[entries]
        yield from dense


def _passage_down(returns: Array, down: Array, states: int) -> Array:
    """Return the passage to the level below, from the returns to this one and the steps down.

    The diagonal is taken as the sum of what flows out, so rounding does not grow level by level.
    """
    size = len(down)
    system = -returns[:, :size]
    diagonal = system.reshape(-1)[:: size + 1]
    diagonal[:] = 0
    diagonal += np.add.reduce(down - system, axis=1) + 1e-200  # A index may have no state here.
    returns[:, :size] = down
    passage = lapack.dgesv(system, returns, True, True)[2]
    if not abs(passage[:, :size].sum() - states) <= 1e-10:
        raise ConvergenceError("some level of the chain is almost never left")
    return passage


class _Passages:
    """The passages to the present level from all those that a jump can reach.

    Each is the passage to a *base* level, and then one shared passage from there. So coming down
    a level takes one product, until the base is out of a jump's reach and is moved.

    Attributes:
        exponent: rewards are counted in units of 2 to this power. A passage against the queue's
            drift takes a time that grows geometrically with its length.
    """

    def __init__(self, top: int, reach: int, size: int) -> None:
        self._level, self._base, self._size, self.exponent = top, top, size, 0
        self._single: deque[Array] = deque(maxlen=max(reach, 1))  # The lowest level is first.
        self._to_base: list[Array] = []
        self._from_base: Array | None = None

    def _joined(self, first: Array, second: Array) -> Array:
        both = first[:, : self._size] @ second
        both[:, self._size :] += first[:, self._size :]
        return both

    def add_return(self, returns: Array, step: Array, landing: int) -> None:
        """Add to `returns` a step to the level `landing`, with the passage back from there."""
        if landing == self._level:
            returns[:, : self._size] += step
            return
        if landing < self._base:
            self._move_base()
        if landing == self._base:
            returns += step @ self._from_base
            return
        way = step @ self._to_base[landing - self._base - 1]
        returns += way if self._from_base is None else self._joined(way, self._from_base)

    def _move_base(self) -> None:
        self._base, self._from_base, self._to_base = self._level, None, []
        for single in self._single:
            self._to_base.append(
                self._joined(single, self._to_base[-1]) if self._to_base else single.copy()
            )

    def descend(self, passage: Array) -> None:
        """Come down a level, by this passage."""
        shared = self._from_base
        self._from_base = passage.copy() if shared is None else self._joined(shared, passage)
        self._single.appendleft(passage)
        self._level -= 1
        if abs(power := math.frexp(passage[:, -1].max())[1]) > _HUGE:
            self.exponent += power
            for kept in (*self._single, *self._to_base, self._from_base):
                kept[:, self._size :] = np.ldexp(kept[:, self._size :], -power)

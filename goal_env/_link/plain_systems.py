"""The plain link's linear systems: a small one, or *block*, for each estimate.

This is what makes its n² states cheap. P is the source's matrix, p the probability of success, and
π the policy's table.

While the estimate stays at j, the source runs as a leaky chain that leaks at deliveries:

    A_j = I − diag(1 − stop[j]) · P,    stop[j, i] = p · π[i, j]

At (j, j) a delivery would change nothing, so it counts as one for free: stop[j, j] = 1. The
source does return to j, so A_j is invertible even for an estimate that never sends.

Arrays here are indexed [estimate, source], so that each system is contiguous in memory.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse.csgraph import reverse_cuthill_mckee

from goal_env._markov.elimination import DIAGONAL_MARGIN, Elimination, LeakyChain, bandwidths
from goal_env._markov.excursions import Matrix
from goal_env._support.errors import InputError
from goal_env._support.types import Array

MOST_DENSE = 512
MOST_BANDED = 2048
_MOST_BAND_ENTRIES = 2**27  # n² · (3 · bandwidth + 1) numbers: 1 GiB of factors
_MOST_KEPT_DENSE = 256  # past this, n dense factors take too much memory to keep


def band_order(transition: Array, *, refuse: bool = True) -> Array:
    """Return an order of the states that keeps the entries of P near its diagonal.

    With `refuse`, a source that is past the size limits even in that order raises an error.
    """
    n = len(transition)
    rows, cols = np.nonzero(transition)
    order = np.arange(n)
    width = max(bandwidths(rows, cols))
    if width > 1 and len(rows) < n * n / 4:
        linked = sparse.csr_matrix((transition + transition.T) > 0)
        other = reverse_cuthill_mckee(linked, symmetric_mode=True)
        index = np.argsort(other)
        other_width = max(bandwidths(index[rows], index[cols]))
        if other_width < width:
            order, width = other, other_width
    too_wide = n > MOST_DENSE and n * n * (3 * width + 1) > _MOST_BAND_ENTRIES
    if refuse and (n > MOST_BANDED or too_wide):
        raise InputError(
            f"a source with {n:,} states and steps of up to {width:,} states is too large to "
            f"solve exactly, in time or memory. The limits are {MOST_DENSE} states if dense, and "
            f"{MOST_BANDED:,} if banded with states² × (3 × step + 1) ≤ {_MOST_BAND_ENTRIES:,}"
        )
    return order


class SourceMatrix:
    """A transition matrix of floats or Decimals, split into its moves and its probability of
    moving.
    """

    def __init__(self, transition: Array) -> None:
        self.n = len(transition)
        self.moves = transition.copy()
        np.fill_diagonal(self.moves, 0)
        self.leave = self.moves.sum(axis=1)
        self.transition = self.moves + np.diag(1 - self.leave)
        self.rows, self.cols = np.nonzero(self.moves)
        self.width = max(bandwidths(self.rows, self.cols))
        self.banded = self.n > MOST_DENSE or 8 * self.width <= self.n
        #: About how many multiplications it takes to evaluate a policy by elimination.
        self.work_per_policy = self.n**3 / 3 + (self.n * self.width) ** 2

    @cached_property
    def _generator(self) -> Matrix:
        generator = self.moves - np.diag(self.leave)
        is_sparse = self.n > 200 and self.banded and generator.dtype != object
        return sparse.csr_array(generator) if is_sparse else generator

    def drift(self, values: Array) -> Array:
        """Return P − I applied along the source axis, exactly even if the source hardly moves."""
        return values @ self._generator.T

    def blocks(self, stop: Array, previous: LeakyChain | None = None) -> LeakyChain:
        """Return the factorised systems A_j, reusing those that `previous` already holds."""
        if stop.dtype == object:
            return self.careful_blocks(stop)
        diagonal = (stop + (1 - stop) * self.leave) * DIAGONAL_MARGIN
        if not self.banded:
            return _Dense(self, stop, diagonal, previous)
        if self.width == 1:
            return _Tridiagonal(self, stop, diagonal)
        return _Banded(self, stop, diagonal)

    def careful_blocks(self, stop: Array) -> LeakyChain:
        """Return the systems A_j, factorised by the slower elimination that keeps every digit."""
        moves = (1 - stop[:, self.rows]) * self.moves[self.rows, self.cols]
        return Elimination(self.rows, self.cols, moves, stop)


class _Tridiagonal:
    """All the systems as one long tridiagonal one. Like the others, it factorises the transpose."""

    def __init__(self, source: SourceMatrix, stop: Array, diagonal: Array) -> None:
        going = stop - 1
        up = (going * np.append(np.diagonal(source.moves, 1), 0)).ravel()[:-1]
        down = (going * np.append(0, np.diagonal(source.moves, -1))).ravel()[1:]
        self._factors = lapack.dgttrf(up, diagonal.ravel(), down, True, True, True)[:5]

    def visits(self, start: Array) -> Array:
        return lapack.dgttrs(*self._factors, start.ravel())[0].reshape(start.shape)

    def totals(self, reward: Array) -> Array:
        return lapack.dgttrs(*self._factors, reward.ravel(), "T")[0].reshape(reward.shape)


class _Banded:
    """All the systems as one long banded one."""

    def __init__(self, source: SourceMatrix, stop: Array, diagonal: Array) -> None:
        width, rows, cols = source.width, source.rows, source.cols
        pattern = np.zeros((source.n, 3 * width + 1))
        pattern[rows, 2 * width + cols - rows] = source.moves[rows, cols]
        band = (stop - 1)[:, :, None] * pattern
        band[:, :, 2 * width] = diagonal
        packed = band.reshape(stop.size, -1).T
        factors, self._pivots, _ = lapack.dgbtrf(packed, width, width, overwrite_ab=True)
        self._factors = factors, width, width

    def visits(self, start: Array) -> Array:
        return lapack.dgbtrs(*self._factors, start.ravel(), self._pivots)[0].reshape(start.shape)

    def totals(self, reward: Array) -> Array:
        solved = lapack.dgbtrs(*self._factors, reward.ravel(), self._pivots, trans=1)[0]
        return solved.reshape(reward.shape)


class _Dense:
    """The systems as dense matrices, with a factorisation for each estimate."""

    def __init__(
        self, source: SourceMatrix, stop: Array, diagonal: Array, previous: LeakyChain | None
    ) -> None:
        self._moves, self._stop, self._diagonal = source.moves, stop, diagonal
        self._kept: dict[int, tuple[Array, Array]] = {}
        if isinstance(previous, _Dense):
            same = (previous._stop == stop).all(axis=1)
            self._kept = {j: factors for j, factors in previous._kept.items() if same[j]}

    def _factors(self, j: int) -> tuple[Array, Array]:
        if j in self._kept:
            return self._kept[j]
        matrix = (self._stop[j] - 1)[:, None] * self._moves
        matrix.ravel()[:: len(matrix) + 1] = self._diagonal[j]
        factors = lapack.dgetrf(matrix.T, True)[:2]
        if len(matrix) <= _MOST_KEPT_DENSE:
            self._kept[j] = factors
        return factors

    def visits(self, start: Array) -> Array:
        return np.array([lapack.dgetrs(*self._factors(j), b)[0] for j, b in enumerate(start)])

    def totals(self, reward: Array) -> Array:
        return np.array([lapack.dgetrs(*self._factors(j), b, 1)[0] for j, b in enumerate(reward)])

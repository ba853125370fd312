"""The one place where the linear systems of a sparse leaky chain are solved.

`elimination.py` defines such a chain. A `Solver` orders the states, and judges how far the factors
would fill in. If they stay small it factorises, and otherwise it iterates: a chain whose factors
fill in mostly mixes quickly.
"""

import copy
import math
from collections.abc import Callable
from typing import Self

import numpy as np
from scipy import sparse
from scipy.linalg import lapack, norm
from scipy.sparse.linalg import LinearOperator, lgmres, splu

from goal_env._markov.elimination import DIAGONAL_MARGIN, LeakyChain
from goal_env._markov.orders import Order, narrow_order, permuted
from goal_env._support.errors import ConvergenceError
from goal_env._support.types import Array

_SMALL = 200  # Up to this many states, dense matrices are quicker than sparse ones.
_DENSE = 0.05  # So they are where this share of the entries is not 0.
_MOST_ENTRIES, _MOST_WORK = 8e7, 6e10  # Such factors take 1 GiB, and about ten seconds.
_WORK_OF_ITERATING = 3e3  # Iterating takes as long as this much work for each step of the chain.
_STEPS = 7  # Each product of the iteration takes this many steps of the chain.
_WIDEST = 12_000  # A graph that seems to have no narrower cut than this is not worth ordering.
_ROUNDS, _RESTARTS = 60, 3
_ROUNDING = 2e-15


class DenseChain:
    """One leaky chain, factorised by LAPACK. `moves` has a zero diagonal."""

    def __init__(self, moves: Array, leak: Array) -> None:
        matrix = -moves
        np.fill_diagonal(matrix, (moves.sum(axis=1) + leak) * DIAGONAL_MARGIN + 1e-200)
        self._factors = lapack.dgetrf(matrix.T, overwrite_a=True)[:2]

    def visits(self, start: Array) -> Array:
        return lapack.dgetrs(*self._factors, start)[0]

    def totals(self, reward: Array) -> Array:
        return lapack.dgetrs(*self._factors, reward, trans=1)[0]


class Solver:
    """It solves leaky chains whose steps are all in one `graph`.

    If they are known to mix slowly, it iterates only where it cannot factorise.
    """

    def __init__(self, graph: sparse.csr_array, *, mixes_slowly: bool = False) -> None:
        size, self._graph, self._steps = graph.shape[0], graph, max(graph.nnz, 10**4)
        self._is_dense = size <= _SMALL or graph.nnz > _DENSE * size**2
        self._order, iterating = (
            Order(np.arange(size), size**2, size**3 / 30),
            _WORK_OF_ITERATING * self._steps,
        )
        if not self._is_dense:
            self._order = narrow_order(
                graph, _WIDEST if mixes_slowly else (10 * iterating) ** (1 / 3)
            )
        self._iterates = not self._is_dense and not (
            self._fits() and (mixes_slowly or self._order.work <= iterating)
        )

    def _fits(self) -> bool:
        return self._order.entries <= _MOST_ENTRIES and self._order.work <= _MOST_WORK

    @property
    def effort(self) -> float:
        """About how many products with the graph take as long as solving one chain."""
        return min(40 + self._order.work / self._steps / 10, 1000)

    @property
    def work(self) -> float:
        """About how many operations a factorisation takes, or infinity if far too many."""
        return self._order.work

    def on(self, states: Array, moves: sparse.csr_array) -> Self:
        """Return the solver of the moves among some of the states, numbered as they are listed."""
        if self._iterates or self._is_dense:
            return type(self)(moves)
        part = copy.copy(self)
        part._order = self._order._replace(states=np.argsort(self._order.states)[states].argsort())
        return part

    def leaky(self, moves: sparse.csr_array, leak: Array) -> LeakyChain:
        """Return a chain that is ready to be solved. It loses digits if it is slow to leak."""
        if self._is_dense or len(leak) <= _SMALL:
            return DenseChain(moves.toarray(), leak)
        if self._iterates:
            return _Iterated(moves, leak, self._factorised, 1e-3 if self._fits() else 0.3)
        return self._factorised(moves, leak)

    def _factorised(self, moves: sparse.csr_array, leak: Array) -> LeakyChain:
        if self._order.work == math.inf:
            self._order = narrow_order(self._graph, _WIDEST)
        if not self._fits():
            raise ConvergenceError("the chain is too large to factorise, and mixes too slowly")
        self._iterates = False  # Where iterating has failed once, it is not tried again.
        return _Factorised(moves, leak, self._order)


class _Factorised:
    """One leaky chain, factorised by SuperLU in a given order and without pivoting."""

    def __init__(self, moves: sparse.csr_array, leak: Array, order: Order) -> None:
        self._states = states = order.states
        diagonal = (moves @ np.ones(len(leak)) + leak)[states] * DIAGONAL_MARGIN + 1e-300
        rows = np.arange(len(states) + 1, dtype=moves.indptr.dtype)
        matrix = sparse.csr_array((diagonal, rows[:-1], rows)) - permuted(moves, states)
        panel = 1 if order.work < 30 * order.entries else 8  # Panels pay only in dense blocks.
        try:
            self._factors = splu(matrix.tocsc(), "NATURAL", 0.0, 1, panel, {"SymmetricMode": True})
        except RuntimeError:
            raise ConvergenceError("a part of the chain is almost never left") from None

    def _solved(self, right: Array, transposed: str) -> Array:
        solution = np.empty(len(right))
        solution[self._states] = self._factors.solve(right[self._states], transposed)
        return solution

    def visits(self, start: Array) -> Array:
        return self._solved(start, "T")

    def totals(self, reward: Array) -> Array:
        return self._solved(reward, "N")


class _Iterated:
    """One leaky chain, solved by a Krylov method. Where that is slow, `factorise` takes over.

    It is slow once a round leaves more than the share `enough` of the residual.
    """

    def __init__(
        self,
        moves: sparse.csr_array,
        leak: Array,
        factorise: Callable[[sparse.csr_array, Array], LeakyChain],
        enough: float,
    ) -> None:
        self._moves, self._leak, self._factorise, self._enough = moves, leak, factorise, enough
        self._outflow = moves @ np.ones(len(leak)) + leak
        self._jumps = sparse.diags_array(1 / self._outflow) @ moves
        self._factors: LeakyChain | None = None

    def visits(self, start: Array) -> Array:
        found = self._solved(self._jumps.T, start)
        return self._instead().visits(start) if found is None else found / self._outflow

    def totals(self, reward: Array) -> Array:
        found = self._solved(self._jumps, reward / self._outflow)
        return self._instead().totals(reward) if found is None else found

    def _instead(self) -> LeakyChain:
        self._factors = self._factors or self._factorise(self._moves, self._leak)
        return self._factors

    def _solved(self, jumps: sparse.sparray, right: Array) -> Array | None:
        """Solve x = right + jumps · x, until each equation holds within its own rounding."""

        def summed(x: Array) -> Array:
            total = x
            for _ in range(_STEPS - 1):
                total = x + jumps @ total
            return total

        def product(x: Array) -> Array:
            later = x
            for _ in range(_STEPS):
                later = jumps @ later
            return x - later

        operator = LinearOperator(jumps.shape, product, dtype=float)
        solution, slow_modes = np.zeros(len(right)), list[object]()
        for _ in range(0 if self._factors else _ROUNDS):
            residual = right + jumps @ solution - solution
            terms = np.abs(right) + jumps @ np.abs(solution) + np.abs(solution)
            if (np.abs(residual) <= 10 * _ROUNDING * terms + 1e-300).all():
                return solution
            # The rounding of large entries would otherwise hide the errors of small ones.
            residual[np.abs(residual) <= _ROUNDING * terms] = 0
            if not np.isfinite(scale := np.abs(residual).max()):
                break
            step, failed = lgmres(
                operator, residual / scale, rtol=1e-8, maxiter=_RESTARTS, outer_v=slow_modes
            )
            if failed and not norm(scale * product(step) - residual) < self._enough * norm(
                residual
            ):
                break
            solution += scale * summed(step)
        return None


class Refined:
    """A chain whose answers are corrected by their residuals, in extended precision.

    That wins back the digits which a long chain loses, as long as it has kept a few.
    """

    def __init__(self, chain: LeakyChain, moves: sparse.csr_array, leak: Array) -> None:
        self._chain, self._moves = chain, moves.astype(np.longdouble)
        self._outflow = self._moves @ np.ones(len(leak)) + leak

    def visits(self, start: Array) -> Array:
        return self._corrected(self._chain.visits, self._moves.T, start)

    def totals(self, reward: Array) -> Array:
        return self._corrected(self._chain.totals, self._moves, reward)

    def _corrected(
        self, solve: Callable[[Array], Array], moves: sparse.sparray, right: Array
    ) -> Array:
        solution = solve(right)
        for _ in range(5):
            step = solve((right + moves @ solution - self._outflow * solution).astype(float))
            solution = solution + step
            if np.abs(step).max() <= 1e-8 * np.abs(solution).max():
                break
        return solution

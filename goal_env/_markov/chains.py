"""Where a Markov chain spends its time in the long run, from a given start.

Chains may be periodic, may have several closed classes, and may be nearly decomposable.
Only the moves between different states are read; the diagonal is whatever remains.
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy import sparse
from scipy.linalg import lapack
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from goal_env._errors import ConvergenceError
from goal_env._markov.elimination import DIAGONAL_MARGIN, Elimination, LeakyChain, bandwidths
from goal_env._types import Array, Record

_SMALL = 200  # below this many states, dense matrices are quicker than sparse ones
_MOST_BAND_ENTRIES = 2**26
_TOO_FAR_APART = "the chain has parts joined by probabilities below 1e-300"

#: A square matrix, dense or sparse.
Matrix: TypeAlias = Array | sparse.csr_array
_Factorise: TypeAlias = Callable[[Matrix, Array], LeakyChain]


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


class _SparseChain:
    """One leaky chain, factorised by SuperLU. With `in_order`, the states are not reordered."""

    def __init__(self, moves: sparse.csr_array, leak: Array, *, in_order: bool = False) -> None:
        matrix = sparse.diags_array((moves.sum(axis=1) + leak) * DIAGONAL_MARGIN) - moves
        options: Record = {"diag_pivot_thresh": 0.0, "relax": 1, "panel_size": 1}
        if in_order:
            options |= {"permc_spec": "NATURAL", "options": {"SymmetricMode": True}}
        self._factors = splu(sparse.csc_matrix(matrix.T), **options)

    def visits(self, start: Array) -> Array:
        return self._factors.solve(start)

    def totals(self, reward: Array) -> Array:
        return self._factors.solve(reward, trans="T")


def allowed_loss(states: int) -> float:
    """Return how much probability rounding may lose before a chain is solved again with care."""
    return 1e-11 if states <= 5000 else 1e-8  # care is slow on long chains


def closed_classes(moves: Matrix) -> list[Array]:
    """Return the states of each communicating class that cannot be left."""
    graph = sparse.csr_array(moves != 0)
    count, label = csgraph.connected_components(graph, connection="strong")
    if count == 1:
        return [np.arange(len(label))]
    rows, cols = graph.nonzero()
    closed = np.ones(count, dtype=bool)
    closed[label[rows[label[rows] != label[cols]]]] = False
    states = np.flatnonzero(closed[label])
    states = states[np.argsort(label[states], kind="stable")]
    return np.split(states, np.flatnonzero(np.diff(label[states])) + 1)


def long_run(transition: Matrix, start: Array, duration: Array | None = None) -> Array:
    """Return the long-run visits to each state per unit of time, in expectation over the run.

    A visit to state k lasts `duration[k]`, by default 1.
    """
    duration = np.ones(len(start)) if duration is None else duration
    if 1 < len(start) <= _SMALL and isinstance(transition, np.ndarray):
        # The usual case needs no search for classes: every state reaches one anchor.
        dense = transition - np.diag(np.diag(transition))
        law, accurate = _visits_between_returns(
            dense, int(dense.sum(axis=0).argmax()), factorise_quickly
        )
        if accurate:
            return law / (law @ duration)
    moves = sparse.csr_array(transition)
    moves = moves - sparse.diags_array(moves.diagonal())
    moves.eliminate_zeros()
    distance = csgraph.dijkstra(moves, indices=np.flatnonzero(start), min_only=True)
    reached = np.flatnonzero(np.isfinite(distance))
    moves = moves[reached][:, reached]
    classes = closed_classes(moves)
    arrivals = _absorption_probabilities(moves, start[reached], classes)
    rates = np.zeros(len(start))
    for states, chance in zip(classes, arrivals, strict=True):
        law = _stationary(moves[states][:, states]) if len(states) > 1 else np.ones(1)
        rates[reached[states]] = chance * law / (law @ duration[reached[states]])
    return rates


def _absorption_probabilities(moves: sparse.csr_array, start: Array, classes: list[Array]) -> Array:
    """Return the probability of ending in each closed class."""
    if len(classes) == 1:
        return np.ones(1)
    transient = np.ones(len(start), dtype=bool)
    transient[np.concatenate(classes)] = False
    landed = start
    if transient.any():
        visits, accurate = _visits(moves, transient, start, factorise_quickly)
        if not accurate:
            visits, _ = _visits(moves, transient, start, factorise_carefully)
        landed = start + visits @ moves
    chances = np.array([landed[states].sum() for states in classes])
    return chances / chances.sum()


def _stationary(moves: sparse.csr_array) -> Array:
    """Return the stationary law of an irreducible chain, from the visits between returns.

    The returns are to one state, the anchor. Those to a rare state take too long to compute
    accurately, so each try anchors at the mode of the try before.
    """
    # A few steps of a lazy copy of the chain guess at the mode, which may save a second try.
    law = np.ones(moves.shape[0])
    inflow = moves.T.tocsr()
    stay = 1.5 - moves.sum(axis=1)
    for _ in range(min(moves.shape[0] // 200, 500)):
        law = (inflow @ law + stay * law) / 1.5
    anchor = int((inflow @ law).argmax())
    for factorise in (factorise_quickly, factorise_quickly, factorise_carefully):
        law, accurate = _visits_between_returns(moves, anchor, factorise)
        if accurate:
            break
        anchor = int(law.argmax())
    return law / law.sum()


def _visits_between_returns(
    moves: Matrix, anchor: int, factorise: _Factorise
) -> tuple[Array, bool]:
    """Return the visits to each state for each one to `anchor`, and whether they are accurate."""
    is_anchor = np.arange(moves.shape[0]) == anchor
    visits, accurate = _visits(moves, ~is_anchor, is_anchor @ moves, factorise)
    return visits + is_anchor, accurate


def _visits(
    moves: Matrix, inside: Array, start: Array, factorise: _Factorise
) -> tuple[Array, bool]:
    """Return the expected visits before the chain leaves `inside`, and if they are accurate."""
    chain, accurate = leaky_part(moves, inside, factorise)
    visits = np.zeros(len(inside))
    with np.errstate(all="ignore"):
        visits[inside] = chain.visits(start[inside])
    if not np.isfinite(visits).all():
        if factorise is factorise_carefully:
            raise ConvergenceError(_TOO_FAR_APART)
        return visits, False
    return visits, accurate


def leaky_part(moves: Matrix, inside: Array, factorise: _Factorise) -> tuple[LeakyChain, bool]:
    """Factorise the chain until it leaves `inside`, and say whether that kept its probability."""
    rows = moves[inside]
    leak = rows @ (~inside).astype(float)
    with np.errstate(all="ignore"):
        chain = factorise(rows[:, inside], leak)
        accurate = bool(np.abs(chain.totals(leak) - 1).max() <= allowed_loss(len(leak)))
    if factorise is factorise_carefully and not accurate:
        raise ConvergenceError(_TOO_FAR_APART)
    return chain, accurate


def factorise_quickly(moves: Matrix, leak: Array) -> LeakyChain:
    """Factorise a leaky chain by LAPACK or SuperLU, which lose digits if the leak is tiny."""
    if isinstance(moves, np.ndarray):
        return DenseChain(moves, leak)
    if len(leak) <= _SMALL or moves.nnz > 0.05 * len(leak) ** 2:
        return DenseChain(moves.toarray(), leak)
    return _SparseChain(moves, leak)


def factorise_in_order(moves: sparse.csr_array, leak: Array) -> LeakyChain:
    """Do the same for states that are already in an order in which little fills in."""
    return _SparseChain(moves, leak, in_order=True)


def factorise_carefully(moves: sparse.csr_array, leak: Array) -> LeakyChain:
    """Factorise a leaky chain by the slower elimination that keeps every digit."""
    entries = moves.tocoo()
    if len(leak) * sum(bandwidths(entries.row, entries.col)) > _MOST_BAND_ENTRIES:
        raise ConvergenceError("the chain is nearly decomposable, and too large to solve with care")
    return Elimination(entries.row, entries.col, entries.data, leak)

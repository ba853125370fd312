"""An order of a chain's states in which little fills in, and the size of its factors there.

A *hub* is a state with far more neighbours than most, such as one that a reset leads to. Hubs come
last. The others mostly fall into small strongly connected blocks, which are put so that steps lead
onward only. Counters that climb until they are reset then fill in nothing but the hubs' rows.
Within a large block, as in a grid, a ring or a tree, the order is that of least degree.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import spilu

from goal_env._support.types import Array

_SMALL_BLOCK = 64  # The order within a block of up to this many states hardly matters.
_MOST_HUBS = 8192
_SAMPLES = 24


class Order(NamedTuple):
    """The states in their order, and about how many entries and operations their factors take."""

    states: Array
    entries: float
    work: float


def narrow_order(graph: sparse.csr_array, widest: float) -> Order:
    """Order the states of a graph, for any chain that takes only its steps.

    Ordering is slow where it does little good. So if a block seems to have no cut of at most
    `widest` states, the work is given as infinite.
    """
    size = graph.shape[0]
    sources, targets = np.repeat(np.arange(size), np.diff(graph.indptr)), graph.indices
    degree = np.diff(graph.indptr) + np.bincount(targets, minlength=size)

    def parts(factor: int) -> tuple[Array, Array, Array]:
        is_hub = degree > factor * (np.median(degree) + 2)
        is_hub &= np.count_nonzero(is_hub) <= _MOST_HUBS
        inner = only(graph, ~is_hub[sources] & ~is_hub[targets])
        # SciPy numbers the blocks so that each leads only to lower ones. Only speed relies on that.
        block = csgraph.connected_components(inner, connection="strong")[1]
        return is_hub, block, np.bincount(block)[block] > _SMALL_BLOCK

    # Of two ways to tell the hubs, the better leaves fewer states that are hard to eliminate.
    is_hub, block, is_large = min(parts(10), parts(3), key=lambda one: (one[0] | one[2]).sum())
    rank = np.arange(size)
    if is_large.any():
        within = only(graph, (block[sources] == block[targets]) & is_large[sources])
        within = within + within.T
        if _width(within, int(np.bincount(block)[block].argmax())) > widest:
            return Order(rank, math.inf, math.inf)
        rank = _least_degree_first(within)
    states = np.lexsort((rank, -block, is_hub))
    hubs = float(np.count_nonzero(is_hub))
    if not is_large.any() and hubs * graph.nnz + hubs**3 < 1e8:
        return Order(states, graph.nnz + hubs * size, hubs * graph.nnz + hubs**3)
    return Order(states, *size_of_factors(permuted(graph, states)))


def only(graph: sparse.csr_array, is_kept: Array) -> sparse.csr_array:
    """Return the graph of some of the steps."""
    kept = sparse.csr_array((is_kept * 1.0, graph.indices.copy(), graph.indptr.copy()), graph.shape)
    kept.eliminate_zeros()
    return kept


def permuted(matrix: sparse.csr_array, states: Array) -> sparse.csr_array:
    """Return the matrix of some states, in their order. No step may leave them."""
    index = np.zeros(matrix.shape[1], matrix.indices.dtype)
    index[states] = np.arange(len(states))
    rows = matrix[states]
    return sparse.csr_array((rows.data, index[rows.indices], rows.indptr), (len(states),) * 2)


def _width(graph: sparse.csr_array, state: int) -> int:
    """Return about how many states it takes to cut the block of this one in two."""
    depth = csgraph.dijkstra(graph, indices=state, unweighted=True)
    inside = np.isfinite(depth)
    cycles = np.diff(graph.indptr)[inside].sum() // 2 - inside.sum()  # A tree has none.
    return int(min(np.bincount(depth[inside].astype(int)).max(), cycles))


def _least_degree_first(graph: sparse.csr_array) -> Array:
    """Return each state's index in SuperLU's order, from a factorisation that keeps nothing."""
    matrix = sparse.csc_array(sparse.diags_array(graph.sum(axis=1) + 1) - graph)
    options = {"SymmetricMode": True}
    return spilu(matrix, 1.0, 1, "basic", "MMD_AT_PLUS_A", 0.0, 1, 1, options).perm_c


def size_of_factors(graph: sparse.csr_array) -> tuple[float, float]:
    """Estimate the entries and the work of a factorisation, from some of its pivots.

    A pivot's row has an entry for each later state that it reaches through earlier ones, and its
    column for each that reaches it so. The last pivots have most, so they are sampled densely.
    """
    size, graphs = graph.shape[0], (graph, graph.T.tocsr())
    from_end = np.unique(np.geomspace(1, size, _SAMPLES).astype(int))

    def later_states(graph: sparse.csr_array, pivot: int) -> int:
        ends = np.minimum(graph.indptr, last := graph.indptr[pivot + 1])
        earlier = sparse.csr_array((graph.data[:last], graph.indices[:last], ends), graph.shape)
        return int((csgraph.breadth_first_order(earlier, pivot, True, False) > pivot).sum())

    rows, columns = np.array([[later_states(one, size - k) for k in from_end] for one in graphs])
    entries, work = np.trapezoid([rows + columns, 1.0 * rows * columns], from_end)
    return float(entries + graph.nnz), float(work + graph.nnz)

"""A chain, seen from one renewal to the next.

A *renewal* is a visit to one of a few states, the *anchors*. Between two the chain makes an
*excursion*, which is a leaky chain. If every state soon leads to an anchor, that is solved without
any loss of digits. All that is slow or rare in the chain is then in the small chain of renewals,
which can be solved with care (`renewals.py`).

Each closed class needs an anchor. So does each *trap*: a set of states that is hardly ever left.

With K anchors, the moves between renewals are [K, K], and a long-run mean is the mean reward of an
excursion over its mean length (the renewal-reward theorem; Ross, Stochastic Processes, 3.6).
"""

from typing import Protocol, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from goal_env._markov.elimination import NO_LOSS, LeakyChain
from goal_env._markov.linear import Refined, Solver
from goal_env._markov.orders import only
from goal_env._support.errors import ConvergenceError
from goal_env._support.types import Array

#: A square matrix, dense or sparse.
Matrix: TypeAlias = Array | sparse.csr_array

MOST_TRAPS = 1000
_ROUNDS = 30
_MOST_LOSS = 1e-8  # A chain may lose so much probability once it has been refined.
_FAINT, _FEW = 1e-3, 100  # A few parts that only faint steps leave are taken for traps at once.
_RETURNS = 1e3  # A state is in a trap if runs from all the states visit it so often on average.


class Excursions(Protocol):
    """What a chain does from each renewal until the next."""

    #: What each renewal is called where it was made: the number of its anchor, say.
    anchors: Array
    #: The probability that the next renewal is a given other one. The diagonal is 0.
    moves: Matrix

    def totals(self, reward: Array) -> Array:
        """Return the mean sum of a reward over an excursion from each renewal."""

    def stationary(self, rates: Array) -> Array:
        """Return the share of slots in each state, if renewals come at these rates."""

    def values(self, reward: Array, at_renewals: Array) -> Array:
        """Return from each state the mean reward until the next renewal, plus that one's value."""


def closed_classes(moves: Matrix) -> list[Array]:
    """Return the states of each communicating class that cannot be left."""
    if moves.shape[0] == 1:
        return [np.zeros(1, int)]
    graph = moves if sparse.issparse(moves) else sparse.csr_array(moves != 0)
    count, label = csgraph.connected_components(graph, connection="strong")
    if count == 1:
        return [np.arange(len(label))]
    before, closed = np.repeat(label, np.diff(graph.indptr)), np.ones(count, dtype=bool)  # type: ignore[union-attr]
    closed[before[before != label[graph.indices]]] = False  # type: ignore[union-attr]
    states = np.flatnonzero(closed[label])
    states = states[np.argsort(label[states], kind="stable")]
    return np.split(states, np.flatnonzero(np.diff(label[states])) + 1)


def likely_states(moves: sparse.csr_array) -> Array:
    """Return a rough guess at how often each state is entered, from a few lazy steps."""
    inflow, distribution = moves.T, np.ones(moves.shape[0])
    stay = 1.5 - moves @ distribution
    for _ in range(min(moves.shape[0] // 200, 50)):
        distribution = (inflow @ distribution + stay * distribution) / 1.5
    return inflow @ distribution


class SparseExcursions:
    """The excursions of a listed chain, between anchors that it finds itself.

    Args:
        moves: the probabilities of the steps between different states.
        solver: one whose graph has all those steps.
        weights: roughly how often each state is entered. Each closed class is anchored at its most.
        traps: states that are likely to be needed as anchors too.
    """

    def __init__(
        self, moves: sparse.csr_array, solver: Solver, weights: Array, traps: Array | None = None
    ) -> None:
        self._steps, self._outflow = moves, moves @ np.ones(moves.shape[0])
        is_anchor, classes = np.zeros(moves.shape[0], bool), closed_classes(moves)
        is_anchor[[states[weights[states].argmax()] for states in classes]] = True
        is_likely = moves.data > _FAINT * np.repeat(self._outflow, np.diff(moves.indptr))
        if not is_likely.all() and len(parts := closed_classes(only(moves, is_likely))) <= _FEW:
            is_anchor[[states[weights[states].argmax()] for states in parts]] = True
        if traps is not None:
            is_anchor[traps] = True
        self._chain = self._accurate_chain(solver, is_anchor)
        self.anchors = np.flatnonzero(is_anchor)
        self._is_anchor = is_anchor
        is_alone = np.zeros(len(is_anchor), bool)  # No other renewal can follow such a one.
        for states in classes:
            is_alone[states] = np.count_nonzero(is_anchor[states]) == 1
        self.moves = self._next_renewals(np.flatnonzero(~is_alone[self.anchors]))

    def _accurate_chain(self, solver: Solver, is_anchor: Array) -> LeakyChain:
        """Mark more anchors, until the chain that leaks at them keeps its probability."""
        steps, most = self._steps, np.count_nonzero(is_anchor) + MOST_TRAPS
        for _ in range(_ROUNDS):
            parts = steps.data * ~is_anchor[steps.indices], steps.indices, steps.indptr
            inner, leak = sparse.csr_array(parts, steps.shape), steps @ is_anchor
            leak[self._outflow == 0] = 1
            try:
                chain = solver.leaky(inner, leak)
                loss = np.abs(chain.totals(leak) - 1).max()
            except ConvergenceError:
                loss = np.inf
            if loss <= NO_LOSS:
                return chain
            if not loss < 1.001:  # With a faint leak everywhere, even such a chain shows its traps.
                chain = solver.leaky(inner, leak + 1e-9 * self._outflow)
            if not len(traps := _traps(inner, chain, self._outflow)):
                refined = Refined(chain, inner, leak)
                if loss < 1e-3 and np.abs(refined.totals(leak) - 1).max() <= _MOST_LOSS:
                    return refined
                break
            del chain  # Two factorisations are then never held at once.
            is_anchor[traps] = True
            if np.count_nonzero(is_anchor) > most:
                break
        raise ConvergenceError("the chain has too many parts that are almost never left")

    def _next_renewals(self, followed: Array) -> Matrix:
        """Return `moves`, which is sparse if there are very many closed classes."""
        count = len(self.anchors)
        moves = (
            np.zeros((count, count)) if count <= 2 * MOST_TRAPS else sparse.lil_array((count,) * 2)
        )
        for renewal in followed:
            row = (self.stationary(np.arange(count) == renewal) @ self._steps)[self.anchors]
            row[renewal] = 0
            moves[renewal] = np.where(row > 1e-300, row, 0)
        return moves if isinstance(moves, np.ndarray) else moves.tocsr()

    def first_renewal(self, start: Array) -> Array:
        """Return the distribution of the first renewal, given that of the first state."""
        return (start + self._chain.visits(start * ~self._is_anchor) @ self._steps)[self.anchors]

    def totals(self, reward: Array) -> Array:
        return self._chain.totals(reward)[self.anchors]

    def stationary(self, rates: Array) -> Array:
        start = np.zeros(len(self._is_anchor))
        start[self.anchors] = rates
        return np.maximum(self._chain.visits(start), 0)

    def values(self, reward: Array, at_renewals: Array) -> Array:
        ends = np.zeros(len(reward))
        ends[self.anchors] = at_renewals
        values = self._chain.totals(reward + self._steps @ ends if at_renewals.any() else reward)
        values[self.anchors] = at_renewals
        return values


def _traps(moves: sparse.csr_array, chain: LeakyChain, outflow: Array) -> Array:
    """Return the most visited state of each of the deepest traps of a leaky chain."""
    size = len(outflow)
    entries = np.nan_to_num(np.abs(chain.visits(np.ones(size))) * outflow)
    if entries.max() <= _RETURNS * size:
        return np.zeros(0, int)
    deep = np.flatnonzero(entries > max(entries.max() / 100, _RETURNS * size / 2))
    deep = deep[np.argsort(-entries[deep], kind="stable")]
    likely = (sparse.diags_array(1 / outflow[deep]) @ moves[deep][:, deep]) > 1e-4
    trap = csgraph.connected_components(likely, directed=False)[1]
    return deep[np.unique(trap, return_index=True)[1]]

"""Where a Markov chain spends its time in the long run, from a given start.

Chains may be periodic, may have several closed classes, and may be nearly decomposable.
Only the moves between different states are read; the diagonal is whatever remains.

For the moves P [S, S] and a start [S], the result is the Cesàro limit of start · Pᵗ. In each closed
class it solves μ = μ · P (Puterman, 1994, appendix A).
"""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from goal_env._markov.elimination import NO_LOSS
from goal_env._markov.excursions import Matrix, SparseExcursions, closed_classes, likely_states
from goal_env._markov.linear import Solver
from goal_env._markov.orders import permuted
from goal_env._markov.renewals import RenewalChain, class_distributions, dense_part, leaky_chain
from goal_env._support.errors import ConvergenceError
from goal_env._support.types import Array

_SMALL = 200
_TOO_FAR_APART = "the chain has parts joined by probabilities below 1e-300"


def scaled_rows(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    """Return the matrix with each row multiplied by its factor."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def steps_to(targets: Array, moves: sparse.csr_array) -> Array:
    """Return the fewest steps from each state to one of the targets, or infinity."""
    return csgraph.dijkstra(moves.T, indices=targets, min_only=True, unweighted=True)


def long_run(
    transition: Matrix, start: Array, duration: Array | None = None, solver: Solver | None = None
) -> Array:
    """Return the long-run visits to each state per unit of time, in expectation over the run.

    A visit to state k lasts `duration[k]`, by default 1. A `solver` must know all the steps.
    """
    duration = np.ones(len(start)) if duration is None else duration
    with np.errstate(all="ignore"):
        if len(start) <= _SMALL and isinstance(transition, np.ndarray):
            # The usual case needs no search for classes: every state reaches one root.
            dense = transition - np.diag(np.diag(transition))
            chain = RenewalChain(dense, int(dense.sum(axis=0).argmax()))
            if np.abs(chain.reach - 1).max() <= NO_LOSS:
                return chain.distribution / (chain.distribution @ duration)
        moves = sparse.csr_array(transition)
        moves = moves - sparse.diags_array(moves.diagonal())
        moves.eliminate_zeros()
        classes = closed_classes(moves)
        if len(classes) > 1:
            is_reached = np.isfinite(steps_to(np.flatnonzero(start), moves.T))
            classes = [states for states in classes if is_reached[states[0]]]
        closed = np.concatenate(classes)
        label = np.repeat(np.arange(len(classes)), list(map(len, classes)))
        excursions = _excursions(moves, closed, solver)
        if len(of_renewals := closed_classes(excursions.moves)) > len(classes):
            raise ConvergenceError(_TOO_FAR_APART)
        visits = excursions.stationary(class_distributions(excursions.moves, of_renewals))
        probs: Array = np.ones(1)
        if len(classes) > 1:
            probs = np.bincount(label, _arrivals(moves, start, is_reached, closed, solver))
        rates = np.zeros(len(start))
        times = np.bincount(label, visits * duration[closed])
        rates[closed] = visits * (probs / probs.sum() / times)[label]
    if not np.isfinite(rates).all():
        raise ConvergenceError(_TOO_FAR_APART)
    return rates


def _excursions(moves: sparse.csr_array, states: Array, solver: Solver | None) -> SparseExcursions:
    """Return the excursions on some states that no step leaves."""
    own = permuted(moves, states)
    return SparseExcursions(
        own, solver.on(states, own) if solver else Solver(own), likely_states(own)
    )


def _arrivals(
    moves: sparse.csr_array, start: Array, is_reached: Array, closed: Array, solver: Solver | None
) -> Array:
    """Return for each of the `closed` states the probability that it is the first of them to be
    met.
    """
    is_open = is_reached.copy()
    is_open[closed] = False
    stopped = scaled_rows(moves, is_open).copy()
    stopped.eliminate_zeros()
    states = np.concatenate([closed, np.flatnonzero(is_open)])
    excursions = _excursions(stopped, states, solver)
    first = excursions.first_renewal(start[states])
    arrivals, traps = first[: len(closed)], np.arange(len(closed), len(first))
    if len(traps):
        onward = excursions.moves[traps][:, : len(closed)]
        among = leaky_chain(dense_part(excursions.moves, traps), onward.sum(axis=1), careful=True)
        arrivals = arrivals + among.visits(first[traps]) @ onward
    return arrivals

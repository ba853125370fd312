"""Long-run means and relative values of rewards, on a chain that has one closed class.

The chain is cut at one state, the anchor, and the excursions from there are factorised. That keeps
the digits of rare states and steep rewards too. Most large models are made of counters that climb
until they are reset, and have an order of states in which hardly anything fills in. The factors of
other large chains may fill in, but those mostly mix quickly. There a Krylov method is tried first,
and its answer is kept only if its residuals prove it.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import bicgstab

from goal_env._markov.chains import (
    factorise_carefully,
    factorise_in_order,
    factorise_quickly,
    leaky_part,
)
from goal_env._types import Array

_FEWEST_LARGE = 1500  # Fewer states than this are factorised quickly, however they are joined.
_MOST_FILL, _HUBS_PROBED = 4e7, 16
_ITERATIONS, _ROUNDS = 150, 3
_PROVEN = 2e-11  # A Krylov method's residuals must be below this share of the mean reward.


class Evaluation(NamedTuple):
    """The stationary law, and for each column of the rewards its mean and its relative values."""

    law: Array
    means: Array
    values: Array


def hubs_last(graph: sparse.csr_array) -> Array | None:
    """Return an order of a strongly connected graph in which little fills in, if one is found.

    In the order of a breadth-first search, a *hub* is a state that some step leads back to. The
    other states form a triangular block, so only the rows of the hubs fill in.
    """
    size, steps = graph.shape[0], graph.tocoo()
    order = csgraph.breadth_first_order(graph, np.bincount(steps.col).argmax(), True, False)
    place, is_hub = np.argsort(order), np.zeros(size, bool)
    is_hub[steps.col[place[steps.col] < place[steps.row]]] = True
    if not 0 < len(hubs := np.flatnonzero(is_hub)) <= 6 * size**0.5:
        return None
    onward = graph @ sparse.diags_array(1.0 - is_hub)
    onward.eliminate_zeros()
    probed = np.random.default_rng(0).choice(hubs, _HUBS_PROBED)
    reach = np.mean([len(csgraph.breadth_first_order(onward, hub, True, False)) for hub in probed])
    is_sparse = reach * len(hubs) <= _MOST_FILL
    return order[np.argsort(is_hub[order], kind="stable")] if is_sparse else None


class UnichainSolver:
    """It evaluates chains whose steps are all in one strongly connected `graph`, one by one."""

    def __init__(self, graph: sparse.csr_array) -> None:
        self._is_large = graph.shape[0] >= _FEWEST_LARGE
        self._order = hubs_last(graph) if self._is_large else None
        self._failures = 0  # This counts how often in a row the Krylov method has failed.
        self._law = graph.sum(axis=0)  # The last chain's law tells where to anchor the next.

    def evaluate(self, transition: sparse.csr_array, closed: Array, rewards: Array) -> Evaluation:
        """Evaluate a chain whose closed class is `closed`. `rewards` is indexed [state, column]."""
        moves = transition - sparse.diags_array(transition.diagonal())
        moves.eliminate_zeros()
        anchor, found = int(closed[self._law[closed].argmax()]), None
        if (order := self._order) is not None:
            place = np.argsort(order)
            law, means, values = _factorised(
                moves[order][:, order], place[closed], place[anchor], rewards[order], in_order=True
            )
            found = Evaluation(law[place], means, values[place])
        elif self._is_large and self._failures < 2:
            with np.errstate(all="ignore"):
                found = _iterated(moves, closed, anchor, rewards)
            self._failures = 0 if found else self._failures + 1
        found = found or _factorised(moves, closed, anchor, rewards)
        self._law = found.law
        return found


def _factorised(
    moves: sparse.csr_array, closed: Array, anchor: int, rewards: Array, *, in_order: bool = False
) -> Evaluation:
    """Returns to a rare anchor take too long to be accurate, so the anchor moves to the mode."""
    size = len(rewards)
    law, values = np.zeros(size), np.zeros(rewards.shape)
    if size == 1:
        return Evaluation(law + 1, rewards[0], values)
    quickly = factorise_in_order if in_order else factorise_quickly
    for factorise in (quickly,) * 3 + (factorise_carefully,) * 2:
        others = np.arange(size) != anchor
        chain, is_accurate = leaky_part(moves, others, factorise)
        visits = np.ones(size)
        with np.errstate(all="ignore"):
            visits[others] = chain.visits((~others @ moves)[others])
        mode = int(closed[np.nan_to_num(np.abs(visits[closed])).argmax()])
        if is_accurate and visits[mode] <= 1e3:
            break
        anchor = mode
    law[closed] = visits[closed] / visits[closed].sum()
    means = law @ rewards
    for column, mean in enumerate(means):
        values[others, column] = chain.totals(rewards[others, column] - mean)
    return Evaluation(law, means, values)


def _iterated(
    moves: sparse.csr_array, closed: Array, anchor: int, rewards: Array
) -> Evaluation | None:
    """Solve (I − P)·h + g = r with h = 0 at the anchor, whose unknown is then free to hold g."""
    size = len(rewards)
    is_anchor = np.arange(size) == anchor
    generator = sparse.diags_array(moves.sum(axis=1)) - moves
    ones = sparse.csr_array(
        (np.ones(size), np.full(size, anchor), np.arange(size + 1)), moves.shape
    )
    system = generator @ sparse.diags_array(1.0 - is_anchor) + ones
    if (visits := _refined(system.T.tocsr(), 1.0 * is_anchor, 1e-14)) is None:
        return None
    law, values = np.zeros(size), np.zeros(rewards.shape)
    law[closed] = np.maximum(visits[closed], 0)
    law /= law.sum()
    means = law @ rewards
    for column, reward in enumerate(rewards.T):
        if reward.any():
            # The true mean is within the greatest residual of g, whatever h is.
            allowed = _PROVEN * (law @ np.abs(reward) or np.abs(reward[reward != 0]).min())
            solved = _refined(system, reward, allowed / 10)
            if solved is None or abs(solved[anchor] - means[column]) > allowed:
                return None
            values[:, column] = solved * ~is_anchor
    return Evaluation(law, means, values)


def _refined(system: sparse.csr_array, right: Array, allowed: float) -> Array | None:
    """Return a solution whose residuals are all within `allowed`, or None if none is soon found."""
    solution, residual = np.zeros(len(right)), right
    for _ in range(_ROUNDS):
        scale = np.abs(residual).max()
        # A single entry on the right would break the method down, which a little noise prevents.
        guess = 1e-3 * np.random.default_rng(0).random(len(right)) / len(right)
        step = bicgstab(system, residual / scale, guess, rtol=1e-8, maxiter=_ITERATIONS)[0]
        solution = solution + scale * step
        residual = right - system @ solution
        if np.abs(residual).max() <= allowed:
            return solution
        if not np.abs(residual).max() < 1e-4 * scale:
            break
    return None

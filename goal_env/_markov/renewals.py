"""The chain of renewals under a policy with one closed class, in floats or in Decimals.

A policy that sends only at high ages changes its estimate hardly ever, so the chain falls nearly
apart. The relative value between two parts is then a small excess cost over a small probability.
Where the parts tie, as on a symmetric source, that excess is nothing but rounding, and the quotient
is noise of any size. `balanced_values` gives the values without that noise.
"""

from functools import cached_property

import numpy as np

from goal_env._markov.elimination import NO_LOSS, Elimination, LeakyChain
from goal_env._markov.excursions import Matrix
from goal_env._markov.linear import DenseChain
from goal_env._support.types import Array

_LONG_WAY = 1e4  # renewals until the root; rounding in the values grows in proportion
_MOST_WITH_CARE = 1000  # Elimination without LAPACK is slow for more renewals than this.
_DISCOUNT_RATES = (1e-3, 1e-6, 1e-9, 1e-12)
_MOST_CORRECTIONS = 60
_ROUNDING, _HUGE = 1e-12, 1e290


class _WideChain:
    """Elimination in long doubles, in which a product of several tiny probabilities does not
    underflow.

    An answer that is too large for a float is cut down. No proof rests on such a value being right.
    """

    def __init__(self, moves: Array, leak: Array) -> None:
        probs, leak = moves[moves != 0].astype(np.longdouble), leak.astype(np.longdouble)
        self._chain = Elimination(moves.nonzero()[0], moves.nonzero()[1], probs, leak)

    def visits(self, start: Array) -> Array:
        return np.minimum(self._chain.visits(start.astype(np.longdouble)), _HUGE).astype(float)

    def totals(self, reward: Array) -> Array:
        totals = self._chain.totals(reward.astype(np.longdouble))
        return (totals / max(np.abs(totals).max() / _HUGE, 1)).astype(float)


def leaky_chain(moves: Array, leak: Array, careful: bool = False) -> LeakyChain:
    """Factorise a leaky chain of renewals, without subtracting if `careful` or in Decimals."""
    if moves.dtype == object:
        return Elimination(moves.nonzero()[0], moves.nonzero()[1], moves[moves != 0], leak)
    is_careful = careful and len(moves) <= _MOST_WITH_CARE
    return (_WideChain if is_careful else DenseChain)(moves, leak)


class RenewalChain:
    """The chain of renewals, solved as a leaky chain that ends on its return to a root.

    If `careful`, it keeps every digit of its distribution however nearly it falls apart.
    """

    def __init__(self, moves: Array, root: int, careful: bool = False) -> None:
        self.root = root
        self._moves = moves
        inner = moves.copy()
        inner[root] = inner[:, root] = 0
        leak = moves[:, root].copy()
        leak[root] += 1
        self._chain = leaky_chain(inner, leak, careful)
        #: The probability of reaching the root from each renewal, less what rounding lost.
        self.reach = self._chain.totals(leak)
        #: The visits to each renewal for every one to the root.
        self.distribution = self._chain.visits(moves[root])
        self.distribution[root] += 1

    def relative_values(self, excess: Array) -> Array:
        """Return the renewals' relative values, of which the root's is 0.

        `excess` is what an excursion from each renewal costs above the gain.
        """
        values = self._chain.totals(excess)
        values[self.root] -= values[self.root]
        return values

    @cached_property
    def nearly_apart(self) -> bool:
        """Whether the root is so far from some renewal that `relative_values` loses digits."""
        return not np.abs(self._chain.totals(np.ones(len(self.distribution)))).max() < _LONG_WAY

    def balanced_values(self, excess: Array, size: Array, time: Array, guess: Array) -> Array:
        """Return relative values that stay as in the `guess` where parts tie within rounding.

        They are the limit of discounted values. Each correction solves a discounted system for what
        is left of the equations, and the discount weakens only while more than rounding is left.
        `size` is that of the terms of which `excess` is the sum, and `time` an excursion's length.
        """
        moves = self._moves
        outflow = moves.sum(axis=1)
        values = guess - guess[self.root]
        residual = excess + moves @ values - outflow * values
        error = np.inf
        for rate in _DISCOUNT_RATES:
            discounted = DenseChain(
                moves, rate * time / (self.distribution @ time) * self.distribution.sum()
            )
            for _ in range(_MOST_CORRECTIONS):
                values += discounted.totals(residual)
                values -= values[self.root]
                residual = excess + moves @ values - outflow * values
                terms = size + moves @ np.abs(values) + outflow * np.abs(values)
                before = error
                error = np.abs(residual / (terms + 1e-300)).max()
                if not 1e-16 < error < before / 2:
                    break
            if error <= _ROUNDING:
                return values
        return self.relative_values(excess)


def renewal_chain(moves: Array, root: int, careful: bool = False) -> RenewalChain:
    """Return the chain, rooted at `root` unless that is so rare that it would lose digits."""
    for _ in range(
        len(moves) if careful else 2
    ):  # A distribution may overflow before it reaches its mode.
        chain = RenewalChain(moves, root, careful)
        if chain.distribution.max() <= 30:
            break
        root = int(
            (
                chain.distribution if moves.dtype == object else np.nan_to_num(chain.distribution)
            ).argmax()
        )
    return chain


def accurate_chain(moves: Array, root: int) -> RenewalChain:
    """Return the same, and solve it again with care if it has lost digits."""
    chain = renewal_chain(moves, root)
    return chain if chain.reach.min() > 1 - NO_LOSS else renewal_chain(moves, root, careful=True)


def dense_part(moves: Matrix, renewals: Array) -> Array:
    """Return a dense copy of the moves among some renewals."""
    part = moves[renewals][:, renewals]
    return part if isinstance(part, np.ndarray) else part.toarray()


def class_distributions(moves: Matrix, classes: list[Array]) -> Array:
    """Return how often each renewal comes, in proportion to the others of its closed class."""
    distributions = np.zeros(moves.shape[0], moves.dtype)
    distributions[np.concatenate(classes)] = 1
    for renewals in (one for one in classes if len(one) > 1):
        chain = accurate_chain(dense_part(moves, renewals), 0)
        distributions[renewals] = chain.distribution / chain.distribution.max()
    return distributions

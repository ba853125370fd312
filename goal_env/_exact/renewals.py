"""The chain of renewals under a policy with one closed class, in floats or in Decimals."""

import numpy as np

from goal_env._markov.chains import DenseChain
from goal_env._markov.elimination import Elimination, LeakyChain
from goal_env._types import Array


class RenewalChain:
    """Solved as a leaky chain that ends on its return to an anchor."""

    def __init__(self, moves: Array, anchor: int) -> None:
        self.anchor = anchor
        inner = moves.copy()
        inner[anchor] = inner[:, anchor] = 0
        leak = moves[:, anchor].copy()
        leak[anchor] += 1
        self._chain: LeakyChain
        if moves.dtype == object:
            rows, cols = np.nonzero(inner)
            self._chain = Elimination(rows, cols, inner[rows, cols], leak)
        else:
            self._chain = DenseChain(inner, leak)
        #: The chance of reaching the anchor from each renewal, less what rounding lost.
        self.reach = self._chain.totals(leak)
        #: The visits to each renewal for every one to the anchor.
        self.law = self._chain.visits(moves[anchor])
        self.law[anchor] += 1

    def relative_values(self, excess: Array) -> Array:
        """Given what an excursion from each renewal costs above the gain. The anchor's is 0."""
        values = self._chain.totals(excess)
        values[self.anchor] -= values[self.anchor]
        return values


def anchored(moves: Array, anchor: int) -> RenewalChain:
    """Anchored there, or else at a renewal that comes often: returns to a rare one lose digits."""
    chain = RenewalChain(moves, anchor)
    return RenewalChain(moves, int(chain.law.argmax())) if chain.law.max() > 30 else chain

"""Estimating a link whose source is hidden, from the samples that its receiver pulls.

A sample X that replaces a sample J of age K is a draw from Pᴷ[J, ·], so P is fitted to such draws
by expectation-maximisation. A slot's cost is seen without the source that it was paid on. Its mean
is the belief times a column of C, so C is fitted by least squares.
"""

import numpy as np
from scipy.optimize import lsq_linear

from goal_env._core.state import State
from goal_env._link.scenario import Scenario, field_sizes
from goal_env._support.types import Array

_OLDEST_USED = 64  # An older sample says little about single steps, and takes long to fit.
_ROUNDS = 200
_RIDGE = 0.3  # This weighs a prior guess of a cost against slots in which it was paid.


class PulledCounts:
    """The samples that a puller has received, and the costs that it has paid."""

    def __init__(self, link: Scenario) -> None:
        n, ages = link.n_states, field_sizes(link)["sample_age"]
        self._delay = link.delay
        #: The deliveries, indexed [the old sample's age, the old sample, the new one].
        self._samples = np.zeros((min(ages, _OLDEST_USED + 1), n, n))
        # These two are indexed [sample_age, sample, estimate].
        self._slots, self._paid = np.zeros((2, ages, n, n))
        self._lowest, self._highest = np.full(n, np.inf), np.full(n, -np.inf)  # by the estimate

    def add(self, before: State, after: State, cost: Array, delivered: Array) -> None:
        """Count a batch of slots."""
        used = delivered & (before.sample_age < len(self._samples))
        draws = before.sample_age[used], before.sample[used], after.sample[used]
        np.add.at(self._samples, draws, 1)
        age, estimate = after.sample_age, after.estimate
        if not self._delay:  # The action on a fresh sample is never shown, so is taken to be it.
            age = before.sample_age * ~delivered
            estimate = np.where(delivered, after.sample, before.estimate)
        np.add.at(self._slots, (age, after.sample, estimate), 1)
        np.add.at(self._paid, (age, after.sample, estimate), cost)
        np.minimum.at(self._lowest, estimate, cost)
        np.maximum.at(self._highest, estimate, cost)

    def moves(self) -> Array:
        """Return the expected count of each single step of the source, between the samples."""
        samples, n = self._samples, len(self._lowest)
        prior = (1 + n * np.eye(n)) / (20 * n)  # It keeps the chain from falling apart.
        counts = samples[1] + 10 * prior
        for _ in range(_ROUNDS):
            chain = counts / counts.sum(axis=1, keepdims=True)
            powers = _powers(chain, len(samples))
            # This is the gradient of the log-likelihood, summed from the oldest samples down.
            later, gradient = np.zeros((2, n, n))
            for age in range(len(samples) - 1, 0, -1):
                later = samples[age] / powers[age] + later @ chain.T
                gradient += powers[age - 1].T @ later
            counts = chain * gradient + prior
        return counts

    def cost(self, chain: Array) -> Array:
        """Return the costs that best explain what was paid, if the source follows `chain`.

        Each lies within the range seen for its estimate. One never acted on gets the highest cost.
        """
        n, beliefs = len(chain), _powers(chain, len(self._slots))
        is_seen = self._slots.any(axis=(0, 1))
        cost = np.full((n, n), self._highest[is_seen].max() if is_seen.any() else 0.0)
        for estimate in np.flatnonzero(is_seen):
            low, high = self._lowest[estimate], self._highest[estimate]
            slots = self._slots[..., estimate]
            met = slots > 0
            weights = np.sqrt(slots[met])
            shares = (self._paid[..., estimate][met] / slots[met] - low) / (high - low or 1.0)
            design = np.vstack([weights[:, None] * beliefs[met], _RIDGE * np.eye(n)])
            prior = np.arange(n) != estimate
            fitted = lsq_linear(design, np.append(weights * shares, _RIDGE * prior), (0, 1), "bvls")
            cost[:, estimate] = low + (high - low) * fitted.x
        return cost


def _powers(chain: Array, count: int) -> Array:
    """Return the first `count` powers of the chain, from the identity on."""
    powers = [np.eye(len(chain))]
    while len(powers) < count:
        powers.append(powers[-1] @ chain)
    return np.array(powers)

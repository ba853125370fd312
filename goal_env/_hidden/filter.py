"""Bayes's rule: from a belief, an action and the next observation to the next belief.

For a belief b [H] over H hidden states, the action a and the next observation o,

    b'(h') ∝ Σ b(h) · P(h', o | h, a)

(Kaelbling, Littman and Cassandra, 1998, section 3.3).
"""

import functools
from typing import NamedTuple

import numpy as np

from goal_env._model.model import Model, hiding_of, outcomes_of
from goal_env._support.types import Array

_BATCH_EFFORT = 2**20


class Successors(NamedTuple):
    """What may follow some beliefs: an entry for each belief, action and next observation."""

    row: Array
    action: Array
    observed: Array
    probability: Array
    belief: Array
    #: The mean cost, then of each resource, and lastly any duration, given that this is what
    #: happens.
    means: Array


def ranges(firsts: Array, counts: Array) -> tuple[Array, Array]:
    """Return the numbers in some ranges, one range after another, and which range each is from."""
    which = np.repeat(np.arange(len(counts)), counts)
    return np.arange(len(which)) + (firsts - counts.cumsum() + counts)[which], which


class Filter:
    """A model's outcomes, grouped by what an agent sees of each: a *step* between
    two observations.
    """

    def __init__(self, model: Model) -> None:
        self.hiding = hiding = hiding_of(model)
        self._actions, outcomes = model.n_actions, outcomes_of(model)
        state, step = hiding.steps(outcomes)
        order = np.argsort(step, kind="stable")
        self._steps, self._firsts, self._counts = np.unique(
            step[order], return_index=True, return_counts=True
        )
        self._before, self._after = (
            hiding.hidden_state[state[order]],
            hiding.hidden_state[outcomes.next_state[order]],
        )
        self._probability = outcomes.probability[order]
        self._paid = np.column_stack(outcomes.arrays()[3:])[order]
        self._has_durations = outcomes.duration is not None
        self._least, self._most = (
            f.reduceat(self._paid, self._firsts) for f in (np.minimum, np.maximum)
        )
        #: The probability that a run begins with each [observation, hidden state].
        self.start = np.where(hiding.indices >= 0, model.start[hiding.indices], 0)
        # An observation that no run begins with is taken to have all its hidden states alike.
        first = np.where(self.start.any(axis=1, keepdims=True), self.start, hiding.indices >= 0)
        #: The belief after each first observation.
        self.first_beliefs = first / first.sum(axis=1, keepdims=True)

    def step_of(self, observed: Array, action: Array, next_observed: Array) -> Array:
        """Return the number of each step, or −1 for one that cannot happen."""
        codes = (observed * self._actions + action) * len(self.start) + next_observed
        found = np.minimum(self._steps.searchsorted(codes), len(self._steps) - 1)
        return np.where(self._steps[found] == codes, found, -1)

    def resources_and_durations(self, steps: Array) -> tuple[Array, Array | None]:
        """Return what these steps spend, [step, resource], and their durations if they have any."""
        return self.split_means(self._most[steps] * (steps >= 0)[:, None])[1:]

    def split_means(self, means: Array) -> tuple[Array, Array, Array | None]:
        """Return the costs, the resources and any durations in some rows of `Successors.means`."""
        if self._has_durations:
            return means[:, 0], means[:, 1:-1], means[:, -1]
        return means[:, 0], means[:, 1:], None

    def _joint(self, belief: Array, steps: Array) -> tuple[Array, Array, Array, Array]:
        """Return the probability of each step with each next hidden state.

        The rest is by outcome.
        """
        outcome, row = ranges(self._firsts[steps], self._counts[steps] * (steps >= 0))
        probs = belief[row, self._before[outcome]] * self._probability[outcome]
        joint = np.bincount(row * belief.shape[1] + self._after[outcome], probs, belief.size)
        return joint.reshape(belief.shape), outcome, row, probs

    def updated(self, belief: Array, observed: Array, action: Array, next_observed: Array) -> Array:
        """Return the next beliefs of a batch. After what was held impossible, one starts afresh."""
        joint = self._joint(belief, self.step_of(observed, action, next_observed))[0]
        total = joint.sum(axis=1, keepdims=True)
        return np.divide(joint, total, out=self.first_beliefs[next_observed], where=total > 0)

    def _steps_from(self, observed: Array) -> tuple[Array, Array]:
        """Return the first step from each observation, and the first from the next."""
        stride = self._actions * len(self.start)
        return self._steps.searchsorted(observed * stride), self._steps.searchsorted(
            (observed + 1) * stride
        )

    def effort(self, observed: Array) -> Array:
        """Return about how many numbers `successors` works on, for a belief with
        each observation.
        """
        first, end = self._steps_from(observed)
        outcomes = self._firsts[end - 1] + self._counts[end - 1] - self._firsts[first]
        return outcomes + (end - first) * self.start.shape[1]

    def batches(self, observed: Array) -> list[Array]:
        """Split the rows of some beliefs into batches that `successors` has the memory for."""
        batch = np.cumsum(self.effort(observed)) * min(self.start.shape[1], 16) // _BATCH_EFFORT
        return np.split(np.arange(len(observed)), np.flatnonzero(np.diff(batch)) + 1)

    def successors(self, belief: Array, observed: Array) -> Successors:
        """Return all that may follow these beliefs, in their order and then that of the actions."""
        first, end = self._steps_from(observed)
        steps, rows = ranges(first, end - first)
        joint, outcome, step, probs = self._joint(belief[rows], steps)
        paid = [np.bincount(step, probs * x[outcome], len(steps)) for x in self._paid.T]
        can_happen = (probability := joint.sum(axis=1)) > 0
        steps, probability = steps[can_happen], probability[can_happen]
        means = np.transpose(paid)[can_happen] / probability[:, None]
        pair, next_observed = np.divmod(self._steps[steps], len(self.start))
        return Successors(
            rows[can_happen],
            pair % self._actions,
            next_observed,
            probability,
            joint[can_happen] / probability[:, None],
            np.clip(means, self._least[steps], self._most[steps]),  # A sure amount stays exact.
        )


@functools.lru_cache(maxsize=4)
def _filter(model: Model) -> Filter:
    return Filter(model)


def filter_of(model: Model) -> Filter:
    """Return a model's filter, which is the same for any budgets."""
    return _filter(model.replace(budget=None))

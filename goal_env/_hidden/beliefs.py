"""The beliefs that a model can reach, as the states of an ordinary model.

If they end, that model's optimal policy is a controller with a finite memory. Otherwise they are
spread over a grid, and the model has a lower bound.
"""

import functools
import itertools
from collections import namedtuple
from collections.abc import Sequence
from functools import cached_property
from typing import Any, cast

import numpy as np

from goal_env._hidden.belief_grids import Grid, Merging, Net, Spread, Unrounded
from goal_env._hidden.filter import filter_of
from goal_env._model.model import Model, extras_of, hiding_of, model_of, outcomes_of
from goal_env._model.outcomes import Outcomes
from goal_env._storage.documents import MOST_MODEL_STATES
from goal_env._support.progress import progress, stage
from goal_env._support.types import Array

#: So many beliefs, or twice the model's states, may be listed in search of their end.
MOST_EXACT = 150_000
#: A grid is refined until it would have more points than this, or than twice the states.
MOST_ON_GRID = 20_000
_OUTCOMES_EACH, _EFFORT_EACH = 40, 5000  # A listing may take so much for each point allowed.
_MOST_BATCHES = 30_000
_FINEST = 4096


class TooMany(Exception):
    """The beliefs are past a limit of size."""


class Beliefs:
    """The points of a net that can be reached, each with an observation.

    Attributes:
        hidden: the model whose beliefs they are.
        observation, point: those of each state of `model`.
    """

    def __init__(self, hidden: Model, belief_grid: Net, most: float) -> None:
        self.belief_grid, self.hidden, bayes = belief_grid, hidden, filter_of(hidden)
        hidden_states = bayes.start.shape[1]
        self._factors = np.random.default_rng(0).integers(
            2**64, size=hidden_states + 1, dtype=np.uint64
        )
        self._indices: dict[int, int] = {}
        found: list[tuple[Array, Array]] = []

        def placed(observed: Array, spread: Spread) -> Array:
            """Number the points, and keep those that are new."""
            codes, first, same = np.unique(self._codes(observed, spread), True, True)
            known = len(self._indices)
            indices = np.array(
                [self._indices.setdefault(x, len(self._indices)) for x in codes.tolist()]
            )
            if len(new := first[indices >= known]):
                found.append((observed[spread.row[new]], spread.point[new]))
            return indices[same]

        first = np.flatnonzero(bayes.start.any(axis=1))
        spread = belief_grid.spread(bayes.first_beliefs[first])
        self.start = np.bincount(
            placed(first, spread), bayes.start[first].sum(axis=1)[spread.row] * spread.weight
        )
        parts, done, effort, outcomes = [], 0, 0, 0
        for number, (observations, points) in enumerate(found):  # The list grows.
            for rows in bayes.batches(observations):
                after = bayes.successors(points[rows], observations[rows])
                spread = belief_grid.spread(after.belief)
                pair = ((done + after.row) * hidden.n_actions + after.action)[spread.row]
                prob = after.probability[spread.row] * spread.weight
                parts.append((pair, prob, placed(after.observed, spread), after.means[spread.row]))
                done, outcomes = done + len(rows), outcomes + len(pair)
                effort += bayes.effort(observations[rows]).sum() + spread.point.size
                size = max(len(self._indices), outcomes / _OUTCOMES_EACH, effort / _EFFORT_EACH)
                if size > most or (number > _MOST_BATCHES and most < np.inf):
                    raise TooMany
                progress(size / most)
        self.observed, self.point = map(np.concatenate, zip(*found, strict=True))
        self._parts = list(map(np.concatenate, zip(*parts, strict=True)))

    def _codes(self, observed: Array, spread: Spread) -> Array:
        """Return a hash of each point and its observation.

        Two agree by chance once in 10¹⁹ times.
        """
        keys = np.column_stack([observed[spread.row], spread.key]).astype(np.uint64)
        return keys @ self._factors

    @cached_property
    def model(self) -> Model:
        """The model of these beliefs, without a budget. Its states end with the field `belief`."""
        hiding = hiding_of(self.hidden)
        cls = cast(Any, namedtuple)("State", [*hiding.visible, "belief"])
        states = [
            cls(*hiding.observations[observed], tuple(point))
            for observed, point in zip(self.observed.tolist(), self.point.tolist(), strict=True)
        ]
        return self.model_over(states, self.observed, self._parts)

    def model_over(self, states: Sequence[Any], observed: Array, parts: Sequence[Array]) -> Model:
        """Return a model whose first states are these beliefs. Each state has its `observed`.

        `parts` has four arrays with an entry for each outcome: its state · actions + action, in
        rising order; its probability; its next state; and its row of `Successors.means`.
        """
        hidden, (pair, prob, after, means) = self.hidden, parts
        hiding, extras, size = hiding_of(hidden), extras_of(hidden), len(observed)
        # Products of rare probabilities may be too small for a float.
        kept = prob > 0
        cost, resource, duration = filter_of(hidden).split_means(means[kept])
        resource = resource if extras.resource_names else resource[:, 0]
        counts = np.bincount(pair[kept], minlength=size * hidden.n_actions).reshape(size, -1)
        outcomes = Outcomes(counts, prob[kept], after[kept], cost, resource, duration)
        allowed = None if extras.allowed is None else extras.allowed[hiding.stand_ins[observed]]
        start = np.pad(self.start, (0, size - len(self.start)))
        return model_of(states, start, outcomes, None, extras._replace(allowed=allowed, hidden=()))

    @cached_property
    def _sorted(self) -> tuple[Array, Array]:
        codes = np.fromiter(self._indices, np.uint64)
        return np.sort(codes), np.argsort(codes)

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree  # It is slow to import.

        return KDTree(np.column_stack([10.0 * self.observed, self.point]))

    def locate(self, observed: Array, belief: Array) -> tuple[Array, Array, Array]:
        """Return the rows, weights and indices of the points of a batch of beliefs.

        The nearest point with the same observation stands in for one that is not listed.
        """
        spread, (known, order) = self.belief_grid.spread(belief), self._sorted
        codes = self._codes(observed, spread)
        at = np.minimum(known.searchsorted(codes), len(known) - 1)
        indices = order[at]
        if len(missing := np.flatnonzero(known[at] != codes)):
            wanted = np.column_stack([10.0 * observed[spread.row[missing]], spread.point[missing]])
            indices[missing] = self._tree.query(wanted)[1]
        return spread.row, spread.weight, indices

    def interpolated(self, table: Array, observed: Array, belief: Array) -> Array:
        """Return for each belief the mean of a table's rows over its points."""
        row, weight, indices = self.locate(observed, belief)
        firsts = np.searchsorted(row, np.arange(len(observed)))
        return np.add.reduceat((table[indices].T * weight).T, firsts)


@functools.lru_cache(maxsize=4)
def merged_beliefs(model: Model) -> Beliefs | None:
    """Return the beliefs of a model without a budget, or None if they have no end in sight.

    They are merged within 10⁻⁹, and more finely if some outcome is rare. Stored policies and runs
    have rows for just these.
    """
    digits = np.floor(np.log10(outcomes_of(model).probability.min())) - 7
    return _listed(model, Merging(10 ** np.clip(digits, -13, -9)))


@functools.lru_cache(maxsize=4)
def true_beliefs(model: Model) -> Beliefs | None:
    """Return the same without merging, so that they are the beliefs that the filter gives."""
    return merged_beliefs(model) and _listed(model, Unrounded())


def _listed(model: Model, belief_grid: Net) -> Beliefs | None:
    stage("listing beliefs")
    try:
        return Beliefs(model, belief_grid, _most(model, MOST_EXACT))
    except TooMany:
        return None


@functools.lru_cache(maxsize=4)
def grids(model: Model, most: int = MOST_ON_GRID) -> list[Beliefs]:
    """Return a model's beliefs on ever finer grids. On the coarsest, nothing is hidden."""
    found = [Beliefs(model, Grid(1), np.inf)]
    for power, factor in itertools.product(range(_FINEST.bit_length() - 2), (2, 3)):
        try:
            found.append(Beliefs(model, Grid(factor << power), _most(model, most)))
        except TooMany:
            break
    return found


def _most(model: Model, usual: int) -> int:
    return min(max(usual, 2 * model.n_states), MOST_MODEL_STATES * 9 // 10)

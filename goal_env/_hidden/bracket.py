"""A lower and an upper bound on the optimum of a model with hidden fields, from listed beliefs.

Listing rounds each next belief to a listed one, which may move the optimum either way and by any
amount. So neither bound relies on that:

- The lower bound splits each next belief among others of which it is the mean. To be told which of
  those holds is to know more, so no agent does better than the optimum of the split model.
- The upper bound is the exact cost, on the true states, of a controller whose memories are the
  listed beliefs.
"""

import functools

import numpy as np
from scipy import sparse

from goal_env._hidden.beliefs import Beliefs
from goal_env._hidden.filter import filter_of, ranges
from goal_env._markov.chains import long_run, steps_to
from goal_env._model.model import Model, hiding_of, outcomes_of, steps_of
from goal_env._storage.documents import MOST_OUTCOMES
from goal_env._support.errors import ConvergenceError
from goal_env._support.types import Array

_ROUNDING = 1e-14  # This share of a probability may be lost in the filter's own arithmetic.
_SMALLEST = 1e-200  # A smaller probability would underflow in the solver.
_TOO_LARGE = "the beliefs are too many to prove an optimum over them"


@functools.lru_cache(maxsize=4)
def split_model(beliefs: Beliefs) -> Model:
    """Return the model of the lower bound, without a budget.

    A next belief b is written as w·p + Σ r(s)·e(s), where p is the nearest listed belief, e(s) is
    certainty of the true state s, and w = min b/p is the greatest weight that leaves r ≥ 0. This is
    the sawtooth interpolation of Hauskrecht (2000). The states are the listed beliefs, and then the
    certainties that can be reached.
    """
    hidden = beliefs.hidden
    bayes, hiding = filter_of(hidden), hiding_of(hidden)
    index_of_certainty = np.full(hidden.n_states, -1)
    found, size, done, parts = [(beliefs.observed, beliefs.point)], len(beliefs.observed), 0, []
    n_outcomes = 0
    for observations, points in found:  # The list grows.
        for rows in bayes.batches(observations):
            after = bayes.successors(points[rows], observations[rows])
            nearest, weight, rest = _split(beliefs, after.observed, after.belief)
            row, hidden_state = np.nonzero(rest)
            certain = hiding.indices[after.observed[row], hidden_state]
            if len(new := np.unique(certain[index_of_certainty[certain] < 0])):
                index_of_certainty[new] = size + np.arange(len(new))
                found.append(
                    (hiding.observed[new], np.eye(rest.shape[1])[hiding.hidden_state[new]])
                )
                size += len(new)
            source = np.concatenate([np.arange(len(weight)), row])
            order = np.argsort(source, kind="stable")
            source = source[order]
            prob = (
                after.probability[source] * np.concatenate([weight, rest[row, hidden_state]])[order]
            )
            parts.append(
                (
                    ((done + after.row) * hidden.n_actions + after.action)[source],
                    np.where(prob > _SMALLEST, prob, 0),
                    np.concatenate([nearest, index_of_certainty[certain]])[order],
                    after.means[source],
                )
            )
            done, n_outcomes = done + len(rows), n_outcomes + len(source)
            if n_outcomes > MOST_OUTCOMES:
                raise ConvergenceError(_TOO_LARGE)
    observed = np.concatenate([observations for observations, _ in found])
    return beliefs.model_over(
        range(size), observed, [*map(np.concatenate, zip(*parts, strict=True))]
    )


def _split(beliefs: Beliefs, observed: Array, belief: Array) -> tuple[Array, Array, Array]:
    """Return for each of a batch of beliefs the index of p, its weight w, and the rest r."""
    nearest = beliefs.locate(observed, belief)[2]
    point = beliefs.point[nearest]
    with np.errstate(over="ignore"):
        ratios = np.divide(belief, point, out=np.ones_like(belief), where=point > 0)
    weight = np.minimum(ratios.min(axis=1), 1) * (beliefs.observed[nearest] == observed)
    rest = belief - weight[:, None] * point
    return nearest, weight, np.where(rest > np.maximum(_ROUNDING * belief, _SMALLEST), rest, 0)


def true_occupancy(beliefs: Beliefs, table: Array) -> tuple[Array, Array]:
    """Return a controller's long-run shares of time, by [true state, action] and [belief, action].

    It acts by `table[belief, action]`, and its next memory is the listed belief that is nearest to
    Bayes's. The chain is over the pairs of a memory and a true state.
    """
    hidden = beliefs.hidden
    bayes, hiding, outcomes = filter_of(hidden), hiding_of(hidden), outcomes_of(hidden)
    is_possible = (beliefs.point > 0) & _reached(beliefs, table)[:, None]
    memory, hidden_state = np.nonzero(is_possible)
    state = hiding.indices[beliefs.observed[memory], hidden_state]
    index = np.full(is_possible.shape, -1)
    index[memory, hidden_state] = np.arange(len(memory))

    row, action = np.nonzero(table[memory])
    counts = outcomes.counts[state[row], action]
    if counts.sum() > 2 * MOST_OUTCOMES:
        raise ConvergenceError(_TOO_LARGE)
    outcome, which = ranges(outcomes.first()[state[row] * hidden.n_actions + action], counts)
    row, action, next_state = row[which], action[which], outcomes.next_state[outcome]

    # The next memory follows from the memory, the action and the next observation.
    shape = *table.shape, len(hiding.observations)
    seen = np.ravel_multi_index((memory[row], action, hiding.observed[next_state]), shape)
    distinct, same = np.unique(seen, return_inverse=True)
    before, taken, next_observed = np.unravel_index(distinct, shape)
    belief = bayes.updated(beliefs.point[before], beliefs.observed[before], taken, next_observed)
    next_memory = beliefs.locate(next_observed, belief)[2][same]

    column = index[next_memory, hiding.hidden_state[next_state]]
    prob = table[memory[row], action] * outcomes.probability[outcome]
    kept = column >= 0  # Any other pair has a probability that has underflowed.
    moves = sparse.csr_array((prob[kept], (row[kept], column[kept])), (len(memory),) * 2)
    first = np.pad(beliefs.start, (0, len(table) - len(beliefs.start)))
    times = table[memory] * hidden.duration[state]  # This is each action's mean time in a visit.
    start = first[memory] * beliefs.point[memory, hidden_state]
    shares = long_run(moves, start, times.sum(axis=1))[:, None] * times
    by_state, by_memory = np.zeros(hidden.cost.shape), np.zeros(table.shape)
    np.add.at(by_state, state, shares)
    np.add.at(by_memory, memory, shares)
    return by_state, by_memory


def _reached(beliefs: Beliefs, table: Array) -> Array:
    """Mark the listed beliefs that a table leads to from the start."""
    memory, action = np.nonzero(table)
    entries = np.ones(len(memory)), (memory, memory * table.shape[1] + action)
    moves = sparse.csr_array(entries, (len(table), table.size)) @ steps_of(beliefs.model)
    return np.isfinite(steps_to(np.flatnonzero(beliefs.start), moves.T))

"""Steps that take time, as in a semi-Markov decision process (Puterman, 1994, section 11.4).

Action a in state s takes the mean time T(s, a) > 0, and its cost c and resources are totals over
that time. With η the shortest T, Schweitzer's transformation (1971) is the ordinary process with

    the cost c / T,   and the moves η · P(s' | s, a) / T to each other state s'.

Its averages per step are the true ones per unit of time, and its relative values are the true ones
over η. A policy π of the true process is there the policy π̃(a | s) ∝ π(a | s) · T(s, a).

Here `durations` is the table T [state, action], or None where every step takes one slot.
"""

from goal_env._support.types import Array


def per_time(totals: Array, durations: Array | None) -> Array:
    """Return a table of totals [state, action, ...] as rates per unit of time."""
    if durations is None:
        return totals
    return totals / durations.reshape(durations.shape + (1,) * (totals.ndim - durations.ndim))


def per_step(rates: Array, durations: Array | None) -> Array:
    """Return a table of rates [state, action] as totals over each step."""
    return rates if durations is None else rates * durations


def weighted_by_time(policy: Array, durations: Array | None) -> Array:
    """Return π̃ for π: each action's share of the time that is spent in a state."""
    return policy if durations is None else _normalised(policy * durations)


def weighted_by_decision(shares: Array, durations: Array | None) -> Array:
    """Return π for π̃: each action's share of the decisions that are made in a state."""
    return shares if durations is None else _normalised(shares / durations)


def _normalised(weights: Array) -> Array:
    return weights / weights.sum(axis=-1, keepdims=True)

"""Whittle's index: in each state, the price of action 1 at which it stops being worth it.

Under a fixed policy, what action 1 gains is linear in the price. So the price is raised from 0 to
the next point at which a gain changes sign, the policy is optimised just past it, and so on. A
process is *indexable* if no state that has turned passive starts to act again.

With the passive and the active Q-values [S] at the price ν, the index of s is the ν at which
Q(s, 1) = Q(s, 0) (Whittle, 1988).
"""

import numpy as np

from goal_env._markov.threads import one_thread
from goal_env._mdp.iteration import PolicyIteration
from goal_env._mdp.process import Number
from goal_env._mdp.tabular import TabularMDP
from goal_env._support.errors import ConvergenceError
from goal_env._support.progress import progress
from goal_env._support.types import Array

_MANY_STATES = 2000  # With more, the price rises by at least a hundredth at a time.
_BLOCK = 64  # So many changes of rank one are applied together.
_MOST_PRICES = 20_000
_MOST_REPEATS = 100  # So many prices may have an optimal policy that was met before.
BEYOND_PRECISION = (
    "Whittle's index is beyond double precision. This happens when some states are "
    "almost never reached, or almost never left"
)


def whittle_index(
    mdp: TabularMDP, flat: Number = 1e-9, *, checked: bool = False, exact: bool = False
) -> tuple[Array, Array]:
    """Return a table of the highest price at which each state acts, and those that act again.

    Unless it must be `exact`, a process of many states has its indices only to within a hundredth.
    A worth whose slope is below `flat` never turns. If `checked`, each policy must meet its bound.
    """
    least_rise = mdp.number(1e-2 if mdp.start.size > _MANY_STATES and not exact else 1e-7)
    small, nearly_free = mdp.number(mdp.small), mdp.number(1e-9 * mdp.small)
    iteration = PolicyIteration(mdp, keep_ties=True)

    def optimal_at(price: Number) -> tuple[Array, Array, Array]:
        """Return where to act, what that saves beyond its price, and the margin of error."""
        policy, proof = iteration.optimise(prices := np.array([price]))
        assert proof is not None and proof.advantages is not None
        tolerance, (passive, active) = mdp.tolerance(policy.gain_scale(prices)), proof.advantages
        slack = 100 * tolerance + mdp.number(1e-10) * small
        if checked and not abs(policy.gain(prices) - proof.bound) <= slack:
            raise ConvergenceError(BEYOND_PRECISION)
        rounding = np.broadcast_to(proof.rounding, proof.advantages.shape).sum(axis=0)
        return policy.actions > 0, passive - active, rounding + tolerance

    price = nearly_free
    acts_again = np.zeros(mdp.start.shape, bool)
    acts, worth, margin = optimal_at(price)
    before = acts
    index = 0 * mdp.number(mdp.start)
    seen: set[int] = set()
    for count in range(_MOST_PRICES):
        # A policy is optimal on one interval of prices, so only rounding brings it back.
        seen.add(hash(np.packbits(acts).tobytes()))
        if count - len(seen) > _MOST_REPEATS or not np.isfinite(worth.astype(float)).all():
            raise ConvergenceError(BEYOND_PRECISION)
        acts_again |= (worth > 10 * margin) & acts & ~before
        progress(1 - acts.mean())
        # The step is so long that no worth, however large, hides its own slope.
        step = price + small + np.abs(worth).max()
        passive, active = iteration.advantages(np.array([price + step]))
        slope = (passive - active - worth) / step
        turning = np.where(acts, slope < -flat, slope > flat)
        if not turning.any():
            return mdp.laid_out(np.where(acts, np.inf, index)) * mdp.unit, acts_again
        slope = np.where(turning, slope, 1)
        turns = np.where(turning, np.maximum(price - worth / slope, 0), mdp.number(np.inf))
        # The next price must be far enough past a turn for policy iteration to act on it.
        clear = turns + 2 * margin / np.abs(slope)
        first = turns.flat[clear.argmin()]
        price = max(clear.min(), max(first, price) * (1 + least_rise) + nearly_free)
        before = acts
        iteration.evaluate((acts ^ (clear <= price)) * 1, clear <= price)
        acts, worth, margin = optimal_at(price)
        # A state may also turn passive because another has, at that one's price.
        index = np.where(before & ~acts, np.where(turns <= price, turns, first), index)
    raise ConvergenceError(f"Whittle's index did not settle in {_MOST_PRICES:,} prices")


def index_by_elimination(
    passive: Array, active: Array, extra_cost: Array, cost: Array
) -> Array | None:
    """Return Whittle's indices from the two dense matrices, or None if they need more care.

    `cost` is that of action 0, and action 1 adds `extra_cost`. From the policy that always acts,
    one state after another turns passive, which changes its linear system by a matrix of rank one
    (Gast, Gaujal and Khun, "Testing indexability and computing Whittle and Gittins index in
    subcubic time", 2023). That needs an indexable process whose policies have one closed class.
    """
    size, change = len(cost), active - passive
    change[:, 0] = 0  # In the first state's index, the unknowns have the gain.

    def system(steps: Array) -> Array:
        return np.column_stack([np.ones(size), (np.eye(size) - steps)[:, 1:]])

    try:
        effects = np.linalg.solve(system(active).T, change.T).T
        at_last = extra_cost + change @ np.linalg.solve(system(passive), cost)
    except np.linalg.LinAlgError:
        return None
    # What acting adds to each state's value is `added` + price · `slope`.
    added, slope = extra_cost + effects @ (cost + extra_cost), np.ones(size)
    index, price = np.full(size, np.inf), -np.inf
    columns, rows = np.empty((2, _BLOCK, size))
    for count in range(size):
        acts, k = index == np.inf, count % _BLOCK
        turns = np.where(acts & (slope > 0), -added / slope, np.inf)
        state = turns.argmin()
        column = effects[:, state] - rows[:k, state] @ columns[:k]
        slack, pivot = 1e-10 * (1 + abs(turns[state])), 1 + column[state]
        if not (min(slope[state], pivot) > 1e-4 and price - slack < turns[state] < np.inf):
            return None
        index[state] = price = turns[state]
        if (added + price * slope)[~acts].min(initial=0) < -slack:
            return None
        columns[k], rows[k] = column / pivot, effects[state] - columns[:k, state] @ rows[:k]
        added, slope = added - added[state] * columns[k], slope - slope[state] * columns[k]
        if k == _BLOCK - 1:
            effects -= columns.T @ rows
    # Digits that were lost on the way would show at the end.
    return index if np.allclose([added, slope], [at_last, np.ones(size)], 1e-10, 1e-10) else None


def advantages_at(mdp: TabularMDP, prices: Array) -> Array:
    """Return a table of the optimal advantages at each of these prices, in the user's units."""
    iteration, tables = PolicyIteration(mdp), []
    with one_thread(), np.errstate(all="ignore"):
        for own in prices[:, None] * mdp.resource_units / mdp.unit:
            iteration.optimise(own)
            tables.append(mdp.table_of(iteration.advantages(own)) * mdp.unit)
    return np.array(tables)


def local_index(mdp: TabularMDP, prices: Array, centre: int) -> Array:
    """Return, for each state, the price nearest `prices[centre]` at which its action changes.

    It is found from the optimum at these rising prices alone, and is never above the last. Unlike
    Whittle's index, it gives the optimum near that price even if the process is not indexable.
    """
    worth = -np.diff(advantages_at(mdp, prices))[..., 0] - 1e-10 * mdp.small * mdp.unit
    acts = worth[centre] > 0
    index = np.where(acts, prices[-1], 0.0)
    # This goes from the ends inwards, so that the nearest change is the one that stays.
    for k in (*range(centre), *range(len(prices) - 2, centre - 1, -1)):
        below, above = worth[k : k + 2]
        crosses = (below > 0) & (above <= 0) & (acts == (k >= centre))
        share = below[crosses] / (below - above)[crosses]
        index[crosses] = prices[k] + (prices[k + 1] - prices[k]) * share
    return index

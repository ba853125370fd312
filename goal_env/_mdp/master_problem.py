"""The relaxation's master problem: the cheapest mix of known policies within a few limits.

It is a small linear program, whose costs and resources may lie hundreds of orders of magnitude
apart. Solvers in floating point have absolute tolerances, and drop small entries. This is the
simplex method in Decimals, with as many digits as the data need.

A column is a *plan*: one policy for each arm. So there is a row for each limit and one for the
weights' sum, however many arms there are, and the best column to bring in is simply each arm's best
policy at the current prices.
"""

import decimal
from collections.abc import Collection, Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from goal_env._errors import ConvergenceError
from goal_env._types import Array

MOST_PIVOTS = 5000
#: Each limit is eased by a multiple of this share. A plan that meets it but for rounding then fits,
#: and where several prices are optimal, the least are found.
_EASE = Decimal("1e-12")


def _decimals(floats: Array) -> Array:
    """Return an array of floats as Decimals, exactly."""
    return np.asarray(np.frompyfunc(Decimal, 1, 1)(floats))


class Mix(NamedTuple):
    """The least cost, what each arm spends in it, and the price of each limit."""

    cost: float
    spent: Array
    prices: Array


class _Column(NamedTuple):
    """A plan, or the slack of a limit. `entries` has what it takes of each row."""

    cost: Decimal
    entries: Array
    spent: Array


def best_mix(
    policies: Sequence[Collection[tuple[float, ...]]], counts: Array, usage: Array, limits: Array
) -> Mix:
    """Return the cheapest mix of the known policies that keeps within the limits.

    There are `counts[k]` copies of arm k. Its `policies[k]` are tuples (*spent, cost), of which one
    spends nothing. `usage[k, i, r]` is what 1 of its resource r takes of `limits[i]`.
    """
    points = [np.array(sorted(known)) for known in policies]
    sizes = np.abs(np.concatenate([*points, counts, usage, limits], axis=None))
    digits = 30 + 2 * int(np.ptp(np.log10(sizes[sizes > 0])))
    with decimal.localcontext(decimal.Context(prec=2 * digits)):
        simplex = _Simplex(points, counts, usage, limits, Decimal(10) ** -digits)
        for _ in range(MOST_PIVOTS):
            column = simplex.entering_column()
            if column is None:
                return simplex.mix()
            simplex.pivot(column)
    raise ConvergenceError(f"the relaxation's linear program took over {MOST_PIVOTS:,} steps")


class _Simplex:
    """The revised simplex method, which starts from idleness.

    What is smaller than `rounding`, relatively, counts as 0.
    """

    def __init__(
        self, points: list[Array], counts: Array, usage: Array, limits: Array, rounding: Decimal
    ) -> None:
        self._points = [_decimals(known) for known in points]
        self._counts = _decimals(counts)
        self._usage = _decimals(usage)
        self._rounding = rounding
        self._limits = _decimals(np.append(limits, 1.0))
        eased = [1 + _EASE * (row + 1) for row in range(len(limits))]
        self._eased = self._limits * np.array([*eased, 1])
        identity = np.eye(len(self._limits))
        nothing = _decimals(np.zeros(usage.shape[::2]))
        self._slacks = [_Column(Decimal(0), _decimals(row), nothing) for row in identity[:-1]]
        self._basis = [*self._slacks, self._plan([known[0] for known in self._points])]
        self._inverse = _decimals(identity)

    def _plan(self, chosen: list[Array]) -> _Column:
        """Return the column in which each arm follows its chosen (*spent, cost)."""
        points = np.array(chosen)
        used = self._counts @ (self._usage * points[:, None, :-1]).sum(axis=-1)
        return _Column(self._counts @ points[:, -1], np.array([*used, Decimal(1)]), points[:, :-1])

    def _duals(self) -> Array:
        return np.array([column.cost for column in self._basis]) @ self._inverse

    def entering_column(self) -> _Column | None:
        """Return a column that would lower the cost, or None if the basis is optimal."""
        duals = self._duals()
        rounding = self._rounding * max(abs(column.cost) for column in self._basis)
        for dual, slack in zip(duals, self._slacks, strict=False):
            if dual > rounding:
                return slack
        prices = -duals[:-1] @ self._usage
        plan = self._plan(
            [
                known[(known[:, -1] + known[:, :-1] @ price).argmin()]
                for known, price in zip(self._points, prices, strict=True)
            ]
        )
        return plan if plan.cost - duals @ plan.entries < -rounding else None

    def pivot(self, column: _Column) -> None:
        """Bring a column into the basis, in place of the one that the ratio test picks."""
        direction = self._inverse @ column.entries
        weights = self._inverse @ self._eased
        rounding = self._rounding * np.abs(direction).max()
        # Ties are broken by the rows of the inverse, which keeps the method from cycling.
        leaving = min(
            np.flatnonzero(direction > rounding),
            key=lambda row: [x / direction[row] for x in (weights[row], *self._inverse[row])],
        )
        pivot_row = self._inverse[leaving] / direction[leaving]
        self._inverse = self._inverse - np.outer(direction, pivot_row)
        self._inverse[leaving] = pivot_row
        self._basis[leaving] = column

    def mix(self) -> Mix:
        """Return the solution at the limits as given, unless it meets only the eased ones."""
        weights = self._inverse @ self._limits
        if weights.min() < -self._rounding:
            weights = self._inverse @ self._eased
        cost = weights @ np.array([column.cost for column in self._basis])
        spent = np.tensordot(weights, np.array([column.spent for column in self._basis]), 1)
        prices = -self._duals()[:-1]
        not_binding = [any(slack is column for column in self._basis) for slack in self._slacks]
        prices[not_binding] = 0
        return Mix(float(cost), spent.astype(float), np.maximum(prices.astype(float), 0) + 0.0)

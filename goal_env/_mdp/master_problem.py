"""The master problem of column generation: the cheapest mix of known policies within a few limits.

It is a small linear program, whose costs and resources may lie hundreds of orders of magnitude
apart. Solvers in floating point have absolute tolerances, and drop small entries. This is the
simplex method in Decimals, with as many digits as the data need.

A column is a *plan*: one policy for each arm. So there is a row for each limit and one for the
weights' sum, however many arms there are, and the best column to bring in is simply each arm's best
policy at the current prices.
"""

import decimal
from collections.abc import Sequence
from decimal import Decimal
from typing import NamedTuple

import numpy as np

from goal_env._support.errors import ConvergenceError
from goal_env._support.types import Array

MOST_PIVOTS = 5000
#: Each limit is eased by a multiple of this share. A plan that meets it but for rounding then fits,
#: and where several prices are optimal, the least are found.
_EASE = Decimal("1e-12")


def _decimals(floats: Array) -> Array:
    """Return an array of floats as Decimals, exactly."""
    return np.asarray(np.frompyfunc(Decimal, 1, 1)(floats))


class Mix(NamedTuple):
    """The least cost, the price of each limit, and for each arm the weight of each policy.

    If no mix keeps the limits, the weights add up to 1 less the `shortfall`. The prices are then
    those at which every known plan pays at least 1, and the limits only 1 less the shortfall.
    """

    cost: float
    prices: Array
    weights: list[Array]
    shortfall: float
    #: The plans that it mixes, each as the number of each arm's policy.
    plans: Sequence[Sequence[int]] = ()


class _Column(NamedTuple):
    """A plan, or the slack of a row. `entries` has what it takes of each row."""

    cost: Decimal
    entries: Array
    #: The number of each arm's policy.
    chosen: Sequence[int] = ()


def best_mix(
    points: Sequence[Array], counts: Array, limits: Array, likely: Sequence[Sequence[int]] = ()
) -> Mix:
    """Return the cheapest mix of the known policies that keeps within the limits.

    There are `counts[k]` copies of arm k. Its `points[k]` have a row for each policy, with what
    that takes of each limit, and lastly its cost. The search starts from the `likely` plans.
    """
    sizes = np.abs(np.concatenate([*points, counts, limits], axis=None))
    digits = 30 + 2 * int(np.ptp(np.log10(sizes[sizes > 0])))
    with decimal.localcontext(decimal.Context(prec=2 * digits)):
        simplex = _Simplex(points, counts, limits, Decimal(10) ** -digits)
        for chosen in likely:
            simplex.pivot(simplex.plan(chosen))
        for _ in range(MOST_PIVOTS):
            column = simplex.entering_column()
            if column is None:
                return simplex.mix()
            simplex.pivot(column)
    raise ConvergenceError(f"the linear program of the prices took over {MOST_PIVOTS:,} steps")


class _Simplex:
    """The revised simplex method. It starts from the slacks, and first drives out the shortfall.

    What is smaller than `rounding`, relatively, counts as 0.
    """

    def __init__(
        self, points: Sequence[Array], counts: Array, limits: Array, rounding: Decimal
    ) -> None:
        self._points = [_decimals(known) for known in points]
        self._counts, self._rounding = _decimals(counts), rounding
        self._limits = _decimals(np.append(limits, 1.0))
        eased = [1 + _EASE * (row + 1) for row in range(len(limits))]
        self._eased = self._limits * np.array([*eased, 1])
        self._inverse = _decimals(np.eye(len(self._limits)))
        self._basis = [_Column(Decimal(0), row) for row in self._inverse]
        *self._slacks, self._shortfall = self._basis

    @property
    def _falls_short(self) -> bool:
        return self._basis[-1] is self._shortfall

    def _costs(self) -> Array:
        """Return the costs of the basis. While there is a shortfall, nothing else has any."""
        if self._falls_short:
            return self._shortfall.entries
        return np.array([column.cost for column in self._basis])

    def entering_column(self) -> _Column | None:
        """Return a column that would lower the cost, or None if the basis is optimal."""
        costs, weight = self._costs(), int(not self._falls_short)
        duals, rounding = costs @ self._inverse, self._rounding * np.abs(costs).max()
        for dual, slack in zip(duals, self._slacks, strict=False):
            if dual > rounding:
                return slack
        prices = np.append(-duals[:-1], weight)
        plan = self.plan([int((known @ prices).argmin()) for known in self._points])
        priced = plan.entries[:-1] @ prices[:-1] + weight * plan.cost
        return plan if priced - duals[-1] < -rounding else None

    def plan(self, chosen: Sequence[int]) -> _Column:
        """Return the column in which each arm follows its policy of this number."""
        total = self._counts @ np.array([x[k] for x, k in zip(self._points, chosen, strict=True)])
        return _Column(total[-1], np.array([*total[:-1], Decimal(1)]), chosen)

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
        by_arm = [np.zeros(len(known)) for known in self._points]
        for weight, column in zip(weights, self._basis, strict=True):
            for own, policy in zip(by_arm, column.chosen, strict=False):
                own[policy] += float(weight) if weight > self._rounding else 0.0
        prices = -(self._costs() @ self._inverse)[:-1]
        prices[[any(slack is column for column in self._basis) for slack in self._slacks]] = 0
        cost = float(weights @ np.array([column.cost for column in self._basis]))
        shortfall = float(weights[-1]) if self._falls_short else 0.0
        plans = [column.chosen for column in self._basis if column.chosen]
        return Mix(cost, np.maximum(prices.astype(float), 0) + 0.0, by_arm, shortfall, plans)

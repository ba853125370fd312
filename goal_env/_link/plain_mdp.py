"""The plain link's decision process, whose excursions all share the source's matrix P.

Arrays are indexed [estimate, source], with the states in an order that keeps P near its diagonal.
Renewal j is a delivery of j. With A_j and stop as in `plain_systems.py`, r the cost of a step, g
the gain and U the renewals' relative values, a policy's relative values are

    V[j] = A_j⁻¹ (r[j] − g + stop[j] · U).

The same code runs on Decimals, for sources whose rare events are beyond double precision.
"""

from decimal import Decimal
from typing import Self

import numpy as np

from goal_env._link.costs import after_delay, cost_sizes
from goal_env._link.plain_systems import SourceMatrix, band_order
from goal_env._link.scenario import Scenario
from goal_env._link.units import LinkMDP
from goal_env._markov.chains import long_run
from goal_env._markov.elimination import NO_LOSS, LeakyChain
from goal_env._markov.excursions import Excursions, Matrix
from goal_env._mdp.process import EvaluatedPolicy, Number
from goal_env._support.errors import ConvergenceError
from goal_env._support.types import Array

_MOST_DECIMAL_WORK = 6e6  # A policy may take so many multiplications, which is about two seconds.


class PlainMDP(LinkMDP):
    """The decision process of a link without parts, in floats or, with `decimal`, in Decimals."""

    is_careful = False

    def __init__(self, link: Scenario, *, decimal: bool = False) -> None:
        order = band_order(link.transition)
        self._measure(link)
        grid, sizes = np.ix_(order, order), cost_sizes(link)
        self.indices, self.start = (
            order * len(order) + order[:, None],
            np.diag(link.stationary[order]),
        )
        #: A probability that does not count, even times the largest cost. Such ones are dropped,
        #: since their subnormal products would slow LAPACK down.
        self.negligible = min(1e-100, 1e-30 * sizes.small / (sizes.largest or 1.0))
        extra_cost = (link.cost - self.base[:, None]) / self.unit
        self._best_silent = int((link.stationary[order] @ extra_cost[grid]).argmin())
        self.source = self._in_floats = SourceMatrix(link.transition[grid])
        if decimal:
            self.number = np.frompyfunc(Decimal, 1, 1)
            self.source = SourceMatrix(self.number(link.transition[grid]))
            # Rounding in a cost would grow with the time that the source takes to mix.
            exact: Number = self.number(link.cost) - self.number(self.base[:, None])
            exact = exact[grid].T / self.number(self.unit)
            silent = exact + self.source.drift(exact) if link.delay else exact
        else:
            silent = after_delay(link, extra_cost)[grid].T
        self._success = success = self.number(link.success_prob)
        self.cost = np.array([silent, (1 - success) * silent + success * np.diag(silent)])
        spends = self.number(np.arange(2.0)).reshape(1, 2, 1, 1)
        self.resources = np.broadcast_to(spends, (1, *self.cost.shape))
        self._rounding = self.cost.min(axis=0) * self.number(0 if decimal else 1e-14)
        self.sweeps = 0 if self.source.banded else 8

    def in_more_digits(self) -> Self | None:
        is_small = self.source.work_per_policy <= _MOST_DECIMAL_WORK
        return type(self)(self.link, decimal=True) if is_small else None

    def drift(self, values: Array) -> Array:
        silent = self.source.drift(values)
        delivered = silent.diagonal() + (values.diagonal() - values)
        return np.array([silent, (1 - self._success) * silent + self._success * delivered])

    def rounding(self, values: Array, prices: Array) -> Array:
        return self._rounding

    def excursions(
        self, actions: Array, last: Excursions | None, stationary: Array | None
    ) -> Excursions:
        stop = actions * self._success
        np.fill_diagonal(stop, self.number(1.0))
        known = last.blocks if isinstance(last, _Excursions) and not self.source.banded else None
        del last  # Two banded factorisations are then never held at once.
        return _Excursions(self, stop, self.source.blocks(stop, known))

    def known_idle(self) -> EvaluatedPolicy:
        """Deliver the best estimate to keep, and never send again."""
        best = np.arange(self.source.n) == self._best_silent
        stationary = np.outer(best, self.start.diagonal())
        cost = self.number((stationary * self.cost[0].astype(float)).sum())
        return EvaluatedPolicy(
            np.outer(~best, best) * 1, cost, self.number(np.zeros(1)), stationary
        )

    def led_to(self, actions: Array, excursions: Excursions, best: Array, others: Array) -> Array:
        actions = actions.copy()
        actions[others] = np.isin(np.arange(len(actions)), best)
        return actions

    def stationary_distribution(self, probs: Array) -> Array:
        source, stop = self._in_floats, np.ascontiguousarray(float(self._success) * probs[1])
        np.fill_diagonal(stop, 1)
        blocks = source.blocks(stop)
        visits = blocks.visits(source.transition)
        # Each excursion ends in just one renewal. Where the sum says otherwise, digits were lost.
        # That goes for every state, since one that is hardly ever entered may take all the time.
        from_start = np.abs((visits * stop).sum(axis=1) - 1)
        from_any = np.abs(blocks.totals(stop) - 1).max(axis=1)
        allowed = NO_LOSS if stop.size <= 5000 else 1e-8  # Care is slow on long chains.
        inexact = np.flatnonzero(~((from_start <= NO_LOSS) & (from_any <= allowed)))
        del blocks  # Two factorisations are then never held at once.
        at_once = max(1, 2**24 // (source.n * (2 * source.width + 1)))
        with np.errstate(all="ignore"):
            for first in range(0, len(inexact), at_once):
                some = inexact[first : first + at_once]
                visits[some] = source.careful_blocks(stop[some]).visits(source.transition[some])
        if not np.isfinite(visits).all():
            raise ConvergenceError("the policy waits for states with a probability below 1e-300")
        # The start (j, j) is itself a renewal. A distribution that underflowed must still reach
        # each j.
        start = np.maximum(self.start.diagonal(), 1e-300)
        return long_run(visits * stop, start, visits.sum(axis=1))[:, None] * visits


class _Excursions:
    """The excursions of a deterministic policy, one for each estimate."""

    def __init__(self, mdp: PlainMDP, stop: Array, blocks: LeakyChain) -> None:
        self._stop, self.blocks, self.anchors = stop, blocks, np.arange(len(stop))
        self._visits = visits = blocks.visits(mdp.source.transition)
        if visits.dtype != object:
            visits[visits < mdp.negligible] = 0
        self.moves: Matrix = visits * stop
        np.fill_diagonal(self.moves, mdp.number(0.0))

    def totals(self, reward: Array) -> Array:
        return (self._visits * reward).sum(axis=1)

    def stationary(self, rates: Array) -> Array:
        return rates[:, None] * self._visits

    def values(self, reward: Array, at_renewals: Array) -> Array:
        return self.blocks.totals(reward + self._stop * at_renewals)

"""The plain link's decision process, whose excursions all share the source's matrix P.

Arrays are indexed [estimate, source], with the states in an order that keeps P near its diagonal.
Renewal j is a delivery of j. With A_j and stop as in `plain_systems.py`, r the cost of a step, g
the gain and U the renewals' relative values, a policy's relative values are

    V[j] = A_j⁻¹ (r[j] − g + stop[j] · U).

The same code runs on Decimals, for sources whose rare events are beyond double precision.
"""

from decimal import Decimal

import numpy as np

from goal_env._errors import ConvergenceError
from goal_env._markov.chains import allowed_loss, long_run
from goal_env._markov.elimination import LeakyChain
from goal_env._model.costs import after_delay
from goal_env._model.scenario import Scenario
from goal_env._solvers.mdp import EvaluatedPolicy, Excursions, LinkMDP, Number
from goal_env._solvers.plain_systems import SourceMatrix, narrow_order
from goal_env._types import Array


class PlainMDP(LinkMDP):
    """The decision process of a link without parts, in floats or, with `decimal`, in Decimals."""

    def __init__(self, scenario: Scenario, *, decimal: bool = False) -> None:
        order = narrow_order(scenario.transition)
        super().__init__(scenario)
        if decimal:
            self.number = np.frompyfunc(Decimal, 1, 1)
        grid = np.ix_(order, order)
        self._grid = grid
        self.renewal_weights = scenario.stationary[order]
        extra_cost = (scenario.cost - self.base[:, None]) / self.unit
        self._best_silent = int((self.renewal_weights @ extra_cost[grid]).argmin())
        self.source = SourceMatrix(self.number(scenario.transition[grid]))
        if decimal:
            # Rounding in a cost would grow with the time that the source takes to mix.
            exact = self.number(scenario.cost) - self.number(self.base[:, None])
            exact = exact[grid].T / self.number(self.unit)
            self.silent_cost = exact + self.source.drift(exact) if scenario.delay else exact
        else:
            self.silent_cost = np.ascontiguousarray(after_delay(scenario, extra_cost)[grid].T)
        self.success = self.number(scenario.success_prob)
        silent = self.silent_cost
        self.sending_cost = (1 - self.success) * silent + self.success * np.diag(silent)
        self.rounding = np.minimum(silent, self.sending_cost) * self.number(0 if decimal else 1e-14)
        self.choices = ~np.eye(len(order), dtype=bool)
        self.cheap_sweeps = not self.source.banded
        self._last_blocks: LeakyChain | None = None

    def excursions(self, send: Array) -> Excursions:
        stop = send * self.success
        np.fill_diagonal(stop, self.number(1.0))
        blocks = self.source.blocks(stop, self._last_blocks)
        self._last_blocks = None if self.source.banded else blocks
        return _Excursions(self, send, stop, blocks)

    def look_ahead(self, values: Array) -> tuple[Array, Array]:
        silent = self.silent_cost + self.source.drift(values)
        onward = silent + values
        return silent, (onward - onward.diagonal()) * self.success

    def when_sending(self, values: Array) -> Array:
        silent = self.silent_cost + self.source.drift(values)
        delivered = silent.diagonal() + (values.diagonal() - values)
        return (1 - self.success) * silent + self.success * delivered

    def silence(self) -> EvaluatedPolicy:
        best = np.arange(self.source.n) == self._best_silent
        slots = np.outer(best, self.renewal_weights)
        cost = self.number((slots * self.silent_cost.astype(float)).sum())
        return EvaluatedPolicy(np.outer(~best, best), cost, self.number(0.0), slots)

    def redirect(self, send: Array, best: Array, others: Array) -> Array:
        send = send.copy()
        send[others] = np.isin(np.arange(len(send)), best)
        return send

    def long_run_slots(self, table: Array) -> Array:
        source = self.source
        stop = np.ascontiguousarray(self.success * table[self._grid].T)
        np.fill_diagonal(stop, 1)
        blocks = source.blocks(stop)
        visits = blocks.visits(source.transition)
        # Each excursion ends in just one renewal. Where the sum says otherwise, digits were lost.
        # That goes for every state, since one that is hardly ever entered may take all the time.
        from_start = np.abs((visits * stop).sum(axis=1) - 1)
        from_any = np.abs(blocks.totals(stop) - 1).max(axis=1)
        inexact = np.flatnonzero(~((from_start <= 1e-11) & (from_any <= allowed_loss(stop.size))))
        del blocks  # so that two factorisations are never held at once
        at_once = max(1, 2**24 // (source.n * (2 * source.width + 1)))
        with np.errstate(all="ignore"):
            for first in range(0, len(inexact), at_once):
                some = inexact[first : first + at_once]
                visits[some] = source.careful_blocks(stop[some]).visits(source.transition[some])
        if not np.isfinite(visits).all():
            raise ConvergenceError("the policy waits for states with a probability below 1e-300")
        # The start (j, j) is itself a renewal. A law that underflowed must still reach each j.
        start = np.maximum(self.renewal_weights, 1e-300)
        return self.to_table(long_run(visits * stop, start, visits.sum(axis=1))[:, None] * visits)

    def to_table(self, values: Array) -> Array:
        table = np.empty(values.shape)
        table[self._grid] = values.T
        return table


class _Excursions(Excursions):
    """The excursions of a deterministic policy, one for each estimate."""

    def __init__(self, mdp: PlainMDP, send: Array, stop: Array, blocks: LeakyChain) -> None:
        self._send, self._stop, self._blocks = send, stop, blocks
        self._step_cost = np.where(send, mdp.sending_cost, mdp.silent_cost)
        visits = blocks.visits(mdp.source.transition)
        if visits.dtype != object:
            visits[visits < mdp.negligible] = 0
        self._visits = visits
        self.moves = visits * stop
        np.fill_diagonal(self.moves, mdp.number(0.0))
        self.time = visits.sum(axis=1)
        self.cost = (visits * self._step_cost).sum(axis=1)
        self.sends = self.moves.sum(axis=1) / mdp.success

    def may_visit(self, states: Array) -> Array:
        return np.asarray((states & (self._visits > 0)).any(axis=1))

    def slots(self, rates: Array) -> Array:
        return rates[:, None] * self._visits

    def relative_values(self, price: Number, gain: Number, at_renewals: Array) -> Array:
        excess = self._step_cost + self._send * price - gain
        return self._blocks.totals(excess + self._stop * at_renewals)

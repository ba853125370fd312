"""Policy iteration for the Lagrangian, cost + price · rate of sending.

Arrays are indexed [estimate, source], as in `columns`. With r the cost of a step, g the gain and
U[i] the relative value just after i is delivered, a policy's relative values solve

    V[j] = A_j⁻¹ (r[j] − g + stop[j] · U),    U[j] = P[j] · V[j].

Any V at all proves a bound: no policy has a gain below min(TV − V), with T the Bellman operator.
Iteration stops when that bound is within `Problem.tolerance` of the policy's own gain.

Why it ends. Every policy evaluated has one closed class. A greedy step changes an action only for
a strictly better one, so a closed class that holds a changed action has a strictly lower gain,
and all states are led to it; without such a class, the gain stays and the relative values fall.
Either way no policy comes twice. Value iteration between steps is quicker but has no such
guarantee, so it is kept up only while it lowers the gain. Rounding can still bring a policy back,
and that ends the iteration too, with whatever bound it has proven.

The same code runs on Decimals, for sources whose rare events are beyond double precision.
"""

from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from goal_env._errors import ConvergenceError
from goal_env._exact.columns import Source, narrow_order
from goal_env._markov.chains import DenseChain, closed_classes
from goal_env._markov.elimination import Elimination, LeakyChain
from goal_env._model.scenario import Scenario, cost_range, expected
from goal_env._types import Array

MOST_STEPS = 500
_SWEEPS = 8  # of value iteration between steps, on a dense source, where they cost far less
Number = Any  # a float or a Decimal
_NUMBERS: dict[bool, Any] = {False: np.float64, True: np.frompyfunc(Decimal, 1, 1)}


class Problem:
    """A scenario with its states in a narrow order and its costs in a unit of its own.

    Cost 0 is the best action in every slot, and cost 1 the best estimate to stay silent on.
    """

    def __init__(self, scenario: Scenario, *, decimal: bool = False) -> None:
        self.order = narrow_order(scenario.transition)
        grid = np.ix_(self.order, self.order)
        self.number = _NUMBERS[decimal]
        self.floor, spread = cost_range(scenario)
        self.unit = spread or 1.0
        regret = (scenario.cost - scenario.cost.min(axis=1, keepdims=True)) / self.unit
        self.law = scenario.stationary[self.order]
        self.best_silent = int((self.law @ regret[grid]).argmin())
        self.source = Source(self.number(scenario.transition[grid]))
        self.step_cost = self.number(np.ascontiguousarray(expected(scenario, regret)[grid].T))
        self.saving = self.step_cost - np.diag(self.step_cost)
        self.success = self.number(scenario.success_prob)

    def tolerance(self, gain: Number) -> Number:
        """Gains closer than this are taken to be equal."""
        return (abs(gain) + self.number(1e-3)) * self.number(1e-11)

    def restore(self, array: Array) -> Array:
        """An array in floats, indexed [source, estimate] in the scenario's own order."""
        restored = np.empty(array.shape)
        restored[np.ix_(self.order, self.order)] = array.T
        return restored


@dataclass(frozen=True, eq=False)
class Point:
    """A deterministic policy with one closed class, and its long-run averages."""

    send: Array
    cost: Number
    rate: Number
    slots: Array

    def gain(self, price: Number) -> Number:
        return self.cost + price * self.rate


@dataclass(frozen=True, eq=False)
class Proof:
    """No policy has a gain below `bound` at `price`. `worth` is what sending saves, before it."""

    price: Number
    bound: Number
    worth: Array


def silence(problem: Problem) -> Point:
    """Deliver the best estimate to stay silent on, then never send again."""
    best = np.arange(problem.source.n) == problem.best_silent
    slots = np.outer(best, problem.law)
    cost = problem.number((slots * problem.step_cost.astype(float)).sum())
    return Point(np.outer(~best, best), cost, problem.number(0.0), slots)


class _Renewal:
    """The chain of delivered states, as a leaky chain that ends on its return to an anchor."""

    def __init__(self, moves: Array, anchor: int) -> None:
        self.anchor = anchor
        inner = moves.copy()
        inner[anchor] = inner[:, anchor] = 0
        leak = moves[:, anchor].copy()
        leak[anchor] += 1
        self._chain: LeakyChain
        if moves.dtype == object:
            rows, cols = np.nonzero(inner)
            self._chain = Elimination(rows, cols, inner[rows, cols], leak)
        else:
            self._chain = DenseChain(inner, leak)
        #: The chance of reaching the anchor from each state, less what rounding lost.
        self.reach = self._chain.totals(leak)
        self.law = self._chain.visits(moves[anchor])
        self.law[anchor] += 1

    def bias(self, excess: Array) -> Array:
        bias = self._chain.totals(excess)
        bias[self.anchor] -= bias[self.anchor]
        return bias


def _renewal(moves: Array, anchor: int) -> _Renewal:
    """Anchored at a state that is delivered often: returns to a rare one lose digits."""
    renewal = _Renewal(moves, anchor)
    return _Renewal(moves, int(renewal.law.argmax())) if renewal.law.max() > 30 else renewal


class PolicyIteration:
    """Holds the last policy evaluated, so that each price starts from the one before."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self._columns: LeakyChain | None = None
        self._anchor = problem.best_silent
        self._price = problem.number(0.0)
        self.evaluate(self._swept(np.zeros_like(problem.step_cost), self._price))

    def evaluate(self, send: Array, improved: Array | None = None) -> Point:
        """Make `send` the current policy. Of several closed classes, all are led to the best.

        A class that holds an `improved` action beats one that does not, by however little.
        """
        moves = self._between_deliveries(send)
        renewal = None if moves.dtype == object else _renewal(moves, self._anchor)
        if renewal is None or not renewal.reach.min() > 1 - 1e-6:
            classes = closed_classes(moves)
            if len(classes) > 1:
                renewed: Array = np.zeros(len(send), bool)
                if improved is not None:
                    renewed = (improved & (self._visits > 0)).any(axis=1)
                rivals = [states for states in classes if renewed[states].any()] or classes
                best = min(rivals, key=lambda states: self._class_gain(moves, states))
                send = send.copy()
                send[np.concatenate([c for c in classes if c is not best])] = np.isin(
                    np.arange(len(send)), best
                )
                moves, classes = self._between_deliveries(send), [best]
            anchor = classes[0][self.problem.law[classes[0]].argmax()]
            renewal = _renewal(moves, int(anchor))
        self._renewal, self._anchor = renewal, renewal.anchor
        rates = renewal.law / (renewal.law @ self._time)
        slots = rates[:, None] * self._visits
        self.point = Point(send, rates @ self._cost, rates @ self._sends, slots)
        return self.point

    def _between_deliveries(self, send: Array) -> Array:
        """Find the time, cost and sends up to the next delivery, and return where it leads."""
        problem = self.problem
        stop = send * problem.success
        np.fill_diagonal(stop, problem.number(1.0))
        previous, self._columns = None if problem.source.banded else self._columns, None
        self._columns = problem.source.columns(stop, previous)
        self._stop, self._step_cost = stop, problem.step_cost - stop * problem.saving
        self._visits = visits = self._columns.visits(problem.source.transition)
        if visits.dtype != object:
            visits[visits < 1e-100] = 0  # subnormal products would slow LAPACK down
        moves = visits * stop
        np.fill_diagonal(moves, problem.number(0.0))
        self._time = visits.sum(axis=1)
        self._cost = (visits * self._step_cost).sum(axis=1)
        self._sends = moves.sum(axis=1) / problem.success
        return moves

    def _class_gain(self, moves: Array, states: Array) -> Number:
        law = _renewal(moves[np.ix_(states, states)], 0).law
        return law @ (self._cost + self._price * self._sends)[states] / (law @ self._time[states])

    def _values(self, price: Number) -> Array:
        assert self._columns is not None
        gain = self.point.gain(price)
        bias = self._renewal.bias(self._cost + price * self._sends - gain * self._time)
        excess = self._step_cost + self.point.send * price - gain
        return self._columns.totals(excess + self._stop * bias)

    def _look_ahead(self, values: Array) -> tuple[Array, Array]:
        """TV − V when silent, and how much sending takes off it before its price."""
        silent = self.problem.step_cost + self.problem.source.drift(values)
        onward = silent + values
        return silent, (onward - onward.diagonal()) * self.problem.success

    def _swept(self, values: Array, price: Number) -> Array:
        """The greedy policy after some value iteration from `values`."""
        for _ in range(_SWEEPS):
            silent, worth = self._look_ahead(values)
            values = values + silent - np.maximum(worth - price, 0)
        return worth > price + self.problem.tolerance(price)

    def optimise(self, price: Number) -> tuple[Point, Proof]:
        """An optimal policy at `price`. The caller must check that the proof is tight enough."""
        self._price = price
        seen: set[bytes] = set()
        sweeping = not self.problem.source.banded
        for _ in range(MOST_STEPS):
            point = self.point
            values = self._values(price)
            silent, worth = self._look_ahead(values)
            advantage = worth - price
            bound = (silent - np.maximum(advantage, 0)).min()
            tolerance = self.problem.tolerance(point.gain(price))
            send = (advantage > tolerance) | (point.send & (advantage >= -tolerance))
            np.fill_diagonal(send, False)
            if (send == point.send).all() or np.packbits(point.send).tobytes() in seen:
                return point, Proof(price, bound, worth)
            if sweeping:
                swept = self.evaluate(self._swept(values, price))
                sweeping = swept.gain(price) < point.gain(price) - tolerance
            else:
                seen.add(np.packbits(point.send).tobytes())
                self.evaluate(send, send != point.send)
        raise ConvergenceError(f"policy iteration did not settle in {MOST_STEPS} steps")

"""A link as a Markov decision process, seen from one renewal to the next.

A *renewal* is a mid-slot state at which the estimate equals the source. Every policy keeps
passing through renewals, and there are few of them. Between two, the link makes an *excursion*,
whose linear systems are small or nearly triangular. So a policy is evaluated on the semi-Markov
chain of renewals, and the matrix of the whole chain is never factorised.

`PlainMDP` and `SparseMDP` lay out their states in their own ways. Costs are in a unit of the
link's own: cost 0 is the floor, the mean of `base_costs`. No tolerance depends on the
user's units, and none on the largest cost.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from goal_env._model.costs import base_costs, cost_sizes
from goal_env._model.scenario import Scenario
from goal_env._types import Array

#: A float or a Decimal, or an array of either. The same arithmetic serves all.
Number: TypeAlias = Any
STEEP = 10**4  # a ratio of costs, values or prices that ordinary scenarios stay within


def anchor_of(values: Array, first: int, lowest_cost: float) -> int:
    """Return the state from whose value the others are measured in relative value iteration.

    The values that decide the gain must be near 0 to keep their digits, and they are the lowest.
    But if a cost is steeply negative, in units of a small cost, the lowest may belong to a state
    that is hardly ever reached. Then the anchor is `first`, a state in which runs begin.
    """
    return first if lowest_cost < -STEEP else int(values.argmin())


@dataclass(frozen=True, eq=False)
class EvaluatedPolicy:
    """A deterministic policy with one closed class, and its long-run averages."""

    #: The action in each state.
    send: Array
    cost: Number
    rate: Number
    slots: Array

    def gain(self, price: Number) -> Number:
        """Return the policy's average of the Lagrangian at a price."""
        return self.cost + price * self.rate

    def gain_scale(self, price: Number) -> Number:
        """Return the size of the gain's terms, which may cancel if the cost is negative."""
        return abs(self.cost) + price * self.rate


class Excursions(ABC):
    """What a policy does from each renewal until the next."""

    #: The chance that the next renewal is a given other one. The diagonal is 0.
    moves: Array
    #: The mean number of slots, cost, and number of packets sent.
    time: Array
    cost: Array
    sends: Array

    @abstractmethod
    def may_visit(self, states: Array) -> Array:
        """Return a mask of the renewals whose excursion may visit any of the marked states."""

    @abstractmethod
    def slots(self, rates: Array) -> Array:
        """Return the share of slots in each state, if renewals come at these rates."""

    @abstractmethod
    def relative_values(self, price: Number, gain: Number, at_renewals: Array) -> Array:
        """Return the policy's relative values in each state, given those of the renewals."""


class DecisionProcess(ABC):
    """A decision process, as far as the search over prices needs to know it."""

    #: Turns floats into the kind of number that is computed with.
    number: Callable[[Number], Number] = np.float64
    #: What a cost of 1 is in the user's units.
    unit = 1.0
    #: The size of cost that a gain near 0 is measured against.
    small = 1.0

    def tolerance(self, gain: Number) -> Number:
        """Return the difference below which two gains of this size are taken to be equal."""
        return (abs(gain) + self.number(1e-3 * self.small)) * self.number(1e-11)

    def proof_slack(self, gain: Number) -> Number:
        """Return how far a cost may be from its lower bound, and still count as optimal."""
        return 100 * self.tolerance(gain)

    @abstractmethod
    def silence(self) -> EvaluatedPolicy:
        """Return the policy that delivers the best estimate to keep, and never sends again."""


class LinkMDP(DecisionProcess):
    """A link's decision process, with the steps that policy iteration takes on it."""

    #: The mean cost of a silent slot in each state.
    silent_cost: Array
    #: The flat index of a state in which runs begin.
    first = 0
    #: A mask of the states in which sending can change anything.
    choices: Array
    #: In each state, the part of its own cost that rounding may hide.
    rounding: Array
    #: The share of a relative value that rounding may hide, where it cannot be computed again.
    value_rounding: float = 0
    #: Roughly how often each renewal comes, to pick a first anchor by.
    renewal_weights: Array
    #: Whether a sweep of value iteration costs far less than evaluating a policy.
    cheap_sweeps: bool

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self.base = base_costs(scenario)
        self.floor = float(scenario.stationary @ self.base)
        sizes = cost_sizes(scenario)
        self.unit = sizes.unit
        self.small = sizes.small / sizes.unit or 1.0
        #: A probability that does not count, even times the largest cost. Such ones are dropped,
        #: since their subnormal products would slow LAPACK down.
        self.negligible = min(1e-100, 1e-30 * sizes.small / (sizes.largest or 1.0))

    def in_user_units(self, cost: Number) -> float:
        """Return a long-run cost as the user measures it."""
        return self.floor + self.unit * float(cost)

    def rounding_error(self, values: Array) -> Array:
        """Return, for each state, how far rounding may have moved TV − V."""
        if not self.value_rounding:
            return self.rounding
        return self.rounding + self.value_rounding * np.abs(values)

    @abstractmethod
    def excursions(self, send: Array) -> Excursions:
        """Return the excursions of the deterministic policy that sends in the marked states."""

    @abstractmethod
    def look_ahead(self, values: Array) -> tuple[Array, Array]:
        """Return TV − V when silent, and what sending saves of it, before its price."""

    @abstractmethod
    def when_sending(self, values: Array) -> Array:
        """Return TV − V when sending, before its price.

        It is the difference of what `look_ahead` gives, but keeps its digits where silence costs
        far more than sending.
        """

    @abstractmethod
    def redirect(self, send: Array, best: Array, others: Array) -> Array:
        """Return `send`, changed to lead from the closed renewals `others` to the class `best`."""

    @abstractmethod
    def long_run_slots(self, table: Array) -> Array:
        """Return a table of the share of slots in each state, under a policy from the start."""

    @abstractmethod
    def to_table(self, values: Array) -> Array:
        """Return a value for each state as floats, in the layout of a policy table."""

"""A link as a Markov decision process, seen from one renewal to the next.

A *renewal* is a mid-slot state at which the estimate equals the source. Every policy keeps
passing through renewals, and there are few of them. Between two, the link makes an *excursion*,
whose linear systems are small or nearly triangular. So a policy is evaluated on the semi-Markov
chain of renewals, and the matrix of the whole chain is never factorised.

`PlainMDP` and `ListedMDP` lay out their states in their own ways. Costs are in a unit of the
link's own: cost 0 is the floor, the mean of `base_costs`. No tolerance depends on the
user's units, and none on the largest charge.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from goal_env._model.costs import base_costs, cost_sizes
from goal_env._model.scenario import Scenario
from goal_env._types import Array

Number = Any  # a float or a Decimal
STEEP = 10**4  # a ratio of costs, values or prices that ordinary scenarios stay within


def anchor_of(values: Array, first: int, lowest_charge: float) -> int:
    """The state from whose value the others are measured in relative value iteration.

    The values that decide the gain must be near 0 to keep their digits, and they are the lowest.
    But if a charge is steeply negative, in units of a small cost, the lowest may belong to a state
    that is hardly ever reached. Then the anchor is `first`, a state in which runs begin.
    """
    return first if lowest_charge < -STEEP else int(values.argmin())


@dataclass(frozen=True, eq=False)
class Point:
    """A deterministic policy with one closed class, and its long-run averages."""

    send: Array
    cost: Number
    rate: Number
    slots: Array

    def gain(self, price: Number) -> Number:
        return self.cost + price * self.rate

    def size(self, price: Number) -> Number:
        """That of the gain's terms, which cancel if the cost is negative."""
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
    def meet(self, states: Array) -> Array:
        """From which renewals an excursion may visit any of the marked states."""

    @abstractmethod
    def slots(self, rates: Array) -> Array:
        """The share of slots in each state, if renewals come at these rates."""

    @abstractmethod
    def relative_values(self, price: Number, gain: Number, at_renewals: Array) -> Array:
        """The policy's relative values in each state, given those of the renewals."""


class DecisionProcess(ABC):
    """A decision process, as far as the search over prices needs to know it."""

    #: Turns floats into the kind of number that is computed with.
    number: Any = np.float64
    #: What a cost of 1 is in the user's units.
    unit = 1.0
    #: The size of cost that a gain near 0 is measured against.
    small = 1.0

    def tolerance(self, gain: Number) -> Number:
        """Gains closer than this are taken to be equal."""
        return (abs(gain) + self.number(1e-3 * self.small)) * self.number(1e-11)

    def proof_slack(self, gain: Number) -> Number:
        """How far a cost may be from its lower bound, and still count as proven."""
        return 100 * self.tolerance(gain)

    @abstractmethod
    def silence(self) -> Point:
        """Deliver the best estimate to stay silent on, then never send again."""


class LinkMDP(DecisionProcess):
    #: The mean cost of a silent slot in each state.
    silent_cost: Array
    #: The flat index of a state in which runs begin.
    first = 0
    #: Where sending can change anything.
    choices: Array
    #: In each state, the part of its own cost that rounding may hide.
    rounding: Array
    #: The share of a relative value that rounding may hide, where it cannot be computed again.
    value_rounding: Any = 0
    #: Roughly how often each renewal comes, to pick a first anchor by.
    renewal_weights: Array
    #: Whether a sweep of value iteration costs far less than evaluating a policy.
    cheap_sweeps: bool

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.base = scenario, base_costs(scenario)
        self.floor = float(scenario.stationary @ self.base)
        sizes = cost_sizes(scenario)
        self.unit, self.small = sizes.unit, sizes.small / sizes.unit or 1.0
        #: A probability that does not count, even times the largest charge. Such ones are dropped,
        #: since their subnormal products would slow LAPACK down.
        self.negligible = min(1e-100, 1e-30 * sizes.small / (sizes.largest or 1.0))

    def in_user_units(self, cost: Number) -> float:
        """A long-run cost, as the user measures it."""
        return self.floor + self.unit * float(cost)

    def hidden(self, values: Array) -> Array:
        """In each state, how much of TV − V rounding may hide."""
        if not self.value_rounding:
            return self.rounding
        return self.rounding + self.value_rounding * np.abs(values)

    @abstractmethod
    def excursions(self, send: Array) -> Excursions:
        """Those of a deterministic policy."""

    @abstractmethod
    def look_ahead(self, values: Array) -> tuple[Array, Array]:
        """TV − V when silent, and what sending saves of it, before its price."""

    @abstractmethod
    def when_sending(self, values: Array) -> Array:
        """TV − V when sending, before its price.

        It is the difference of what `look_ahead` gives, but keeps its digits where silence costs
        far more than sending.
        """

    @abstractmethod
    def redirect(self, send: Array, best: Array, others: Array) -> Array:
        """A policy that leads from the closed renewals `others` to the closed class `best`."""

    @abstractmethod
    def long_run_slots(self, table: Array) -> Array:
        """The share of slots in each state under a policy table, from the start, as a table."""

    @abstractmethod
    def to_table(self, values: Array) -> Array:
        """A value for each state, as floats in the layout of a policy table."""

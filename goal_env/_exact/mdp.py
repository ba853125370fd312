"""A link as a Markov decision process, seen from one renewal to the next.

A *renewal* is a mid-slot state at which the estimate equals the source. Every policy keeps
passing through renewals, and there are few of them. Between two, the link makes an *excursion*,
whose linear systems are small or nearly triangular. So a policy is evaluated on the semi-Markov
chain of renewals, and the matrix of the whole chain is never factorised.

`PlainMDP` and `ListedMDP` lay out their states in their own ways. Costs are in a unit of the
link's own: cost 0 is the floor, the least charge in every slot.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from goal_env._model.charges import cost_unit, least_charges
from goal_env._model.scenario import Scenario
from goal_env._types import Array

Number = Any  # a float or a Decimal


@dataclass(frozen=True, eq=False)
class Point:
    """A deterministic policy with one closed class, and its long-run averages."""

    send: Array
    cost: Number
    rate: Number
    slots: Array

    def gain(self, price: Number) -> Number:
        return self.cost + price * self.rate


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

    def tolerance(self, gain: Number) -> Number:
        """Gains closer than this are taken to be equal."""
        return (abs(gain) + self.number(1e-3)) * self.number(1e-11)

    def proof_slack(self, gain: Number) -> Number:
        """How far a cost may be from its lower bound, and still count as proven."""
        return 100 * self.tolerance(gain)

    @abstractmethod
    def silence(self) -> Point:
        """Deliver the best estimate to stay silent on, then never send again."""


class LinkMDP(DecisionProcess):
    #: The mean cost of a silent slot in each state.
    silent_cost: Array
    #: Where sending can change anything.
    choices: Array
    #: In each state, the part of its own cost that rounding may hide.
    rounding: Any = 0
    #: The share of a relative value that rounding may hide, where it cannot be computed again.
    value_rounding: Any = 0
    #: Roughly how often each renewal comes, to pick a first anchor by.
    renewal_weights: Array
    #: Whether a sweep of value iteration costs far less than evaluating a policy.
    cheap_sweeps: bool

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.least = scenario, least_charges(scenario)
        self.floor = float(scenario.stationary @ self.least)
        self.unit = cost_unit(scenario) or 1.0

    @abstractmethod
    def excursions(self, send: Array) -> Excursions:
        """Those of a deterministic policy."""

    @abstractmethod
    def look_ahead(self, values: Array) -> tuple[Array, Array]:
        """TV − V when silent, and what sending saves of it, before its price."""

    @abstractmethod
    def redirect(self, send: Array, best: Array, others: Array) -> Array:
        """A policy that leads from the closed renewals `others` to the closed class `best`."""

    @abstractmethod
    def long_run_slots(self, table: Array) -> Array:
        """The share of slots in each state under a policy table, from the start, as a table."""

    @abstractmethod
    def to_table(self, values: Array) -> Array:
        """A value for each state, as floats in the layout of a policy table."""

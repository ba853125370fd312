"""A decision process whose costs are tables, and whose policies can be evaluated exactly."""

import math
from abc import abstractmethod

import numpy as np

from goal_env._markov.excursions import Excursions
from goal_env._mdp.process import MDP, EvaluatedPolicy, Number, Randomised
from goal_env._support.types import Array


class TabularMDP(MDP):
    """It has all that policy iteration needs."""

    #: The mean cost of a slot, indexed [action, state]. It is infinite where that is not allowed.
    cost: Array
    #: The mean of each resource, indexed [resource, action, state].
    resources: Array
    #: The probability that a run begins in each state.
    start: Array
    #: The shape of the problem's policy tables, and each state's index in a flattened one.
    table_shape: tuple[int, ...]
    indices: Array | slice
    #: This many sweeps of value iteration are worth their time between two evaluations.
    sweeps: int
    #: Whether a chain that nearly falls apart is solved with care, as no more digits can be had.
    is_careful = True
    #: The time that a step stands for. `cost` and `resources` are per unit of time.
    time_step = 1.0
    #: Whether a counter is at its cap in each state, or NaN if that is not known.
    at_cap: Array | float = math.nan

    @property
    def largest(self) -> float:  # type: ignore[override]
        return float(np.abs(self.cost[self.cost < np.inf]).max())

    @property
    def can_idle(self) -> bool:  # type: ignore[override]
        return bool((self.cost[0] < np.inf).all() and not self.resources[:, 0].any())

    @abstractmethod
    def drift(self, values: Array) -> Array:
        """Return P·V − V for each action and state."""

    def excursions(
        self, actions: Array, last: Excursions | None, stationary: Array | None
    ) -> Excursions:
        """Return a deterministic policy's excursions. The last policy's may save some work."""
        raise NotImplementedError

    def led_to(self, actions: Array, excursions: Excursions, best: Array, others: Array) -> Array:
        """Return the actions, changed to lead from the renewals `others` to those of `best`."""
        raise NotImplementedError

    @abstractmethod
    def stationary_distribution(self, probs: Array) -> Array:
        """Return the long-run share of slots in each state, given each action's
        probability there.
        """

    def known_idle(self) -> EvaluatedPolicy | None:
        """Return the best policy that takes only action 0 in the long run, if a formula has it."""
        return None

    def escape(self, actions: Array, values: Array, prices: Array, gain: Number) -> Array:
        """Propose a policy without the deep traps that these huge values show, if one can."""
        return actions

    def coarse_part(self, values: Array) -> tuple[Array, Array, Array] | None:
        """Return the leading digits of huge values, their drift, and the rounding in that.

        The drift must keep its digits however large the values are. If it cannot, return None.
        """
        return None

    def values_left_out(self) -> Array | float:
        """Return a table of the relative values of any costs that `cost` leaves out."""
        return 0.0

    def priced(self, prices: Array) -> Array:
        """Return the cost plus the price of each action in each state."""
        return self.cost + sum(p * spent for p, spent in zip(prices, self.resources, strict=True))

    def advantages(self, values: Array, prices: Array) -> Array:
        return self.priced(prices) + self.drift(values)

    def averages(self, policy: Randomised) -> tuple[float, Array]:
        probs = np.array([policy.prob_of(action) for action in range(len(self.cost))])
        shares = self.stationary_distribution(probs) * probs
        cost, *spent = (
            np.vdot(shares, np.where(shares > 0, table, 0).astype(float))
            for table in (self.cost, *self.resources)
        )
        return float(cost), np.array(spent)

    def laid_out(self, values: Array, missing: float = 0.0) -> Array:
        """Return a value for each state as floats, in the layout of the problem's tables."""
        table = np.full(math.prod(self.table_shape), missing)
        table[self.indices] = values
        return table.reshape(self.table_shape)

    def table_of(self, by_action: Array, missing: float = 0.0) -> Array:
        """Do the same for each action, and put the action on the last axis."""
        return np.stack([self.laid_out(values, missing) for values in by_action], axis=-1)

    def occupancy(self, table: Array) -> Array:
        """Return the long-run share of slots for each state and action, under a table."""
        probs = np.moveaxis(table.reshape(-1, len(self.cost))[self.indices], -1, 0)
        return self.laid_out(self.stationary_distribution(probs.astype(float)))[..., None] * table


def under(actions: Array, table: Array) -> Array:
    """Return a table's entry for the action that is taken in each state."""
    if len(table) == 2:  # This is far quicker.
        return np.where(actions, table[1], table[0])
    return np.take_along_axis(table, actions[None], 0)[0]


def improved(actions: Array, advantages: Array, margins: Number) -> Array:
    """Return the greedy policy, which keeps an action unless another is better by a margin."""
    at_most = advantages + margins
    is_better = at_most.min(axis=0) < under(actions, advantages - margins)
    actions = actions.copy()
    actions[is_better] = at_most[:, is_better].argmin(axis=0)
    return actions

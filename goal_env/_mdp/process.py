"""The interface that the solvers are written against, and what they find in it.

Arrays over the states have any shape that suits the process. An axis for the action comes before
theirs, and an axis for the resource before that. Costs and resources are in units of the process's
own, so that no tolerance depends on the user's.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self, TypeAlias

import numpy as np

from goal_env._support.types import Array

#: A float or a Decimal, or an array of either. The same arithmetic serves all.
Number: TypeAlias = Any
STEEP = 10**4  # Ordinary problems stay within this ratio of costs, of values and of prices.
#: No slot may cost more than this in a process's own unit, or sums would overflow.
LARGEST_COST = 1e250
UNLIMITED = 2.0  # This budget is the same as none.


@dataclass(frozen=True, eq=False)
class EvaluatedPolicy:
    """A deterministic policy, and its long-run averages."""

    actions: Array
    cost: Number
    spent: Array
    stationary: Array

    def gain(self, prices: Array) -> Number:
        """Return the policy's average of the Lagrangian."""
        return self.cost + prices @ self.spent

    def gain_scale(self, prices: Array) -> Number:
        """Return the size of the gain's terms, which may cancel."""
        return abs(self.cost) + abs(prices) @ self.spent


@dataclass(frozen=True, eq=False)
class Proof:
    """A certificate that no policy has a gain below `bound` at `prices`, by these `values`."""

    prices: Array
    bound: Number
    values: Array
    #: The advantages by those values, unless they are too many to keep, and the rounding in each.
    advantages: Array | None = None
    rounding: Number = 0.0


class Optimum(NamedTuple):
    """A mix of deterministic policies, and the proof that nothing which spends as little is better.

    The policies are listed from the one that spends most. Where none of them goes, the `preferred`
    actions are the best.
    """

    policies: Sequence[EvaluatedPolicy]
    weights: Sequence[Number]
    proof: Proof
    preferred: Array | None = None

    def _mean(self, of: Callable[[EvaluatedPolicy], Number]) -> Number:
        return sum(w * of(one) for w, one in zip(self.weights, self.policies, strict=True))

    @property
    def cost(self) -> Number:
        """The long-run cost of the mix."""
        return self._mean(lambda policy: policy.cost)

    @property
    def spent(self) -> Array:
        """Its long-run mean of each resource."""
        return self._mean(lambda policy: policy.spent)

    @property
    def stationary(self) -> Array:
        """Its long-run share of slots in each state, in floats."""
        weights = list(map(float, self.weights))
        each = zip(weights, self.policies, strict=True)
        total: Number = sum(w * policy.stationary.astype(float) for w, policy in each)
        return total / sum(weights)

    @property
    def bound(self) -> Number:
        """The dual value: no policy that spends at most as much costs less."""
        return self.proof.bound - self.proof.prices @ self.spent


class Randomised(NamedTuple):
    """A policy that takes `actions[k]` with the probability `probs[k]`, in each state."""

    actions: Array
    probs: Array

    def prob_of(self, action: int) -> Array:
        """Return the probability of an action in each state. It is exactly 1 where all agree."""
        return (self.probs * (self.actions == action)).sum(axis=0) / self.probs.sum(axis=0)


class Optimiser(Protocol):
    """Anything that finds optimal policies of a process at fixed prices."""

    def optimise(
        self, prices: Array, enough: Number | None = None
    ) -> tuple[EvaluatedPolicy, Proof | None]:
        """Return an optimal policy and its proof, or else any with a gain below `enough`."""

    def idle(self) -> EvaluatedPolicy:
        """Return the best policy that takes only action 0 in the long run."""


def _as_floats(values: Number) -> Number:
    """Before NumPy 2.4, `np.float64` would make a scalar of an array that has one entry."""
    return np.asarray(values, float)[()]


class MDP(ABC):
    """A finite decision process.

    The optimisers need each closed set of states to be reachable from all the others. Where that is
    in doubt, `multichain.py` first finds the parts in which it holds.
    """

    #: Turns floats into the kind of number that is computed with.
    number: Callable[[Number], Number] = staticmethod(_as_floats)
    #: A cost c is `floor` + `unit` · c in the user's units.
    floor, unit = 0.0, 1.0
    #: What 1 of each resource is in the user's units. No slot spends `UNLIMITED` of them.
    resource_units: Array = np.ones(1)
    #: The size of cost that a gain near 0 is measured against.
    small = 1.0
    #: No slot costs more than this, or less than minus this.
    largest: float
    #: Whether action 0 is allowed everywhere and spends nothing, so that any budget can be kept.
    can_idle = True
    #: Gains that differ by less than this share are taken to be equal.
    precision = 1e-11
    #: Whether a policy may turn idle only after a long run of bad luck. Its long-run averages would
    #: take ages to show, so such a one is avoided.
    may_idle_late = False
    #: What is said of a failure to solve it.
    why_hard = "This happens when some states are almost never reached, or almost never left"

    @abstractmethod
    def advantages(self, values: Array, prices: Array) -> Array:
        """Return Q − V for each action and state. It is infinite where an action is not allowed."""

    def rounding(self, values: Array, prices: Array) -> Number:
        """Return how far rounding may have moved each of the advantages."""
        return 0.0

    @abstractmethod
    def averages(self, policy: Randomised) -> tuple[float, Array]:
        """Return a policy's long-run cost and resources, from the problem's own start."""

    def in_more_digits(self) -> Self | None:
        """Return the same process in Decimals of the present precision, if that can be solved."""
        return None

    def tolerance(self, gain: Number) -> Number:
        """Return the difference below which two gains of this size are taken to be equal."""
        return (abs(gain) + self.number(1e-3 * self.small)) * self.number(self.precision)

    def proof_slack(self, gain: Number, policy: EvaluatedPolicy) -> Number:
        """Return how far a policy's cost may be from its bound, and still count as optimal."""
        return 100 * self.tolerance(gain)

    def in_user_units(self, cost: Number) -> float:
        """Return a long-run cost as the user measures it."""
        return self.floor + self.unit * float(cost)


def regrets(mdp: MDP, proof: Proof) -> Array:
    """Return by how much each action raises the value above the best, in the user's units.

    An action that is not allowed has the regret of the lowest that is, which is played instead.
    """
    lost = (
        mdp.advantages(proof.values, proof.prices) if proof.advantages is None else proof.advantages
    )
    lost = lost - lost.min(axis=0)
    if not (is_allowed := lost < np.inf).all():
        lost = np.where(is_allowed, lost, np.take_along_axis(lost, is_allowed.argmax(0)[None], 0))
    lost[lost <= 2 * proof.rounding + mdp.tolerance(proof.bound)] = 0
    return lost.astype(float, copy=False) * mdp.unit


def savings(mdp: MDP, proof: Proof) -> Array:
    """Return what each action saves beside action 0 before its price, in the user's units."""
    values, free = proof.values, 0 * proof.prices
    advantages = mdp.advantages(values, free)
    saved = advantages[0] - advantages
    saved[np.abs(saved) <= 2 * mdp.rounding(values, free)] = 0
    return saved.astype(float) * mdp.unit


def least_gain(
    residual: Array, rounding_error: Array, policy: EvaluatedPolicy, prices: Array
) -> Number:
    """Return the lower bound on the gain that the `residual` TV − V proves.

    With steep costs, V is so large in some states that its rounding exceeds the whole gain. But a
    policy's gain is at least the mean of TV − V over its own states, and one that is often in such
    states pays for it. So a shortfall within a state's `rounding_error` counts by that state's
    share of the greedy `policy`'s slots, and any other shortfall counts in full.
    """
    gain = policy.gain(prices)
    allowance = np.vdot(policy.stationary, np.clip(gain - residual, 0, rounding_error))
    return max(residual.min(), min((residual + rounding_error).min(), gain) - allowance)


def reference_state(values: Array, first: int, lowest_cost: float) -> int:
    """Return the state from whose value the others are measured in relative value iteration.

    The values that decide the gain must be near 0 to keep their digits, and they are the lowest.
    But if a cost is steeply negative, in units of a small cost, the lowest may belong to a state
    that is hardly ever reached. Then it is `first`, a state in which runs begin.
    """
    return first if lowest_cost < -STEEP else int(values.argmin())


def power_of_two(size: float) -> float:
    """Return the greatest power of two that is at most `size`."""
    return math.ldexp(0.5, math.frexp(size)[1])

"""The search for the optimal price, along the frontier of cost against the rate of sending.

Each deterministic policy is a point (rate, cost), and mixing policies fills in the convex hull.
The frontier is the hull's lower edge. Between two points, take the price at which their
Lagrangians tie and optimise there: either a new point appears below their chord, or none can and
the chord lies on the frontier. `at_budget` follows the chords that span the budget, and
`corners` follows all of them. Of a chord's two ends, `left` sends less and `right` sends more.

With a steep penalty, silence may cost 10³⁰⁰ times the optimum, and chords alone would come down
from there a few digits at a time. So while a chord's price is far above any that has proved too
low, `at_budget` tries one between the two, on a logarithmic scale.
"""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Generic, NamedTuple, Protocol, TypeVar

from goal_env._errors import ConvergenceError
from goal_env._solvers.iteration import PolicyIteration, Proof
from goal_env._solvers.mdp import STEEP, DecisionProcess, EvaluatedPolicy, LinkMDP, Number

MOST_CHORDS = 500
_HARDLY_EVER = 1e-20  # a rate of sending that is not worth a search for a lower one
Process = TypeVar("Process", bound=DecisionProcess)


class Optimum(NamedTuple):
    """A mix of `share` of `right` with the rest of `left`, and the proof that nothing is better."""

    left: EvaluatedPolicy
    right: EvaluatedPolicy
    share: Number
    proof: Proof

    @property
    def cost(self) -> Number:
        """The long-run cost of the mix."""
        return (1 - self.share) * self.left.cost + self.share * self.right.cost

    @property
    def rate(self) -> Number:
        """The long-run rate of sending of the mix."""
        return self.left.rate + self.share * (self.right.rate - self.left.rate)

    @property
    def bound(self) -> Number:
        """The dual value: no policy that sends at most as often costs less."""
        return self.proof.bound - self.proof.price * self.rate


class Optimiser(Protocol):
    """Anything that finds an optimal policy at a fixed price."""

    def optimise(
        self, price: Number, enough: Number | None = None
    ) -> tuple[EvaluatedPolicy, Proof | None]:
        """Return an optimal policy and its proof, or else any with a gain below `enough`."""


class FrontierSearch(Generic[Process]):
    """A search between the two ends of a frontier.

    One end is `silent`, which never sends. The other is `unconstrained`, which is optimal at the
    price 0.
    """

    def __init__(self, mdp: Process, optimiser: Optimiser) -> None:
        self.mdp = mdp
        self._optimiser = optimiser
        self.unconstrained, self._unconstrained_proof = self.optimise(mdp.number(0.0))

    @cached_property
    def silent(self) -> EvaluatedPolicy:
        """The best policy that sends nothing in the long run."""
        return self.mdp.silence()

    def unconstrained_optimum(self) -> Optimum:
        """Return the optimum when there is no budget."""
        return self.corner(self.unconstrained, self._unconstrained_proof)

    def optimise(self, price: Number) -> tuple[EvaluatedPolicy, Proof]:
        """Return an optimal policy at a price, and its proof."""
        point, proof = self._optimiser.optimise(price)
        assert proof is not None
        return point, proof

    def _is_cheapest(self, point: EvaluatedPolicy) -> bool:
        """Return whether no budget buys a lower cost than this policy's."""
        return bool(
            point.cost <= self.unconstrained.cost + self.mdp.tolerance(self.unconstrained.cost)
        )

    def _chord(self, left: EvaluatedPolicy, right: EvaluatedPolicy) -> tuple[Number, Number]:
        """Return a chord's price, and the gain that a point must be under to lie below it."""
        price = (left.cost - right.cost) / (right.rate - left.rate)
        return price, left.gain(price) - self.mdp.tolerance(right.gain_scale(price))

    def _checked(self, optimum: Optimum) -> Optimum:
        """Return the optimum if its cost meets its lower bound, and otherwise raise."""
        error = abs(optimum.cost - optimum.bound)
        if not error <= self.mdp.proof_slack(max(abs(optimum.proof.bound), abs(optimum.cost))):
            raise ConvergenceError(
                f"the cost is only proven to within {float(error) * self.mdp.unit:.2g}"
            )
        return optimum

    def corner(self, point: EvaluatedPolicy, proof: Proof) -> Optimum:
        """Return one deterministic policy as an optimum, after checking it against the proof."""
        return self._checked(Optimum(point, point, 0, proof))

    def at_budget(self, rate: float) -> Optimum:
        """Return the least cost within a rate of sending, at the least rate and price."""
        allowed = self.mdp.number(rate)
        rounding = allowed * self.mdp.number(1e-11)
        left, right = self.silent, self.unconstrained
        if self._is_cheapest(left):
            return self.corner(right if right.rate == 0 else left, self._unconstrained_proof)
        size = abs(right.cost) + self.mdp.number(self.mdp.small)
        leap = self.mdp.number(10.0)
        # Far above `low`, prices are approached from below, by factors of up to `leap`.
        low = size / allowed if allowed else self.mdp.number(math.inf)
        for _ in range(MOST_CHORDS):
            if right.rate <= min(allowed, _HARDLY_EVER):
                return self.corner(right, self._unconstrained_proof)
            price, below = self._chord(left, right)
            far = price > STEEP * low
            if far:
                factor = min(leap, (price / low) ** self.mdp.number(0.5))
                price = low * factor
                leap = factor * factor
                point = self.optimise(price)[0]
            else:
                # Any point below the chord makes a better chord, so it need not be optimal itself.
                point, proof = self._optimiser.optimise(price, below)
                if proof is not None:
                    break
            if point.rate > allowed + rounding or self._is_cheapest(point):
                right = point
                if far:
                    low = price
                left = left if left.rate < right.rate else self.silent
            else:
                left = point
                right = right if right.cost < left.cost else self.unconstrained
        else:
            raise ConvergenceError(f"the search for the multiplier took over {MOST_CHORDS} steps")
        if right.rate <= allowed + rounding:
            self.corner(right, proof)  # proves that nothing as cheap sends less
            return self.corner(right, self._unconstrained_proof)
        if left.rate >= allowed - rounding:
            return self.corner(left, proof)
        share = (allowed - left.rate) / (right.rate - left.rate)
        return self._checked(Optimum(left, right, share, proof))

    def corners(self) -> Iterator[Optimum]:
        """Yield each point where the slope changes, from silence on, with the next slope."""
        left = self.silent
        ahead = [self.unconstrained]  # a stack of points to the right, with the nearest on top
        slope = None
        repairs = 0
        while not self._is_cheapest(left):
            price, below = self._chord(left, ahead[-1])
            point, proof = self.optimise(price)
            if point.gain(price) < below and left.rate < point.rate < ahead[-1].rate:
                ahead.append(point)
                continue
            if point.gain(price) < below and left.rate > 0 and repairs < MOST_CHORDS:
                # An end was found at so high a price that its own cost was lost in its gain.
                repairs += 1
                if point.rate <= left.rate:
                    left = point
                else:
                    ahead[-1] = point
                continue
            corner = self.corner(left, proof)
            repairs = 0
            if slope is None or price < slope * self.mdp.number(1 - 1e-9):
                yield corner
            left = ahead.pop()
            slope = price
        yield self.corner(left, self._unconstrained_proof)

    def outline(self, closeness: float) -> list[EvaluatedPolicy]:
        """Return points between which the frontier is straight, within a share of its cost."""
        points = [self.silent]
        ahead = [self.unconstrained]
        while not self._is_cheapest(points[-1]):
            left = points[-1]
            price, below = self._chord(left, ahead[-1])
            point, _ = self.optimise(price)
            far = point.gain(price) < below - self.mdp.number(closeness) * abs(point.cost)
            if far and left.rate < point.rate < ahead[-1].rate:
                ahead.append(point)
            else:
                points.append(ahead.pop())
        return points


LinkSearch = FrontierSearch[LinkMDP]


def link_search(mdp: LinkMDP) -> LinkSearch:
    """Return the search along a link's frontier, which uses policy iteration at each price."""
    return FrontierSearch(mdp, PolicyIteration(mdp))

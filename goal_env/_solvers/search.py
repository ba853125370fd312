"""The search along the frontier of cost against the rate of sending.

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
from goal_env._solvers.mdp import STEEP, DecisionProcess, LinkMDP, Number, Point

MOST_CHORDS = 500
_HARDLY_EVER = 1e-20  # a rate of sending that is not worth a search for a lower one
Process = TypeVar("Process", bound=DecisionProcess)


class Optimum(NamedTuple):
    """`share` of `right` mixed with the rest of `left`, and the proof that nothing is better."""

    left: Point
    right: Point
    share: Number
    proof: Proof

    @property
    def cost(self) -> Number:
        return (1 - self.share) * self.left.cost + self.share * self.right.cost

    @property
    def rate(self) -> Number:
        return self.left.rate + self.share * (self.right.rate - self.left.rate)

    @property
    def bound(self) -> Number:
        return self.proof.bound - self.proof.price * self.rate


class Optimiser(Protocol):
    def optimise(self, price: Number, enough: Number | None = None) -> tuple[Point, Proof | None]:
        """As in `PolicyIteration`."""


class FrontierSearch(Generic[Process]):
    """The frontier's two ends are `silent`, which never sends, and `free`, optimal at price 0."""

    def __init__(self, mdp: Process, optimiser: Optimiser) -> None:
        self.mdp, self._iteration = mdp, optimiser
        self.free, self._free_proof = self.optimise(mdp.number(0.0))

    @cached_property
    def silent(self) -> Point:
        return self.mdp.silence()

    def free_optimum(self) -> Optimum:
        return self.corner(self.free, self._free_proof)

    def optimise(self, price: Number) -> tuple[Point, Proof]:
        point, proof = self._iteration.optimise(price)
        assert proof is not None
        return point, proof

    def _cheapest(self, point: Point) -> bool:
        """Whether no budget buys a lower cost."""
        return bool(point.cost <= self.free.cost + self.mdp.tolerance(self.free.cost))

    def _chord(self, left: Point, right: Point) -> tuple[Number, Number]:
        """Its price, and the gain that a point must be under to be below it."""
        price = (left.cost - right.cost) / (right.rate - left.rate)
        return price, left.gain(price) - self.mdp.tolerance(right.size(price))

    def _proven(self, optimum: Optimum) -> Optimum:
        error = abs(optimum.cost - optimum.bound)
        if not error <= self.mdp.proof_slack(max(abs(optimum.proof.bound), abs(optimum.cost))):
            raise ConvergenceError(
                f"the cost is only proven to within {float(error) * self.mdp.unit:.2g}"
            )
        return optimum

    def corner(self, point: Point, proof: Proof) -> Optimum:
        return self._proven(Optimum(point, point, 0, proof))

    def at_budget(self, rate: float) -> Optimum:
        """The least cost within a rate of sending, at the least rate and the least price."""
        allowed = self.mdp.number(rate)
        rounding = allowed * self.mdp.number(1e-11)
        left, right = self.silent, self.free
        if self._cheapest(left):
            return self.corner(right if right.rate == 0 else left, self._free_proof)
        size, leap = abs(right.cost) + self.mdp.number(self.mdp.small), self.mdp.number(10.0)
        low = size / allowed if allowed else self.mdp.number(math.inf)
        for _ in range(MOST_CHORDS):
            if right.rate <= min(allowed, _HARDLY_EVER):
                return self.corner(right, self._free_proof)
            price, below = self._chord(left, right)
            if far := price > STEEP * low:
                factor = min(leap, (price / low) ** self.mdp.number(0.5))
                price, leap = low * factor, factor * factor
                point = self.optimise(price)[0]
            else:
                # Any point below the chord makes a better chord, so it need not be optimal itself.
                point, proof = self._iteration.optimise(price, below)
                if proof is not None:
                    break
            if point.rate > allowed + rounding or self._cheapest(point):
                right, low = point, price if far else low
                left = left if left.rate < right.rate else self.silent
            else:
                left = point
                right = right if right.cost < left.cost else self.free
        else:
            raise ConvergenceError(f"the search for the multiplier took over {MOST_CHORDS} steps")
        if right.rate <= allowed + rounding:
            self.corner(right, proof)  # proves that nothing as cheap sends less
            return self.corner(right, self._free_proof)
        if left.rate >= allowed - rounding:
            return self.corner(left, proof)
        share = (allowed - left.rate) / (right.rate - left.rate)
        return self._proven(Optimum(left, right, share, proof))

    def corners(self) -> Iterator[Optimum]:
        """Each point at which the slope changes, from silence on, with the price to its right."""
        left, ahead, slope, repairs = self.silent, [self.free], None, 0
        while not self._cheapest(left):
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
            left, slope = ahead.pop(), price
        yield self.corner(left, self._free_proof)

    def outline(self, closeness: float) -> list[Point]:
        """Points of the frontier between which it is straight, to within a share of its cost."""
        points, ahead = [self.silent], [self.free]
        while not self._cheapest(left := points[-1]):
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
    return FrontierSearch(mdp, PolicyIteration(mdp))

"""The search for the optimal price of one resource, along the frontier of cost against spending.

Each deterministic policy is a point (spent, cost), and mixing policies fills in the convex hull.
The frontier is the hull's lower edge. Between two points, take the price at which their
Lagrangians tie and optimise there: either a new point appears below their chord, or none can and
the chord lies on the frontier. `at_budget` follows the chords that span the budget, and
`corners` follows all of them. Of a chord's two ends, `left` spends less and `right` spends more.

With a steep penalty, idleness may cost 10³⁰⁰ times the optimum, and chords alone would come down
from there a few digits at a time. So while a chord's price is far above any that has proved too
low, `at_budget` tries one between the two, on a logarithmic scale.

The price of a chord is (left.cost − right.cost) / (right.spent − left.spent). With one budget, a
mix of two deterministic policies is optimal (Beutler and Ross, 1985).
"""

import decimal
import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TypeVar

import numpy as np

from goal_env._markov.threads import one_thread
from goal_env._mdp.process import MDP, STEEP, EvaluatedPolicy, Number, Optimiser, Optimum, Proof
from goal_env._support.errors import ConvergenceError

MOST_CHORDS = 500
_HARDLY_EVER = 1e-20  # So little spending is not worth a search for less.
Process = TypeVar("Process", bound=MDP)
Answer = TypeVar("Answer")


def with_enough_digits(mdp: Process, find: Callable[[Process], Answer]) -> Answer:
    """Run `find` in floats, and again in Decimals if its answer does not meet its lower bound."""
    failures = []
    for digits in (0, 60, 400):
        context = decimal.localcontext(decimal.Context(prec=digits or 28))
        with context, one_thread(), np.errstate(all="ignore"):
            if (process := mdp.in_more_digits() if digits else mdp) is not None:
                try:
                    return find(process)
                except ConvergenceError as error:
                    failures.append(str(error))
    raise ConvergenceError(f"no exact optimum: {failures[-1]}. {mdp.why_hard}")


def checked(mdp: MDP, optimum: Optimum) -> Optimum:
    """Return the optimum if its cost meets its lower bound, and otherwise raise."""
    error = abs(optimum.cost - optimum.bound)
    size = max(abs(optimum.proof.bound), abs(optimum.cost))
    if not error <= mdp.proof_slack(size, optimum.policies[0]):
        raise ConvergenceError(f"the cost is only proven to within {float(error) * mdp.unit:.2g}")
    return optimum


def _spent(point: EvaluatedPolicy) -> Number:
    [spent] = point.spent  # A frontier has one resource.
    return spent


class FrontierSearch:
    """A search between the two ends of a frontier.

    One end is `idle`, which spends nothing. The other is `unconstrained`, which is optimal at the
    price 0.
    """

    def __init__(self, mdp: MDP, optimiser: Optimiser) -> None:
        self.mdp, self._optimiser = mdp, optimiser
        #: Each point that was found, and each proof, from which a failure tells its best bounds.
        self._points: list[tuple[Number, Number]] = []
        self._proven: list[tuple[Number, Number]] = []
        self.unconstrained, self._unconstrained_proof = self.optimise(mdp.number(0.0))

    @cached_property
    def idle(self) -> EvaluatedPolicy:
        """A policy that spends nothing in the long run."""
        return self._optimiser.idle()

    def unconstrained_optimum(self) -> Optimum:
        """Return the optimum when there is no budget."""
        return self._corner(self.unconstrained, self._unconstrained_proof)

    def _improve(
        self, price: Number, enough: Number | None
    ) -> tuple[EvaluatedPolicy, Proof | None]:
        point, proof = self._optimiser.optimise(np.array([price]), enough)
        self._points.append((_spent(point), point.cost))
        if proof is not None:
            self._proven.append((price, proof.bound))
        return point, proof

    def optimise(self, price: Number) -> tuple[EvaluatedPolicy, Proof]:
        """Return an optimal policy at a price, and its proof."""
        point, proof = self._improve(price, None)
        assert proof is not None
        return point, proof

    def _is_cheapest(self, point: EvaluatedPolicy) -> bool:
        """Return whether no budget buys a lower cost than this policy's."""
        least = self.unconstrained.cost
        return bool(point.cost <= least + self.mdp.tolerance(least))

    def _chord(self, left: EvaluatedPolicy, right: EvaluatedPolicy) -> tuple[Number, Number]:
        """Return a chord's price, and the gain that a point must be under to lie below it."""
        prices = (left.cost - right.cost) / (right.spent - left.spent)
        return prices[0], left.gain(prices) - self.mdp.tolerance(right.gain_scale(prices))

    def _corner(self, point: EvaluatedPolicy, proof: Proof) -> Optimum:
        """Return one deterministic policy as an optimum, after checking it against the proof."""
        return checked(self.mdp, Optimum([point], [1], proof))

    def at_budget(self, budget: float) -> Optimum:
        """Return the least cost within a budget, at the least spending and price."""
        allowed = self.mdp.number(budget)
        try:
            return self._at_budget(allowed)
        except ConvergenceError as error:
            lower = max(bound - price * allowed for price, bound in self._proven)
            upper = min([cost for spent, cost in self._points if spent <= allowed] + [math.inf])
            low, high = map(self.mdp.in_user_units, (lower, upper))
            raise ConvergenceError(f"{error}, and is from {low:.8g} to {high:.8g}") from None

    def _at_budget(self, allowed: Number) -> Optimum:
        rounding = allowed * self.mdp.number(1e-11)
        left, right = self.idle, self.unconstrained
        self._points.append((_spent(left), left.cost))
        if self._is_cheapest(left):
            return self._corner(left if _spent(right) else right, self._unconstrained_proof)
        size = abs(right.cost) + self.mdp.number(self.mdp.small)
        max_price_growth = self.mdp.number(10.0)
        # Far above `low`, prices are approached from below, by factors of up to `max_price_growth`.
        low = size / allowed if allowed else self.mdp.number(math.inf)
        for _ in range(MOST_CHORDS):
            if _spent(right) <= min(allowed, _HARDLY_EVER):
                return self._corner(right, self._unconstrained_proof)
            price, below = self._chord(left, right)
            far = price > STEEP * low
            if far:
                factor = min(max_price_growth, (price / low) ** self.mdp.number(0.5))
                price = low * factor
                max_price_growth = factor * factor
                point = self.optimise(price)[0]
            else:
                # Any point below the chord makes a better chord, so it need not be optimal itself.
                point, proof = self._improve(price, below)
                if proof is not None:
                    break
            if _spent(point) > allowed + rounding or self._is_cheapest(point):
                right = point
                if far:
                    low = price
                left = left if _spent(left) < _spent(right) else self.idle
            else:
                left = point
                right = right if right.cost < left.cost else self.unconstrained
        else:
            raise ConvergenceError(f"the search for the multiplier took over {MOST_CHORDS} steps")
        if _spent(right) <= allowed + rounding:
            self._corner(right, proof)  # This proves that nothing as cheap spends less.
            return self._corner(right, self._unconstrained_proof)
        if _spent(left) >= allowed - rounding:
            return self._corner(left, proof)
        share = (allowed - _spent(left)) / (_spent(right) - _spent(left))
        return checked(self.mdp, Optimum([right, left], [share, 1 - share], proof))

    def corners(self) -> Iterator[Optimum]:
        """Yield each point where the slope changes, from idleness on, with the next slope."""
        left = self.idle
        ahead = [self.unconstrained]  # These are points to the right, with the nearest last.
        slope = None
        repairs = 0
        while not self._is_cheapest(left):
            price, below = self._chord(left, ahead[-1])
            point, proof = self.optimise(price)
            is_below = point.gain(proof.prices) < below
            if is_below and _spent(left) < _spent(point) < _spent(ahead[-1]):
                ahead.append(point)
                continue
            if is_below and _spent(left) > 0 and repairs < MOST_CHORDS:
                # An end was found at so high a price that its own cost was lost in its gain.
                repairs += 1
                if _spent(point) <= _spent(left):
                    left = point
                else:
                    ahead[-1] = point
                continue
            corner = self._corner(left, proof)
            repairs = 0
            if slope is None or price < slope * self.mdp.number(1 - 1e-9):
                yield corner
            left = ahead.pop()
            slope = price
        yield self._corner(left, self._unconstrained_proof)

    def outline(self, closeness: float) -> list[EvaluatedPolicy]:
        """Return points between which the frontier is straight, within a share of its cost."""
        points = [self.idle]
        ahead = [self.unconstrained]
        while not self._is_cheapest(points[-1]):
            left = points[-1]
            price, below = self._chord(left, ahead[-1])
            point, proof = self.optimise(price)
            far = point.gain(proof.prices) < below - self.mdp.number(closeness) * abs(point.cost)
            if far and _spent(left) < _spent(point) < _spent(ahead[-1]):
                ahead.append(point)
            else:
                points.append(ahead.pop())
        return points

"""The optimum of one process under any budgets, and its frontier along one of them.

`prices.py` is quicker, but needs a single budget, and a policy that is known to spend nothing.
"""

import itertools
from collections.abc import Callable, Iterator

import numpy as np

from goal_env._mdp.columns import Arm, priced_limits
from goal_env._mdp.prices import checked
from goal_env._mdp.process import MDP, UNLIMITED, Optimiser, Optimum
from goal_env._support.types import Array


class BudgetSearch:
    """A search by column generation. The policies that it has found serve later budgets too."""

    def __init__(self, mdp: MDP, optimiser: Optimiser) -> None:
        self._arm = Arm(mdp, optimiser, np.eye(len(mdp.resource_units)), mdp.unit)
        if mdp.can_idle:
            self._arm.keep(optimiser.idle())

    def at_budgets(self, budgets: Array) -> Optimum:
        """Return the least cost within the budgets, or raise `Infeasible`."""
        arm = self._arm
        [weights] = priced_limits([arm], np.ones(1), budgets)[1].weights
        used = sorted(np.flatnonzero(weights), key=lambda k: -arm.policies[k].spent.sum())
        return checked(
            arm.mdp, Optimum([arm.policies[k] for k in used], [*weights[used]], arm.proof)
        )

    def corners(
        self, budgets: Array, varied: int, least: float, closeness: float = 0.0
    ) -> Iterator[Optimum]:
        """Yield each point where the slope changes as one budget rises, with the next slope.

        The frontier is convex, so it lies above the tangents at any two points. Where those cross,
        either it meets them in a corner, or there is a new tangent. A corner that is within the
        share `closeness` of the cost may be left out.
        """

        def at(budget: float) -> Optimum:
            return self.at_budgets(np.where(np.arange(len(budgets)) == varied, budget, budgets))

        points, last_price = self._points(at, varied, least, closeness + 1e-8), np.inf
        for left, right in itertools.pairwise(points):
            proof = at((left.spent[varied] + right.spent[varied]) / 2).proof
            if proof.prices[varied] < last_price * (1 - 1e-7):
                yield left._replace(proof=proof)
            last_price = proof.prices[varied]
        yield points[-1]._replace(proof=at(UNLIMITED).proof)

    def _points(
        self, at: Callable[[float], Optimum], varied: int, least: float, closeness: float
    ) -> list[Optimum]:
        """Return points between which the frontier is straight."""
        points, ahead = [at(least)], [at(UNLIMITED)]
        while ahead:
            left, right = points[-1], ahead[-1]
            slack = closeness * (abs(right.cost) + 1e-2 * self._arm.small)
            width, fall = right.spent[varied] - left.spent[varied], left.cost - right.cost
            steep, flat = left.proof.prices[varied], right.proof.prices[varied]
            # The chord is this far above each end's tangent, at the other end.
            above_right, above_left = fall - flat * width, steep * width - fall
            if min(above_left, above_right) > slack:
                step = width * above_right / (above_left + above_right)
                middle = at(left.spent[varied] + step)
                if 0 < middle.spent[varied] - left.spent[varied] < width:
                    ahead.append(middle)
                    continue
            ahead.pop()
            if fall > slack:
                points.append(right)
        return points

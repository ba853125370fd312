"""The prices of several limits, by column generation.

With a price on each limit, the processes that share them, or *arms*, fall apart, and at any prices
their gains prove a bound. A small linear program mixes the policies found so far, its duals are the
next prices, and the search ends when the bound meets its value.

With a steep penalty the first duals are as large as the cost of idleness. They are then held down
to a multiple of the best bound so far, so that the prices are approached from below. While no mix
keeps the limits, the prices keep rising, until one does or the bound exceeds every cost.

This is Dantzig–Wolfe decomposition (Bertsimas and Tsitsiklis, Introduction to Linear Optimization,
1997, section 6.4). With L limits, the weights w of the known policies k solve

    minimise Σ w[k] · cost[k]   subject to   Σ w[k] · spent[k] ≤ limits [L],  Σ w[k] = 1,

and at its duals, the prices [L], the bound is Σ counts · least gain − prices · limits.
"""

import math
from collections.abc import Sequence

import numpy as np

from goal_env._mdp.master_problem import Mix, best_mix
from goal_env._mdp.process import MDP, STEEP, EvaluatedPolicy, Number, Optimiser, Proof
from goal_env._support.errors import ConvergenceError
from goal_env._support.types import Array

MOST_ROUNDS = 2000
_CLEARLY = 1e-7  # A gain that is lower by this share is not so by rounding.
_NEARLY_KEPT = 1e-8  # Limits that are missed by no more than this share are taken to be kept.


class Infeasible(Exception):
    """No policy keeps the limits. Those that have positive `prices` are enough to show it."""

    def __init__(self, prices: Array) -> None:
        super().__init__("no policy keeps the limits")
        self.prices = prices


class Arm:
    """A process, and each policy that has been found for it.

    `usage[i, r]` is what 1 of its resource r takes of limit i. Costs and prices are in the `unit`
    that all the arms share.
    """

    #: The proof at the last prices.
    proof: Proof

    def __init__(self, mdp: MDP, optimiser: Optimiser, usage: Array, unit: float) -> None:
        self.mdp, self._optimiser, self._usage, self.unit = mdp, optimiser, usage, unit
        self.policies: list[EvaluatedPolicy] = []
        #: For each of them, what it takes of each limit, and lastly its cost.
        self.points = np.zeros((0, len(usage) + 1))
        #: The size of its small costs, and the most that any slot costs.
        self.small = mdp.unit / unit * mdp.small * bool(mdp.largest)
        self.highest = self._in_shared_units(mdp.largest)

    def _in_shared_units(self, cost: Number) -> float:
        return self.mdp.floor / self.unit + self.mdp.unit / self.unit * float(cost)

    def keep(self, policy: EvaluatedPolicy) -> None:
        """Let the mix use this policy."""
        point = [*self._usage @ policy.spent.astype(float), self._in_shared_units(policy.cost)]
        if not (self.points == point).all(axis=1).any():
            self.points = np.vstack([self.points, point])
            self.policies.append(policy)

    def _optimal(self, prices: Array) -> tuple[EvaluatedPolicy, Proof | None]:
        return self._optimiser.optimise(prices)

    def finds_better(self, prices: Array) -> bool:
        """Return whether a policy is clearly better than the known ones here, and keep the first.

        That takes fewer steps than to find the best, and moves the prices on as well.
        """
        scale, known = self.mdp.unit / self.unit, self.points @ np.append(prices, 1)
        gain = (known.min() - self.mdp.floor / self.unit) / scale
        enough = gain - _CLEARLY * (abs(gain) + self.mdp.small)
        policy, proof = self._optimiser.optimise(prices @ self._usage / scale, enough)
        self.keep(policy)
        return proof is None

    def bound(self, prices: Array) -> float:
        """Return a lower bound on the gain at these prices, and keep the policy that meets it."""
        policy, proof = self._optimal(prices @ self._usage / (self.mdp.unit / self.unit))
        assert proof is not None
        self.proof = proof
        self.keep(policy)
        return min(self._in_shared_units(proof.bound), *self.points @ np.append(prices, 1))


def priced_limits(arms: Sequence[Arm], counts: Array, limits: Array) -> tuple[float, Mix]:
    """Return a bound on the cost of `counts[k]` copies of each arm k, and the mix that meets it.

    The prices of the mix are those at which the bound was proven.
    """
    small, highest = counts @ np.array([(arm.small, arm.highest) for arm in arms])
    # The limits may be priced at no more than `max_price_growth` times `size`, the best bound so
    # far.
    size, max_price_growth = small or 1.0, float(STEEP)
    best, mix = -math.inf, Mix(math.inf, np.zeros(len(limits)), [], 0.0)
    prices = mix.prices
    try:
        for _ in range(MOST_ROUNDS):
            are_duals = bool(mix.weights) and prices is mix.prices
            if are_duals and (excess := prices @ limits / (max_price_growth * size)) > 1:
                prices, max_price_growth = prices / excess, max_price_growth * STEEP
            elif are_duals and any(arm.finds_better(prices) for arm in arms):
                mix = best_mix([arm.points for arm in arms], counts, limits, mix.plans)
                prices = mix.prices
                continue
            gains = np.array([arm.bound(prices) for arm in arms])
            bound = counts @ gains - prices @ limits
            terms, best = max(counts @ np.abs(gains), abs(bound), small), max(best, bound)
            if bound > highest + 1e-10 * terms and mix.shortfall:
                raise Infeasible(prices)
            # The prices that were raised to find a first mix may be optimal, but needlessly high.
            were_raised = bool(mix.shortfall)
            mix = best_mix([arm.points for arm in arms], counts, limits)
            if 0 < mix.shortfall < _NEARLY_KEPT:
                limits = limits * (1 + 2 * mix.shortfall)
                mix = best_mix([arm.points for arm in arms], counts, limits)
            if mix.shortfall:
                prices = mix.prices * min(max_price_growth * size, STEEP**3 * (abs(highest) + size))
                max_price_growth = min(max_price_growth * STEEP, 1e280)
                continue
            # Rounding in the bound's terms is allowed for only once the prices no longer move.
            has_settled = np.allclose(mix.prices, prices, rtol=1e-9, atol=0)
            is_met = mix.cost - bound <= 1e-9 * (terms if has_settled else abs(bound))
            if (is_met and not were_raised) or np.array_equal(mix.prices, prices):
                return float(min(bound, mix.cost)), mix._replace(prices=prices)
            size, prices = max(size, bound if prices.any() else terms), mix.prices
        raise ConvergenceError(f"the prices did not settle in {MOST_ROUNDS:,} rounds")
    except ConvergenceError as error:
        low, high = (x * arms[0].unit for x in (best, math.inf if mix.shortfall else mix.cost))
        raise ConvergenceError(
            f"{error}, and the optimum is from {low:.8g} to {high:.8g}"
        ) from None

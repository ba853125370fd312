"""Processes that share some limits, which bind only on average.

With a price on each limit, the processes, or *arms*, fall apart, and at any prices their gains
prove a bound. The best prices come by column generation: a small linear program mixes the policies
found so far, its duals are the next prices, and the search ends when the bound meets its value.

With a steep penalty the first duals are as large as the cost of idleness. They are then held down
to a multiple of the best bound so far, so that the prices are approached from below.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from goal_env._errors import ConvergenceError
from goal_env._markov.threads import one_thread
from goal_env._mdp.iteration import PolicyIteration
from goal_env._mdp.master_problem import best_mix
from goal_env._mdp.prices import checked, with_enough_digits
from goal_env._mdp.process import STEEP, EvaluatedPolicy, Number, Optimum, power_of_two, savings
from goal_env._mdp.tabular import TabularMDP
from goal_env._types import Array

MOST_ROUNDS = 500


class Relaxed(NamedTuple):
    """A lower bound on the cost, in the user's units, and what each limit is worth there."""

    cost: float
    prices: Array
    #: For each arm, its mean of each resource, and a table of what each action saves.
    spent: Array
    savings: list[Array]


class _Arm:
    """A process, and the (*spent, cost) of each policy that has been optimal for it.

    Its costs and prices are in the `unit` that all the arms share.
    """

    savings: Array

    def __init__(self, mdp: TabularMDP, unit: float) -> None:
        self._iteration, self._unit = PolicyIteration(mdp), unit
        self.points: set[tuple[float, ...]] = set()
        self._keep(self._iteration.idle())

    def _in_shared_units(self, cost: Number) -> float:
        mdp = self._iteration.mdp
        return mdp.floor / self._unit + mdp.unit / self._unit * float(cost)

    def _keep(self, policy: EvaluatedPolicy) -> None:
        self.points.add((*map(float, policy.spent), self._in_shared_units(policy.cost)))

    def bound(self, prices: Array) -> float:
        """Return a lower bound on the gain at these prices, and keep the policy that meets it."""

        def optimise(mdp: TabularMDP) -> float:
            iteration = self._iteration if mdp is self._iteration.mdp else PolicyIteration(mdp)
            policy, proof = iteration.optimise(mdp.number(prices / (mdp.unit / self._unit)))
            assert proof is not None
            checked(mdp, Optimum([policy], [1], proof))
            self._keep(policy)
            self.savings = mdp.table_of(savings(mdp, proof))
            return self._in_shared_units(proof.bound)

        bound = with_enough_digits(self._iteration.mdp, optimise)
        return min(bound, *(float(cost + prices @ spent) for *spent, cost in self.points))


def relax_arms(mdps: Sequence[TabularMDP], counts: Array, usage: Array, limits: Array) -> Relaxed:
    """Return the least total cost of `counts[k]` copies of each arm k, within the limits.

    `usage[k, i, r]` is what 1 of that arm's resource r, in its own units, takes of `limits[i]`.
    """
    sizes = np.array([mdp.unit * mdp.small * mdp.cost.any() for mdp in mdps])
    unit = power_of_two(max((mdp.unit for mdp in mdps if mdp.cost.any()), default=1.0))
    with one_thread(), np.errstate(all="ignore"):
        arms, prices = [_Arm(mdp, unit) for mdp in mdps], np.zeros(len(limits))
        # The limits may be priced at no more than `leap` times `size`, the best bound so far.
        size = small = counts @ sizes / unit
        leap = float(STEEP)
        for _ in range(MOST_ROUNDS):
            gains = np.array([arm.bound(p) for arm, p in zip(arms, prices @ usage, strict=True)])
            bound = counts @ gains - prices @ limits
            mix = best_mix([arm.points for arm in arms], counts, usage, limits)
            # Rounding in the bound's terms is allowed for only once the prices no longer move.
            terms = max(counts @ np.abs(gains), abs(bound), small)
            settled = np.allclose(mix.prices, prices, rtol=1e-9, atol=0)
            if mix.cost - bound <= 1e-9 * (terms if settled else abs(bound)):
                cost = float(min(bound, mix.cost)) * unit
                return Relaxed(cost, prices * unit, mix.spent, [arm.savings for arm in arms])
            size, prices = max(size, bound if prices.any() else terms), mix.prices
            if (excess := prices @ limits / (leap * size)) > 1:
                prices, leap = prices / excess, leap * STEEP
    raise ConvergenceError(f"the relaxation's prices did not settle in {MOST_ROUNDS} rounds")

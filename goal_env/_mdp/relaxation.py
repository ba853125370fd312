"""Many processes that share some limits, which bind only on average.

This is Whittle's relaxation (1988). For K distinct processes, L limits and the prices [L], the
bound is the greatest of Σ counts[k] · gain[k](prices) − prices · limits.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from goal_env._markov.threads import one_thread
from goal_env._mdp.columns import Arm, priced_limits
from goal_env._mdp.iteration import PolicyIteration
from goal_env._mdp.prices import checked, with_enough_digits
from goal_env._mdp.process import EvaluatedPolicy, Optimum, Proof, power_of_two, savings
from goal_env._mdp.tabular import TabularMDP
from goal_env._support.types import Array


class Relaxed(NamedTuple):
    """A lower bound on the cost, in the user's units, and what each limit is worth there."""

    cost: float
    prices: Array
    #: For each arm, its mean of each resource, and a table of what each action saves.
    spent: list[Array]
    savings: list[Array]
    #: For each arm, a table of its relative values.
    values: list[Array]


class _TabularArm(Arm):
    """Each of its optima is checked, and is found in more digits if it needs them."""

    mdp: TabularMDP
    savings: Array

    def __init__(self, mdp: TabularMDP, usage: Array, unit: float) -> None:
        super().__init__(mdp, iteration := PolicyIteration(mdp), usage, unit)
        self.keep(iteration.idle())

    def finds_better(self, prices: Array) -> bool:
        return False  # It keeps only policies that have been checked.

    def _optimal(self, prices: Array) -> tuple[EvaluatedPolicy, Proof]:
        def optimise(mdp: TabularMDP) -> tuple[EvaluatedPolicy, Proof]:
            iteration = self._optimiser if mdp is self.mdp else PolicyIteration(mdp)
            policy, proof = iteration.optimise(mdp.number(prices))
            assert proof is not None
            checked(mdp, Optimum([policy], [1], proof))
            self.savings = mdp.table_of(savings(mdp, proof))
            return policy, proof

        return with_enough_digits(self.mdp, optimise)


def relax_arms(
    mdps: Sequence[TabularMDP], counts: Array, usages: Sequence[Array], limits: Array
) -> Relaxed:
    """Return the least total cost of `counts[k]` copies of each arm k, within the limits.

    `usages[k][i, r]` is what 1 of that arm's resource r, in its own units, takes of `limits[i]`.
    """
    unit = power_of_two(max((mdp.unit for mdp in mdps if mdp.largest), default=1.0))
    with one_thread(), np.errstate(all="ignore"):
        arms = [_TabularArm(mdp, usage, unit) for mdp, usage in zip(mdps, usages, strict=True)]
        bound, mix = priced_limits(arms, counts, limits)
    spent = [
        weights @ np.array([policy.spent for policy in arm.policies], float)
        for arm, weights in zip(arms, mix.weights, strict=True)
    ]
    values = [x.mdp.laid_out(x.proof.values) * x.mdp.unit + x.mdp.values_left_out() for x in arms]
    return Relaxed(bound * unit, mix.prices * unit, spent, [arm.savings for arm in arms], values)

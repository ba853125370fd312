"""One stationary policy with the averages of a mix of deterministic ones.

With the weights w [K] and the stationary distributions μ [K, S] of K policies, it is

    π(a | s) = Σ w[k] · μ[k, s] · 1{policy k takes a in s} / Σ w[k] · μ[k, s],

which has the mix's occupation measure (Altman, 1999, theorem 4.1).
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from goal_env._mdp.process import MDP, EvaluatedPolicy, Number, Randomised
from goal_env._support.errors import ConvergenceError
from goal_env._support.types import Array

_LEAST_OVERLAP = 1e-3  # Policies with a smaller share of their slots in common hardly ever meet.


def blend(
    mdp: MDP,
    policies: Sequence[EvaluatedPolicy],
    weights: Sequence[Number],
    preferred: Array | None = None,
) -> Randomised | None:
    """Return the policy that takes each action as often as the mix does in that state.

    It has the same averages unless the policies live in separate classes, and is then None. In the
    states that they do not visit, it acts as `preferred` if it can, and else as one of them.
    """
    first, last = policies[0].actions, policies[-1].actions
    alone = Randomised(last[None], np.ones((1, *last.shape)))
    is_one = all(np.array_equal(policy.actions, last) for policy in policies)
    if is_one and (preferred is None or np.array_equal(preferred, last)):
        return alone
    mix, stationary = (
        np.array(weights, float),
        np.array([policy.stationary for policy in policies], float),
    )
    if mdp.may_idle_late and stationary.min(axis=0).sum() < _LEAST_OVERLAP:
        return None
    shares = (stationary.T * mix).T
    total = shares.sum(axis=0)
    probs = np.array([*(shares / np.where(total > 0, total, 1)), total <= 0])
    cost = mix @ np.array([policy.cost for policy in policies], float)
    spent = mix @ np.array([policy.spent for policy in policies], float)
    for filling in filter(
        lambda one: one is not None, (preferred,) if is_one else (preferred, first, last)
    ):
        blended = Randomised(np.array([*(policy.actions for policy in policies), filling]), probs)
        with suppress(ConvergenceError):
            found_cost, found_spent = mdp.averages(blended)
            is_alike = abs(found_cost - cost) <= 10 * mdp.precision * (abs(cost) + mdp.small)
            if is_alike and np.allclose(found_spent, spent, 100 * mdp.precision, 0):
                return blended
    return alone if is_one else None

"""Optimism in the face of uncertainty, in the form of a bonus.

This is OptCMDP-bonus of Efroni, Mannor and Pirotta (arXiv 2003.02189), with the average cost.
"""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from goal_env._model.model import Budget
from goal_env._support.types import Array, MakeEnv

from ._planning import Counts, plan_and_act

_BONUS = 0.3


def ucrl(make_env: MakeEnv, seed: int = 0, budget: Budget = None) -> NoReturn:
    """Learn online by following the constrained optimum of an optimistic model.

    It has the observed moves, with one more that is spread over all the states. After t steps, the
    mean cost and resources of a pair with n visits are lowered by 0.3 · √(log t / n) times their
    range so far.

    Example:
        >>> rows = goal_env.benchmark_online("riverswim-v0", "ucrl", steps=300, workers=1)
        >>> bool(rows["failed"].any())
        False
    """
    plan_and_act(make_env, seed, budget, _optimistic_model)


def _optimistic_model(counts: Counts, _: np.random.Generator) -> tuple[Array, Array]:
    visits, means = counts.means()
    radius = _BONUS * np.sqrt(np.log(visits.sum() + 2) / np.maximum(visits, 1))
    ranges = np.ptp(means, axis=(0, 1))
    ranges[0] = ranges[0] or 1.0
    means -= radius[..., None] * ranges
    means[..., 1:] = np.maximum(means[..., 1:], 0)
    return (counts.moves + 1 / len(visits)) / (visits[..., None] + 1), means

"""Posterior sampling with constraints (Provodin and others, arXiv 2405.19017)."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from goal_env._model.model import Budget
from goal_env._support.types import Array, MakeEnv

from ._planning import Counts, plan_and_act

_PRIOR_WEIGHT = 1.0


def psrl(make_env: MakeEnv, seed: int = 0, budget: Budget = None) -> NoReturn:
    """Learn online by drawing a model from the posterior, and following its constrained optimum.

    The moves from each state and action are drawn from Dirichlet(counts + 1 / S). Costs and
    resources are their means so far, and optimistic where nothing has been tried. A cost is kept
    for each next state, so that it is drawn along with the moves. Otherwise an action that began
    with bad luck might never be tried again.

    Example:
        >>> rows = goal_env.benchmark_online("riverswim-v0", "psrl", steps=300, workers=1)
        >>> bool(rows["failed"].any())
        False
    """
    plan_and_act(make_env, seed, budget, _drawn_model)


def _drawn_model(counts: Counts, random: np.random.Generator) -> tuple[Array, Array]:
    weights = random.gamma(counts.moves + _PRIOR_WEIGHT / len(counts.moves)) + 1e-300
    moves, means = weights / weights.sum(axis=2, keepdims=True), counts.means()[1]
    rates = counts.costs / np.maximum(counts.moves, 1) / counts.durations()[..., None]
    means[..., 0] = (moves * np.where(counts.moves > 0, rates, means[..., :1])).sum(axis=2)
    return moves, means

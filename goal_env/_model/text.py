"""A model's policy table as text."""

import numpy as np

from goal_env._core.tabular import TabularProblem
from goal_env._text import table
from goal_env._types import Array

_MOST_STATES = 40


def model_policy_text(problem: TabularProblem, policy: Array) -> str:
    """Return a model's table, for the states in which it spends most of its slots."""
    slots = problem.occupancy(policy).sum(axis=1)
    shown = np.argsort(-slots.round(12), kind="stable")[:_MOST_STATES]
    shown = shown[slots[shown] > 0]
    rows = [
        [problem.value_name("state", s), f"{slots[s]:.3g}", *(f"{p:.6g}" for p in policy[s])]
        for s in shown
    ]
    text = table(["state", "share of slots", *problem.action_names], rows)
    if len(shown) < len(slots):
        hidden = len(slots) - len(shown)
        text += f"\n({hidden:,} rare or unvisited states are not shown: --json gives them all)"
    return text

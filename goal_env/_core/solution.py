"""What `solve`, `frontier` and `relax` return."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from goal_env._errors import real
from goal_env._notebook import html_table
from goal_env._text import counted, table
from goal_env._types import Array

_MOST_PRINTED = 12  # corners

#: A table or a `Mixture` for a link or a model, and an agent for a network. The problem decides
#: which.
OptimalPolicy: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum of a problem.

    Attributes:
        cost: the least long-run mean cost within the budget.
        resource: the least long-run mean resource that reaches it.
        multiplier: the smallest optimal multiplier λ*: what one more unit of budget would save.
        lower_bound: the dual value. No policy within the budget costs less.
        policy: a table of send probabilities, indexed [source, estimate] and then by the age,
            the channel and the battery where there are any; or a `Mixture` of two, where the
            optimum is split between classes of states that do not meet. If the receiver pulls or
            guesses, [sample, sample_age] take the place of the estimate, and a puller's table has
            no source. For a network it is an agent with `predict`.
            For a `Model`, a table is [state, action] probabilities. It knows its states, so
            `evaluate` matches it by state to a model with other parameters.
        share_at_cap: the share of slots in which the age is at its cap; 0 without an age. It is
            NaN for a `Model`, whose caps are not known.
        relative_values: h*, the optimal relative values of the cost plus λ* times the resource.
            They are shaped as the policy table, have the mean 0 under the optimal policy, and are
            NaN in a state that no policy reaches.
        regrets: A(s, a) ≥ 0, by how much each action raises that value above the best action's. It
            has a last axis for the action. A network's optimum and a frontier's corners have
            neither of these two, and a link that never delivers has no relative values.
    """

    cost: float
    resource: float
    multiplier: float
    lower_bound: float
    policy: OptimalPolicy = field(repr=False)
    share_at_cap: float = 0.0
    relative_values: Array | None = field(default=None, repr=False)
    regrets: Array | None = field(default=None, repr=False)

    def __repr__(self) -> str:
        capped = f", share_at_cap={self.share_at_cap:.2g}" if self.share_at_cap > 0 else ""
        return (
            f"Solution(cost={self.cost:.8g}, resource={self.resource:.6g}, "
            f"multiplier={self.multiplier:.6g}, lower_bound={self.lower_bound:.8g}{capped})"
        )

    def _repr_html_(self) -> str:
        names = ["cost", "resource", "multiplier", "lower_bound"]
        names += ["share_at_cap"] if self.share_at_cap > 0 else []
        rows = [[name, f"{getattr(self, name):.8g}"] for name in names]
        shape = getattr(self.policy, "shape", None)
        policy = repr(self.policy) if shape is None else f"a table of shape {shape}"
        return html_table([*rows, ["policy", policy]])


@dataclass(frozen=True, eq=False)
class Frontier:
    """The optimal cost against the budget: straight between corners, and flat after the last.

    Attributes:
        corners: the optimum at each budget where the slope changes, in order from budget 0.
            Each policy is deterministic, and each multiplier is minus the slope to its right.
    """

    corners: tuple[Solution, ...]

    def cost_at(self, budget: float) -> float:
        """Return the optimal cost for a budget."""
        budgets = [corner.resource for corner in self.corners]
        costs = [corner.cost for corner in self.corners]
        return float(np.interp(real("budget", budget), budgets, costs))

    def __repr__(self) -> str:
        rows = [[f"{x:.6g}" for x in (c.resource, c.cost, c.multiplier)] for c in self.corners]
        if len(rows) > _MOST_PRINTED:
            rows[_MOST_PRINTED // 2 : -_MOST_PRINTED // 2] = [["..."] * 3]
        lines = table(["budget", "cost", "multiplier"], rows, left=())
        return f"Frontier with {counted(len(self.corners), 'corner')}:\n{lines}"


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A network's optimum if its channels had to bind only on average.

    Attributes:
        cost: a proven lower bound on the cost of any policy within the budget.
        channel_price: ν, what one more channel would save in the relaxed problem.
        multiplier: λ, what one more unit of budget would save.
        resource: the mean sending cost of the relaxed optimum.
    """

    cost: float
    channel_price: float
    multiplier: float
    resource: float
    #: For each distinct source: its rate of sending, and what sending saves in each state.
    _rates: tuple[float, ...] = field(init=False, repr=False)
    _savings: tuple[Array, ...] = field(init=False, repr=False)

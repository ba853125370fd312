"""What `solve`, `frontier` and `relax` return."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

from goal_env._core.frames import changes_along
from goal_env._support.errors import InputError, real
from goal_env._support.notebook import html_table
from goal_env._support.text import counted, numbers_text, table
from goal_env._support.types import Array, PerBudget, Record

if TYPE_CHECKING:
    import pandas

_MOST_PRINTED = 12  # corners

#: A table or a `Mixture` for a link or a model, and an agent for a network. The problem decides
#: which.
OptimalPolicy: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum of a problem.

    Where steps have durations, its averages and regrets are per unit of time, and its policy's
    probabilities are per decision.

    Attributes:
        cost: the least long-run mean cost within the budget.
        resource: the long-run mean resource of the policy. If action 0 spends nothing, it is the
            least that reaches that cost. It is None if there are several resources, and not just
            one of them has a budget.
        multiplier: the smallest optimal multiplier λ*: what one more unit of budget would save.
            It is None if there are several budgets.
        lower_bound: the dual value. No policy within the budget costs less.
        policy: a table of send probabilities, indexed [source, estimate] and then by the age,
            the channel and the battery where there are any; or a `Mixture` of two, where the
            optimum is split between classes of states that do not meet. If the receiver pulls or
            guesses, [sample, sample_age] take the place of the estimate, and a puller's table has
            no source. For a network it is an agent with `predict`.
            For a `Model`, a table is [state, action] probabilities. It knows its states, so
            `evaluate` matches it by state to a model with other parameters.
            With hidden fields it is an agent, which keeps the belief. The values and regrets are
            then in the order of the states of `Model.to_beliefs`.
        share_at_cap: the share of slots in which the age is at its cap; 0 without an age. It is
            NaN for a `Model`, whose caps are not known.
        relative_values: h*, the optimal relative values of the cost plus λ* times the resource.
            They are shaped as the policy table, have the mean 0 under the optimal policy, and are
            NaN in a state that no policy reaches.
        regrets: A(s, a) ≥ 0, by how much each action raises that value above the best action's. It
            has a last axis for the action. A network's optimum and a frontier's corners have
            neither of these two, and a link that never delivers has no relative values.
        resources: the long-run mean of each of a model's named resources, measures included.
        multipliers: the multiplier of each of its named budgets.

    Example:
        >>> best = goal_env.solve("slow")
        >>> round(best.multiplier, 4), best.policy.shape
        (2.2476, (4, 4))
    """

    cost: float
    resource: float | None
    multiplier: float | None
    lower_bound: float
    policy: OptimalPolicy = field(repr=False)
    share_at_cap: float = 0.0
    relative_values: Array | None = field(default=None, repr=False)
    regrets: Array | None = field(default=None, repr=False)
    resources: dict[str, float] = field(default_factory=dict)
    multipliers: dict[str, float] = field(default_factory=dict)

    def to_frame(self) -> pandas.DataFrame:
        """Return the policy of a link or a model, with a row for each state that can be reached.

        The columns are the state's fields, its `share` of the long run, its `relative_value`, and
        each action's probability under its name. A `Mixture` has such rows for each `table`, with
        its `weight`. With hidden fields there is a row for each belief, whose probabilities have
        columns such as "P(good=1)".

        `evaluate` takes the frame back, or a CSV file of it, and matches its rows by their fields.
        """
        problem, policy = self._tables()
        return problem.tables.policy_frame(policy, self.relative_values)

    def thresholds(self, field: str) -> pandas.DataFrame:
        """Return where the action changes as a field rises, for each setting of the other fields.

        Each change has a row, with the field's value there, the actions `from` and `to`, and the
        `probability` of the latter at that value. `only_once` says that the setting has no other
        change. A setting in which the action never changes has one row, with NaN for the field.
        """
        problem, frame = self._tables()[0], self.to_frame()
        return changes_along(
            frame, problem.tables.frame_columns(), field, problem.tables.fields_beside(field)
        )

    def _tables(self) -> tuple[Any, object]:
        """Return the problem over whose states the optimum has tables, and those."""
        if "_listed" not in vars(self):
            raise InputError(
                "only the optimum of a link or a model has a table over its states. If this is one "
                "that an earlier release stored, solve again"
            )
        return vars(self)["_listed"]

    def _figures(self, digits: int) -> dict[str, str]:
        """Return its figures as text, with so many digits in those of the resources."""
        spending: Record = {"resource": self.resource, "multiplier": self.multiplier}
        if self.resources:
            spending = {"resources": self.resources, "multipliers": self.multipliers}
        figures = {"cost": f"{self.cost:.8g}"}
        figures |= {k: numbers_text(x, digits) for k, x in spending.items() if x is not None}
        figures["lower_bound"] = f"{self.lower_bound:.8g}"
        if self.share_at_cap > 0:
            figures["share_at_cap"] = f"{self.share_at_cap:.2g}"
        return figures

    def __repr__(self) -> str:
        return f"Solution({', '.join(map('='.join, self._figures(6).items()))})"

    def _repr_html_(self) -> str:
        rows = list(map(list, self._figures(8).items()))
        shape = getattr(self.policy, "shape", None)
        policy = repr(self.policy) if shape is None else f"a table of shape {shape}"
        return html_table([*rows, ["policy", policy]])


def with_tables(best: Solution, problem: object, policy: object) -> Solution:
    """Let a solution make frames, of this policy over the states of this problem."""
    vars(best)["_listed"] = problem, policy
    return best


@dataclass(frozen=True, eq=False)
class Frontier:
    """The optimal cost against the budget: straight between corners, and flat after the last.

    Attributes:
        corners: the optimum at each budget where the slope changes, from the least that can be
            kept. Each `resource` is that budget, and each `multiplier` minus the slope to its
            right. Each policy is deterministic, unless other budgets are held fixed.

    Example:
        >>> round(goal_env.frontier("slow").cost_at(0.1), 4)
        5.1122
    """

    corners: tuple[Solution, ...]

    def cost_at(self, budget: float) -> float:
        """Return the optimal cost for a budget. It is infinite if no policy keeps that."""
        budgets = np.array([corner.resource for corner in self.corners])
        costs = [corner.cost for corner in self.corners]
        if real("budget", budget) < budgets[0] * (1 - 1e-8):
            return math.inf
        return float(np.interp(budget, budgets, costs))

    def __repr__(self) -> str:
        rows = [[f"{x:.6g}" for x in (c.resource, c.cost, c.multiplier)] for c in self.corners]
        if len(rows) > _MOST_PRINTED:
            rows[_MOST_PRINTED // 2 : -_MOST_PRINTED // 2] = [["..."] * 3]
        lines = table(["budget", "cost", "multiplier"], rows, left=())
        return f"Frontier with {counted(len(self.corners), 'corner')}:\n{lines}"


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A network's optimum if its channels had to bind only on average.

    For a model with hidden fields, it is the optimum if a little more were seen.

    Attributes:
        cost: a proven lower bound on the cost of any policy within the budget.
        channel_price: ν, what one more channel would save in the relaxed problem. With `exactly`,
            it may be negative.
        multiplier: λ, what one more unit of budget would save.
        resource: the mean sending cost of the relaxed optimum.
        resources, multipliers: as in `Solution`, for a model with named resources.

    Example:
        >>> round(goal_env.relax("small-network-v0").cost, 2)
        13.94
    """

    cost: float
    channel_price: float
    multiplier: PerBudget
    resource: PerBudget
    resources: dict[str, float] = field(default_factory=dict, repr=False)
    multipliers: dict[str, float] = field(default_factory=dict, repr=False)
    #: For each distinct source: how often it acts and what it spends; and what its actions save.
    _used: Array = field(init=False, repr=False)
    _savings: tuple[Array, ...] = field(init=False, repr=False)
    #: And its relative values at the prices.
    _values: tuple[Array, ...] = field(init=False, repr=False)

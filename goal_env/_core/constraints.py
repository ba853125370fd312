"""A problem's resources, the budgets on them, and its forbidden actions."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from goal_env._core.dynamics import NO_QUEUE, Queue
from goal_env._core.solution import Solution
from goal_env._support.errors import InputError, listing, real
from goal_env._support.types import PerBudget, PerCopy, Record

#: The queue's default limit, in slots of the greatest spending. For training it is long, so that
#: the price moves slowly.
_QUEUE_SLOTS, _TRAINING_QUEUE_SLOTS = 100, 400


def figure_of(resource: str) -> str:
    """Return what a step's details and a policy's averages call a named resource."""
    return f"cost_{resource}"


def budgets_by_key(budget: float | Mapping[str, float | None] | None) -> dict[str, float]:
    """Return each of a user's budgets under the key that a step's `info` has for its resource."""
    if isinstance(budget, Mapping):
        return {figure_of(name): limit for name, limit in budget.items() if limit is not None}
    return {} if budget is None else {"cost": budget}


@dataclass(frozen=True, eq=False)
class Constraints:
    """What a policy must keep to.

    Attributes:
        budget: the most that may be spent per unit of time in the long run, or None for no limit.
        amounts: what one action of one link can spend, other than 0.
        most_spent: no slot spends more than this.
        resource_names: the names of the resources, if they have any.
        budget_names: the names of those that have budgets, in the order of `budget`.
        forbids: whether some action may be forbidden.
        can_idle: whether action 0 is allowed everywhere and spends nothing, so that any budget
            can be kept.
        sums_unlike_resources: whether the resource is a sum that means nothing to a user.
    """

    budget: PerBudget
    amounts: Collection[float]
    most_spent: PerBudget
    resource_names: tuple[str, ...] = ()
    budget_names: tuple[str, ...] = ()
    forbids: bool = False
    can_idle: bool = True
    sums_unlike_resources: bool = False

    @property
    def has_several_budgets(self) -> bool:
        """Whether what is `PerBudget` has an axis for them."""
        return len(self.budget_names) > 1

    @property
    def has_plain_budget(self) -> bool:
        """Whether it has no budget, or a single one that idleness keeps."""
        return self.budget is None or (self.can_idle and not self.has_several_budgets)

    @property
    def priced_figures(self) -> tuple[str, ...]:
        """The figure that each budget limits."""
        return tuple(map(figure_of, self.budget_names)) or ("resource",)

    def total(self, amounts: PerBudget) -> PerCopy:
        """Return the sum over the budgets."""
        return amounts.sum(axis=-1) if self.has_several_budgets else amounts

    def per_budget(self, name: str, given: object, least: PerBudget = 0.0) -> PerBudget:
        """Check an argument that has one number for all budgets, or a dict or a list of them."""
        names, least = self.budget_names, np.broadcast_to(least, np.size(self.most_spent))
        if isinstance(given, Mapping) and names:
            if set(given) != set(names):
                raise InputError(f"{name} needs the keys {listing(names)}, not {listing(given)}")
            given = [given[key] for key in names]
        if not (names and isinstance(given, list | tuple | np.ndarray) and np.ndim(given)):
            given = [given] * len(least)
        if len(given) != len(least):
            raise InputError(f"{name} needs a number for each of {listing(names)}")
        values = [real(name, *pair) for pair in zip(given, least, strict=True)]
        return np.array(values) if self.has_several_budgets else values[0]

    def resources_among(self, figures: Mapping[str, Any]) -> tuple[Any, Record]:
        """Return the figure of the one resource, or None if there are several; and each by name."""
        named = {name: figures[figure_of(name)] for name in self.resource_names}
        counted = self.budget_names or self.resource_names
        if len(counted) > 1 or self.sums_unlike_resources:
            return None, named
        return named[counted[0]] if counted else figures["resource"], named

    def queue_limit(self, given: object, *, training: bool = False) -> PerBudget:
        """Check a user's `queue_limit`, or return the default."""
        if given is None:
            return (_TRAINING_QUEUE_SLOTS if training else _QUEUE_SLOTS) * self.most_spent
        return self.per_budget("queue_limit", given, np.minimum(max(self.amounts), self.most_spent))

    def queue(self, limit: PerBudget, first_backlog: PerBudget = 0.0) -> Queue:
        """Return the queue of the problem's budget."""
        return NO_QUEUE if self.budget is None else Queue(self.budget, limit, first_backlog)

    def prices_of(self, best: Solution) -> PerBudget:
        """Return the multipliers of a solution."""
        return (
            np.array([*best.multipliers.values()]) if best.multiplier is None else best.multiplier
        )

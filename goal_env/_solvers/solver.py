"""The constrained optimum of a link, and the whole curve of optimal cost against budget."""

import decimal
import functools
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeVar

import numpy as np

from goal_env._errors import ConvergenceError, real
from goal_env._markov.threads import one_thread
from goal_env._model.costs import cost_sizes
from goal_env._model.policies import Mixture, TableOrMixture
from goal_env._model.scenario import Scenario, never_delivers, state_space
from goal_env._solvers.links import check_solvable, mdp_of
from goal_env._solvers.mdp import STEEP, LinkMDP
from goal_env._solvers.occupancy import Occupancy, blend, table_occupancy
from goal_env._solvers.plain import PlainMDP
from goal_env._solvers.search import LinkSearch, Optimum, link_search
from goal_env._text import table
from goal_env._types import Array

_MOST_DECIMAL_WORK = 6e6  # multiplications per policy; about two seconds
_MOST_PRINTED = 12  # corners
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Solution:
    """The optimum of a scenario.

    Attributes:
        cost: the least long-run mean actuation cost within the budget.
        resource: the least long-run mean sending cost that reaches it.
        multiplier: the smallest optimal multiplier λ*: what one more unit of budget would save.
        lower_bound: the dual value. No policy within the budget costs less.
        policy: a table of send probabilities, indexed [source, estimate] and then by the age,
            the channel and the battery where there are any; or a `Mixture` of two, where the
            optimum is split between classes of states that do not meet. For a network it is an
            agent with `predict`.
        share_at_cap: the share of slots in which the age is at its cap; 0 without an age.
    """

    cost: float
    resource: float
    multiplier: float
    lower_bound: float
    policy: Any = field(repr=False)
    share_at_cap: float = 0.0

    def __repr__(self) -> str:
        capped = f", share_at_cap={self.share_at_cap:.2g}" if self.share_at_cap else ""
        return (
            f"Solution(cost={self.cost:.8g}, resource={self.resource:.6g}, "
            f"multiplier={self.multiplier:.6g}, lower_bound={self.lower_bound:.8g}{capped})"
        )


@dataclass(frozen=True, eq=False)
class Frontier:
    """Optimal cost against budget: straight between the corners, and flat after the last.

    Attributes:
        corners: the optimum at each budget where the slope changes, in order from budget 0.
            Each policy is deterministic, and each multiplier is minus the slope to its right.
    """

    corners: tuple[Solution, ...]

    def cost_at(self, budget: float) -> float:
        """The optimal cost for a budget."""
        budgets, costs = zip(*((c.resource, c.cost) for c in self.corners), strict=True)
        return float(np.interp(real("budget", budget), budgets, costs))

    def __repr__(self) -> str:
        rows = [[f"{x:.6g}" for x in (c.resource, c.cost, c.multiplier)] for c in self.corners]
        if len(rows) > _MOST_PRINTED:
            rows[_MOST_PRINTED // 2 : -_MOST_PRINTED // 2] = [["..."] * 3]
        lines = table(["budget", "cost", "multiplier"], rows, left=())
        return f"Frontier with {len(self.corners):,} corner(s):\n{lines}"


def _solution(mdp: LinkMDP, optimum: Optimum) -> Solution:
    """In the user's units and order of states."""
    scenario, share = mdp.scenario, float(optimum.share)
    policy: TableOrMixture
    policy = left = mdp.to_table(optimum.left.send)
    slots = mdp.to_table(optimum.left.slots)
    if optimum.right is not optimum.left:
        right, right_slots = mdp.to_table(optimum.right.send), mdp.to_table(optimum.right.slots)
        parts = [Occupancy(right_slots, right_slots * right), Occupancy(slots, slots * left)]
        policy = blend(scenario, Mixture((right, left), (share, float(1 - optimum.share))), parts)
        slots = share * right_slots + (1 - share) * slots
    return Solution(
        cost=mdp.in_user_units(optimum.cost),
        resource=float(optimum.rate) * scenario.sample_cost,
        multiplier=float(optimum.proof.price) * mdp.unit / scenario.sample_cost,
        lower_bound=mdp.in_user_units(min(optimum.bound, optimum.cost)),
        policy=policy,
        share_at_cap=_share_at_cap(scenario, slots),
    )


def _share_at_cap(scenario: Scenario, slots: Array) -> float:
    return 0.0 if scenario.age is None else float(np.clip(slots[:, :, -1].sum(), 0, 1))


def proven(scenario: Scenario, find: Callable[[LinkSearch], T]) -> T:
    """Search in floats. If they cannot prove the answer, search again with more digits."""
    with one_thread():
        mdp = mdp_of(scenario)
        try:
            with np.errstate(all="ignore"):
                return find(link_search(mdp))
        except ConvergenceError as error:
            failure = error
        if isinstance(mdp, PlainMDP):
            n, width = mdp.source.n, mdp.source.width
            for digits in (60, 400) if n**3 / 3 + (n * width) ** 2 <= _MOST_DECIMAL_WORK else ():
                try:
                    with decimal.localcontext(decimal.Context(prec=digits)):
                        return find(link_search(PlainMDP(scenario, decimal=True)))
                except ConvergenceError as error:
                    failure = error
    sizes = cost_sizes(scenario)
    if scenario.age is not None and sizes.largest > STEEP**3 * sizes.small:
        raise ConvergenceError(
            f"no exact optimum: {failure}. This happens when age.penalty is so steep that ages "
            "which are almost never reached decide the cost. Lower age.cap"
        )
    raise ConvergenceError(
        f"no exact optimum: {failure}. This happens when some states are almost never reached, "
        f"or almost never left; the source's rarest has probability {scenario.stationary.min():.1g}"
    )


def _cut_off(scenario: Scenario) -> Solution:
    """With no packet getting through, the estimate stays where it began whatever is sent."""
    check_solvable(scenario)
    silence = np.zeros(state_space(scenario).shape)
    occupancy = table_occupancy(scenario, silence)
    cost = occupancy.cost(scenario)
    return Solution(cost, 0.0, 0.0, cost, silence, _share_at_cap(scenario, occupancy.slots))


def solve_link(scenario: Scenario) -> tuple[Solution, Array]:
    """The optimum, and by how much sending lowers the optimal relative value in each state."""
    if never_delivers(scenario):
        return _cut_off(scenario), np.zeros(state_space(scenario).shape)

    def find(search: LinkSearch) -> tuple[Solution, Array]:
        mdp, optimum = search.mdp, search.at_budget(scenario.budget / scenario.sample_cost)
        return _solution(mdp, optimum), mdp.to_table(optimum.proof.saving) * mdp.unit

    return proven(scenario, find)


@functools.lru_cache(maxsize=8)
def optimal_cost(scenario: Scenario) -> float:
    """Remembered, since every score needs it."""
    return solve_link(scenario)[0].cost


def link_frontier(scenario: Scenario) -> Frontier:
    if never_delivers(scenario):
        return Frontier((_cut_off(scenario),))
    return proven(
        scenario, lambda search: Frontier(tuple(_solution(search.mdp, c) for c in search.corners()))
    )


def frontier_outline(scenario: Scenario) -> tuple[list[float], list[float]]:
    """Budgets and optimal costs that are close enough to draw by. A frontier may have thousands."""
    if never_delivers(scenario):
        return [0.0], [_cut_off(scenario).cost]

    def find(search: LinkSearch) -> tuple[list[float], list[float]]:
        mdp, points = search.mdp, search.outline(1e-3 if state_space(scenario).size > 64 else 0.0)
        budgets = [float(point.rate) * scenario.sample_cost for point in points]
        return budgets, [mdp.in_user_units(point.cost) for point in points]

    return proven(scenario, find)

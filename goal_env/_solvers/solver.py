"""The constrained optimum of a link, and the whole curve of optimal cost against budget.

A link is a constrained MDP with the long-run average criterion. All the solvers use this notation:

    cost     a policy's long-run mean cost per slot
    rate     its long-run mean number of packets sent per slot
    price    the Lagrange multiplier on that rate: the user's λ, times the cost of a sample
    gain     cost + price · rate, the average that is minimised at a fixed price
    V        the relative values (the bias) of a policy
    T        the Bellman operator at a price. No policy's gain is below the least entry of TV − V
    saving   how much sending lowers the expected cost and value in a state, before its price
    slots    the long-run share of slots spent in each state: the occupancy measure

`price_search.py` finds the price at which the budget binds, and at each price `iteration.py` runs
policy iteration. They work on a `LinkMDP` (`mdp.py`), of which `link.py` picks one of two kinds:
`plain_mdp.py` for a plain link, and `sparse_mdp.py` for any other. Every answer is checked
against its own lower bound.

`model_solver.py` solves any `Model`, by the same search and the policy iteration of `general.py`.
For a network, `joint_solver.py` finds the optimum, and `relaxation.py` a lower bound at any size.
`whittle.py` finds the indices by which links can be scheduled.
"""

from __future__ import annotations

import decimal
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias, TypeVar

import numpy as np
from scipy.linalg import lapack

from goal_env._errors import ConvergenceError, real
from goal_env._markov.threads import one_thread
from goal_env._model.costs import after_delay, cost_sizes
from goal_env._model.kernel import kernel_of
from goal_env._model.policies import Mixture, TableOrMixture
from goal_env._model.scenario import Scenario, is_plain, never_delivers, state_space
from goal_env._model.slot import can_send
from goal_env._notebook import html_table
from goal_env._solvers.link import Occupancy, blend, check_solvable, mdp_of, table_occupancy
from goal_env._solvers.mdp import STEEP, LinkMDP
from goal_env._solvers.plain_mdp import PlainMDP
from goal_env._solvers.price_search import LinkSearch, Optimum, link_search
from goal_env._text import counted, table
from goal_env._types import Array

_MOST_DECIMAL_WORK = 6e6  # multiplications per policy; about two seconds
_MOST_PRINTED = 12  # corners
Answer = TypeVar("Answer")

#: A table or a `Mixture` for a link, and an agent for a network. The problem decides which.
OptimalPolicy: TypeAlias = Any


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


def _solution(mdp: LinkMDP, optimum: Optimum) -> Solution:
    """Return an optimum in the user's units and order of states."""
    scenario = mdp.scenario
    share = float(optimum.share)
    left = mdp.to_table(optimum.left.send)
    policy: TableOrMixture = left
    slots = mdp.to_table(optimum.left.slots)
    if optimum.right is not optimum.left:
        right = mdp.to_table(optimum.right.send)
        right_slots = mdp.to_table(optimum.right.slots)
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
    """Return the share of slots in which the age is at its cap."""
    return 0.0 if scenario.age is None else float(np.clip(slots[:, :, -1].sum(), 0, 1))


def search_with_enough_digits(scenario: Scenario, find: Callable[[LinkSearch], Answer]) -> Answer:
    """Run `find` in floats, and again in Decimals if its answer does not meet its lower bound."""
    with one_thread():
        mdp = mdp_of(scenario)
        try:
            with np.errstate(all="ignore"):
                return find(link_search(mdp))
        except ConvergenceError as error:
            failure = error
        if isinstance(mdp, PlainMDP) and mdp.source.work_per_policy <= _MOST_DECIMAL_WORK:
            for digits in (60, 400):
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


def _solution_without_deliveries(scenario: Scenario) -> Solution:
    """Return the optimum when no packet gets through, so that the estimate never changes."""
    check_solvable(scenario)
    silence = np.zeros(state_space(scenario).shape)
    occupancy = table_occupancy(scenario, silence)
    cost = occupancy.cost(scenario)
    return Solution(cost, 0.0, 0.0, cost, silence, _share_at_cap(scenario, occupancy.slots))


def solve_link(scenario: Scenario) -> tuple[Solution, Array]:
    """Return the optimum, and a table of what sending saves in each state, before its price."""
    if never_delivers(scenario):
        solution, saving = (
            _solution_without_deliveries(scenario),
            np.zeros(state_space(scenario).shape),
        )
        return replace(solution, regrets=_regrets(scenario, saving, 0.0)), saving

    def find(search: LinkSearch) -> tuple[Solution, Array]:
        mdp = search.mdp
        optimum = search.at_budget(scenario.budget / scenario.sample_cost)
        solution, saving = _solution(mdp, optimum), mdp.to_table(optimum.proof.saving) * mdp.unit
        regrets = _regrets(scenario, saving, solution.multiplier * scenario.sample_cost)
        values = _relative_values(mdp, optimum) + 0 * regrets[..., 0]  # That brings in the NaNs.
        return replace(solution, relative_values=values, regrets=regrets), saving

    return search_with_enough_digits(scenario, find)


def _regrets(scenario: Scenario, saving: Array, price: float) -> Array:
    """Return the regret of silence and of sending, from what sending saves and what it costs."""
    advantage = (saving - price) * can_send(scenario, state_space(scenario).grid())
    advantage[np.abs(advantage) <= 1e-11 * (price + cost_sizes(scenario).small)] = 0
    if not is_plain(scenario):
        is_reached = np.zeros(advantage.size, bool)
        is_reached[kernel_of(scenario).reachable] = True
        advantage[~is_reached.reshape(advantage.shape)] = np.nan
    return np.maximum(np.stack([advantage, -advantage], axis=-1), 0) + 0.0


def _relative_values(mdp: LinkMDP, optimum: Optimum) -> Array:
    """Return the relative values in the user's units, with the mean 0 under the optimal policy."""
    scenario, share = mdp.scenario, float(optimum.share)
    values = mdp.to_table(optimum.proof.values) * mdp.unit
    if np.ptp(mdp.base):
        # The solver left out a base cost for each state of the source, which no action changes.
        fundamental = np.eye(scenario.n_states) - scenario.transition + scenario.stationary
        own = lapack.dgesv(fundamental, after_delay(scenario, mdp.base) - mdp.floor)[2]
        values += own.reshape(-1, *[1] * (values.ndim - 1))
    slots = share * mdp.to_table(optimum.right.slots) + (1 - share) * mdp.to_table(
        optimum.left.slots
    )
    return values - np.vdot(slots, values)


def link_frontier(scenario: Scenario) -> Frontier:
    """Return every corner of a link's curve of optimal cost against budget."""
    if never_delivers(scenario):
        return Frontier((_solution_without_deliveries(scenario),))

    def find(search: LinkSearch) -> Frontier:
        return Frontier(tuple(_solution(search.mdp, corner) for corner in search.corners()))

    return search_with_enough_digits(scenario, find)


def frontier_outline(scenario: Scenario) -> tuple[list[float], list[float]]:
    """Return enough budgets and optimal costs to draw a frontier, which may have thousands."""
    if never_delivers(scenario):
        return [0.0], [_solution_without_deliveries(scenario).cost]

    def find(search: LinkSearch) -> tuple[list[float], list[float]]:
        points = search.outline(closeness=1e-3 if state_space(scenario).size > 64 else 0.0)
        budgets = [float(point.rate) * scenario.sample_cost for point in points]
        return budgets, [search.mdp.in_user_units(point.cost) for point in points]

    return search_with_enough_digits(scenario, find)

"""The paper's Algorithm 1, corrected. It shares no search with `solve`.

On a plain link, for a multiplier λ, with G = P^delay·C and E = G + P·V, a sweep is

    TV[i, j] = E[i, j] − max(0, p·(E[i, j] − E[i, i]) − λ·c).

Relative value iteration moves V part of the way to TV, which makes it aperiodic, and stops when
TV − V is level to within the tolerance. Bisection then narrows [λ₋, λ₊], keeping a policy that
overspends at λ₋ and one that does not at λ₊, and the two are mixed to meet the budget. Here
they are called `over` and `under`.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from goal_env._errors import ConvergenceError, InputError, real, whole
from goal_env._markov.threads import one_thread
from goal_env._model.policies import Mixture, TableOrMixture
from goal_env._model.scenario import Scenario, never_delivers, pulls, state_space
from goal_env._solvers.link import Occupancy, blend, mdp_of, table_occupancy
from goal_env._solvers.mdp import STEEP, anchor_of
from goal_env._storage.scenarios import ScenarioLike, load_scenario
from goal_env._types import Array

from ._simple import TablePolicy

_DAMPING = 0.8
_MOST_HALVINGS = 200


@dataclass(frozen=True, eq=False)
class _GreedyPolicy:
    """This is the policy that is greedy at some multiplier, with its long-run averages."""

    table: Array
    occupancy: Occupancy
    cost: float
    resource: float

    def lagrangian(self, multiplier: float) -> float:
        """Return the cost plus the price of the resource."""
        return self.cost + multiplier * self.resource


class _ValueIterator:
    """This runs value iteration at one multiplier after another, each from the last values."""

    def __init__(
        self, scenario: Scenario, discount: float | None, tolerance: float, max_sweeps: int
    ) -> None:
        self.scenario = scenario
        self.discount = discount
        self._max_sweeps = max_sweeps
        self._mdp = mdp_of(scenario)
        self.unit = self._mdp.unit
        self.tolerance = tolerance * self._mdp.small * self.unit
        self._values = np.zeros_like(self._mdp.silent_cost)

    def greedy(self, multiplier: float) -> _GreedyPolicy:
        """Return the policy that is greedy for the settled values at this multiplier."""
        scenario = self.scenario
        # With no deliveries each estimate has a gain of its own, and nothing is worth sending.
        send = (
            np.zeros_like(self._values) if never_delivers(scenario) else self._iterate(multiplier)
        )
        table = self._mdp.to_table(send)
        occupancy = table_occupancy(scenario, table)
        if pulls(scenario) and not never_delivers(scenario) and not occupancy.sends.any():
            # It may give up only after a run of lost packets, for which it could wait for ages.
            table = self._mdp.to_table(self._mdp.silence().send)
            occupancy = table_occupancy(scenario, table)
        return _GreedyPolicy(
            table, occupancy, occupancy.cost(scenario), occupancy.resource(scenario)
        )

    def _iterate(self, multiplier: float) -> Array:
        """Sweep until the values settle, and return where sending is better.

        Values and prices here are in the decision process's own unit of cost.
        """
        mdp = self._mdp
        values = self._values  # They change in place, for the next multiplier to start from.
        discount = self.discount
        price = multiplier * self.scenario.sample_cost / self.unit
        tolerance = self.tolerance / self.unit
        lowest = mdp.silent_cost.min() / mdp.small
        rounding_error = mdp.rounding
        anchor = 0
        steep = np.abs(mdp.silent_cost).max() > STEEP * mdp.small
        for _ in range(self._max_sweeps):
            ahead = values if discount is None else discount * values
            silent, saving = mdp.look_ahead(ahead)
            sending = mdp.when_sending(ahead) if steep else silent - saving
            change = np.minimum(silent, sending + price) + (ahead - values)
            if steep:  # The rounding of a large value is then more than the tolerance.
                anchor = anchor_of(values + change, mdp.first, lowest)
                rounding_error = (
                    mdp.rounding + 1e-14 * np.abs(values) + 1e-13 * abs(change.flat[anchor])
                )
            if discount is None:
                settled = (change - rounding_error).max() - (
                    change + rounding_error
                ).min() < tolerance
                values += _DAMPING * (change - change.flat[anchor])
                values -= values.flat[anchor]
            else:
                error = (np.abs(change) - rounding_error).max()
                settled = error < tolerance * (1 - discount) / (2 * discount)
                values += change
            if settled:
                return (saving - price > tolerance + rounding_error) & mdp.choices
        raise ConvergenceError(
            f"value iteration did not settle in {self._max_sweeps:,} sweeps at multiplier "
            f"{multiplier:g}: the source mixes too slowly for it. Raise max_sweeps, or use solve"
        )

    def nothing_between(self, over: _GreedyPolicy, under: _GreedyPolicy) -> bool:
        """Return whether both policies are optimal at the multiplier where they tie."""
        tie = max((under.cost - over.cost) / (over.resource - under.resource), 0.0)
        return self.greedy(tie).lagrangian(tie) > over.lagrangian(tie) - 4 * self.tolerance


def _bisect(
    iterator: _ValueIterator, over: _GreedyPolicy
) -> tuple[float, float, _GreedyPolicy, _GreedyPolicy]:
    """Return λ₋, λ₊ and their policies, given the policy that overspends at λ = 0."""
    scenario = iterator.scenario
    low, high = 0.0, iterator.unit / scenario.sample_cost
    while not _keeps_budget(under := iterator.greedy(high), scenario):
        low, over = high, under
        high *= 2
    # Sweeps crawl near the breakpoint of a split optimum. So once only two policies are left,
    # their Lagrangians say which is optimal at a midpoint.
    two_left = False
    for _ in range(_MOST_HALVINGS):
        if (high - low) * over.resource <= iterator.tolerance or high - low <= 1e-14 * high:
            return low, high, over, under
        middle = (low + high) / 2
        two_left = two_left or (iterator.discount is None and iterator.nothing_between(over, under))
        if two_left:
            found = over if over.lagrangian(middle) < under.lagrangian(middle) else under
        else:
            found = iterator.greedy(middle)
        if _keeps_budget(found, scenario):
            high, under = middle, found
        else:
            low, over = middle, found
    raise ConvergenceError(f"bisection did not settle in {_MOST_HALVINGS} steps")


def _keeps_budget(policy: _GreedyPolicy, scenario: Scenario) -> bool:
    return policy.resource <= scenario.budget * (1 + 1e-11)


class ValueIteration(TablePolicy):
    """This agent runs value iteration, bisects on λ, and mixes two policies to meet the budget.

    Args:
        scenario: a `Scenario`, the name of a preset, or the path of a scenario file.
        discount: γ of the discounted iteration that the paper prints. By default the iteration
            is relative, which is what an average cost needs.
        tolerance: that of the sweeps and the bisection, as a share of the range of costs.
        max_sweeps: the most for one multiplier, after which `ConvergenceError` is raised. By
            default it is a million, and fewer on large sources.
        seed: the seed of the agent's random choices.

    Attributes:
        lambda_minus, lambda_plus: λ₋ and λ₊, the ends of the last bracket. Both are 0 when the
            budget does not bind.
        eta: η, the long-run share of the policy at λ₋.
        policy: the mixture, as one table where a table can have the same averages.
    """

    def __init__(
        self,
        scenario: ScenarioLike,
        *,
        discount: float | None = None,
        tolerance: float = 1e-10,
        max_sweeps: int | None = None,
        seed: int | None = None,
    ) -> None:
        scenario = load_scenario(scenario)
        if discount is not None and real("discount", discount, 0, 1, above=True) == 1:
            raise InputError("discount must be below 1: leave it out for the average cost")
        if max_sweeps is None:
            max_sweeps = min(10**6, max(2 * 10**9 // state_space(scenario).size, 1))
        tolerance = real("tolerance", tolerance, above=True)
        iterator = _ValueIterator(scenario, discount, tolerance, whole("max_sweeps", max_sweeps, 1))
        with one_thread():
            over = iterator.greedy(0.0)
            self.lambda_minus = self.lambda_plus = 0.0
            self.eta = 1.0
            self.policy: TableOrMixture = over.table
            if not _keeps_budget(over, scenario):
                self.lambda_minus, self.lambda_plus, over, under = _bisect(iterator, over)
                spare = max(scenario.budget - under.resource, 0.0)
                self.eta = spare / (over.resource - under.resource)
                mixture = Mixture((over.table, under.table), (self.eta, 1 - self.eta))
                parts = [over.occupancy, under.occupancy]
                self.policy = blend(scenario, mixture, parts) if self.eta > 1e-12 else under.table
        super().__init__(scenario, self.policy, seed=seed)

    def __repr__(self) -> str:
        return (
            f"<ValueIteration: lambda_minus={self.lambda_minus:.10g}, "
            f"lambda_plus={self.lambda_plus:.10g}, eta={self.eta:.6g}>"
        )

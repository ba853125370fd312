"""The paper's Algorithm 1, corrected. It shares no search with `solve`.

On a plain link, for a multiplier λ, with G = P^delay·C and E = G + P·V, a sweep is

    TV[i, j] = E[i, j] − max(0, p·(E[i, j] − E[i, i]) − λ·c).

In a model it is the least of c + λ·u + P·V over the actions, after Schweitzer's transformation if
steps have durations.

Relative value iteration moves V part of the way to TV, which makes it aperiodic, and stops when
TV − V is level to within the tolerance. Bisection then narrows [λ₋, λ₊], keeping a policy that
overspends at λ₋ and one that does not at λ₊, and the two are mixed to meet the budget. Here
they are called `over` and `under`.
"""

from __future__ import annotations

import math

import numpy as np

from goal_env._core.load import load_tabular
from goal_env._core.solving import policy_of
from goal_env._core.tables import TableOrMixture
from goal_env._link.files import ScenarioLike
from goal_env._markov.threads import one_thread
from goal_env._mdp.iteration import PolicyIteration
from goal_env._mdp.process import EvaluatedPolicy, reference_state
from goal_env._mdp.tabular import TabularMDP, under
from goal_env._model.model import Model
from goal_env._support.errors import ConvergenceError, InputError, real, whole
from goal_env._support.types import Array

from ._simple import TablePolicy

_DAMPING = 0.8
_MOST_HALVINGS = 200


class _ValueIterator:
    """This runs value iteration at one price after another, each from the last values.

    Values, prices and the budget are in the decision process's own units.
    """

    def __init__(
        self, mdp: TabularMDP, discount: float | None, tolerance: float, max_sweeps: int
    ) -> None:
        self._mdp, self._discount, self._max_sweeps = mdp, discount, max_sweeps
        self._tolerance, self._values = tolerance * mdp.small, np.zeros(mdp.start.shape)

    def greedy(self, price: float) -> EvaluatedPolicy:
        """Return the policy that is greedy for the settled values. Ties go to what spends least."""
        mdp, (advantages, margin) = self._mdp, self._settled(price)
        is_best = advantages <= advantages.min(axis=0) + margin
        actions = np.where(is_best, mdp.resources[0], np.inf).argmin(axis=0)
        stationary = mdp.stationary_distribution(
            np.array([actions == k for k in range(len(advantages))]) * 1.0
        )
        cost, spent = (np.vdot(stationary, under(actions, x)) for x in (mdp.cost, *mdp.resources))
        if mdp.may_idle_late and not spent:
            return PolicyIteration(mdp).idle()
        return EvaluatedPolicy(actions, cost, np.array([spent]), stationary)

    def _settled(self, price: float) -> tuple[Array, Array]:
        """Sweep until the values settle. Return the last sweep's advantages, and their margin."""
        mdp, discount, tolerance = self._mdp, self._discount, self._tolerance
        values = self._values  # They change in place, for the next price to start from.
        priced, least = mdp.priced(np.array([price])), mdp.cost.min(axis=0)
        first, lowest = int(mdp.start.argmax()), least.min() / mdp.small
        for _ in range(self._max_sweeps):
            ahead = values if discount is None else discount * values
            advantages = priced + mdp.drift(ahead)
            change = advantages.min(axis=0) + (ahead - values)
            reference = reference_state(values + change, first, lowest)
            rounding = 1e-14 * (np.abs(least) + np.abs(values)) + 1e-13 * abs(
                change.flat[reference]
            )
            if discount is None:
                settled = (change - rounding).max() - (change + rounding).min() < tolerance
                values += _DAMPING * (change - change.flat[reference])
                values -= values.flat[reference]
            else:
                error = (np.abs(change) - rounding).max()
                settled = error < tolerance * (1 - discount) / (2 * discount)
                values += change
            if settled:
                return advantages, tolerance + rounding
        raise ConvergenceError(
            f"value iteration did not settle in {self._max_sweeps:,} sweeps at multiplier "
            f"{price * mdp.unit / mdp.resource_units[0]:g}: the source mixes too slowly for it. "
            "Raise max_sweeps, or use solve"
        )

    def _nothing_between(self, over: EvaluatedPolicy, under: EvaluatedPolicy) -> bool:
        """Return whether both policies are optimal at the price where they tie."""
        tie = np.maximum((under.cost - over.cost) / (over.spent - under.spent), 0.0)
        return bool(self.greedy(tie[0]).gain(tie) > over.gain(tie) - 4 * self._tolerance)

    def bisect(
        self, over: EvaluatedPolicy, allowed: float
    ) -> tuple[float, float, EvaluatedPolicy, EvaluatedPolicy]:
        """Return the two prices and their policies, given the policy that overspends at 0."""
        low, high = 0.0, 1.0
        while (under := self.greedy(high)).spent[0] > allowed:
            low, over = high, under
            if (high := 2 * high) > 2.0**_MOST_HALVINGS and not self._mdp.can_idle:
                raise ConvergenceError("no price keeps the budget, which may be the least there is")
        # Sweeps crawl near the breakpoint of a split optimum. So once only two policies are left,
        # their Lagrangians say which is optimal at a midpoint.
        two_left = False
        for _ in range(_MOST_HALVINGS):
            if (high - low) * over.spent[0] <= self._tolerance or high - low <= 1e-14 * high:
                return low, high, over, under
            middle = (low + high) / 2
            two_left = two_left or (self._discount is None and self._nothing_between(over, under))
            if two_left:
                found = min(under, over, key=lambda one: one.gain(np.array([middle])))
            else:
                found = self.greedy(middle)
            if found.spent[0] <= allowed:
                high, under = middle, found
            else:
                low, over = middle, found
        raise ConvergenceError(f"bisection did not settle in {_MOST_HALVINGS} steps")


class ValueIteration(TablePolicy):
    """This agent runs value iteration, bisects on λ, and mixes two policies to meet the budget.

    Args:
        scenario: a `Scenario` or a `Model`, or the name or file of one.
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

    Example:
        >>> agent = baselines.ValueIteration("slow")
        >>> round(goal_env.evaluate(agent, "slow").gap, 3)
        0.0
    """

    def __init__(
        self,
        scenario: ScenarioLike | Model,
        *,
        discount: float | None = None,
        tolerance: float = 1e-10,
        max_sweeps: int | None = None,
        seed: int | None = None,
    ) -> None:
        problem = load_tabular(scenario, "value-iteration")
        if discount is not None and real("discount", discount, 0, 1, above=True) == 1:
            raise InputError("discount must be below 1: leave it out for the average cost")
        if discount is not None and problem.durations is not None:
            raise InputError("a discount for each step does not fit steps with durations")
        if not problem.constraints.has_plain_budget:
            problem.optimum()  # This refuses a budget that no price would keep.
        if max_sweeps is None:
            max_sweeps = min(10**6, max(2 * 10**9 // problem.space.size, 1))
        tolerance = real("tolerance", tolerance, above=True)
        mdp = problem.mdp()
        iterator = _ValueIterator(mdp, discount, tolerance, whole("max_sweeps", max_sweeps, 1))
        [unit] = mdp.resource_units.tolist()
        budget = math.inf if problem.budget is None else problem.budget / unit
        with one_thread():
            over = iterator.greedy(0.0)
            low, high, self.eta, policies, weights = 0.0, 0.0, 1.0, [over], [1.0]
            if over.spent[0] > budget * (1 + 1e-11):
                low, high, over, under = iterator.bisect(over, budget * (1 + 1e-11))
                self.eta = float(max(budget - under.spent[0], 0) / (over.spent - under.spent)[0])
                policies = [under]
                if self.eta > 1e-12:
                    policies, weights = [over, under], [self.eta, 1 - self.eta]
            self.lambda_minus, self.lambda_plus = low * mdp.unit / unit, high * mdp.unit / unit
            self.policy: TableOrMixture = policy_of(problem, mdp, policies, weights)
        super().__init__(problem.definition, self.policy, seed=seed)

    def __repr__(self) -> str:
        return (
            f"<ValueIteration: lambda_minus={self.lambda_minus:.10g}, "
            f"lambda_plus={self.lambda_plus:.10g}, eta={self.eta:.6g}>"
        )

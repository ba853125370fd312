"""The reference agent for a model with hidden fields."""

from __future__ import annotations

import numpy as np

from goal_env._core.load import ProblemLike, load_problem
from goal_env._evaluation.evaluate import measure
from goal_env._evaluation.queue_rule import WORKING_BACKLOG
from goal_env._evaluation.rules import Rule
from goal_env._evaluation.settling import budgets_of
from goal_env._hidden.optimum import grid_optimum, proven_optimum
from goal_env._hidden.point_based import PointBasedRule
from goal_env._hidden.problem import HiddenProblem
from goal_env._hidden.rules import Controller, FixedAction, InterpolatedRule, OptimalRule
from goal_env._model.estimation import rule_near_optimum, working_prices
from goal_env._support.errors import InputError
from goal_env._support.progress import progress_bar

from ._agent import ReferenceAgent

_TRIAL_SLOTS, _TRIAL_SEED = 3000, 2**20
_TIGHT = 0.02  # With a smaller gap, there is little for point-based backups to win.


class BeliefPolicy(ReferenceAgent):
    """This agent keeps the true belief, and acts by the relative values behind `relax`.

    A long queue of its own corrects the price, and so keeps the budget. Where the bound is loose,
    those values count on knowing what is hidden, so it tries point-based backups too. It keeps what
    does best in a trial, and only if that surely beats every fixed action that keeps the budgets.
    Its gap from the bound shows how tight that is. It needs only the visible fields.

    Example:
        >>> agent = baselines.BeliefPolicy("unseen-channel-v0")
        >>> env = goal_env.RemoteActuationModelEnv("unseen-channel-v0")
        >>> action, _ = agent.predict(env.reset(seed=0)[0])
    """

    def __init__(self, model: ProblemLike) -> None:
        if not isinstance(problem := load_problem(model), HiddenProblem):
            raise InputError(
                f"belief needs a model with hidden fields, not {problem.kind.in_words}"
            )
        with progress_bar("solving"):
            super().__init__(_best_rule(problem))


def _best_rule(problem: HiddenProblem) -> Rule:
    proven = proven_optimum(problem.definition)
    listed, best = proven or grid_optimum(problem.definition)
    if proven and problem.budget is None:
        return OptimalRule(problem, Controller(listed, best.policy))
    prices, priced = working_prices(listed, best), rule_near_optimum(listed, listed, best)
    bound = problem.optimum().cost

    def cost_in_trial(rule: Rule) -> float:
        """Return the most that a rule may cost. Any overspending is charged twice its price."""
        found = measure(rule, _TRIAL_SLOTS, _TRIAL_SEED, quick=True)
        spent = np.array([found.intervals[name][0] for name in problem.constraints.priced_figures])
        overspent = np.maximum(spent - budgets_of(problem), 0) * (problem.budget is not None)
        return found.intervals["cost"][1] + 2 * float(np.ravel(prices) @ overspent)

    costs: dict[Rule, float] = {}
    for action in range(problem.n_actions):
        means = (fixed := FixedAction(problem, action)).exact_averages().means
        spent = np.array([means[name] for name in problem.constraints.priced_figures])
        if problem.budget is None or (spent <= problem.budget * (1 + 1e-12)).all():
            costs[fixed] = means["cost"]
    interpolated = InterpolatedRule(problem, listed.beliefs, priced)
    costs[interpolated] = cost_in_trial(interpolated)
    # Point-based backups discount by the step, which is not by time where steps have durations.
    if problem.durations is None and min(costs.values()) > bound + _TIGHT * abs(bound):
        weights = prices / (WORKING_BACKLOG * problem.constraints.most_spent)
        point_based = PointBasedRule(problem, priced.queue, weights)
        costs[point_based] = cost_in_trial(point_based)
    return min(costs, key=costs.__getitem__)

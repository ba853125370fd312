"""Drift-plus-penalty: send when W times what a sample is worth exceeds Z·c.

Among a model's many actions, it takes the one of least W · cost + Z · resource.

The agent keeps Z itself, from its own actions, and ignores the environment's. The rule never
lets Z pass `queue_bound`, so over any T slots of any run the agent spends at most
T·c_max + `queue_bound`.
"""

from __future__ import annotations

import numpy as np

from goal_env._errors import real
from goal_env._evaluation.agent import RuleAgent
from goal_env._evaluation.queue_rule import PricedRule, QueueRule
from goal_env._model.costs import cost_unit, mean_costs
from goal_env._model.model import Model
from goal_env._model.scenario import Scenario
from goal_env._problems.base import TabularProblem
from goal_env._problems.load import load_tabular
from goal_env._solvers.solver import solve_link
from goal_env._storage.scenarios import ScenarioLike
from goal_env._types import Array


class _QueueAgent(RuleAgent):
    """A subclass says what a sample saves on a link, and what each action costs in a model."""

    def __init__(self, scenario: ScenarioLike | Model, weight: float = 100.0) -> None:
        self.weight, problem = real("weight", weight, above=True), load_tabular(scenario)
        if isinstance(problem.definition, Model):
            rule: QueueRule = PricedRule(problem, self.weight * self._costs(problem))
        else:
            link, saving = problem.definition, self._saving(problem.definition)
            # Ties stay silent, and rounding must not break them.
            rounding = 1e-10 * (np.abs(saving) + cost_unit(link)) + 1e-14 * link.cost.max()
            worth = self.weight * np.where(saving == 0, 0, saving - rounding)
            rule = QueueRule(problem, worth / link.sample_cost)
        self.queue_bound = max(float(rule.threshold.max()), 0.0) + problem.most_spent
        super().__init__(rule)

    def _saving(self, link: Scenario) -> Array:
        """Return a table of what a sample is worth."""
        raise NotImplementedError

    def _costs(self, model: TabularProblem) -> Array:
        """Return the cost of each state and action, without the price of its resource."""
        raise NotImplementedError


class DriftPlusPenalty(_QueueAgent):
    """This is the paper's rule: a sample is worth what it should save in the next slot's cost.

    On a plain link that is p·(G[X, X̂] − G[X, X]).

    `weight` is W, in units of (sample cost)² per actuation cost. A larger one brings the cost
    down and lets the queue grow longer.
    """

    def _saving(self, link: Scenario) -> Array:
        return mean_costs(link).saving

    def _costs(self, model: TabularProblem) -> Array:
        return model.definition.cost


class LookaheadDPP(_QueueAgent):
    """This is drift-plus-penalty in which a sample is worth all that it saves from now on.

    G gives way to G + P·V, with V the optimal relative values, so this agent uses the solver.
    """

    def _saving(self, link: Scenario) -> Array:
        return solve_link(link)[1]

    def _costs(self, model: TabularProblem) -> Array:
        best = model.solve()
        return best.regrets - best.multiplier * model.definition.resource

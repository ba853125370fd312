"""Drift-plus-penalty: send when W times what a sample is worth exceeds Z·c.

The agent keeps Z itself, from its own actions, and ignores the environment's. The rule never
lets Z pass `queue_bound`, so over any T slots of any run the agent spends at most
T·c_max + `queue_bound`.
"""

from __future__ import annotations

import numpy as np

from goal_env._errors import real
from goal_env._evaluation.agent import RuleAgent
from goal_env._evaluation.queue_rule import QueueRule
from goal_env._model.costs import cost_unit, mean_costs
from goal_env._model.scenario import Scenario
from goal_env._problems.link import LinkProblem
from goal_env._solvers.solver import solve_link
from goal_env._storage.scenarios import ScenarioLike, load_scenario
from goal_env._types import Array


class _QueueAgent(RuleAgent):
    """Such an agent sends while W · `saving` exceeds Z·c, where `saving` is a table of states."""

    def __init__(self, scenario: Scenario, weight: float, saving: Array) -> None:
        self.weight = real("weight", weight, above=True)
        # Ties stay silent, and rounding must not break them.
        rounding = 1e-10 * (np.abs(saving) + cost_unit(scenario)) + 1e-14 * scenario.cost.max()
        threshold = self.weight * np.where(saving == 0, 0, saving - rounding) / scenario.sample_cost
        self.queue_bound = max(float(threshold.max()), 0.0) + scenario.sample_cost
        super().__init__(QueueRule(LinkProblem(scenario), threshold))


class DriftPlusPenalty(_QueueAgent):
    """This is the paper's rule: a sample is worth what it should save in the next slot's cost.

    On a plain link that is p·(G[X, X̂] − G[X, X]).

    `weight` is W, in units of (sample cost)² per actuation cost. A larger one brings the cost
    down and lets the queue grow longer.
    """

    def __init__(self, scenario: ScenarioLike, weight: float = 100.0) -> None:
        scenario = load_scenario(scenario)
        super().__init__(scenario, weight, mean_costs(scenario).saving)


class LookaheadDPP(_QueueAgent):
    """This is drift-plus-penalty in which a sample is worth all that it saves from now on.

    G gives way to G + P·V, with V the optimal relative values, so this agent uses the solver.
    """

    def __init__(self, scenario: ScenarioLike, weight: float = 100.0) -> None:
        scenario = load_scenario(scenario)
        super().__init__(scenario, weight, solve_link(scenario)[1])

"""Drift-plus-penalty: send when W times what a sample is worth exceeds Z·c.

Among a model's many actions, it takes the one of least W · cost + Z · resource. Where steps have
durations, both are per unit of time, as in Neely's chapter 7.

The agent keeps Z itself, from its own actions, and ignores the environment's. The rule never
lets Z pass `queue_bound`, so over any T slots of any run the agent spends at most
T·c_max + `queue_bound`. With several budgets there is a Z and a bound for each. The bound is
infinite where no action is free of all of them.

The method is that of Neely, Stochastic Network Optimization, 2010, chapter 4.
"""

from __future__ import annotations

from goal_env._core.load import load_tabular
from goal_env._core.tabular import TabularProblem
from goal_env._evaluation.queue_rule import QueueRule, linear_in_prices, without_ties
from goal_env._link.files import ScenarioLike
from goal_env._model.model import Model
from goal_env._support.errors import real
from goal_env._support.types import Array

from ._agent import ReferenceAgent


class _QueueAgent(ReferenceAgent):
    """A subclass says what each action costs."""

    def __init__(self, scenario: ScenarioLike | Model, weight: float = 100.0) -> None:
        self.weight, problem = real("weight", weight, above=True), load_tabular(scenario, "dpp")
        costs, slopes = self._costs(problem)
        rule = QueueRule(problem, without_ties(problem, self.weight * costs[None]), slopes=slopes)
        highest = rule.threshold.max(axis=tuple(range(len(problem.space.shape))))
        self.queue_bound = (
            highest if highest.ndim else float(highest)
        ) + problem.constraints.most_spent
        super().__init__(rule)

    def _costs(self, problem: TabularProblem) -> tuple[Array, Array | None]:
        """Return the cost of each state and action without any price, and `QueueRule`'s slopes."""
        raise NotImplementedError


class DriftPlusPenalty(_QueueAgent):
    """This is the paper's rule: a sample is worth what it should save in the next slot's cost.

    On a plain link that is p·(G[X, X̂] − G[X, X]).

    `weight` is W, in units of (sample cost)² per actuation cost. A larger one brings the cost
    down and lets the queue grow longer.

    Example:
        >>> agent = baselines.DriftPlusPenalty("slow")
        >>> round(goal_env.evaluate(agent, "slow").gap, 3)
        0.0
    """

    def _costs(self, problem: TabularProblem) -> tuple[Array, Array | None]:
        return problem.for_agents.slot_costs(), None


class LookaheadDPP(_QueueAgent):
    """This is drift-plus-penalty in which a sample is worth all that it saves from now on.

    G gives way to G + P·V, with V the optimal relative values, so this agent uses the solver.
    With several budgets, or one that idleness does not keep, it looks ahead for the resources too.

    Example:
        >>> agent = baselines.LookaheadDPP("slow")
        >>> round(goal_env.evaluate(agent, "slow").gap, 3)
        0.0
    """

    def _costs(self, problem: TabularProblem) -> tuple[Array, Array | None]:
        values, slopes = linear_in_prices(problem, problem.solve())
        return values, None if problem.constraints.has_plain_budget else slopes

"""The usual simple agents, which know nothing of the costs, and one that follows any table."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from goal_env._core.load import load_tabular
from goal_env._core.tables import Mixture
from goal_env._evaluation.agent import rule_of
from goal_env._evaluation.rules import Automaton, Tables
from goal_env._link.files import ScenarioLike, load_scenario
from goal_env._link.problem import LinkProblem
from goal_env._link.scenario import Scenario, pulls
from goal_env._model.model import Model
from goal_env._support.errors import InputError, whole

from ._agent import ReferenceAgent

_LONGEST_PERIOD = 10**8


class TablePolicy(ReferenceAgent):
    """This agent follows a table of probabilities, a `Mixture` or a frame, as `solve` gives.

    Example:
        >>> agent = baselines.TablePolicy("slow", 1 - np.eye(4))
        >>> round(goal_env.evaluate(agent, "slow").gap, 3)
        -0.015
    """

    def __init__(
        self,
        scenario: ScenarioLike | Model,
        policy: ArrayLike | Mixture,
        *,
        seed: int | None = None,
    ) -> None:
        problem = load_tabular(scenario)
        given = problem.tables.without_frames(policy)
        super().__init__(rule_of(given) or Tables(problem, given), seed)


class OnMismatch(TablePolicy):
    """The paper's baseline sends whenever the estimate is wrong, whatever the budget.

    Example:
        >>> agent = baselines.OnMismatch("slow")
        >>> round(goal_env.evaluate(agent, "slow").gap, 3)
        -0.015
    """

    def __init__(self, scenario: ScenarioLike) -> None:
        scenario = _with_seen_source("on-mismatch", scenario)
        super().__init__(scenario, 1 - np.eye(scenario.n_states))


class RandomSampling(TablePolicy):
    """This agent sends at random, at the rate that the budget pays for.

    In a model it then takes any action other than 0. Without a budget, all actions are alike. Where
    steps have durations, the action that spends least per unit of time stands in for action 0.

    Example:
        >>> agent = baselines.RandomSampling("slow")
        >>> round(goal_env.evaluate(agent, "slow").gap, 3)
        1.18
    """

    def __init__(self, scenario: ScenarioLike | Model, *, seed: int | None = None) -> None:
        problem = load_tabular(scenario)
        super().__init__(problem.definition, problem.for_agents.random_policy(), seed=seed)


class Periodic(ReferenceAgent):
    """This agent sends in the last slot of every `period`, by default the shortest in the budget.

    With a budget of 0 it never sends, and `period` is None.

    Example:
        >>> agent = baselines.Periodic("slow")
        >>> round(goal_env.evaluate(agent, "slow").gap, 3)
        0.967
    """

    def __init__(self, scenario: ScenarioLike, period: int | None = None) -> None:
        scenario = load_scenario(scenario)
        if period is None and scenario.budget > 0:
            period = math.ceil(scenario.sample_cost / scenario.budget * (1 - 1e-12))
        self.period = None if period is None else whole("period", period, 1, _LONGEST_PERIOD)
        slots = self.period or 1
        count = np.arange(1, slots + 1)[:, None, None]
        sends = count == self.period
        tables = np.stack([~sends, sends], axis=-1)
        after = np.broadcast_to(count % slots, (slots, 2, 2))
        super().__init__(Automaton(LinkProblem(scenario), tables, after))


class OnChange(ReferenceAgent):
    """This agent sends once whenever the source has just moved, whatever the budget and outcome.

    Example:
        >>> agent = baselines.OnChange("slow")
        >>> round(goal_env.evaluate(agent, "slow").gap, 3)
        0.395
    """

    def __init__(self, scenario: ScenarioLike) -> None:
        scenario = _with_seen_source("on-change", scenario)
        moved = np.arange(2)  # The memory is whether the source has moved.
        tables = np.eye(2)[:, None, None]
        after = np.broadcast_to(moved, (2, 2, 2))
        super().__init__(Automaton(LinkProblem(scenario), tables, after))


def _with_seen_source(agent: str, scenario: ScenarioLike) -> Scenario:
    """Load a scenario for an agent that watches the source, and refuse one that hides it."""
    if pulls(scenario := load_scenario(scenario)):
        raise InputError(
            f"{agent} needs a sender that sees the source, and a receiver that pulls does not. "
            "age-threshold and periodic are the simple rules for it"
        )
    return scenario

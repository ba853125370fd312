"""The usual simple agents, which know nothing of the costs, and one that follows any table."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from goal_env._errors import InputError, whole
from goal_env._evaluation.agent import RuleAgent
from goal_env._evaluation.rules import Automaton, Tables
from goal_env._model.policies import Mixture
from goal_env._model.scenario import Scenario, pulls, state_space
from goal_env._problems.link import LinkProblem
from goal_env._storage.scenarios import ScenarioLike, load_scenario

_LONGEST_PERIOD = 10**8


class TablePolicy(RuleAgent):
    """This agent follows a table of send probabilities or a `Mixture`, such as `solve` gives."""

    def __init__(
        self, scenario: ScenarioLike, policy: ArrayLike | Mixture, *, seed: int | None = None
    ) -> None:
        super().__init__(Tables(LinkProblem(load_scenario(scenario)), policy), seed)


class OnMismatch(TablePolicy):
    """The paper's baseline sends whenever the estimate is wrong, whatever the budget."""

    def __init__(self, scenario: ScenarioLike) -> None:
        scenario = _with_seen_source("on-mismatch", scenario)
        super().__init__(scenario, 1 - np.eye(scenario.n_states))


class RandomSampling(TablePolicy):
    """This agent sends at random, at the rate that the budget pays for."""

    def __init__(self, scenario: ScenarioLike, *, seed: int | None = None) -> None:
        scenario = load_scenario(scenario)
        rate = min(scenario.budget / scenario.sample_cost, 1.0)
        super().__init__(scenario, np.full(state_space(scenario).shape[:2], rate), seed=seed)


class Periodic(RuleAgent):
    """This agent sends in the last slot of every `period`, by default the shortest in the budget.

    With a budget of 0 it never sends, and `period` is None.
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


class OnChange(RuleAgent):
    """This agent sends once whenever the source has just moved, whatever the budget and outcome."""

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

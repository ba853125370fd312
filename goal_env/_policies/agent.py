"""An agent that acts out a rule. The reference agents build on it."""

from typing import Any

import numpy as np

from goal_env._errors import whole
from goal_env._model.recognition import StateReader
from goal_env._policies.base import own_generator
from goal_env._policies.network_agent import SchedulerAgent
from goal_env._policies.rules import Rule, RuleActor
from goal_env._types import Array


class RuleAgent:
    """The rule both picks the actions and is what `evaluate` scores, so the two cannot differ."""

    def __init__(self, rule: Rule, seed: int | None = None) -> None:
        self.scenario = rule.scenario
        self._rule, self._read = rule, StateReader(rule.scenario)
        self._actor = RuleActor(rule, np.random.default_rng())
        self.reset(seed)

    def reset(self, seed: int | None = None) -> None:
        """Clear the agent's memory. With a seed, its random choices start over too."""
        random = self._actor.random if seed is None else own_generator(whole("seed", seed))
        self._actor = RuleActor(self._rule, random)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
    ) -> tuple[Array, None]:
        """The action for an observation or a batch in any encoding, as in Stable-Baselines3.

        Each call is one slot. Each row of a batch has a memory of its own, which starts afresh
        where `episode_start` is true, and when the batch changes size. A randomised agent stays
        random whatever `deterministic` says, since that is how it meets the budget.
        """
        sent = self._actor(self._read(observation, self._actor.shape), fresh=episode_start)
        return np.array(sent, dtype=np.int64), None


def rule_of(agent: Any) -> Any:
    """The agent's rule, unless it has none or has been made to act differently."""
    code = getattr(getattr(agent, "predict", None), "__func__", None)
    stock = code in (RuleAgent.predict, SchedulerAgent.predict)
    return agent.predict.__self__._rule if stock else None

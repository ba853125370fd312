"""The agent that acts out a rule in an environment. All the reference agents build on it."""

from __future__ import annotations

import inspect

import numpy as np
from numpy.typing import ArrayLike

from goal_env._core.policy import own_generator
from goal_env._core.state import batch_of_one
from goal_env._evaluation.rules import Memory, Rule
from goal_env._support.errors import InputError, whole
from goal_env._support.types import Array, Observation


class RuleAgent:
    """The rule both picks the actions and is what `evaluate` scores, so the two cannot differ."""

    def __init__(self, rule: Rule, seed: int | None = None, action: str | None = None) -> None:
        setattr(self, rule.problem.kind.argument, rule.problem.definition)
        self._rule, self._actions = rule, rule.problem.actions(action)
        self._random = np.random.default_rng()
        self.reset(seed)

    def reset(self, seed: int | None = None) -> None:
        """Clear the agent's memory. With a seed, its random choices start over too."""
        if seed is not None:
            self._random = own_generator(whole("seed", seed))
        self._memory: Memory = None
        self._backlog = np.empty(0)
        self._last_batch: int | None = None

    def predict(
        self,
        observation: Observation,
        state: object = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = False,
    ) -> tuple[Array, None]:
        """Return the action for one observation or a batch in any encoding, and None.

        The arguments and the result are as in Stable-Baselines3.

        Each call is one slot. Each row of a batch has a memory and a queue of its own, which start
        afresh where `episode_start` is true, and when the batch changes size. A randomised agent
        stays random whatever `deterministic` says, since that is how it meets the budget.
        """
        rule, problem = self._rule, self._rule.problem
        seen = problem.encodings.read(observation, self._last_batch)
        if is_single := problem.encodings.view.is_one_copy(seen):
            seen = batch_of_one(seen)
        rows, fresh = len(problem.encodings.view.fields(seen)[0]), None
        if rows != len(self._backlog):
            self._memory, self._backlog = None, rule.queue.first_backlogs(rows)
        elif episode_start is not None and np.any(episode_start):
            if len(fresh := np.ravel(episode_start).astype(bool)) != rows:
                raise InputError("episode_start needs one flag for each observation")
            self._backlog[fresh] = rule.queue.first_backlog
        self._last_batch = 0 if is_single else rows

        actions, self._memory = rule.step(seen, self._backlog, self._memory, self._random, fresh)
        if rule.reads_queue:
            self._backlog = rule.backlog_after(self._backlog, seen, actions)
        return self._actions.encode(actions[0] if is_single else actions), None

    def __repr__(self) -> str:
        settings = ", ".join(
            f"{name}={value:g}"
            for name in inspect.signature(type(self)).parameters
            if isinstance(value := getattr(self, name, None), int | float)
        )
        name = type(self).__name__ + (f"({settings})" if settings else "")
        return f"<{name} for {self._rule.problem.definition}>"


def rule_of(agent: object) -> Rule | None:
    """Return the agent's rule, unless it has none or has been made to act differently."""
    predict = getattr(agent, "predict", None)
    if getattr(predict, "__func__", None) is not RuleAgent.predict:
        return None
    return predict.__self__._rule  # type: ignore[union-attr]

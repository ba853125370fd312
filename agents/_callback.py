"""Scoring a model against the optimum while it trains."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from goal_env._core.load import ProblemLike
from goal_env._evaluation.curve import POINTS, Curve
from goal_env._evaluation.evaluate import rough_score, score
from goal_env._evaluation.report import Report
from goal_env._storage.records import flattened
from goal_env._support.errors import whole
from goal_env._support.progress import progress
from goal_env._support.types import Record


class GapCallback(BaseCallback):
    """This callback records the model's gap and resource, and changes nothing in its training.

    Figures go to `history` and to the model's logger, as `goal_env/gap` and so on. A loop that is
    not Stable-Baselines3's calls it as `callback(steps, policy)`.

    Args:
        scenario: the one that the model trains on.
        every: steps between scores; by default an eighth of the run. The last policy is always
            scored, as `evaluate` would. Before that, a score is exact only if that is quick, and
            otherwise comes from a short simulation.
        env: the environment to score it as acting in, as in `evaluate`. By default it is its own.
        deterministic: score greedy actions, or else sampled ones.
        on_score: called with each entry of `history` as it is made.

    Attributes:
        history: a dict for each score: `steps`, `gap`, `charged_gap`, `cost`, `resource`,
            `feasible`, `exact`; `resources` where they have names; `optimum_is_bound` where the gap
            is from a bound; and `settled`, as false, where a simulation did not reach the long run.

    Example:
        >>> callback = agents.GapCallback("slow", every=128)
        >>> model = agents.train("ppo", "slow", steps=256, callback=callback)
        >>> "gap" in callback.history[-1]
        True
    """

    def __init__(
        self,
        scenario: ProblemLike,
        every: int | None = None,
        *,
        env: object = None,
        deterministic: bool = True,
        on_score: Callable[[Record], None] | None = None,
    ) -> None:
        super().__init__()
        self._curve = Curve(scenario)
        self.history = self._curve.history
        self._env, self._deterministic = env, deterministic
        self._on_score = on_score
        self._every = None if every is None else whole("every", every, 1)

    def __call__(self, steps: int, policy: Any, **options: Any) -> Report:
        """Score a policy from any other loop. `options` describe it as in `evaluate`."""
        report = self._curve(steps, policy, **options)
        if self._on_score is not None:
            self._on_score(self.history[-1])
        return report

    def _on_training_start(self) -> None:
        self._check_reward_scale()
        self._first_step = self.model.num_timesteps
        self._last_step = self.model._total_timesteps
        self._interval = self._every or max((self._last_step - self._first_step) // POINTS, 1)
        self._due = self._first_step + self._interval

    def _check_reward_scale(self) -> None:
        """Warn if a model from `train` is being trained on with another reward scale."""
        trained = getattr(self.model, "goal_env_recipe", {}).get("normalisation", {})
        scale = getattr(self.training_env, "reward_scale", None)
        if trained and scale != trained["reward_scale"]:
            warnings.warn(
                "this environment's reward scale is not the one that the model was trained on: "
                "goal_env.agents.resume continues a run as it began",
                stacklevel=2,
            )

    def _on_step(self) -> bool:
        near_end = self.num_timesteps >= self._last_step - self._interval / 2
        if self._due <= self.num_timesteps and not near_end:
            self._due += self._interval * (1 + (self.num_timesteps - self._due) // self._interval)
            self._score(last=False)
        progress((self.num_timesteps - self._first_step) / (self._last_step - self._first_step))
        return True

    def _on_training_end(self) -> None:
        if self.history and self.history[-1]["steps"] == self.model.num_timesteps:
            self.history.pop()  # Another callback stopped the training at that step.
        self._score(last=True)

    def _score(self, *, last: bool) -> None:
        """Score the model as it is now, and record that. Only the `last` score is thorough."""
        steps, options = (
            self.model.num_timesteps,
            {"env": self._env, "deterministic": self._deterministic},
        )
        self._report = self._curve.add(steps, self.model, score if last else rough_score, options)
        figures = {key: value for key, value in self.history[-1].items() if key != "steps"}
        for key, value in flattened(figures).items():
            if value is not None:
                self.logger.record(f"goal_env/{key}", float(value))
        self.logger.record("time/total_timesteps", steps, exclude="tensorboard")
        self.logger.dump(steps)
        if self._on_score is not None:
            self._on_score(self.history[-1])


class ReportingCallback(GapCallback):
    """This callback also gives its last report, so that a command need not score a model twice."""

    @property
    def last_report(self) -> Report:
        """The whole report behind the last entry of `history`."""
        return self._report

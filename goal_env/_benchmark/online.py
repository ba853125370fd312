"""One unbroken run of a learner, and its regret along the way.

With the optimum g, the multiplier λ*, the relative values h and the regret A of each action,

    violation       Σ resource − time · budget
    sampled_regret  Σ cost − time · g
    regret          Σ A(s, a) − λ* · violation + h(first state) − h(present state).

The time is the number of steps, unless they have durations. The last two have the same mean, by the
Bellman equation A = cost + λ* · (resource − budget) − g + E h(next state) − h(state). The second
leaves out the noise of where each step happened to lead.
"""

import math
from typing import Any

import gymnasium
import numpy as np

from goal_env._core.problem import Problem
from goal_env._envs.scalar import ScalarEnv
from goal_env._envs.settings import Settings
from goal_env._evaluation.agent import rule_of
from goal_env._evaluation.queue_rule import QueueRule
from goal_env._evaluation.report import budgets_of, charged, relative_gap, within_budget
from goal_env._support.errors import InputError, unexpected_keyword
from goal_env._support.types import Action, Observation, Record

_RECORDED_STEPS = 20
_ARGUMENTS = ("observation", "multiplier", "queue_limit", "queue_levels", "action")


class StepsUsedUp(BaseException):
    """It ends a learner's loop. A learner that catches every `Exception` does not catch this."""


class OnlineRun:
    """The system that a learner's environments all show, and the account of its steps.

    Attributes:
        points: the figures at about 20 steps, which are spaced logarithmically up to the last.
    """

    def __init__(self, problem: Problem, steps: int, seed: int) -> None:
        self._problem, self._optimum, self._steps = problem, problem.optimum(), steps
        self._due = set(np.geomspace(min(10, steps), steps, _RECORDED_STEPS).round().tolist())
        self._latest = self._inner(Settings(problem, multiplier=0.0))
        self._info = self._latest.reset(seed=seed)[1]
        self._first_value = self._latest.relative_value()
        self._sums = dict.fromkeys(("actuation_cost", "regret", "cost", *problem.figures[2:]), 0.0)
        self.step, self._time = 0, 0.0
        self.points: list[Record] = []

    @staticmethod
    def _inner(settings: Settings) -> ScalarEnv:
        (env := ScalarEnv(settings, None)).record_regret()
        return env

    def make_env(self, **arguments: Any) -> gymnasium.Env[Observation, Action]:
        """Return an environment of the run. By default its reward is minus the cost."""
        limit = arguments.pop("max_episode_steps", None)
        for key in arguments.keys() - _ARGUMENTS:
            raise unexpected_keyword("make_env", key, (*_ARGUMENTS, "max_episode_steps"))
        if (
            isinstance(multiplier := arguments.setdefault("multiplier", 0.0), str)
            and multiplier == "optimal"
        ):
            raise InputError("a learner may not see the solution: give another multiplier")
        inner, seen_at = self._inner(Settings(self._problem, **arguments)), -1

        def reset() -> tuple[Observation, Record]:
            nonlocal seen_at
            seen_at, observation = self.step, inner.go_on_from(self._latest)
            info = {
                key: 0 * x for key, x in self._info.items() if key not in ("regret", "action_mask")
            }
            if "action_mask" in self._info:
                info["action_mask"] = inner.settings.actions.mask_for_sampling(inner._state)
            return observation, info

        def step(action: Action) -> tuple[Observation, float, bool, bool, Record]:
            nonlocal seen_at
            if self.step == self._steps:
                raise StepsUsedUp
            if seen_at != self.step:
                raise InputError(
                    "an online run has one system, and this environment has not seen its present "
                    "state: reset it first, and use a single environment, as with num_envs=1"
                )
            outcome, self._latest = inner.step(action), inner
            self._count(outcome[4])
            seen_at = self.step
            return outcome

        env = _PlainEnv(inner, reset, step)
        return env if limit in (None, -1) else gymnasium.wrappers.TimeLimit(env, limit)

    def follow(self, agent: Any, seed: int) -> None:
        """Let a reference agent act until the steps are used up."""
        agent.reset(seed)
        observation = (env := self.make_env()).reset()[0]
        if (
            isinstance(rule := rule_of(agent), QueueRule)
            and not self._problem.constraints.has_several_budgets
        ):
            # This gives the actions of `predict`, in Python numbers, which is many times quicker.
            backlog = rule.queue.first_backlog
            while True:
                state = self._latest._state
                env.step(action := int(rule.action(state, backlog, 0, 0.0)))
                backlog = rule.backlog_after(backlog, state, action)
        while True:
            observation = env.step(agent.predict(observation)[0])[0]

    def _count(self, info: Record) -> None:
        duration = info.get("duration", 1)
        for key in self._sums:
            self._sums[key] += info[key] * duration if key == "forbidden" else info[key]
        self._time += duration
        del info["regret"]
        self.step += 1
        if self.step in self._due:
            self.points.append(self._point())

    def _point(self) -> Record:
        problem, optimum, step = self._problem, self._optimum, self.step
        constraints = problem.constraints
        sums = self._sums | {"resource": self._sums["cost"]}
        spent = np.array([sums[key] for key in constraints.priced_figures])
        violations = (spent - self._time * budgets_of(problem)) * (problem.budget is not None)
        sampled = sums["actuation_cost"] - self._time * optimum.cost
        regret = sums["regret"] - float(np.ravel(optimum.multiplier) @ violations)
        regret += self._first_value - self._latest.relative_value()
        if math.isnan(regret):  # A link that never delivers has no relative values.
            regret = sampled
        time = self._time or math.nan  # The first steps may have taken none.
        cost = optimum.cost + regret / time
        resource, _ = constraints.resources_among({key: x / time for key, x in sums.items()})
        named = zip(constraints.budget_names, violations.tolist(), strict=False)
        return {
            "steps": self._steps,
            "step": step,
            **({} if problem.durations is None else {"time": self._time}),
            "regret": regret,
            "sampled_regret": sampled,
            "violation": float(violations.max()),
            **{f"violation.{name}": x for name, x in named},
            "gap": relative_gap(cost, optimum.cost, problem.cost_scale()),
            **charged(problem, optimum, cost, spent / time),
            "cost": cost,
            "resource": resource,
            "forbidden": sums.get("forbidden", 0.0) / time,
            "feasible": within_budget(spent / time, problem.budget),
            "optimum": optimum.cost,
            "optimum_is_bound": optimum.is_bound,
            "exact": False,
        }


class _PlainEnv(gymnasium.Env[Observation, Action]):
    """An environment with spaces, `reset`, `step` and `action_masks`, and nothing of
    the problem.
    """

    def __init__(self, inner: ScalarEnv, reset: Any, step: Any) -> None:
        self.observation_space, self.action_space = inner.observation_space, inner.action_space
        self._reset, self._step, self.action_masks = reset, step, lambda: inner.action_masks()

    def reset(
        self, *, seed: int | None = None, options: Record | None = None
    ) -> tuple[Observation, Record]:
        """Show the present state. The system neither restarts nor takes the seed."""
        if options:
            raise InputError("an online run cannot be put in a state: leave out the options")
        super().reset(seed=seed)
        return self._reset()

    def step(self, action: Action) -> tuple[Observation, float, bool, bool, Record]:
        return self._step(action)

"""A learning curve, to which any training loop can add a point."""

from collections.abc import Callable
from typing import Any

from goal_env._core.load import ProblemLike, load_problem
from goal_env._core.problem import Problem
from goal_env._evaluation.evaluate import rough_score, seeded_generators
from goal_env._evaluation.inference import infer_policy
from goal_env._evaluation.report import Report
from goal_env._support.errors import whole
from goal_env._support.progress import unreported
from goal_env._support.types import Record

#: A learner scores its policy so many times, at even steps.
POINTS = 8
#: What a learner is given, to call with its steps so far and its policy.
Callback = Callable[[int, Any], object]
_FIGURES = ("gap", "charged_gap", "cost", "resource", "feasible", "exact")


def even_stops(n_slots: int) -> list[int]:
    """Return the rising numbers of slots after which a run of this length adds a point."""
    return sorted({max(n_slots * k // POINTS, 1) for k in range(1, POINTS + 1)})


class Curve:
    """It scores each policy that it is called with, and keeps the figures in `history`."""

    def __init__(self, scenario: ProblemLike | Problem) -> None:
        self.history: list[Record] = []
        self._problem = load_problem(scenario)

    def __call__(self, steps: int, policy: Any, **options: Any) -> Report:
        """Add a point: exactly if that is quick. `options` describe the policy as in `evaluate`."""
        return self.add(steps, policy, rough_score, options)

    def add(
        self, steps: int, policy: Any, method: Callable[[Any], Report], options: Record
    ) -> Report:
        """Add a point by a method of scoring. The learner's random numbers stay as they were."""
        steps = whole("the steps of a learning curve", steps)
        with unreported(), seeded_generators(0, policy):
            self._problem.check_scorable()
            report = method(infer_policy(policy, self._problem, **options))
        point = {"steps": steps} | {key: getattr(report, key) for key in _FIGURES}
        if report.resources:
            point["resources"] = report.resources
        if report.optimum_is_bound:
            point["optimum_is_bound"] = True
        if not report.settled:
            point["settled"] = False
        self.history.append(point)
        return report

"""Scoring an agent on another problem than the one that it was trained on."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from goal_env._core.encodings import Encoding
from goal_env._support.errors import InputError

if TYPE_CHECKING:
    from goal_env._core.problem import Problem


class Transfer:
    """How an agent that was made for another problem observes this one."""

    problem: Any

    def __init__(self, problem: Problem) -> None:
        self.problem, self.definition = problem, problem.definition

    def shown_by(self, learnt: Encoding) -> Encoding | None:
        """Return what shows each state as an encoding of another problem of this kind does.

        With None, the problem's own encoding is to serve.
        """
        return None

    def stand_in(self, encoding: Encoding) -> tuple[Problem, Encoding]:
        """Return the problem on which to score an agent with this encoding, and its encoding there.

        It has the same optimum, and shows the agent the same.
        """
        return self.problem, encoding

    def shared_features(self, trained: Problem, queue_limit: float) -> Encoding:
        """Return what a learner observes here that shares its weights among `trained`'s links."""
        raise InputError(f"the model was trained on a network, not a single {self.problem.kind}")

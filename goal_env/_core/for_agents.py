"""What the reference agents and the learners need to know of a problem."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from goal_env._support.types import Array

if TYPE_CHECKING:
    from goal_env._core.problem import Problem


class ForAgents(ABC):
    """It follows from the problem's description, and none of it from the solution."""

    problem: Any

    def __init__(self, problem: Problem) -> None:
        self.problem, self.definition = problem, problem.definition

    def unmet_need(self, agent: str) -> str | None:
        """Say what one of its `agents` needs that this problem lacks, if anything."""
        return None

    @abstractmethod
    def learnt(self, copies: int, stops: Sequence[int], seed: int) -> Iterator[tuple[Any, Any]]:
        """Estimate the definition from experience alone. Yield that, and its best `Rule`.

        There is one run. It yields whenever each copy has played one of these rising numbers of
        slots.
        """


class TabularForAgents(ForAgents):
    """The same for a problem that has policy tables."""

    @abstractmethod
    def horizon(self) -> float:
        """Return roughly how many slots an action matters for, by which learners set their γ."""

    @abstractmethod
    def random_policy(self) -> Array:
        """Return the policy that acts blindly, as often as the budget pays for."""

    @abstractmethod
    def slot_costs(self) -> Array:
        """Return a table of each action's cost per unit of time, up to one amount
        for each state.
        """

    def wants_sample(self) -> Array | None:
        """If action 1 sends a sample, mark the flat states in which that may do any good."""
        return None

    def may_trap(self, thresholds: Array) -> bool:
        """Return whether a policy that spends below these backlogs may never leave some states."""
        return True

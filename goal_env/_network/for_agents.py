"""What our agents need to know of a network, and how those from others observe it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import TYPE_CHECKING

from goal_env._core.encodings import Encoding
from goal_env._core.for_agents import ForAgents
from goal_env._core.problem import Problem
from goal_env._core.transfer import Transfer
from goal_env._evaluation.rules import Rule
from goal_env._network.indices import lp_index_rule
from goal_env._network.joint import fits
from goal_env._network.joint_solver import joint_tables, solve_joint
from goal_env._network.learning import estimate_network
from goal_env._network.network import (
    Network,
    layout_of,
)
from goal_env._network.schedulers import JointRule
from goal_env._support.errors import ConvergenceError, InputError
from goal_env._support.run_defaults import LEARNERS

if TYPE_CHECKING:
    from goal_env._network.problem import NetworkProblem


#: A policy is scored exactly on a joint chain of up to this many states.
MOST_SCORED_STATES = 2**17


class NetworkForAgents(ForAgents):
    """What our agents need to know of a network."""

    problem: NetworkProblem
    definition: Network

    def unmet_need(self, agent: str) -> str | None:
        layout = self.problem.layout
        if agent in ("whittle", "model-based", *LEARNERS) and layout.n_actions > 2:
            return layout.two_actions
        needs = (member.unmet_need(agent) for member in layout.members)
        return next(filter(None, needs), None)

    def learnt(
        self, copies: int, stops: Sequence[int], seed: int
    ) -> Iterator[tuple[Network, Rule]]:
        for estimate in estimate_network(self.problem, copies, stops, seed):
            yield estimate, self._best_rule(estimate)

    def _best_rule(self, estimate: Network) -> Rule:
        """Return the estimate's joint optimum if that is small and has no budget, or its index."""
        problem = self.problem
        if problem.budget is None and problem.is_contended and fits(estimate, MOST_SCORED_STATES):
            with suppress(ConvergenceError):  # The index needs no joint chain.
                return JointRule(joint_tables(*solve_joint(estimate))).run_on(problem)
        return lp_index_rule(type(problem)(estimate)).run_on(problem)


class NetworkTransfer(Transfer):
    """A learner that shares its weights runs on any counts of the sources that it knows."""

    problem: NetworkProblem
    definition: Network

    def shared_features(self, trained: Problem, queue_limit: float) -> Encoding:
        known = list(layout_of(trained.definition).distinct)
        for k, link in enumerate(self.problem.layout.sources):
            if link not in known:
                raise InputError(f"sources[{k}] is none of the kinds that the model was trained on")
        if (trained.budget is None) != (self.problem.budget is None):
            has = "without" if trained.budget is None else "with"
            raise InputError(f"the model was trained {has} a budget, and runs only {has} one")
        if trained.definition.exactly != self.definition.exactly:
            raise InputError(f"the model was trained with exactly={trained.definition.exactly}")
        features = trained.encodings.classes["features"]
        return features(
            self.problem.encodings.view, self.problem.constraints.queue_limit(queue_limit), known
        )  # type: ignore[call-arg]

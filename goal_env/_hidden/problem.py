"""A `Model` with hidden fields, as a problem."""

from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from goal_env._core.catalogue import Catalogue
from goal_env._core.dynamics import Chosen, Dynamics
from goal_env._core.encodings import STATE_ENCODINGS, Encoding
from goal_env._core.problem import Problem, Target
from goal_env._core.solution import Frontier, Relaxation, Solution, with_tables
from goal_env._core.state import State
from goal_env._core.tables import Mixture
from goal_env._core.tabular import TabularProblem
from goal_env._core.training import Training
from goal_env._evaluation.agent import RuleAgent
from goal_env._hidden.beliefs import grids, merged_beliefs, true_beliefs
from goal_env._hidden.listed import ListedProblem, belief_columns
from goal_env._hidden.optimum import (
    Solved,
    lower_bound,
    proven_frontier,
    proven_optimum,
    seen_problem,
    split_problem,
)
from goal_env._hidden.regret import BeliefRegret, SeenRegret
from goal_env._hidden.rules import Controller, OptimalRule
from goal_env._hidden.slot import HiddenDynamics, SingleHiddenDynamics, TrueSpace, at_the_start
from goal_env._hidden.training import LivedStarts
from goal_env._hidden.view import (
    BeliefEncoding,
    BeliefFeatures,
    HiddenView,
    HistoryEncoding,
    OfBeliefs,
)
from goal_env._model.for_agents import ModelForAgents, ModelTransfer
from goal_env._model.model import Model
from goal_env._model.problem import ModelProblem
from goal_env._model.tables import ModelTables
from goal_env._support.errors import ConvergenceError, InputError, listing
from goal_env._support.matrices import loosely
from goal_env._support.types import Array, PerCopy, Record

_ON_A_PLOT = 4000  # A frontier is drawn from a grid of at most so many points.
_SEEING = ("value-iteration", "dpp", "lookahead-dpp", "q-learning", "model-based")


class HiddenProblem(ModelProblem):
    """Its tables are over the true states, so an agent without a memory is scored exactly.

    A table must be the same in all states that look alike. The optimum is that of `listed`.
    """

    kind = replace(
        ModelProblem.kind,
        in_words="a model with hidden fields",
        agents={"belief": "BeliefPolicy", **ModelProblem.kind.agents},
        describes=lambda given: isinstance(given, Model) and bool(given.hidden),
    )
    view: HiddenView

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.space, self.view = TrueSpace(model), HiddenView(model, self.constraints.most_spent)
        self.tables, self.for_agents = HiddenTables(self), HiddenForAgents(self)
        self.transfer = HiddenTransfer(self)

    def summary(self) -> Record:
        return super().summary() | {"hidden": " ".join(self.hidden)}

    def dynamics(self, copies: int | None) -> Dynamics:
        return (SingleHiddenDynamics if copies is None else HiddenDynamics)(self.definition)

    def start_value(self, field: str, value: object) -> PerCopy:
        return seen_problem(self.definition).start_value(field, value)

    def completed_start(self, states: State, chosen: Chosen) -> State:
        """The belief is that of the first observation, whatever is chosen of the hidden fields."""
        index = seen_problem(self.definition).completed_start(states, chosen).state_index
        return at_the_start(self.definition, index)

    def training(self) -> Training:
        return self._training_from(LivedStarts(self))

    @cached_property
    def encodings(self) -> Catalogue:
        own = {"features": BeliefFeatures, "belief": BeliefEncoding, "history": HistoryEncoding}
        return Catalogue(self.view, STATE_ENCODINGS | own)

    def obstacle(self) -> str | None:
        model = self.definition
        if proven_optimum(model) is not None:
            return None
        if merged_beliefs(model.replace(budget=None)) is None:
            return "the beliefs that this model can reach have no end, or are too many to list"
        return "no policy over the beliefs that can be listed is proven to be optimal"

    def _proven(self) -> Solved:
        model = self.definition
        if (proven := proven_optimum(model)) is None:
            if merged_beliefs(model.replace(budget=None)) is not None:
                lower_bound(model)  # This raises if the cause is in the budgets or the start.
            raise InputError(f"{self.obstacle()}. relax gives a lower bound")
        return proven

    def listed(self) -> ListedProblem:
        return self._proven().listed

    def _as_agent(self, listed: ListedProblem, best: Solution) -> Solution:
        """Return an optimum of the beliefs' model, with an agent in place of its table."""
        agent = RuleAgent(OptimalRule(self, Controller(listed, best.policy)))
        return with_tables(replace(best, policy=agent), listed, best.policy)

    def solve(self) -> Solution:
        return self._as_agent(*self._proven())

    def frontier(self, vary: str | None = None) -> Frontier:
        if (proven := proven_frontier(self.definition, vary)) is None:
            reason = self.obstacle() or "the frontier is not proven at every budget"
            raise InputError(f"{reason}. relax gives a lower bound")
        listed, found = proven
        return Frontier(tuple(self._as_agent(listed, corner) for corner in found.corners))

    def frontier_outline(self, varied: int) -> tuple[list[float], list[float]]:
        """It is that of the lower bound."""
        model = self.definition
        if (proven := proven_optimum(model)) is not None:
            return split_problem(proven.listed.beliefs, model).frontier_outline(varied)
        beliefs = grids(model.replace(budget=None), _ON_A_PLOT)[-1]
        return ListedProblem(model, beliefs).frontier_outline(varied)

    def relax(self) -> Relaxation:
        best = lower_bound(self.definition)
        spending = best.multiplier, best.resource, best.resources, best.multipliers
        return Relaxation(best.lower_bound, 0.0, *spending)

    def optimum(self) -> Target:
        best = lower_bound(self.definition)
        prices = self.constraints.prices_of(best)
        if (proven := proven_optimum(self.definition)) is not None:
            return Target(best.cost, prices, BeliefRegret(self, proven.listed.beliefs, best))
        target = Target(best.lower_bound, prices, None, is_bound=True)
        with suppress(InputError, ConvergenceError):
            seen = seen_problem(self.definition).optimum()
            return target._replace(regret=SeenRegret(self, seen, target))
        return target

    def optimum_if_seen(self) -> float | None:
        with suppress(InputError, ConvergenceError):
            return seen_problem(self.definition).optimum().cost
        return None


class HiddenTables(ModelTables):
    """A table must be the same in all states that look alike."""

    problem: "HiddenProblem"

    def checked_tables(self, policy: object) -> Mixture:
        mixture = super().checked_tables(policy)
        self._check_blind(np.array(mixture.tables))
        return mixture

    def adopted(self, tables: Array, made_for: TabularProblem) -> Array:
        self._check_blind(tables := super().adopted(tables, made_for))
        return tables

    def _check_blind(self, tables: Array) -> None:
        if need := self.problem.view.hiding.need(np.moveaxis(tables, 1, 0)):
            raise InputError(f"the policy needs {need}")

    def policy_from_frame(self, frame: Any) -> object:
        """A frame that has beliefs is an agent's."""
        labels = {loosely(str(label)) for label in (*frame.columns, *frame.index.names)}
        if labels.isdisjoint(map(loosely, belief_columns(self.definition))):
            return super().policy_from_frame(frame)
        listed = self.problem.listed()
        return RuleAgent(
            OptimalRule(self.problem, Controller(listed, listed.tables.policy_from_frame(frame)))
        )


class HiddenForAgents(ModelForAgents):
    """Most of our agents need to see the whole state."""

    problem: "HiddenProblem"

    def unmet_need(self, agent: str) -> str | None:
        if agent in _SEEING:
            return f"to see the hidden {listing(self.problem.hidden)}"
        return super().unmet_need(agent)


class HiddenTransfer(ModelTransfer):
    """A function of the belief is scored on the model of the beliefs."""

    problem: "HiddenProblem"

    def stand_in(self, encoding: Encoding) -> tuple[Problem, Encoding]:
        """Where the true beliefs end, a function of the belief has a table over them."""
        model = self.definition
        is_of_belief = encoding.shows_past and not isinstance(encoding.original, HistoryEncoding)
        if not is_of_belief or self.problem.obstacle():
            return self.problem, encoding
        if (beliefs := true_beliefs(model.replace(budget=None))) is None:
            return self.problem, encoding
        shown = OfBeliefs(
            encoding, self.problem.view.hiding.stand_ins[beliefs.observed], beliefs.point
        )
        return ListedProblem(model, beliefs), shown

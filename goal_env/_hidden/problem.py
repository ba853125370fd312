"""A `Model` with hidden fields, as a problem."""

import functools
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from goal_env._core.catalogue import Catalogue
from goal_env._core.dynamics import Chosen, Dynamics
from goal_env._core.encodings import STATE_ENCODINGS, Encoding, FlattenedDict, FlattenedIndex
from goal_env._core.problem import Problem, Target
from goal_env._core.solution import Frontier, Relaxation, Solution, with_tables
from goal_env._core.state import State
from goal_env._core.tables import Mixture
from goal_env._core.tabular import TabularProblem
from goal_env._core.training import TRAINING_VERSION, Training
from goal_env._errors import BudgetsInConflict, ConvergenceError, InputError, listing, notice
from goal_env._evaluation.agent import RuleAgent
from goal_env._evaluation.rules import Tables
from goal_env._hidden.beliefs import Beliefs, exact_beliefs, grids
from goal_env._hidden.listed import ListedProblem, belief_columns
from goal_env._hidden.nets import Merging
from goal_env._hidden.regret import BeliefRegret, SeenRegret
from goal_env._hidden.rules import OptimalRule, RuleOfValues
from goal_env._hidden.slot import HiddenDynamics, SingleHiddenDynamics, TrueSpace, at_the_start
from goal_env._hidden.training import LivedStarts
from goal_env._hidden.view import (
    BeliefEncoding,
    BeliefFeatures,
    HiddenView,
    HistoryEncoding,
    OfBeliefs,
)
from goal_env._model.estimation import rule_near_optimum
from goal_env._model.model import Model, with_extras
from goal_env._model.problem import ModelProblem
from goal_env._model.training import model_training
from goal_env._progress import stage
from goal_env._types import Array, PerCopy, Record

_ON_A_PLOT = 4000  # A frontier is drawn from a grid of at most so many points.
_MOST_DOUBT = 1e-4  # The rounding of beliefs may move an optimum by at most this share.
_SEEING = ("value-iteration", "dpp", "lookahead-dpp", "q-learning", "model-based")


class HiddenProblem(ModelProblem):
    """Its tables are over the true states, so an agent without a memory is scored exactly.

    A table must be the same in all states that look alike. The optimum is that of `listed`.
    """

    in_words = "a model with hidden fields"
    agents: ClassVar = {"belief": "BeliefPolicy"} | ModelProblem.agents
    view: HiddenView

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.space, self.view = TrueSpace(model), HiddenView(model, self.most_spent)

    @classmethod
    def describes(cls, definition: object) -> bool:
        return isinstance(definition, Model) and bool(definition.hidden)

    def summary(self) -> Record:
        return super().summary() | {"hidden": " ".join(self.hidden)}

    def dynamics(self, copies: int | None) -> Dynamics:
        return (SingleHiddenDynamics if copies is None else HiddenDynamics)(self.definition)

    def start_value(self, field: str, value: object) -> PerCopy:
        return _seen(self.definition).start_value(field, value)

    def completed_start(self, states: State, chosen: Chosen) -> State:
        """The belief is that of the first sight, whatever is chosen of the hidden fields."""
        place = _seen(self.definition).completed_start(states, chosen).place
        return at_the_start(self.definition, place)

    def training(self, version: int = TRAINING_VERSION) -> Training:
        return model_training(self.definition, LivedStarts(self))

    @cached_property
    def encodings(self) -> Catalogue:
        own = {"features": BeliefFeatures, "belief": BeliefEncoding, "history": HistoryEncoding}
        return Catalogue(self.view, STATE_ENCODINGS | own, (FlattenedDict, FlattenedIndex))

    def stand_in(self, encoding: Encoding) -> tuple[Problem, Encoding]:
        """Where the beliefs end, a function of the belief has a table over them."""
        is_of_belief = encoding.shows_past and not isinstance(encoding.original, HistoryEncoding)
        if not is_of_belief or (exact := self._exact) is None:
            return self, encoding
        return self.listed(), OfBeliefs(
            encoding, self.view.hiding.stand_ins[exact.sight], exact.point
        )

    def unmet_need(self, agent: str) -> str | None:
        return f"to see the hidden {listing(self.hidden)}" if agent in _SEEING else None

    def checked_tables(self, policy: object) -> Mixture:
        mixture = super().checked_tables(policy)
        self._check_blind(np.array(mixture.tables))
        return mixture

    def adopted(self, tables: Array, made_for: TabularProblem) -> Array:
        self._check_blind(tables := super().adopted(tables, made_for))
        return tables

    def _check_blind(self, tables: Array) -> None:
        if need := self.view.hiding.need(np.moveaxis(tables, 1, 0)):
            raise InputError(f"the policy needs {need}")

    @property
    def _exact(self) -> Beliefs | None:
        return _exact_beliefs(self)

    def _on(self, beliefs: Beliefs) -> ListedProblem:
        listed = beliefs.model.replace(budget=self.definition.budget)
        tolerance = beliefs.net.tolerance if isinstance(beliefs.net, Merging) else 1e-12
        return ListedProblem(listed, belief_columns(self.definition), tolerance)

    def obstacle(self) -> str | None:
        if self._exact is not None:
            return None
        return "the beliefs that this model can reach have no end, or are too many to list"

    def _ended(self) -> Beliefs:
        if (exact := self._exact) is None:
            raise InputError(f"{self.obstacle()}. relax gives a lower bound")
        return exact

    def listed(self) -> ListedProblem:
        return self._on(self._ended())

    def _as_agent(self, best: Solution) -> Solution:
        """Return an optimum of the beliefs' model, with an agent in place of its table."""
        return with_tables(
            replace(best, policy=self._agent(best.policy)), self.listed(), best.policy
        )

    def _agent(self, policy: object) -> RuleAgent:
        return RuleAgent(OptimalRule(self, self._ended(), Tables(self.listed(), policy)))

    def policy_from_frame(self, frame: Any) -> object:
        """A frame that has beliefs is an agent's."""
        if set(frame.columns).isdisjoint(belief_columns(self.definition)):
            return super().policy_from_frame(frame)
        return self._agent(self.listed().policy_from_frame(frame))

    def solve(self) -> Solution:
        self._ended()
        return self._as_agent(_solved(self)[1])

    def frontier(self, vary: str | None = None) -> Frontier:
        return Frontier(tuple(map(self._as_agent, self.listed().frontier(vary).corners)))

    def frontier_outline(self, varied: int) -> tuple[list[float], list[float]]:
        """It is a lower bound if the beliefs have no end."""
        beliefs = self._exact or grids(self.definition.replace(budget=None), _ON_A_PLOT)[-1]
        return self._on(beliefs).frontier_outline(varied)

    def relax(self) -> Relaxation:
        best = _solved(self)[1]
        spending = best.multiplier, best.resource, best.resources, best.multipliers
        return Relaxation(best.lower_bound, 0.0, *spending)

    def belief_rule(self) -> RuleOfValues:
        """Return the rule of `BeliefPolicy`."""
        beliefs, best = _solved(self)
        listed = self._on(beliefs)
        return RuleOfValues(self, beliefs, rule_near_optimum(listed, listed, best))

    def optimum(self) -> Target:
        beliefs, best = _solved(self)
        prices = self.prices_of(best)
        if self._exact is not None:
            return Target(best.cost, prices, BeliefRegret(self, beliefs, best))
        target = Target(best.lower_bound, prices, None, is_bound=True)
        with suppress(InputError, ConvergenceError):
            return target._replace(
                regret=SeenRegret(self, _seen(self.definition).optimum(), target)
            )
        return target

    def optimum_if_seen(self) -> float | None:
        with suppress(InputError, ConvergenceError):
            return _seen(self.definition).optimum().cost
        return None


@functools.lru_cache(maxsize=4)
def _seen(model: Model) -> ModelProblem:
    """Return the problem of the same model with nothing hidden."""
    return ModelProblem(with_extras(model, hidden=()))


class _RoundingMatters(ConvergenceError):
    """The optimum over some listed beliefs may be an effect of their rounding."""


@functools.lru_cache(maxsize=4)
def _optimum_on(problem: HiddenProblem, beliefs: Beliefs) -> Solution:
    """Return the optimum over listed beliefs, unless their rounding could decide it.

    To move a belief in each slot changes the cost by about that distance times the spread of the
    relative values beside the slot's sight. That spread is huge if a secret hardly ever changes.
    """
    best = (listed := problem._on(beliefs)).solve()
    spreads = _spreads(best, beliefs.sight, sights := len(problem.view.hiding.sights))
    with suppress(InputError, ConvergenceError):
        seen = _seen(problem.definition).solve()
        spreads = np.maximum(spreads, _spreads(seen, problem.view.hiding.sight, sights))
    mixture = listed.checked_tables(best.policy)
    shares = np.average([listed.occupancy(table) for table in mixture.tables], 0, mixture.weights)
    doubt = beliefs.net.tolerance * shares.sum(axis=1) @ spreads[beliefs.sight]
    if doubt > _MOST_DOUBT * (abs(best.cost) + problem.cost_scale()):
        raise _RoundingMatters(
            f"the hidden {listing(problem.hidden)} may stay the same for so long that the rounding "
            "of beliefs would decide the optimum"
        )
    return best


def _spreads(best: Solution, sight: Array, sights: int) -> Array:
    """Return for each sight the most by which the relative values of its states differ."""
    assert best.relative_values is not None
    lowest, spreads = np.full(sights, np.inf), np.zeros(sights)
    np.fmin.at(lowest, sight, best.relative_values)
    np.fmax.at(spreads, sight, best.relative_values - lowest[sight])
    return spreads


@functools.lru_cache(maxsize=4)
def _exact_beliefs(problem: HiddenProblem) -> Beliefs | None:
    """Return the beliefs if they end, and not merely because they are rounded."""
    if (exact := exact_beliefs(problem.definition.replace(budget=None))) is not None:
        try:
            _optimum_on(problem, exact)
        except _RoundingMatters:
            return None
        except (InputError, ConvergenceError):
            pass  # Whoever asks for the optimum is told why there is none.
    return exact


@functools.lru_cache(maxsize=4)
def _solved(problem: HiddenProblem) -> tuple[Beliefs, Solution]:
    """Return the exact beliefs, or else the finest grid that has one optimum; and that optimum."""
    exact = problem._exact
    coarsest, *finer = [exact] if exact else grids(problem.definition.replace(budget=None))
    stage("solving")
    failure = ""
    for beliefs in reversed(finer):
        try:
            found = beliefs, _optimum_on(problem, beliefs)
            break
        except BudgetsInConflict:
            raise
        except (InputError, ConvergenceError) as error:
            failure = failure or str(error)
    else:
        found = coarsest, _optimum_on(problem, coarsest)
    if failure:
        notice(f"the bound is from a coarser grid, since on a fine one {failure}")
    return found

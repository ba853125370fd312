"""A model as a source of a network."""

import functools
import operator
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from goal_env._core.dynamics import Chosen
from goal_env._core.state import State
from goal_env._core.tabular import TabularProblem
from goal_env._core.training import ExploringStarts
from goal_env._link.costs import CostSizes
from goal_env._link.parts import chain_period
from goal_env._markov.excursions import closed_classes
from goal_env._mdp.process import LARGEST_COST
from goal_env._mdp.tabular import TabularMDP
from goal_env._model.estimation import ModelEstimate
from goal_env._model.model import (
    Model,
    digest_of_labels,
    digest_of_model,
    extras_of,
    model_of,
    outcomes_of,
)
from goal_env._model.problem import ModelProblem
from goal_env._model.slot import ModelState, StackedDynamics, first_indices
from goal_env._model.training import UsualStarts, blind_table
from goal_env._model.view import ModelView
from goal_env._model.whittle import model_index
from goal_env._network.source import Described, GroupSlot, Listing, Source
from goal_env._support.errors import InputError, whole
from goal_env._support.types import Array, PerCopy


class ModelSource(Source):
    """A model, as `without_own_budget` returns it. If it hides fields, its beliefs are used."""

    problem: ModelProblem

    def __init__(self, model: Model) -> None:
        self.described, model = model, _with_numbered_beliefs(model) if model.hidden else model
        self.model, self.problem, self.sizes = (
            model,
            ModelProblem(model),
            {"state_index": model.n_states},
        )
        outcomes = outcomes_of(model)
        self.most_spent = float(outcomes.resource.max())
        self.amounts = self.problem.constraints.amounts if self.most_spent else []
        is_passive = outcomes.each(
            np.broadcast_to(np.arange(model.n_actions) == 0, model.cost.shape)
        )
        self.most_passive = float(outcomes.resource[is_passive].max())
        self.third_figure, self.format_version, self.group_key = "forbidden", 3, "models"
        self.allowed, self.resources = extras_of(model).allowed, model.resource

    @cached_property
    def view(self) -> ModelView:  # type: ignore[override]
        return self.problem.view

    @staticmethod
    def group(members: Sequence[Any], which: Array, copies: int) -> GroupSlot:
        return functools.partial(
            _slot_of_models, StackedDynamics([one.model for one in members], which)
        )

    def first_state(self, uniform: Array, chosen: Chosen, keys: Array) -> State:
        return ModelState(first_indices(self.model, uniform[:, 0]))

    def start_value(self, field: str, value: object, name: str) -> PerCopy:
        if field in self.view.values:
            return self.problem.start_value(field, value)
        return whole(name, value, 0, self.view.sizes.get(field, 1) - 1)

    def completed_start(self, states: State, chosen: Chosen) -> State:
        return self.problem.completed_start(ModelState(states.state_index), chosen)

    def exploring_starts(self) -> ExploringStarts:
        return UsualStarts(self.model)

    def with_mean_spending(self) -> Described:
        mean = self.problem.with_mean_spending()
        return self.described if mean is self.problem else mean.definition

    def estimator(
        self,
    ) -> tuple[Callable[[State, Array, State, Array], None], Callable[[], Described]]:
        estimate = ModelEstimate(self.model)

        def add(state: State, action: Array, after: State, cost: Array) -> None:
            taken = action * self.model.allowed[state.state_index, action]
            estimate.add(*(x.ravel() for x in (state.state_index, taken, after.state_index, cost)))

        return add, functools.partial(estimate.cautious_model, None)

    def unmet_need(self, agent: str) -> str | None:
        if agent == "model-based" and self.described.hidden:
            return "sources that hide nothing"
        if agent == "max-age" and "age" not in self.view.sizes:
            return 'an age in each source, and a model here has no field named "age"'
        return None

    def names_digest(self) -> str:
        return self.problem.identity()

    def digest(self) -> str:
        return digest_of_model(self.described) + digest_of_labels(self.described)

    def _core(self) -> sparse.csr_array:
        """Return the steps among the states that runs end in. Two such sets are refused."""
        steps = functools.reduce(operator.add, self.model.transition)
        first, *others = closed_classes(steps)
        if others:
            one, two = (self.problem.tables.state_name(states[0]) for states in (first, others[0]))
            raise InputError(
                f"a source's states {one} and {two} cannot reach each other, so the network's "
                "optimum may depend on the start"
            )
        return steps[first][:, first]

    def arm(self) -> tuple[TabularMDP, Array]:
        self._core()
        mdp = with_channel_budgets(self.model, channel=1, resource=1).mdp()
        return mdp, np.diag(mdp.resource_units)

    def as_model(self) -> Model:
        self._core()
        return self.model

    def at_share(self, acts: float | None, spent: float | None) -> TabularProblem:
        return with_channel_budgets(self.model, channel=acts, resource=spent)

    def listing(self, unit: float) -> Listing:
        model = self.model
        means = model.cost.T / unit, model.resource.T, 1.0 - model.allowed.T
        return Listing(np.arange(model.n_states), list(model.transition), *means)

    def listed_states(self) -> int:
        return self.model.n_states

    def period(self) -> int:
        return chain_period(self._core())

    def idle_actions(self) -> Array:
        return np.zeros(self.model.n_states)

    def cost_sizes(self) -> CostSizes:
        small, largest = self.problem.cost_scale(), float(np.abs(self.model.cost).max())
        return CostSizes(max(small, largest / LARGEST_COST) or 1.0, small, largest)

    def typical_price(self) -> float:
        return self.problem.cost_scale() / self.most_spent if self.most_spent else 0.0

    def slot_savings(self) -> Array:
        return np.where(self.model.allowed, self.model.cost[:, :1] - self.model.cost, -np.inf)[
            :, 1:
        ]

    def whittle(self) -> tuple[Array, str | None]:
        index, acts_again = model_index(self.model)
        state = self.problem.tables.state_name(int(acts_again.argmax()))
        where = f": as the price rises, its state {state} turns passive and then active again"
        return index, where if acts_again.any() else None

    def at_rate(self, rate: float) -> Array:
        return blind_table(self.model, rate)


def with_channel_budgets(model: Model, **budgets: float | None) -> ModelProblem:
    """Return a model's problem with the resources "channel" and "resource", and perhaps "rest"."""
    outcomes = outcomes_of(model)
    acts = outcomes.each(1.0 * model.allowed * (np.arange(model.n_actions) > 0))
    amounts = {"channel": acts, "resource": outcomes.resource, "rest": 1 - acts}
    outcomes = outcomes._replace(resource=np.column_stack([amounts[name] for name in budgets]))
    extras = extras_of(model)._replace(resource_names=tuple(budgets))
    return ModelProblem(model_of(model.states, model.start, outcomes, budgets, extras))


@functools.lru_cache(maxsize=64)
def _with_numbered_beliefs(hidden: Model) -> Model:
    """Return the model of the beliefs, in whose states each belief is its rank among them all."""
    model = hidden.to_beliefs()
    states: Sequence[Any] = model.states
    ranks = np.unique([state.belief[::-1] for state in states], axis=0, return_inverse=True)[1]
    states = [
        state._replace(belief=k) for state, k in zip(states, ranks.ravel().tolist(), strict=True)
    ]
    return model_of(states, model.start, outcomes_of(model), None, extras_of(model))


def _slot_of_models(
    dynamics: StackedDynamics, state: State, action: Array, keys: Array
) -> dict[str, Array]:
    after, cost, spent, details = dynamics.slot(state, action, dynamics.draws(keys))
    return {"state_index": after.state_index, "cost": cost, "spent": spent, **details}

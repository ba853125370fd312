"""A `Model`, as a problem."""

import hashlib
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from goal_env._core.actions import Actions
from goal_env._core.catalogue import Catalogue
from goal_env._core.constraints import Constraints, figure_of
from goal_env._core.discrete_actions import DiscreteActions
from goal_env._core.durations import per_time
from goal_env._core.dynamics import Chosen, Dynamics
from goal_env._core.encodings import (
    STATE_ENCODINGS,
)
from goal_env._core.kind import Kind
from goal_env._core.problem import Averages
from goal_env._core.solution import Solution
from goal_env._core.solving import solve_tabular
from goal_env._core.state import State
from goal_env._core.tabular import TabularProblem, Transitions
from goal_env._core.training import ExploringStarts, Training
from goal_env._mdp.tabular import TabularMDP
from goal_env._model.files import (
    MARK,
    load_model,
    model_as_dict,
    model_from_dict,
    read_npz,
    write_model,
)
from goal_env._model.for_agents import ModelForAgents, ModelTransfer
from goal_env._model.mdp import cost_scale, dense_mdp, model_mdp
from goal_env._model.model import (
    MODEL_KEYS,
    Model,
    budget_names,
    budget_of,
    budgeted,
    digest_of_model,
    digest_of_names,
    durations_of,
    extras_of,
    model_of,
    outcomes_of,
    rates_of,
    steps_of,
)
from goal_env._model.slices import ModelSlices
from goal_env._model.slot import ModelDynamics, ModelSpace, SingleModelDynamics
from goal_env._model.tables import ModelTables
from goal_env._model.training import (
    UsualStarts,
    can_idle,
    cost_spread,
    model_training,
)
from goal_env._model.view import (
    ModelFeatures,
    ModelView,
)
from goal_env._storage.records import flattened
from goal_env._support.errors import InputError, listing, whole
from goal_env._support.types import Array, PerCopy, Record


class ModelProblem(TabularProblem):
    """The problem of a `Model`. Users write its tables as [state, action] probabilities."""

    kind = Kind(
        name="model",
        in_words="a model",
        argument="model",
        environment="RemoteActuationModel-v0",
        picture="goal_env._model.picture:ModelPicture",
        keys=MODEL_KEYS,
        flags=MODEL_KEYS,
        other_flag="{flag} is not for a model, of which only --budget can be changed",
        agents={
            "value-iteration": "ValueIteration",
            "dpp": "DriftPlusPenalty",
            "lookahead-dpp": "LookaheadDPP",
            "random": "RandomSampling",
            "q-learning": "QLearning",
            "model-based": "ModelBased",
        },
        describes=lambda given: isinstance(given, Model),
        claims=lambda content: MARK in content,
        as_dict=model_as_dict,
        from_dict=lambda content, _: model_from_dict(content),
        load=load_model,
        save=write_model,
        own_formats={".npz": read_npz},
    )
    definition: Model

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        extras = extras_of(model)
        self.space, self.n_actions = ModelSpace(model), model.n_actions
        self.action_names, self.budget, self.hidden = (
            model.action_names,
            budget_of(model),
            extras.hidden,
        )
        self.durations = durations_of(model)
        spent = budgeted(model, outcomes_of(model).resource)
        # A model that can spend nothing still needs a unit for its queue.
        most = np.where(spent.any(axis=0), spent.max(axis=0), 1.0)
        self.constraints = Constraints(
            self.budget,
            amounts=np.unique(spent[spent > 0]).tolist() or [1.0],
            most_spent=most if most.ndim else float(most),
            resource_names=extras.resource_names,
            budget_names=budget_names(model),
            forbids=extras.allowed is not None,
            can_idle=can_idle(model),
        )
        self.figures = ("cost", "resource", *map(figure_of, extras.resource_names))
        self.figures += ("forbidden",) * self.constraints.forbids
        self.tables, self.for_agents = ModelTables(self), ModelForAgents(self)
        self.transfer = ModelTransfer(self)

    def digest(self) -> str:
        return digest_of_model(self.definition)

    def identity(self) -> str:
        names = digest_of_names(self.definition)
        return (
            hashlib.sha256((self.digest() + names).encode()).hexdigest() if names else self.digest()
        )

    def summary(self) -> Record:
        budget = None if self.constraints.has_several_budgets else self.budget
        summary = {"states": self.space.size, "actions": self.n_actions, "budget": budget}
        if not isinstance(named := self.definition.budget, dict):
            return summary
        text = " ".join(f"{name}={x:.12g}" for name, x in named.items())
        return summary | {"budgets": text} | flattened({"budget": named})

    def dynamics(self, copies: int | None) -> Dynamics:
        return (SingleModelDynamics if copies is None else ModelDynamics)(self.definition)

    def start_value(self, field: str, value: object) -> PerCopy:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        if field in self.view.values:
            return self.view.values[field][self.view.index_of(field, np.asarray(value))]
        return whole(field, value, 0, self.view.sizes[field] - 1)

    def completed_start(self, states: State, chosen: Chosen) -> State:
        """The fields that are not chosen stay as they were drawn."""
        drawn = self.view.batch_as_dict(states)
        return self.view.seen(
            {name: np.broadcast_to(chosen.get(name, x), x.shape) for name, x in drawn.items()}
        )

    def spending(self, state: State, actions: Array) -> Array:
        return self._spent_in_a_step[state.state_index, actions]

    def with_mean_spending(self) -> Self:
        model, outcomes = self.definition, outcomes_of(self.definition)
        names = ("resource",) if self.durations is None else ("resource", "duration")
        means = {name: outcomes.each(outcomes.mean(getattr(outcomes, name))) for name in names}
        if all(np.array_equal(means[name], getattr(outcomes, name)) for name in names):
            return self
        outcomes = outcomes._replace(**means)
        return type(self)(
            model_of(model.states, model.start, outcomes, model.budget, extras_of(model))
        )

    def varying(self, name: str | None) -> tuple[Self, int]:
        if not self.constraints.resource_names:
            return super().varying(name)
        if name is None:
            name, *others = self.constraints.budget_names or self.constraints.resource_names
            if others:
                raise InputError(f"vary= must name one of {listing([name, *others])}")
        budgets = dict(self.definition.budget or {}) | {name: 0.0}  # type: ignore[arg-type]
        return type(self)(self.definition.replace(budget=budgets)), list(budgets).index(name)

    def training(self) -> Training:
        return self._training_from(UsualStarts(self.definition))

    def _training_from(self, starts: ExploringStarts) -> Training:
        slices = None if self.durations is None else ModelSlices(self)
        return model_training(self.definition, starts, slices)

    @cached_property
    def view(self) -> ModelView:
        """What an agent sees of it."""
        return ModelView(self.definition, self.constraints.most_spent)

    @cached_property
    def encodings(self) -> Catalogue:
        named = STATE_ENCODINGS | {"features": ModelFeatures}
        return Catalogue(self.view, named)

    def actions(self, form: str | None = None) -> Actions:
        return DiscreteActions(self.n_actions, self.definition.allowed)

    def start_distribution(self) -> Array:
        return self.definition.start

    def prob_of_entering(self, states: Array) -> Array:
        return (steps_of(self.definition) @ states).reshape(-1, self.n_actions)

    def transitions(self) -> list[Transitions]:
        outcomes, size, found = outcomes_of(self.definition), self.space.size, []
        state, action = np.divmod(outcomes.each(np.arange(outcomes.counts.size)), self.n_actions)
        amounts = self.constraints.total(budgeted(self.definition, outcomes.resource))
        for taken, spent in np.unique(np.column_stack([action, amounts]), axis=0):
            own = (action == taken) & (amounts == spent)
            entries = outcomes.probability[own], (state[own], outcomes.next_state[own])
            found.append(Transitions(int(taken), spent, sparse.csr_array(entries, (size, size))))
        return found

    def averages(self, occupancy: Array) -> Averages:
        model = self.definition
        totals = (
            model.cost,
            self.constraints.total(self._spent_in_a_step),
            *model.resources.values(),
        )
        tables = (per_time(table, self.durations) for table in totals)
        means = (float(np.vdot(occupancy, table)) for table in (*tables, ~model.allowed))
        return Averages(dict(zip(self.figures, means, strict=False)), occupancy)

    def greatest_figures(self) -> dict[str, float]:
        model, constraints = self.definition, self.constraints
        total, named = (
            constraints.most_spent,
            np.ravel(outcomes_of(model).resource.max(axis=0)).tolist(),
        )
        if self.durations is not None:
            total = self.action_resources.max(axis=(0, 1))
            named = [float((spent / self.durations).max()) for spent in model.resources.values()]
        by_name = zip(map(figure_of, constraints.resource_names), named, strict=False)
        return {"resource": constraints.total(total), "forbidden": 1.0} | dict(by_name)

    def check_scorable(self) -> None:
        """Any model that could be read is within the solver's limits."""

    def mdp(self) -> TabularMDP:
        return model_mdp(self.definition)

    def solve(self) -> Solution:
        return solve_tabular(self, dense_mdp(self.definition))

    @cached_property
    def action_resources(self) -> Array:
        return per_time(self._spent_in_a_step, self.durations)

    @cached_property
    def _spent_in_a_step(self) -> Array:
        return budgeted(self.definition)

    @property
    def allowed(self) -> Array:
        return self.definition.allowed

    def cost_range(self) -> tuple[float, float]:
        return float(rates_of(self.definition)[0].min()), cost_spread(self.definition)

    def cost_scale(self) -> float:
        return cost_scale(self.definition)

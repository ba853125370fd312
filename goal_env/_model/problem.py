"""A `Model`, as a problem."""

import hashlib
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
from scipy import sparse

from goal_env._core.actions import Actions
from goal_env._core.catalogue import Catalogue
from goal_env._core.dynamics import Chosen, Dynamics
from goal_env._core.encodings import (
    STATE_ENCODINGS,
    DictEncoding,
    Encoding,
    FlattenedDict,
    FlattenedIndex,
    Index,
)
from goal_env._core.problem import Averages
from goal_env._core.state import State
from goal_env._core.tables import Mixture, rows_of_probabilities, shape_of
from goal_env._core.tabular import TabularProblem, Transitions
from goal_env._core.training import TRAINING_VERSION, Training
from goal_env._errors import InputError, whole
from goal_env._evaluation.rules import Rule
from goal_env._matrices import is_numbering, positions
from goal_env._mdp.tabular import TabularMDP
from goal_env._model.actions import ModelActions
from goal_env._model.estimation import estimate_model, rule_for_model
from goal_env._model.files import MARK, model_as_dict, model_from_dict, read_npz, write_model
from goal_env._model.mdp import cost_scale, model_mdp
from goal_env._model.model import (
    MODEL_KEYS,
    Model,
    digest_of_model,
    digest_of_names,
    fields_of,
    model_of,
    outcomes_of,
    steps_of,
)
from goal_env._model.plain_states import plain_states, plain_value
from goal_env._model.slot import ModelDynamics, ModelSpace, SingleModelDynamics
from goal_env._model.states import places_among, with_states
from goal_env._model.text import model_policy_text
from goal_env._model.training import (
    blind_table,
    chance_within_budget,
    model_horizon,
    model_training,
    silent_cost,
)
from goal_env._model.view import (
    ModelFeatures,
    ModelView,
    Translated,
    warn_of_names,
    warn_of_numbers,
)
from goal_env._types import Array, PerCopy, Record


class ModelProblem(TabularProblem):
    """The problem of a `Model`. Users write its tables as [state, action] probabilities."""

    kind, in_words, argument = "model", "a model", "model"
    described_by, keys, environment = Model, MODEL_KEYS, "RemoteActuationModel-v0"
    own_formats: ClassVar = {".npz": read_npz}
    flags, other_flag = keys, "{flag} is not for a model, of which only --budget can be changed"
    agents: ClassVar = {
        "value-iteration": "ValueIteration",
        "dpp": "DriftPlusPenalty",
        "lookahead-dpp": "LookaheadDPP",
        "random": "RandomSampling",
        "q-learning": "QLearning",
        "model-based": "ModelBased",
    }
    n_links, figures = 1, ("cost", "resource")
    definition: Model

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.space, self.n_actions = ModelSpace(model), model.n_actions
        self.action_names = [f"action {action}" for action in range(model.n_actions)]
        amounts = np.unique(outcomes_of(model).resource)
        # A model that can spend nothing still needs a unit for its queue.
        self.amounts = amounts[amounts > 0].tolist() or [1.0]
        self.most_spent = max(self.amounts)

    @staticmethod
    def from_dict(content: Mapping[str, object], folder: Path) -> Model:
        return model_from_dict(content)

    @staticmethod
    def claims(content: Mapping[str, object]) -> bool:
        return MARK in content

    def digest(self) -> str:
        return digest_of_model(self.definition)

    def identity(self) -> str:
        names = digest_of_names(self.definition)
        return (
            hashlib.sha256((self.digest() + names).encode()).hexdigest() if names else self.digest()
        )

    def as_dict(self) -> Record:
        return model_as_dict(self.definition)

    def traits(self) -> Record:
        model = self.definition
        states = frozenset(map(plain_value, model.states))
        return {"states": states, "outcomes": model.replace(budget=0), "budget": model.budget}

    def summary(self) -> Record:
        return {"states": self.space.size, "actions": self.n_actions, "budget": self.budget}

    def save(self, path: Path) -> None:
        write_model(self.definition, path)

    def dynamics(self, copies: int | None) -> Dynamics:
        return (SingleModelDynamics if copies is None else ModelDynamics)(self.definition)

    def start_value(self, field: str, value: object) -> PerCopy:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        return whole(field, value, 0, self._view.sizes[field] - 1)

    def completed_start(self, states: State, chosen: Chosen) -> State:
        """The fields that are not chosen stay as they were drawn."""
        drawn = self._view.batch_as_dict(states)
        return self._view.state([0 * drawn[name] + chosen.get(name, drawn[name]) for name in drawn])

    def spending(self, state: State, actions: Array) -> Array:
        return self.definition.resource[state.place, actions]

    def with_mean_spending(self) -> Self:
        model, outcomes = self.definition, outcomes_of(self.definition)
        if np.array_equal(means := outcomes.each(model.resource), outcomes.resource):
            return self
        outcomes = outcomes._replace(resource=means)
        return type(self)(model_of(model.states, model.start, outcomes, model.budget))

    def training(self, version: int = TRAINING_VERSION) -> Training:
        return model_training(self.definition)

    def horizon(self) -> float:
        return model_horizon(self.definition)

    @cached_property
    def _view(self) -> ModelView:
        return ModelView(self.definition, self.most_spent)

    @cached_property
    def encodings(self) -> Catalogue:
        named = STATE_ENCODINGS | {"features": ModelFeatures}
        return Catalogue(self._view, named, (FlattenedDict, FlattenedIndex))

    def actions(self, form: str | None = None) -> Actions:
        return ModelActions(self.n_actions)

    def shown_by(self, learnt: Encoding) -> Encoding | None:
        view, own = learnt.view, self._view
        assert isinstance(view, ModelView)
        shows_fields = fields_of(view.model) and not isinstance(learnt, ModelFeatures | Index)
        if shows_fields and (*view.sizes.items(), view.has_queue) == (
            *own.sizes.items(),
            own.has_queue,
        ):
            return None
        return Translated(learnt, places_among(view.model.states, own.model.states, "the agent"))

    def warn_of_pitfalls(self, encoding: Encoding, *, for_learners: bool = False) -> None:
        if not isinstance(encoding, ModelFeatures | Translated):
            warn_of_numbers(self.definition)
        if for_learners and isinstance(encoding, DictEncoding):
            warn_of_names(self.definition)

    def start_law(self) -> Array:
        return self.definition.start

    def chance_of_entering(self, states: Array) -> Array:
        return (steps_of(self.definition) @ states).reshape(-1, self.n_actions)

    def transitions(self) -> list[Transitions]:
        outcomes, size, found = outcomes_of(self.definition), self.space.size, []
        state, action = np.divmod(outcomes.each(np.arange(outcomes.counts.size)), self.n_actions)
        for taken, spent in np.unique(np.column_stack([action, outcomes.resource]), axis=0):
            own = (action == taken) & (outcomes.resource == spent)
            entries = outcomes.probability[own], (state[own], outcomes.next_state[own])
            found.append(Transitions(int(taken), spent, sparse.csr_array(entries, (size, size))))
        return found

    def as_policy(self, table: Array) -> Array:
        """It knows its states, and so fits any model that has them."""
        return with_states(table, self.definition._states)

    def averages(self, occupancy: Array) -> Averages:
        means = {key: getattr(self.definition, key) for key in self.figures}
        return Averages({k: float(np.vdot(occupancy, x)) for k, x in means.items()}, occupancy)

    def checked_tables(self, policy: object) -> Mixture:
        mixture = policy if isinstance(policy, Mixture) else Mixture((policy,), (1.0,))  # type: ignore[arg-type]
        return Mixture(tuple(map(self._checked_table, mixture.tables)), mixture.weights)

    def _checked_table(self, table: Any) -> Array:
        """Rows are matched by their states if they name any, and otherwise by their places."""
        named = getattr(table, "states", None)
        if hasattr(table, "columns"):
            rows, columns = ([str(label) for label in axis] for axis in table.axes)
            named = None if is_numbering(rows) else list(table.index)
            order = positions(map(str, range(len(columns))), columns)
            table = np.asarray(table)[:, order or slice(None)]
        shape = (self.space.size if named is None else len(named), self.n_actions)
        if (given := shape_of(table)) != shape:
            hint = f". For an action in each state, pass np.eye({shape[1]})[actions]"
            raise InputError(
                f"a model's policy table must have shape {shape}, for state and action, not "
                f"{given}{hint if given == shape[:1] else ''}"
            )
        table = rows_of_probabilities("a policy's entries", table)
        if named is None:
            return table
        return table[places_among(named, self.definition.states, "the policy")]

    def adopted(self, tables: Array, made_for: TabularProblem) -> Array:
        own, other = self.definition, made_for.definition
        if own.n_actions != other.n_actions:
            raise InputError(f"the agent was made for {other}, not {own}")
        return tables[:, places_among(other.states, own.states, "the agent")]

    def by_main_fields(self, table: Array) -> tuple[tuple[str, ...], Array]:
        return ("state",), table

    def value_name(self, field: str, value: int) -> str:
        state = self.definition.states[value]
        if fields := getattr(state, "_fields", ()):
            return ", ".join(f"{name} {part}" for name, part in zip(fields, state, strict=True))  # type: ignore[call-overload]
        return str(state)

    def state_name(self, place: int) -> str:
        return f"{self.definition.states[place]!r:.200}"

    def check_scorable(self) -> None:
        """Any model that could be read is within the solver's limits."""

    def mdp(self) -> TabularMDP:
        return model_mdp(self.definition)

    def learnt(self, copies: int, steps: int, seed: int) -> tuple[Model, Rule]:
        estimate = estimate_model(self, copies, steps, seed)
        return estimate, rule_for_model(self, ModelProblem(estimate))

    def random_policy(self) -> Array:
        return blind_table(self.definition, chance_within_budget(self.definition))

    @property
    def action_resources(self) -> Array:
        return self.definition.resource

    def slot_costs(self) -> Array:
        return self.definition.cost

    def legend(self) -> Record:
        return {"state_values": plain_states(self.definition.states)["values"]}

    def table_text(self, table: Array) -> tuple[str, str]:
        return "Probability of each action", model_policy_text(self, table)

    def cost_range(self) -> tuple[float, float]:
        floor = float(self.definition.cost.min())
        return floor, max(silent_cost(self.definition) - floor, 0.0)

    def cost_scale(self) -> float:
        return cost_scale(self.definition)

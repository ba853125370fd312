"""A `Model`, as a problem."""

import hashlib
from collections.abc import Mapping, Sequence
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
    Encoding,
    Index,
)
from goal_env._core.frames import index_labels
from goal_env._core.labelled import matched_names, with_labels
from goal_env._core.problem import Averages, figure_of
from goal_env._core.state import State
from goal_env._core.tables import Mixture, rows_of_probabilities, shape_of
from goal_env._core.tabular import TabularProblem, Transitions
from goal_env._core.training import Training
from goal_env._errors import InputError, listing, whole
from goal_env._evaluation.rules import Rule
from goal_env._mdp.tabular import TabularMDP
from goal_env._model.actions import ModelActions
from goal_env._model.estimation import estimate_model, rule_for_model
from goal_env._model.files import MARK, model_as_dict, model_from_dict, read_npz, write_model
from goal_env._model.mdp import cost_scale, model_mdp
from goal_env._model.model import (
    MODEL_KEYS,
    Model,
    budget_names,
    budget_of,
    budgeted,
    digest_of_model,
    digest_of_names,
    extras_of,
    fields_of,
    hiding_of,
    model_of,
    outcomes_of,
    steps_of,
)
from goal_env._model.plain_states import plain_states, shared_fields
from goal_env._model.slot import ModelDynamics, ModelSpace, SingleModelDynamics
from goal_env._model.states import places_among
from goal_env._model.text import model_policy_text
from goal_env._model.training import (
    UsualStarts,
    blind_table,
    can_idle,
    chance_within_budget,
    cost_spread,
    model_horizon,
    model_training,
)
from goal_env._model.view import (
    ModelFeatures,
    ModelView,
    Translated,
)
from goal_env._storage.records import flattened
from goal_env._text import numbers_text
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
    n_links = 1
    definition: Model

    def __init__(self, model: Model) -> None:
        super().__init__(model)
        self.space, self.n_actions = ModelSpace(model), model.n_actions
        self.action_names, self.budget = model.action_names, budget_of(model)
        self.resource_names, _, allowed, self.hidden = extras_of(model)
        self.budget_names, self.forbids = budget_names(model), allowed is not None
        self.figures = ("cost", "resource", *map(figure_of, self.resource_names))
        self.figures += ("forbidden",) * self.forbids
        self.can_idle = can_idle(model)
        spent = budgeted(model, outcomes_of(model).resource)
        # A model that can spend nothing still needs a unit for its queue.
        self.amounts = np.unique(spent[spent > 0]).tolist() or [1.0]
        most = np.where(spent.any(axis=0), spent.max(axis=0), 1.0)
        self.most_spent = most if most.ndim else float(most)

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

    def summary(self) -> Record:
        budget = None if self.has_several_budgets else self.budget
        summary = {"states": self.space.size, "actions": self.n_actions, "budget": budget}
        if not isinstance(named := self.definition.budget, dict):
            return summary
        text = " ".join(f"{name}={x:.12g}" for name, x in named.items())
        return summary | {"budgets": text} | flattened({"budget": named})

    def save(self, path: Path) -> None:
        write_model(self.definition, path)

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
        return self.action_resources[state.place, actions]

    def with_mean_spending(self) -> Self:
        model, outcomes = self.definition, outcomes_of(self.definition)
        means = outcomes.each(outcomes.mean(outcomes.resource))
        if np.array_equal(means, outcomes.resource):
            return self
        outcomes = outcomes._replace(resource=means)
        return type(self)(
            model_of(model.states, model.start, outcomes, model.budget, extras_of(model))
        )

    def varying(self, name: str | None) -> tuple[Self, int]:
        if not self.resource_names:
            return super().varying(name)
        if name is None:
            name, *others = self.budget_names or self.resource_names
            if others:
                raise InputError(f"vary= must name one of {listing([name, *others])}")
        budgets = dict(self.definition.budget or {}) | {name: 0.0}  # type: ignore[arg-type]
        return type(self)(self.definition.replace(budget=budgets)), list(budgets).index(name)

    def training(self) -> Training:
        return model_training(self.definition, UsualStarts(self.definition))

    def horizon(self) -> float:
        return model_horizon(self.definition)

    @cached_property
    def view(self) -> ModelView:
        """What an agent sees of it."""
        return ModelView(self.definition, self.most_spent)

    @cached_property
    def encodings(self) -> Catalogue:
        named = STATE_ENCODINGS | {"features": ModelFeatures}
        return Catalogue(self.view, named)

    def actions(self, form: str | None = None) -> Actions:
        return ModelActions(self.definition)

    def shown_by(self, learnt: Encoding) -> Encoding | None:
        view, own = learnt.view, self.view
        assert isinstance(view, ModelView)
        shows_fields = fields_of(view.model) and not isinstance(learnt, ModelFeatures | Index)
        if self.hidden != view.model.hidden and (
            learnt.shows_past or set(self.hidden) - set(view.model.hidden)
        ):
            names = set(self.hidden) - set(view.model.hidden)
            raise InputError(
                f"the agent needs the hidden {listing(sorted(names))}"
                if names
                else f"the agent needs the belief of {view.model}"
            )
        if learnt.shows_past and not _hide_alike(view.model, own.model):
            raise InputError(
                f"the agent needs a model whose fields take the values of {view.model}"
            )
        if view.n_queues != own.n_queues and (view.queue_shape or own.queue_shape):
            raise InputError(f"the agent was trained on {view.model}, which has other budgets")
        if view.queue_shape and budget_names(view.model) != self.budget_names:
            raise InputError(f"the agent's queues are those of {view.model}: keep their order")
        if (
            shows_fields
            and self.hidden == view.model.hidden
            and (*view.sizes.items(), view.has_queue)
            == (
                *own.sizes.items(),
                own.has_queue,
            )
        ):
            return None
        return Translated(learnt, places_among(view.model.states, own.model.states, "the agent"))

    def start_law(self) -> Array:
        return self.definition.start

    def chance_of_entering(self, states: Array) -> Array:
        return (steps_of(self.definition) @ states).reshape(-1, self.n_actions)

    def transitions(self) -> list[Transitions]:
        outcomes, size, found = outcomes_of(self.definition), self.space.size, []
        state, action = np.divmod(outcomes.each(np.arange(outcomes.counts.size)), self.n_actions)
        amounts = self.total(budgeted(self.definition, outcomes.resource))
        for taken, spent in np.unique(np.column_stack([action, amounts]), axis=0):
            own = (action == taken) & (amounts == spent)
            entries = outcomes.probability[own], (state[own], outcomes.next_state[own])
            found.append(Transitions(int(taken), spent, sparse.csr_array(entries, (size, size))))
        return found

    def as_policy(self, table: Array) -> Array:
        """It knows its states and actions, and so fits any model that has them."""
        return with_labels(table, self.definition.states, extras_of(self.definition).action_names)

    def averages(self, occupancy: Array) -> Averages:
        model = self.definition
        tables = model.cost, self.total(self.action_resources), *model.resources.values()
        means = (float(np.vdot(occupancy, table)) for table in (*tables, ~model.allowed))
        return Averages(dict(zip(self.figures, means, strict=False)), occupancy)

    def greatest_figures(self) -> dict[str, float]:
        most = outcomes_of(self.definition).resource.max(axis=0)
        named = dict(
            zip(map(figure_of, self.resource_names), np.ravel(most).tolist(), strict=False)
        )
        return {"resource": self.total(self.most_spent), "forbidden": 1.0} | named

    def checked_tables(self, policy: object) -> Mixture:
        mixture = policy if isinstance(policy, Mixture) else Mixture((policy,), (1.0,))  # type: ignore[arg-type]
        return Mixture(tuple(map(self._checked_table, mixture.tables)), mixture.weights)

    def _checked_table(self, table: Any) -> Array:
        """Rows and columns are matched by their labels if they have any."""
        named = getattr(table, "states", None)
        columns = self.action_order(getattr(table, "actions", ()), "the policy")
        shape = (self.space.size if named is None else len(named), self.n_actions)
        if (given := shape_of(table)) != shape:
            hint = f". For an action in each state, pass np.eye({shape[1]})[actions]"
            raise InputError(
                f"a model's policy table must have shape {shape}, for state and action, not "
                f"{given}{hint if given == shape[:1] else ''}"
            )
        table = rows_of_probabilities("a policy's entries", table)[:, columns]
        if named is None:
            return table
        return table[places_among(named, self.definition.states, "the policy")]

    def adopted(self, tables: Array, made_for: TabularProblem) -> Array:
        own, other = self.definition, made_for.definition
        if own.n_actions != other.n_actions:
            raise InputError(f"the agent was made for {other}, not {own}")
        columns = self.action_order(extras_of(other).action_names, "the agent")
        return tables[:, places_among(other.states, own.states, "the agent")][:, :, columns]

    def action_order(self, names: Sequence[str], owner: str) -> list[int] | slice:
        """Return where each action stands among those of a table or an agent, the `owner`."""
        own = extras_of(self.definition).action_names
        return matched_names(names, own, f"{owner} has the actions") or slice(None)

    def rows_by_index(self, frame: Any) -> Array:
        """The labels may be states, or the numbers of the rows of `policy_frame`."""
        labels, states = index_labels(frame), self.definition.states
        try:
            by_number = super().rows_by_index(frame)
        except InputError:
            return places_among(labels, states, "the policy")
        if set(labels) == set(states) and [labels[row] for row in by_number] != list(states):
            raise InputError(
                "the policy's index may hold states or the numbers of rows, which differ here: "
                'name it "state" if it holds states, or else pass frame.to_numpy()'
            )
        return by_number

    def by_main_fields(self, table: Array) -> tuple[tuple[str, ...], Array]:
        return ("state",), table

    def state_columns(self) -> dict[str, Sequence[Any]]:
        """Plain tuples of one length have the fields "state[0]" and so on."""
        states: Sequence[Any] = self.definition.states
        names = shared_fields(states) if len(set(states)) == len(states) else ()
        if {type(state) for state in states} == {tuple} and len(set(map(len, states))) == 1:
            names = tuple(f"state[{k}]" for k in range(len(states[0])))
        if not names:
            is_plain = all(type(state) in (int, float, str) for state in states)
            return {"state": list(states if is_plain else map(str, states))}
        return dict(zip(names, map(list, zip(*states, strict=True)), strict=True))

    def value_name(self, field: str, value: int) -> str:
        state: Any = self.definition.states[value]
        if fields := getattr(state, "_fields", ()):
            return ", ".join(
                f"{name} {_short(part)}" for name, part in zip(fields, state, strict=True)
            )
        return str(state)

    def state_name(self, place: int) -> str:
        return f"{self.definition.states[place]!r:.200}"

    def check_scorable(self) -> None:
        """Any model that could be read is within the solver's limits."""

    def mdp(self) -> TabularMDP:
        return model_mdp(self.definition)

    def unmet_need(self, agent: str) -> str | None:
        if agent == "value-iteration" and not self.has_plain_budget:
            return "a single budget that action 0 keeps, since it bisects on one price"
        return None

    def learnt(self, copies: int, steps: int, seed: int) -> tuple[Model, Rule]:
        estimate = estimate_model(self, copies, steps, seed)
        return estimate, rule_for_model(self, ModelProblem(estimate))

    def random_policy(self) -> Array:
        return blind_table(self.definition, chance_within_budget(self.definition))

    @cached_property
    def action_resources(self) -> Array:
        return budgeted(self.definition)

    @property
    def allowed(self) -> Array:
        return self.definition.allowed

    def slot_costs(self) -> Array:
        return self.definition.cost

    def legend(self) -> Record:
        names = extras_of(self.definition).action_names
        values = plain_states(self.definition.states)["values"]
        return {"state_values": values} | ({"action_names": names} if names else {})

    def table_text(self, table: Array) -> tuple[str, str]:
        return "Probability of each action", model_policy_text(self, table)

    def cost_range(self) -> tuple[float, float]:
        return float(self.definition.cost.min()), cost_spread(self.definition)

    def cost_scale(self) -> float:
        return cost_scale(self.definition)


def _hide_alike(one: Model, two: Model) -> bool:
    """Return whether a belief or a history of one means the same in the other."""
    first, second = hiding_of(one), hiding_of(two)
    return (first.sights, first.secrets) == (second.sights, second.secrets)


def _short(value: object) -> str:
    """Return a field's value as text. A tuple of floats, such as a belief, has few digits."""
    is_floats = isinstance(value, tuple) and value and all(isinstance(x, float) for x in value)
    return f"({numbers_text(value, 4)})" if is_floats else str(value)

"""A single link, as a problem."""

from collections.abc import Collection
from functools import cached_property

import numpy as np

from goal_env._core.actions import Actions
from goal_env._core.catalogue import Catalogue
from goal_env._core.constraints import Constraints
from goal_env._core.discrete_actions import DiscreteActions
from goal_env._core.dynamics import Chosen, Dynamics
from goal_env._core.encodings import STATE_ENCODINGS
from goal_env._core.kind import Kind
from goal_env._core.problem import Averages
from goal_env._core.state import State
from goal_env._core.tabular import TabularProblem, Transitions
from goal_env._core.training import Training
from goal_env._link.as_model import link_as_model
from goal_env._link.costs import base_costs, cost_range, cost_sizes
from goal_env._link.features import Features
from goal_env._link.files import load_scenario, save_scenario, scenario_from_dict
from goal_env._link.for_agents import LinkForAgents, LinkTransfer
from goal_env._link.kernel import kernel_of, start_distribution
from goal_env._link.mdp import check_solvable, link_averages, mdp_of, solvable_mdp
from goal_env._link.scenario import (
    KEYS,
    Scenario,
    as_dict,
    digest_of,
    field_sizes,
    is_plain,
    state_space,
    summary_of,
)
from goal_env._link.slot import SEND, SILENT, LinkDynamics, can_send
from goal_env._link.state import LABELLED, LinkSpace
from goal_env._link.tables import LinkTables
from goal_env._link.training import (
    link_training,
)
from goal_env._link.view import LinkView
from goal_env._markov.chains import scaled_rows
from goal_env._mdp.tabular import TabularMDP
from goal_env._model.model import Model
from goal_env._support.errors import notice, unknown, whole
from goal_env._support.types import Array, PerCopy, Record


class LinkProblem(TabularProblem):
    """The problem of a `Scenario`. Users write its tables as probabilities of sending alone."""

    kind = Kind(
        name="link",
        in_words="a single link",
        argument="scenario",
        environment="RemoteActuation-v0",
        picture="goal_env._link.picture:LinkPicture",
        keys=KEYS,
        flags=KEYS,
        other_flag="{flag} is for a network, and this is a single link",
        agents={
            "value-iteration": "ValueIteration",
            "dpp": "DriftPlusPenalty",
            "lookahead-dpp": "LookaheadDPP",
            "on-mismatch": "OnMismatch",
            "periodic": "Periodic",
            "random": "RandomSampling",
            "on-change": "OnChange",
            "age-threshold": "AgeThreshold",
            "q-learning": "QLearning",
            "model-based": "ModelBased",
        },
        describes=lambda given: isinstance(given, Scenario),
        claims=lambda content: True,
        as_dict=as_dict,
        from_dict=scenario_from_dict,
        load=load_scenario,
        save=save_scenario,
        cost_name="actuation cost",
    )
    n_actions = 2
    action_names = ("staying silent", "sending")
    definition: Scenario
    budget: float
    space: LinkSpace

    def __init__(self, link: Scenario) -> None:
        super().__init__(link)
        self.space = state_space(link)
        self.constraints = Constraints(link.budget, (link.sample_cost,), link.sample_cost)
        self.tables, self.for_agents = LinkTables(self), LinkForAgents(self)
        self.transfer = LinkTransfer(self)

    def as_model(self) -> Model:
        """Return the same problem as a `Model`."""
        return link_as_model(self.definition)

    def digest(self) -> str:
        return digest_of(self.definition)

    def summary(self) -> Record:
        return summary_of(self.definition)

    def dynamics(self, copies: int | None) -> Dynamics:
        return LinkDynamics(self.definition, batched=copies is not None)

    def start_value(self, field: str, value: object) -> PerCopy:
        if isinstance(value, np.ndarray) and value.size == 1:
            value = value.item()
        return checked_field(self.definition, field, value, field)

    def completed_start(self, states: State, chosen: Chosen) -> State:
        age = self.definition.age
        return states if age is None else with_fitting_age(states, np.array(age.kind), chosen)

    def spending(self, state: State, actions: Array) -> Array:
        return self.effective(state, actions) * self.definition.sample_cost

    def effective(self, state: State, actions: PerCopy) -> PerCopy:
        return actions * can_send(self.definition, state)

    def training(self) -> Training:
        return link_training(self.definition)

    @cached_property
    def encodings(self) -> Catalogue:
        return Catalogue(LinkView(self.definition), STATE_ENCODINGS | {"features": Features})

    def actions(self, form: str | None = None) -> Actions:
        return DiscreteActions(2, by_send_probability=True)

    @cached_property
    def reachable(self) -> Array:
        """A plain link may be too large to list, so all its states are taken to be reachable."""
        if not is_plain(self.definition):
            return kernel_of(self.definition).reachable
        return np.arange(self.space.size)

    def start_distribution(self) -> Array:
        return start_distribution(self.definition)

    def transitions(self) -> list[Transitions]:
        kernel, kept = kernel_of(self.definition), self.reachable
        silent, sending = ((half[kept] @ kernel.advance)[:, kept] for half in kernel.transmit)
        has_energy = kernel.can_send[kept]
        return [
            Transitions(SILENT, 0.0, silent),
            Transitions(SEND, self.constraints.most_spent, scaled_rows(sending, has_energy)),
            Transitions(SEND, 0.0, scaled_rows(sending, ~has_energy)),
        ]

    def occupancy(self, table: Array) -> Array:
        return mdp_of(self.definition).occupancy(table)

    def averages(self, occupancy: Array) -> Averages:
        return Averages(link_averages(self.definition, occupancy), occupancy)

    def check_scorable(self) -> None:
        check_solvable(self.definition)

    def mdp(self) -> TabularMDP:
        return solvable_mdp(self.definition)

    @property
    def action_resources(self) -> Array:
        return np.broadcast_to([0.0, self.constraints.most_spent], (*self.space.shape, 2))

    def cost_range(self) -> tuple[float, float]:
        return cost_range(self.definition)

    def cost_scale(self) -> float:
        link = self.definition
        return abs(float(link.stationary @ base_costs(link))) + cost_sizes(link).small


def checked_field(link: Scenario, field: str, value: object, name: str) -> int:
    """Check a value of one field of a link's state, which an error message calls `name`."""
    if not isinstance(value, str) or field not in LABELLED or field not in field_sizes(link):
        return whole(name, value, 0, field_sizes(link).get(field, 1) - 1)
    if value not in link.labels:
        raise unknown("state" if name == field else name, value, link.labels)
    return link.labels.index(value)


def with_fitting_age(states: State, kinds: Array, chosen: Collection[str]) -> State:
    """Give first states the least age that their estimates allow, or warn of an impossible one.

    The age of information is never 0. The other two are 0 exactly while the estimate is right.
    `kinds` has each link's kind of age, or "" for none.
    """
    is_wrong = states.source != states.estimate
    running = (kinds == "information") | ((kinds != "") & is_wrong)
    if "age" not in chosen:
        return states._replace(age=running.astype(np.int64))
    if (impossible := running != (states.age > 0)).any():
        kind, age = (
            np.broadcast_to(values, impossible.shape)[impossible][0]
            for values in (kinds, states.age)
        )
        rule = "at least 1" if kind == "information" else "0 exactly while the estimate is right"
        notice(f'the reset option age={age} cannot arise at this start: the age "{kind}" is {rule}')
    return states

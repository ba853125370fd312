"""A single link, as a problem."""

from collections.abc import Collection
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from goal_env._errors import InputError, listing, notice, unknown, whole
from goal_env._model.actions import Actions, LinkActions, by_action
from goal_env._model.costs import base_costs, cost_range, cost_sizes
from goal_env._model.dynamics import Chosen, Dynamics
from goal_env._model.kernel import kernel_of, scaled_rows, start_law
from goal_env._model.matrices import is_numbering, positions
from goal_env._model.policies import Mixture, as_mixture
from goal_env._model.scenario import (
    Scenario,
    as_dict,
    digest_of,
    field_sizes,
    is_plain,
    pulls,
    receiver_of,
    state_space,
    summary_of,
)
from goal_env._model.slot import SEND, SILENT, LinkDynamics, can_send
from goal_env._model.state import LABELLED, State
from goal_env._observations.catalogue import Catalogue
from goal_env._observations.encodings import (
    STATE_ENCODINGS,
    Encoding,
    FlattenedDict,
    FlattenedIndex,
)
from goal_env._observations.features import Features, LearnerFeatures
from goal_env._observations.views import LinkView
from goal_env._problems.base import FIGURES, Averages, TabularProblem, Transitions
from goal_env._problems.training import (
    LikelyStarts,
    StaleStarts,
    Training,
    horizon,
    link_training,
    price_bound,
)
from goal_env._solvers.link import Occupancy, check_solvable, mdp_of
from goal_env._solvers.solver import Frontier, Solution, frontier_outline, link_frontier, solve_link
from goal_env._storage.scenarios import save_scenario
from goal_env._types import Array, PerCopy, Record


class LinkProblem(TabularProblem):
    """The problem of a `Scenario`. Users write its tables as probabilities of sending alone."""

    kind, argument = "link", "scenario"
    n_links, n_actions = 1, 2
    action_names = ("staying silent", "sending")
    definition: Scenario
    budget: float

    def __init__(self, link: Scenario) -> None:
        super().__init__(link)
        self.space = state_space(link)
        self.sample_costs, self.most_spent = (link.sample_cost,), link.sample_cost

    def digest(self) -> str:
        return digest_of(self.definition)

    def as_dict(self) -> Record:
        return as_dict(self.definition)

    def summary(self) -> Record:
        return summary_of(self.definition)

    def save(self, path: Path) -> None:
        save_scenario(self.definition, path)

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
        link = self.definition
        starts = StaleStarts(link) if receiver_of(link) else LikelyStarts(link)
        return link_training(link, price_bound(link), horizon(link), starts)

    def horizon(self) -> float:
        return horizon(self.definition)

    @cached_property
    def encodings(self) -> Catalogue:
        unnamed = (FlattenedDict, LearnerFeatures, FlattenedIndex)
        return Catalogue(
            LinkView(self.definition), STATE_ENCODINGS | {"features": Features}, unnamed
        )

    def actions(self, kind: str | None = None) -> Actions:
        return LinkActions()

    def shown_by(self, learnt: Encoding) -> Encoding | None:
        return learnt if learnt.view.sizes == self.encodings.view.sizes else None

    @cached_property
    def reachable(self) -> Array:
        """A plain link may be too large to list, so all its states are taken to be reachable."""
        if not is_plain(self.definition):
            return kernel_of(self.definition).reachable
        return np.arange(self.space.size)

    def start_law(self) -> Array:
        return start_law(self.definition)

    def transitions(self) -> list[Transitions]:
        kernel, kept = kernel_of(self.definition), self.reachable
        silent, sending = ((half[kept] @ kernel.advance)[:, kept] for half in kernel.transmit)
        has_energy = kernel.can_send[kept]
        return [
            Transitions(SILENT, 0.0, silent),
            Transitions(SEND, self.most_spent, scaled_rows(sending, has_energy)),
            Transitions(SEND, 0.0, scaled_rows(sending, ~has_energy)),
        ]

    def occupancy(self, table: Array) -> Array:
        send = table[..., SEND].astype(float)
        return mdp_of(self.definition).long_run_slots(send)[..., None] * by_action(send)

    def averages(self, occupancy: Array) -> Averages:
        link = self.definition
        found = Occupancy(occupancy.sum(axis=-1), self.sends(occupancy))
        return Averages({key: getattr(found, key)(link) for key in FIGURES}, occupancy)

    def sends(self, occupancy: Array) -> Array:
        """Return the share of slots in which a packet leaves from each state."""
        return occupancy[..., SEND] * can_send(self.definition, self.space.grid())

    def checked_tables(self, policy: object) -> Mixture:
        if hasattr(policy, "columns") and hasattr(policy, "index"):
            policy = _in_state_order(policy, self.definition.labels)
        mixture = as_mixture(policy, self.space)
        return Mixture(tuple(map(by_action, mixture.tables)), mixture.weights)

    def adopted(self, tables: Array, made_for: TabularProblem) -> Array:
        """Tables that were made for a plain link ignore any fields but X and X̂."""
        link, other = self.definition, made_for.definition
        if link.n_states != other.n_states:
            raise InputError(f"the agent was made for {other.n_states} states, not {link.n_states}")
        if pulls(link) and not pulls(other):
            raise InputError(
                "the agent was made for a sender that sees the source, and a receiver that pulls "
                'does not: make it for the scenario with mode="pull"'
            )
        own, sizes = self.space.sizes, made_for.space.sizes
        if not is_plain(other) and own != sizes:
            raise InputError(f"the agent was made for a link with the states {sizes}, not {own}")
        if tables.ndim == 4:
            return self.space.widened(tables, 1)
        return np.broadcast_to(tables, (len(tables), *self.space.shape, tables.shape[-1]))

    def by_main_fields(self, table: Array) -> tuple[tuple[str, ...], Array]:
        names = self.space.names
        unlabelled = tuple(name for name in names if name not in LABELLED)
        main = unlabelled if self.definition.n_states == 1 and unlabelled else names[:2]
        others = tuple(axis for axis, name in enumerate(names) if name not in main)
        return main, table.sum(axis=others)

    def value_name(self, field: str, value: int) -> str:
        return self.definition.labels[value] if field in LABELLED else str(value)

    def check_scorable(self) -> None:
        check_solvable(self.definition)

    def solve(self) -> Solution:
        return solve_link(self.definition)[0]

    def frontier(self) -> Frontier:
        return link_frontier(self.definition)

    def frontier_outline(self) -> tuple[list[float], list[float]]:
        return frontier_outline(self.definition)

    def cost_range(self) -> tuple[float, float]:
        return cost_range(self.definition)

    def cost_scale(self) -> float:
        link = self.definition
        return abs(float(link.stationary @ base_costs(link))) + cost_sizes(link).small


def _in_state_order(frame: Any, labels: tuple[str, ...]) -> Array:
    """Match a data frame's rows and columns to the source's states by name."""
    orders = []
    for axis in (frame.index, frame.columns):
        names = [str(name) for name in axis]
        order = positions(labels, names) if len(names) == len(labels) else None
        if order is None and not is_numbering(names):
            raise InputError(
                f"the policy names the states {listing(names)}, but they are {listing(labels)}"
            )
        orders.append(order or range(len(names)))
    return np.asarray(frame)[np.ix_(*orders)]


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

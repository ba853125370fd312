"""A single link, as a problem."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from goal_env._core.actions import Actions
from goal_env._core.catalogue import Catalogue
from goal_env._core.dynamics import Chosen, Dynamics
from goal_env._core.encodings import STATE_ENCODINGS, Encoding
from goal_env._core.labelled import matched_names, with_labels
from goal_env._core.problem import Averages
from goal_env._core.state import State
from goal_env._core.tables import Mixture
from goal_env._core.tabular import TabularProblem, Transitions
from goal_env._core.training import Training
from goal_env._errors import InputError, listing, notice, unknown, whole
from goal_env._evaluation.rules import Rule
from goal_env._link.actions import LinkActions, by_action
from goal_env._link.as_model import link_as_model
from goal_env._link.costs import base_costs, cost_range, cost_sizes, cost_unit, mean_costs
from goal_env._link.features import Features
from goal_env._link.files import save_scenario, scenario_from_dict
from goal_env._link.kernel import kernel_of, start_law
from goal_env._link.learning import estimate_link, rule_for_estimate
from goal_env._link.mdp import check_solvable, link_averages, mdp_of, solvable_mdp
from goal_env._link.scenario import (
    KEYS,
    Scenario,
    as_dict,
    digest_of,
    field_sizes,
    is_plain,
    parts_of,
    pulls,
    receiver_of,
    state_space,
    summary_of,
)
from goal_env._link.slot import SEND, SILENT, LinkDynamics, can_send
from goal_env._link.state import LABELLED, LinkSpace, LinkState, as_mixture
from goal_env._link.text import policy_text
from goal_env._link.training import (
    horizon,
    link_training,
)
from goal_env._link.view import LinkView
from goal_env._markov.chains import scaled_rows
from goal_env._matrices import is_numbering, loosely, positions
from goal_env._mdp.tabular import TabularMDP
from goal_env._model.model import Model
from goal_env._types import Array, PerCopy, Record


class LinkProblem(TabularProblem):
    """The problem of a `Scenario`. Users write its tables as probabilities of sending alone."""

    kind, in_words, argument = "link", "a single link", "scenario"
    described_by, keys, environment = Scenario, KEYS, "RemoteActuation-v0"
    flags, other_flag = KEYS, "{flag} is for a network, and this is a single link"
    agents: ClassVar = {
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
    }
    n_links, n_actions = 1, 2
    action_names = ("staying silent", "sending")
    definition: Scenario
    budget: float
    space: LinkSpace

    def __init__(self, link: Scenario) -> None:
        super().__init__(link)
        self.space = state_space(link)
        self.amounts, self.most_spent = (link.sample_cost,), link.sample_cost

    from_dict = staticmethod(scenario_from_dict)

    def as_model(self) -> Model:
        """Return the same problem as a `Model`."""
        return link_as_model(self.definition)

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
        return link_training(self.definition)

    def horizon(self) -> float:
        return horizon(self.definition)

    @cached_property
    def encodings(self) -> Catalogue:
        return Catalogue(LinkView(self.definition), STATE_ENCODINGS | {"features": Features})

    def actions(self, form: str | None = None) -> Actions:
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
        return mdp_of(self.definition).occupancy(table)

    def averages(self, occupancy: Array) -> Averages:
        return Averages(link_averages(self.definition, occupancy), occupancy)

    def as_policy(self, table: Array) -> Array:
        return with_labels(table[..., SEND].copy(), _names(self.definition) or None)

    def checked_tables(self, policy: object) -> Mixture:
        mixture = as_mixture(policy, self.space)
        given = policy.tables if isinstance(policy, Mixture) else (policy,)
        tables = []
        for own, table in zip(given, mixture.tables, strict=True):
            names = list(map(str, getattr(own, "states", None) or ()))
            order = matched_names(names, _names(self.definition), "the policy has the states")
            tables.append(_reordered(by_action(table)[None], self.space.names, order)[0])
        return Mixture(tuple(tables), mixture.weights)

    def policy_from_frame(self, frame: Any) -> object:
        """A frame without a column for any action is a table of the probabilities of sending."""
        labels = {loosely(str(name)) for name in frame.columns}
        if labels & set(map(loosely, (*self.action_names, *self.space.names))):
            return super().policy_from_frame(frame)
        axes = [loosely(str(axis.name)) for axis in frame.axes]
        rows, columns = self.space.names[:2]
        if axes[0] == columns or axes[1] == rows:
            frame, axes = frame.T, axes[::-1]
        for name, wanted in zip(axes, (rows, columns), strict=True):
            if name != wanted and name in LinkState._fields:
                raise InputError(f"the policy has an axis {name!r}, where {wanted!r} is needed")
        return _in_state_order(frame, self.definition.labels)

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
        order = matched_names(_names(other), _names(link), "the agent has the states")
        tables = _reordered(tables, made_for.space.names, order)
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

    def mdp(self) -> TabularMDP:
        return solvable_mdp(self.definition)

    def unmet_need(self, agent: str) -> str | None:
        link = self.definition
        if agent == "age-threshold" and link.age is None and not receiver_of(link):
            return "a scenario with an age, such as --age gives"
        if agent in ("on-mismatch", "on-change") and pulls(link):
            return "a sender that sees the source, not a receiver that pulls"
        return None

    def learnt(self, copies: int, steps: int, seed: int) -> tuple[Scenario, Rule]:
        estimate = estimate_link(self, copies, steps, seed)
        return estimate, rule_for_estimate(self, LinkProblem(estimate))

    def random_policy(self) -> Array:
        return np.full(self.space.shape[:2], min(self.budget / self.most_spent, 1.0))

    @property
    def action_resources(self) -> Array:
        return np.broadcast_to([0.0, self.most_spent], (*self.space.shape, 2))

    def slot_costs(self) -> Array:
        """They are measured from silence, and a saving that is only rounding counts as none."""
        link, saving = self.definition, mean_costs(self.definition).saving
        rounding = 1e-10 * cost_unit(link) + 1e-14 * link.cost.max()
        return np.stack([0 * saving, np.where(saving == 0, 0, rounding - saving)], axis=-1)

    def wants_sample(self) -> Array:
        """A puller must take its estimate to be wrong."""
        states = self.space.at(np.arange(self.space.size))
        return (states.source != states.estimate) | pulls(self.definition)

    def may_trap(self, thresholds: Array) -> bool:
        """An estimate that never sends is a trap, and so is a sample that is kept at the cap."""
        names, by_estimate = self.space.names, np.moveaxis(thresholds, 1, 0)
        if "sample_age" in names:
            at_cap = thresholds.take(-1, names.index("sample_age"))
            by_estimate = np.moveaxis(at_cap, names.index("sample"), 0)
        return bool((by_estimate.reshape(len(by_estimate), -1) <= 0).all(axis=1).any())

    def legend(self) -> Record:
        parts = {name: part.as_dict() for name, part in parts_of(self.definition).items()}
        return {"labels": self.definition.labels, **parts, "policy_axes": self.space.names}

    def table_text(self, table: Array) -> tuple[str, str]:
        return "Probability of sending", policy_text(self.definition, table[..., SEND])

    def pictures(self) -> Mapping[str, Callable[..., Any]]:
        from goal_env._link import grids  # It loads Matplotlib.

        ages = {"ages": grids.draw_ages} if grids.age_drawn(self.definition) else {}
        return {"policy": grids.draw_policy, **ages, "thresholds": grids.draw_thresholds}

    def cost_range(self) -> tuple[float, float]:
        return cost_range(self.definition)

    def cost_scale(self) -> float:
        link = self.definition
        return abs(float(link.stationary @ base_costs(link))) + cost_sizes(link).small


def _names(link: Scenario) -> tuple[str, ...]:
    """Return the labels of a link's source, or nothing if they only number its states."""
    return () if is_numbering(link.labels) else link.labels


def _reordered(tables: Array, fields: Sequence[str], order: list[int] | None) -> Array:
    """Put the source's states in this order, in tables with one axis before those of `fields`."""
    for axis, field in enumerate(fields, 1):
        if order and field in LABELLED and tables.shape[axis] > 1:
            tables = tables.take(order, axis)
    return tables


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

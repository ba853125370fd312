"""A link's policy tables, which users write as probabilities of sending alone."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from goal_env._core.discrete_actions import by_action
from goal_env._core.labelled import matched_names, with_labels
from goal_env._core.policy_tables import PolicyTables
from goal_env._core.state import State
from goal_env._core.tables import Mixture
from goal_env._core.tabular import TabularProblem
from goal_env._link.scenario import (
    Scenario,
    field_sizes,
    is_plain,
    parts_of,
    pulls,
)
from goal_env._link.slot import SEND
from goal_env._link.state import LABELLED, LinkState, as_mixture
from goal_env._support.errors import InputError, listing
from goal_env._support.matrices import is_numbering, loosely, positions
from goal_env._support.types import Array, Record

if TYPE_CHECKING:
    from goal_env._link.problem import LinkProblem


class LinkTables(PolicyTables):
    """A link's tables know the labels of its source."""

    problem: LinkProblem
    definition: Scenario

    def as_policy(self, table: Array) -> Array:
        return with_labels(table[..., SEND].copy(), _names(self.definition) or None)

    def checked_tables(self, policy: object) -> Mixture:
        mixture = as_mixture(policy, self.problem.space)
        given = policy.tables if isinstance(policy, Mixture) else (policy,)
        tables = []
        for own, table in zip(given, mixture.tables, strict=True):
            names = list(map(str, getattr(own, "states", None) or ()))
            order = matched_names(names, _names(self.definition), "the policy has the states")
            tables.append(_reordered(by_action(table)[None], self.problem.space.names, order)[0])
        return Mixture(tuple(tables), mixture.weights)

    def policy_from_frame(self, frame: Any) -> object:
        """A frame without a column for any action is a table of the probabilities of sending."""
        labels = {loosely(str(name)) for name in frame.columns}
        if labels & set(map(loosely, (*self.problem.action_names, *self.problem.space.names))):
            return super().policy_from_frame(frame)
        axes = [loosely(str(axis.name)) for axis in frame.axes]
        rows, columns = self.problem.space.names[:2]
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
        own, sizes = self.problem.space.sizes, made_for.space.sizes
        if not is_plain(other) and own != sizes:
            raise InputError(f"the agent was made for a link with the states {sizes}, not {own}")
        order = matched_names(_names(other), _names(link), "the agent has the states")
        tables = _reordered(tables, made_for.space.names, order)
        if tables.ndim == 4:
            return self.problem.space.widened(tables, 1)
        return np.broadcast_to(tables, (len(tables), *self.problem.space.shape, tables.shape[-1]))

    def by_main_fields(self, table: Array) -> tuple[tuple[str, ...], Array]:
        names = self.problem.space.names
        unlabelled = tuple(name for name in names if name not in LABELLED)
        main = unlabelled if self.definition.n_states == 1 and unlabelled else names[:2]
        others = tuple(axis for axis, name in enumerate(names) if name not in main)
        return main, table.sum(axis=others)

    def value_name(self, field: str, value: int) -> str:
        return self.definition.labels[value] if field in LABELLED else str(value)

    def legend(self) -> Record:
        parts = {name: part.as_dict() for name, part in parts_of(self.definition).items()}
        return {"labels": self.definition.labels, **parts, "policy_axes": self.problem.space.names}

    def state_cells(self, state: State) -> dict[str, str]:
        return {x: self.value_name(x, getattr(state, x)) for x in field_sizes(self.definition)}

    def pictures(self) -> Mapping[str, Callable[..., Any]]:
        from goal_env._link import grids  # It loads Matplotlib.

        ages = {"ages": grids.draw_ages} if grids.age_drawn(self.definition) else {}
        return {"policy": grids.draw_policy, **ages, "thresholds": grids.draw_thresholds}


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

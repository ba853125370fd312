"""How users write, read and see a problem's policy tables."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from goal_env._core.frames import (
    FrameColumns,
    as_frame,
    blocks_of,
    index_labels,
    is_frame,
    rows_for,
    with_own_columns,
)
from goal_env._core.state import State
from goal_env._core.tables import Mixture, rows_of_probabilities
from goal_env._support.errors import InputError, listing
from goal_env._support.matrices import is_numbering, positions
from goal_env._support.text import table as text_table
from goal_env._support.types import Array, Record

if TYPE_CHECKING:
    import pandas

    from goal_env._core.tabular import TabularProblem


_MOST_PRINTED = 40


class PolicyTables(ABC):
    """It converts between a problem's tables and arrays, frames, text and pictures.

    Inside the package, a table has the axes of `problem.space`, and then one for the action.
    """

    problem: TabularProblem

    def __init__(self, problem: TabularProblem) -> None:
        self.problem, self.definition = problem, problem.definition

    @property
    def time_name(self) -> str:
        """What a label calls the time that a share is of."""
        return "slots" if self.problem.durations is None else "time"

    def legend(self) -> Record:
        """Return what a reader of a policy's table needs to know of it, as plain data."""
        return {}

    @abstractmethod
    def checked_tables(self, policy: object) -> Mixture:
        """Check a policy as `Solution.policy` would give it, and return it as tables."""

    @abstractmethod
    def adopted(self, tables: Array, made_for: TabularProblem) -> Array:
        """Fit tables that were made for another problem to this one, or refuse them.

        The array has one axis before those of the states, and one after.
        """

    @abstractmethod
    def by_main_fields(self, table: Array) -> tuple[tuple[str, ...], Array]:
        """Return the fields that a picture tells states by, and a table summed over the others."""

    @abstractmethod
    def as_policy(self, table: Array) -> Array:
        """Return a table as users write it. This is the inverse of `checked_tables`."""

    def pictures(self) -> Mapping[str, Callable[..., Any]]:
        """Return what draws a `Policy` on some axes, for those pictures that it has of its own."""
        return {}

    def table_text(self, table: Array) -> str:
        """Return a table as text, for the states in which it spends most of its slots."""
        problem = self.problem
        shares, probs = self.by_state(problem.occupancy(table)).sum(axis=1), self.by_state(table)
        commonest = np.argsort(-shares.round(12), kind="stable")[:_MOST_PRINTED]
        shown = np.sort(commonest[shares[commonest] > 0])
        rows = []
        for k in shown:
            values: Any = np.unravel_index(problem.reachable[k], problem.space.shape)
            state = map(self.value_name, problem.space.names, values)
            rows.append([*state, f"{shares[k]:.3g}", *(f"{p:.6g}" for p in probs[k])])
        header = [*problem.space.names, f"share of {self.time_name}", *problem.action_names]
        text = text_table(header, rows, left=range(len(problem.space.names)))
        if left_out := len(shares) - len(shown):
            text += (
                f"\n({left_out:,} rare or unvisited states are not shown: --policy writes them all)"
            )
        return text

    @abstractmethod
    def state_cells(self, state: State) -> dict[str, str]:
        """Return the fields of one state as text, those that the agent does not see included."""

    def state_columns(self) -> dict[str, Sequence[Any]]:
        """Return each field's value in each reachable state."""
        indices = np.unravel_index(self.problem.reachable, self.problem.space.shape)
        return {name: x.tolist() for name, x in zip(self.problem.space.names, indices, strict=True)}

    def frame_columns(self) -> FrameColumns:
        """Return what a policy's frame calls its columns."""
        return FrameColumns.of(list(self.state_columns()), self.problem.action_names)

    def fields_beside(self, field: str) -> list[str]:
        """Return the fields that are held while one rises."""
        return [name for name in self.state_columns() if name != field]

    def by_state(self, table: Array) -> Array:
        """Return a table's entries for the reachable states, along a first axis."""
        return table.reshape(
            self.problem.space.size, *table.shape[len(self.problem.space.shape) :]
        )[self.problem.reachable]

    def policy_frame(self, policy: object, values: Array | None) -> pandas.DataFrame:
        """Return what `Solution.to_frame` does."""
        mixture = self.checked_tables(policy)
        shares = [
            self.by_state(self.problem.occupancy(table)).sum(axis=1) for table in mixture.tables
        ]
        rows = Mixture(tuple(map(self.by_state, mixture.tables)), mixture.weights)
        values = None if values is None else self.by_state(values)
        return as_frame(self.state_columns(), self.problem.action_names, rows, shares, values)

    def without_frames(self, policy: object) -> object:
        """Return a user's policy with each data frame in it read by its labels."""
        if isinstance(policy, Mixture):
            tables: Any = tuple(map(self.without_frames, policy.tables))
            return Mixture(tables, policy.weights)
        return self.policy_from_frame(policy) if is_frame(policy) else policy

    def policy_from_frame(self, frame: pandas.DataFrame) -> object:
        """Undo `policy_frame`, for any frame that has a row for each reachable state."""
        names, tables, weights = self.frame_columns(), [], []
        frame = with_own_columns(frame, names)
        for weight, rows, probs in blocks_of(frame, names):
            table = np.zeros((self.problem.space.size, self.problem.n_actions))
            table[:, 0], table[self.problem.reachable] = 1, probs[self.rows_in(rows)]
            tables.append(self.as_policy(table.reshape(*self.problem.space.shape, -1)))
            weights.append(weight)
        weights = list(rows_of_probabilities("the weights of a mixture", weights))
        return Mixture(tuple(tables), tuple(weights)) if len(tables) > 1 else tables[0]

    def rows_in(self, frame: pandas.DataFrame) -> Array:
        """Return the row of a frame that is for each reachable state."""
        states = self.state_columns()
        if frame.columns.intersection(list(states)).empty:
            return self.rows_by_index(frame)
        return rows_for(states, frame, self.frame_columns().actions)

    def rows_by_index(self, frame: pandas.DataFrame) -> Array:
        """Do the same for a frame without fields, whose index has the numbers of the rows."""
        labels, count = list(map(str, index_labels(frame))), len(self.problem.reachable)
        order = positions(map(str, range(count)), labels)
        if len(labels) != count or not (order or is_numbering(labels)):
            raise InputError(
                f"the policy has a column for none of the fields {listing(self.state_columns())}, "
                f"and its index does not number the {count:,} states"
            )
        return np.array(order or range(count))

    def value_name(self, field: str, value: int) -> str:
        """Return what a value of a field is called."""
        return str(value)

    def state_name(self, index: int) -> str:
        """Return what a message calls the state at this index in a flattened table."""
        return repr(self.problem.space.at(index))

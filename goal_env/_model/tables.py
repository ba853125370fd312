"""A model's policy tables, which users write as [state, action] probabilities."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from goal_env._core.frames import index_labels
from goal_env._core.labelled import matched_names, with_labels
from goal_env._core.policy_tables import PolicyTables
from goal_env._core.state import State
from goal_env._core.tables import Mixture, rows_of_probabilities, shape_of
from goal_env._core.tabular import TabularProblem
from goal_env._model.model import (
    Model,
    extras_of,
)
from goal_env._model.plain_states import plain_states, shared_fields
from goal_env._model.states import indices_among
from goal_env._support.errors import InputError
from goal_env._support.text import numbers_text
from goal_env._support.types import Array, Record

if TYPE_CHECKING:
    from goal_env._model.problem import ModelProblem


class ModelTables(PolicyTables):
    """A model's tables know its states and the names of its actions."""

    problem: ModelProblem
    definition: Model

    def as_policy(self, table: Array) -> Array:
        """It knows its states and actions, and so fits any model that has them."""
        return with_labels(table, self.definition.states, extras_of(self.definition).action_names)

    def checked_tables(self, policy: object) -> Mixture:
        mixture = policy if isinstance(policy, Mixture) else Mixture((policy,), (1.0,))  # type: ignore[arg-type]
        return Mixture(tuple(map(self._checked_table, mixture.tables)), mixture.weights)

    def _checked_table(self, table: Any) -> Array:
        """Rows and columns are matched by their labels if they have any."""
        named = getattr(table, "states", None)
        columns = self.action_order(getattr(table, "actions", ()), "the policy")
        shape = (self.problem.space.size if named is None else len(named), self.problem.n_actions)
        if (given := shape_of(table)) != shape:
            hint = f". For an action in each state, pass np.eye({shape[1]})[actions]"
            raise InputError(
                f"a model's policy table must have shape {shape}, for state and action, not "
                f"{given}{hint if given == shape[:1] else ''}"
            )
        table = rows_of_probabilities("a policy's entries", table)[:, columns]
        if named is None:
            return table
        return table[indices_among(named, self.definition.states, "the policy")]

    def adopted(self, tables: Array, made_for: TabularProblem) -> Array:
        own, other = self.definition, made_for.definition
        if own.n_actions != other.n_actions:
            raise InputError(f"the agent was made for {other}, not {own}")
        columns = self.action_order(extras_of(other).action_names, "the agent")
        return tables[:, indices_among(other.states, own.states, "the agent")][:, :, columns]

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
            return indices_among(labels, states, "the policy")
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

    def state_name(self, index: int) -> str:
        return f"{self.definition.states[index]!r:.200}"

    def legend(self) -> Record:
        names = extras_of(self.definition).action_names
        values = plain_states(self.definition.states)["values"]
        return {"state_values": values} | ({"action_names": names} if names else {})

    def state_cells(self, state: State) -> dict[str, str]:
        return {"state": self.value_name("state", state.state_index)[:80]}


def _short(value: object) -> str:
    """Return a field's value as text. A tuple of floats, such as a belief, has few digits."""
    is_floats = isinstance(value, tuple) and value and all(isinstance(x, float) for x in value)
    return f"({numbers_text(value, 4)})" if is_floats else str(value)

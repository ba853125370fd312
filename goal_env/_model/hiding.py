"""How a model's states part into what is seen and what is hidden."""

from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from goal_env._model.identity import Numbering
from goal_env._model.outcomes import Outcomes
from goal_env._model.plain_states import shared_fields
from goal_env._support.errors import InputError, listing, unknown
from goal_env._support.types import Array

_MOST_SECRETS, _MOST_ENTRIES = 1024, 2**25


class Hiding:
    """Each state's *observation*, the tuple of its visible fields, and its *hidden state*, that of
    the others.

    Attributes:
        observations, hidden states: the distinct ones, sorted if they can be.
        observation, hidden state: the number of each state's.
        indices: the state of each [observation, hidden state], or −1 if there is none.
    """

    def __init__(self, states: Sequence[Any], hidden: Sequence[str]) -> None:
        if not (fields := shared_fields(states)):
            raise InputError("hidden needs states that are named tuples, all with the same fields")
        for name in hidden:
            if name not in fields:
                raise unknown("hidden field", name, fields)
        self.hidden, self.visible = tuple(hidden), tuple(k for k in fields if k not in hidden)
        if "belief" in self.visible:
            raise InputError('a visible field is named "belief", which an observation needs')
        self._states = states
        self.observations, self.observed = _numbered(states, self.visible)
        self.hidden_states, self.hidden_state = _numbered(states, self.hidden)
        if len(self.hidden_states) > min(_MOST_SECRETS, _MOST_ENTRIES // len(states)):
            raise InputError(
                f"the hidden fields take {len(self.hidden_states):,} values together. The limit is "
                f"{_MOST_SECRETS:,}, and {_MOST_ENTRIES:,} for that times the number of states"
            )
        self.indices = np.full((len(self.observations), len(self.hidden_states)), -1)
        self.indices[self.observed, self.hidden_state] = np.arange(len(states))
        if (self.indices >= 0).sum() < len(states):
            raise InputError("with hidden fields, no two states may differ only in their classes")
        #: For each observation, one of the states that have it.
        self.stand_ins = self.indices.max(axis=1)

    def steps(self, outcomes: Outcomes) -> tuple[Array, Array]:
        """Return each outcome's state, and a number for its observation, action and next
        observation.
        """
        actions = outcomes.counts.shape[1]
        state, action = np.divmod(
            outcomes.each(np.arange(outcomes.counts.size).reshape(-1, actions)), actions
        )
        pair = self.observed[state] * actions + action
        return state, pair * len(self.observations) + self.observed[outcomes.next_state]

    def need(self, table: Array) -> str | None:
        """If a table's rows differ between states that look alike, say which do, and in what."""
        rows = table.reshape(len(self.observed), -1)
        differs = ~np.isclose(rows, rows[self.stand_ins[self.observed]], 1e-9, 0).all(axis=1)
        if not differs.any():
            return None
        state = int(differs.argmax())
        return self._difference(state, self.stand_ins[self.observed[state]])

    def _difference(self, *indices: int) -> str:
        one, two = (self._states[index] for index in indices)
        names = [name for name in self.hidden if getattr(one, name) != getattr(two, name)]
        return f"the hidden {listing(names)}: it differs between {one!r:.200} and {two!r:.200}"

    def check_allowed(self, allowed: Array) -> None:
        """Refuse a model whose masks would show an agent what is hidden."""
        if need := self.need(allowed):
            raise InputError(f"what is allowed would give away {need}")

    def check_spending(self, outcomes: Outcomes, spent: Array) -> None:
        """Do the same for the queue. `spent` is what each outcome spends that has a budget."""
        if example := self._unlike_steps(outcomes, spent, "spends"):
            raise InputError(
                "what a slot spends of a budget must follow from the action and the visible fields "
                f"before and after, or the queue would give away what is hidden. But {example}"
            )

    def check_durations(self, outcomes: Outcomes, durations: Array) -> None:
        """Do the same for the time that each outcome takes."""
        if example := self._unlike_steps(outcomes, durations, "takes the time"):
            raise InputError(
                "a duration must follow from the action and the visible fields before and after, "
                f"or the clock would give away what is hidden. But {example}. "
                "Make it a visible field"
            )

    def _unlike_steps(self, outcomes: Outcomes, values: Array, verb: str) -> str | None:
        """Describe two outcomes that look alike to an agent and differ in a value, if any do."""
        state, step = self.steps(outcomes)
        _, first, same = np.unique(step, return_index=True, return_inverse=True)
        amounts = values.reshape(len(step), -1)
        differs = ~np.isclose(amounts, amounts[first[same]], 1e-12, 0).all(axis=1)
        if not differs.any():
            return None
        two = [first[same[differs.argmax()]], differs.argmax()]
        action = step[two[0]] // len(self.observations) % outcomes.counts.shape[1]
        each = (
            f"{values[k].tolist()} from {self._states[state[k]]!r:.200} to "
            f"{self._states[outcomes.next_state[k]]!r:.200}"
            for k in two
        )
        return f"action {action} {verb} " + ", and ".join(each)


def _numbered(states: Sequence[Any], fields: Sequence[str]) -> tuple[list[Hashable], Array]:
    """Return the distinct tuples of these fields, and the number of each state's."""
    parts = [tuple(getattr(state, name) for name in fields) for state in states]
    distinct: list[Any] = Numbering(parts).states
    with suppress(TypeError):
        distinct = sorted(distinct)
    numbering = Numbering(distinct)
    return distinct, np.array([numbering.state_index(part) for part in parts])

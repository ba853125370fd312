"""`Model`: any finite Markov decision process with a cost, a resource and a budget."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from goal_env._errors import InputError, notice, real, shown, unexpected_keyword, whole
from goal_env._model.arrays import first_states, read_arrays
from goal_env._model.identity import classes_in
from goal_env._model.outcomes import (
    Outcomes,
    Slot,
    Start,
    checked,
    draws_so_far,
    read_slot,
    start_law,
)
from goal_env._model.plain_states import (
    digest_of_states,
    plain_states,
    shared_fields,
    states_from_plain,
)
from goal_env._model.states import States
from goal_env._storage.sizes import MOST_ACTIONS
from goal_env._types import Array, Record

#: The arguments that an environment or a command may override.
MODEL_KEYS = ("budget",)


class Model:
    """A problem of your own: least long-run mean cost, with the mean resource within a budget.

    Every action is allowed in every state. The resource is never negative, and action 0 spends
    none, so any budget can be kept. A model cannot be changed, but `replace` gives another budget.

    Args:
        slot: a function of a state and an action that yields (probability, next state, cost,
            resource) for each outcome. A state is anything hashable. The function is read once,
            for the states that can be reached, and outcomes of probability 0 are skipped.
        start: a list of equally likely first states, or a dict of their probabilities.
        actions: how many actions there are. They are numbered from 0.
        budget: the most resource per slot in the long run. With None there is no queue or price.

    Raises:
        InputError: an outcome is not valid, which the message places by its state and action; or
            there are over 500,000 states or 20 million outcomes.
    """

    _states: States
    _start: Array
    _outcomes: Outcomes
    _budget: float | None

    def __init__(self, slot: Slot, start: Start, actions: int, budget: float | None = None) -> None:
        if not callable(slot):
            raise InputError(
                f"slot must be a function, not {shown(slot)}. Model.from_arrays takes matrices"
            )
        (starts, law), budget = start_law(start), _checked_budget(budget)
        before = draws_so_far(slot)
        states, outcomes = read_slot(slot, starts, whole("actions", actions, 1, MOST_ACTIONS))
        if draws_so_far(slot) != before:
            notice(
                "slot drew random numbers. It is read only once, so the model has just what they "
                "happened to be: yield every outcome with its probability instead"
            )
        first = np.zeros(len(states))
        first[: len(law)] = law
        vars(self).update(vars(model_of(states, first, outcomes, budget)))

    @classmethod
    def from_arrays(
        cls,
        transition: Iterable[ArrayLike],
        cost: ArrayLike,
        resource: ArrayLike,
        budget: float | None = None,
        *,
        start: Start | None = None,
    ) -> Model:
        """Make a model from `transition[a][s, s']`, dense or sparse, `cost[s, a]` and `resource`.

        Its states are the numbers from 0 up. Data frames are matched by their labels, and put in
        the order of the first matrix's rows. By default a run begins in any state. `start` may also
        be an array of floats, with each state's probability.
        """
        outcomes, labels = read_arrays(transition, cost, resource)
        return model_of(range(len(labels)), first_states(start, labels), outcomes, budget)

    @property
    def states(self) -> tuple[Hashable, ...]:
        """The states, in the order of the rows of every table."""
        return self._states

    @property
    def start(self) -> Array:
        """The probability that a run begins in each state."""
        return self._start

    @property
    def budget(self) -> float | None:
        """The most resource per slot in the long run, or None if there is no limit."""
        return self._budget

    @property
    def n_states(self) -> int:
        """The number of states."""
        return len(self._states)

    @property
    def n_actions(self) -> int:
        """The number of actions."""
        return int(self._outcomes.counts.shape[1])

    @property
    def transition(self) -> tuple[sparse.csr_array, ...]:
        """For each action, a new sparse matrix of the probabilities from state to state."""
        return tuple(self._steps[action :: self.n_actions] for action in range(self.n_actions))

    @cached_property
    def cost(self) -> Array:
        """The mean cost of a slot, indexed [state, action]."""
        return _read_only(self._outcomes.mean(self._outcomes.cost))

    @cached_property
    def resource(self) -> Array:
        """The mean resource that a slot spends, indexed [state, action]."""
        return _read_only(self._outcomes.mean(self._outcomes.resource))

    def replace(self, **changes: float | None) -> Model:
        """Return the same model with another `budget`."""
        for key in changes.keys() - MODEL_KEYS:
            raise unexpected_keyword("Model.replace", key, MODEL_KEYS)
        if not changes:
            return self
        other = object.__new__(Model)
        vars(other).update(vars(self), _budget=_checked_budget(changes["budget"]))
        return other

    @cached_property
    def _steps(self) -> sparse.csr_array:
        outcomes = self._outcomes
        parts = outcomes.probability.copy(), outcomes.next_state.copy(), outcomes.first()
        steps = sparse.csr_array(parts, (outcomes.counts.size, self.n_states))
        steps.sum_duplicates()
        return steps

    @cached_property
    def _fields(self) -> dict[str, Array]:
        names = shared_fields(self._states)
        if not names or len(set(self._states)) < self.n_states:  # Only classes tell some apart.
            return {}
        columns = list(zip(*self._states, strict=True))
        numbers = int | float | np.integer | np.floating | np.bool_
        if not all(isinstance(x, numbers) and x % 1 == 0 for c in columns for x in set(c)):
            return {}
        if min(map(min, columns)) < 0 or math.prod(int(max(c)) + 1 for c in columns) >= 2**62:
            return {}
        return {
            name: np.array(column, np.int64) for name, column in zip(names, columns, strict=True)
        }

    @cached_property
    def _content(self) -> str:
        """A hash of all but the budget. States count only by the fields that are observed."""
        digest = hashlib.sha256(repr((self._outcomes.counts.shape, list(self._fields))).encode())
        for values in (self._start, *self._outcomes, *self._fields.values()):
            digest.update((values + 0).astype(values.dtype.newbyteorder("<")).tobytes())
        return digest.hexdigest()

    @cached_property
    def _names(self) -> str:
        """A hash of the states as a file has them, or nothing if `_content` tells that already."""
        if self._fields or self._states == tuple(range(self.n_states)):
            return ""
        plain = plain_states(self._states)
        return digest_of_states([plain.get("fields"), *plain["values"]])

    @cached_property
    def _classes(self) -> str:
        """A hash of the states' enums and classes, or nothing if they have just one named tuple."""
        [first, *others] = set(map(classes_in, self._states))
        is_told = not others and len(first) <= bool(shared_fields(self._states))
        return "" if is_told else digest_of_states(self._states)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Model) or digest_of_model(self) != digest_of_model(other):
            return False
        return self._states is other._states or self._names == other._names

    def __hash__(self) -> int:
        return hash((self._content, self._budget))

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def __reduce__(self) -> tuple[object, ...]:
        return model_of, (self._states, self._start, tuple(self._outcomes), self._budget)

    def __repr__(self) -> str:
        budget = "no budget" if self._budget is None else f"budget {self._budget:g}"
        return f"Model({self.n_states:,} states, {self.n_actions} actions, {budget})"


def model_of(
    states: Sequence[Hashable], start: Array, outcomes: Sequence[Array], budget: float | None
) -> Model:
    """Check outcomes that are already listed, and return their model."""
    model = object.__new__(Model)
    model._states = states if isinstance(states, States) else States(states)
    model._budget = _checked_budget(budget)
    model._start = _read_only(start)
    model._outcomes = Outcomes(*map(_read_only, checked(Outcomes(*outcomes), states)))
    if "queue" in model._fields:
        raise InputError(
            'a state has a field named "queue", which in an observation is the budget\'s queue: '
            'give it another name, such as "waiting"'
        )
    return model


def _unpickled(states: Record, start: Array, outcomes: Sequence[Array], budget: float) -> Model:
    """Release 3's pickles name this."""
    return model_of(states_from_plain(states), start, outcomes, budget)


def outcomes_of(model: Model) -> Outcomes:
    """Return every outcome of every state and action."""
    return model._outcomes


def steps_of(model: Model) -> sparse.csr_array:
    """Return the probabilities of the next state, with the row s · n_actions + a for (s, a)."""
    return model._steps


def fields_of(model: Model) -> dict[str, Array]:
    """Return each field's value in each state, if states are named tuples of whole numbers."""
    return model._fields


def digest_of_model(model: Model) -> str:
    """Return the hash by which stored runs are found. It is part of the stored formats."""
    return hashlib.sha256(f"model {model._content} {model.budget!r}".encode()).hexdigest()


def digest_of_names(model: Model) -> str:
    """Return a hash of whatever that one leaves out of the states, or nothing if that is none."""
    return model._names + model._classes


def _checked_budget(budget: object) -> float | None:
    return None if budget is None else real("budget", budget) + 0.0


def _read_only(values: Array) -> Array:
    values.flags.writeable = False
    return values

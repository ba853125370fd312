"""What the agent sees of a state. Every encoding shows these fields, and no others."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from types import MappingProxyType

import numpy as np
from gymnasium import Space, spaces
from numpy.typing import ArrayLike

from goal_env._core.state import State, StateSpace
from goal_env._support.errors import InputError
from goal_env._support.types import Array, PerBudget, PerCopy


class View(ABC):
    """A function from the state to the named whole numbers that the agent sees."""

    #: How many values each field takes.
    sizes: Mapping[str, PerCopy]
    #: Whether the agent sees a queue too, which it does if there is a budget.
    has_queue: bool
    #: The shape of one copy's backlog, which has an axis only if there are several budgets.
    queue_shape: tuple[int, ...] = ()
    #: What is seen, in words that fit into an error message.
    description: str

    #: For a field whose number is an index, the value that "dict" and "triple" show for each.
    values: Mapping[str, Array] = MappingProxyType({})

    @property
    def n_queues(self) -> int:
        """How many backlogs the agent sees."""
        return math.prod(self.queue_shape) * self.has_queue

    def backlog_in(self, columns: Array) -> Array:
        """Return the backlogs, given an array with a last axis for those that are seen."""
        return columns if self.queue_shape else columns.sum(axis=-1)

    def known(self, state: State) -> State:
        """Return the state with each hidden source replaced by its last sample."""
        return state

    def settable(self) -> tuple[str, ...]:
        """Return the fields that `reset` may be asked to set, which include a hidden source."""
        return tuple(self.sizes)

    def fields(self, state: State) -> list[PerCopy]:
        """Return the value of each field that is seen."""
        return [getattr(state, name) for name in self.sizes]

    def shown_fields(self, state: State) -> list[PerCopy]:
        """Return the same, with any index replaced by its entry of `values`."""
        fields = self.fields(state)
        if not self.values:
            return fields
        named = zip(self.sizes, fields, strict=True)
        return [self.values[name][x] if name in self.values else x for name, x in named]

    def unshown(self, shown: Sequence[Array]) -> list[Array]:
        """Undo what `shown_fields` adds to `fields`."""
        named = zip(self.sizes, shown, strict=True)
        return [self.index_of(name, x) if name in self.values else x for name, x in named]

    @cached_property
    def _orders(self) -> dict[str, Array]:
        return {name: np.argsort(values) for name, values in self.values.items()}

    def index_of(self, name: str, shown: Array) -> Array:
        """Return where some values of a field stand in its `values`, or refuse any other."""
        values, order = self.values[name], self._orders[name]
        if shown.dtype == np.float32:
            values = values.astype(np.float32)
        found = order[np.minimum(values.searchsorted(shown, sorter=order), len(order) - 1)]
        if (is_unknown := values[found] != shown).any():
            raise InputError(f"the model has no state with {name}={shown[is_unknown][0]}")
        return found

    def batch_as_dict(self, state: State) -> dict[str, Array]:
        """Return copies of the shown fields by name."""
        return {name: getattr(state, name).copy() for name in self.sizes}

    def as_dict(self, state: State) -> dict[str, PerCopy]:
        """Return the same for one copy, as Gymnasium's spaces hold them."""
        return self.batch_as_dict(state)

    @abstractmethod
    def seen(self, fields: Mapping[str, Array]) -> State:
        """Undo `batch_as_dict`, without any check. A hidden field is 0."""

    @abstractmethod
    def field_space(self, name: str) -> Space[object]:
        """Return a new Gymnasium space of one field."""

    @abstractmethod
    def state(self, fields: Sequence[ArrayLike]) -> State:
        """Return a state in which these fields are seen, or refuse values that are out of range."""

    @abstractmethod
    def is_one_copy(self, state: State) -> bool:
        """Return whether a state from `state` is of one copy, and not of a batch."""


class TabularView(View):
    """The view of a problem that is small enough to have policy tables, whose axes are `space`."""

    space: StateSpace
    #: The most that a slot spends, in which the features count the backlog.
    most_spent: PerBudget

    def field_space(self, name: str) -> Space[object]:
        if name not in self.values:
            return spaces.Discrete(self.sizes[name])
        return space_of_values(self.values[name], ())

    def is_one_copy(self, state: State) -> bool:
        return not any(map(np.ndim, state))

    def checked(self, fields: Sequence[ArrayLike]) -> Array:
        """Return the fields as integers, or refuse values that are out of range."""
        values, sizes = np.array(fields), tuple(self.sizes.values())
        with np.errstate(invalid="ignore"):
            numbers = values.astype(np.int64)
        if (wrong := (numbers != values) | (numbers < 0) | (sizes <= numbers.T).T).any():
            name = list(self.sizes)[np.argwhere(wrong)[0][0]]
            raise InputError(
                f"observed states must be whole numbers: the {name} from 0 to "
                f"{self.sizes[name] - 1}"
            )
        return numbers


def space_of_values(values: Array, shape: tuple[int, ...]) -> Space[object]:
    """Return a space that holds these numbers. It is `Discrete` for whole ones from 0 up."""
    low, high = values.min(), values.max()
    if values.dtype.kind == "i" and low >= 0 and not shape:
        return spaces.Discrete(high + 1)
    return spaces.Box(low, max(high, low + 1), shape, values.dtype.type)

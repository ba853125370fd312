"""What the sender sees of a state. Every encoding shows these fields, and no others."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence

import numpy as np
from gymnasium import Space, spaces
from numpy.typing import ArrayLike

from goal_env._errors import InputError
from goal_env._model.network import Network, layout_of
from goal_env._model.scenario import Scenario, options_of, parts_of, pulls, seen_sizes, state_space
from goal_env._model.state import State, StateSpace
from goal_env._types import Array, PerCopy


class View(ABC):
    """A function from the state to the named whole numbers that the sender sees."""

    #: How many values each field takes.
    sizes: Mapping[str, PerCopy]
    #: Whether the sender sees a queue too, which it does if there is a budget.
    has_queue: bool
    #: What is seen, in words that fit into an error message.
    description: str

    def known(self, state: State) -> State:
        """Return the state with each hidden source replaced by its last sample."""
        return state

    def settable(self) -> tuple[str, ...]:
        """Return the fields that `reset` may be asked to set, which include a hidden source."""
        return tuple(self.sizes)

    def fields(self, state: State) -> list[PerCopy]:
        """Return the value of each field that is seen."""
        return [getattr(state, name) for name in self.sizes]

    def batch_as_dict(self, state: State) -> dict[str, Array]:
        """Return copies of the same by name."""
        return {name: getattr(state, name).copy() for name in self.sizes}

    def as_dict(self, state: State) -> dict[str, PerCopy]:
        """Return the same for one copy, as Gymnasium's spaces hold them."""
        return self.batch_as_dict(state)

    def seen(self, fields: Mapping[str, Array]) -> State:
        """Undo `batch_as_dict`, without any check. A hidden field is 0."""
        return State(**fields)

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
    sample_cost: float

    def field_space(self, name: str) -> Space[object]:
        return spaces.Discrete(self.sizes[name])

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


class LinkView(TabularView):
    """A link's sender sees its whole state. A receiver that pulls sees all but the source."""

    has_queue = True

    def __init__(self, link: Scenario) -> None:
        self.link, self.space, self.sizes = link, state_space(link), seen_sizes(link)
        details = options_of(link) | parts_of(link)
        parts = "".join(f", {name} ({part})" for name, part in details.items())
        self.description = f"a source with {link.n_states} states{parts}"
        self._as_int64 = list(np.arange(link.n_states, dtype=np.int64))  # Making one is slow.
        self._pulls, self.sample_cost = pulls(link), link.sample_cost
        #: The fields that are seen beside the source and the estimate.
        self.others = [name for name in self.sizes if name not in ("source", "estimate")]

    def known(self, state: State) -> State:
        return state._replace(source=state.sample) if self._pulls else state

    def settable(self) -> tuple[str, ...]:
        return ("source", "estimate", *self.others)

    def as_dict(self, state: State) -> dict[str, PerCopy]:
        seen = {"source": self._as_int64[state.source], "estimate": self._as_int64[state.estimate]}
        if self._pulls:
            del seen["source"]
        for name in self.others:
            seen[name] = np.int64(getattr(state, name))
        return seen

    def state(self, fields: Sequence[ArrayLike]) -> State:
        return self.known(State(**dict(zip(self.sizes, self.checked(fields), strict=True))))


class NetworkView(View):
    """A network's scheduler sees of each link what its own agent would.

    A field that a link lacks or hides shows as 0, and is left out if that is so on every link.
    """

    def __init__(self, network: Network) -> None:
        self.network, self.layout = network, layout_of(network)
        self.sizes = sizes = dict(self.layout.sizes)
        self.has_queue, self.description = network.budget is not None, str(network)
        self._hidden = self.layout.per_link([pulls(link) for link in self.layout.kinds])
        self._hides_any = bool(self._hidden.any())
        sizes["source"] = np.where(self._hidden, 1, sizes["source"])
        if self._hidden.all():
            del sizes["source"]

    def known(self, state: State) -> State:
        return self._with_hidden_sources(state, state.sample)

    def _with_hidden_sources(self, state: State, shown: PerCopy) -> State:
        if not self._hides_any:
            return state
        return state._replace(source=np.where(self._hidden, shown, state.source))

    def settable(self) -> tuple[str, ...]:
        return tuple(self.layout.sizes)

    def fields(self, state: State) -> list[PerCopy]:
        return super().fields(self._with_hidden_sources(state, 0))

    def batch_as_dict(self, state: State) -> dict[str, Array]:
        return super().batch_as_dict(self._with_hidden_sources(state, 0))

    def field_space(self, name: str) -> Space[object]:
        return spaces.MultiDiscrete(self.sizes[name])

    def is_one_copy(self, state: State) -> bool:
        return max(map(np.ndim, state)) == 1

    def state(self, fields: Sequence[ArrayLike]) -> State:
        checked = {}
        for (name, sizes), field in zip(self.sizes.items(), map(np.asarray, fields), strict=True):
            if field.ndim not in (1, 2) or field.shape[-1] != len(sizes):
                raise InputError(
                    f"the observed {name} needs an entry for each of the {len(sizes)} sources, "
                    f"not the shape {field.shape}"
                )
            with np.errstate(invalid="ignore"):
                checked[name] = numbers = field.astype(np.int64)
            if (wrong := (numbers != field) | (numbers < 0) | (numbers >= sizes)).any():
                link = np.argwhere(wrong)[0, -1]
                raise InputError(
                    f"the {name} of source {link} must be a state from 0 to {sizes[link] - 1}"
                )
        return self.known(State(**checked))

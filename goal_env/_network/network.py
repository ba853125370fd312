"""A network: links and models that share a few channels, and perhaps a budget."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from goal_env._core.load import problem_as_dict
from goal_env._core.problem import FIGURES
from goal_env._core.state import State
from goal_env._link.files import ScenarioLike
from goal_env._link.scenario import Scenario
from goal_env._model.model import Model
from goal_env._network.source import NetworkState, Source
from goal_env._network.sources import load_sources, source_for, without_own_budget
from goal_env._network.tables import TablesOfModels, chosen_entries
from goal_env._support.errors import InputError, real, shown, unknown, whole
from goal_env._support.text import counted
from goal_env._support.types import Array, PerCopy, Record

NETWORK_KEYS = ("sources", "counts", "channels", "budget", "exactly")
#: The most links that can be run. The relaxation takes any number.
MOST_LINKS = 10**6


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Network:
    """Independent sources that share channels. Its cost is the sum of theirs. It is immutable.

    Args:
        sources: each a `Scenario` or a `Model`; a name or the path of a file of one; or a dict of
            `Scenario`'s arguments. Their own budgets play no part. A model's action 0 is passive,
            and any other takes a channel.
        counts: how many links there are of each source; by default one. Links are numbered in
            this order.
        channels: M, the most links that may send in a slot.
        budget: the most that all sending together may cost per slot in the long run, if any.
        exactly: whether exactly M must act in each slot, as in most papers on restless bandits.
            No source may then have a battery, or forbid an action.

    Example:
        >>> network = goal_env.Network(["slow"], counts=[2], channels=1)
        >>> round(goal_env.solve(network).cost, 4)
        9.606
    """

    sources: tuple[Scenario | Model, ...]
    counts: tuple[int, ...]
    channels: int
    budget: float | None
    exactly: bool

    def __init__(
        self,
        sources: Sequence[ScenarioLike | Model],
        counts: Sequence[int] | None = None,
        channels: int = 1,
        budget: float | None = None,
        exactly: bool = False,
    ) -> None:
        if not isinstance(exactly, bool | np.bool_):
            raise InputError(f"exactly must be true or false, not {shown(exactly)}")
        loaded = load_sources(sources, budget, must_act=bool(exactly))
        vars(self).update(
            sources=tuple(loaded),
            counts=_checked_counts(counts, len(loaded)),
            channels=whole("channels", channels, 1, 10**15),
            budget=None if budget is None else real("budget", budget),
            exactly=bool(exactly),
        )
        if self.exactly and self.channels > self.n_links:
            raise InputError(
                f"exactly {self.channels} sources cannot act, since there are {self.n_links}"
            )

    @property
    def n_links(self) -> int:
        """N, the number of links."""
        return sum(self.counts)

    def replace(self, **changes: object) -> Self:
        """Return a network like this one, with some arguments changed.

        Another number of sources does not keep the old counts.
        """
        for key in changes:
            if key not in NETWORK_KEYS:
                raise unknown("key of a network", key, NETWORK_KEYS)
        arguments: Record = {key: getattr(self, key) for key in NETWORK_KEYS}
        sources = changes.get("sources")
        if isinstance(sources, list | tuple) and len(sources) != len(self.sources):
            arguments["counts"] = None
        arguments |= changes
        return type(self)(**arguments) if changes else self

    def scaled(self, factor: float) -> Self:
        """Return the network with its counts, channels and budget all multiplied by `factor`."""
        factor = real("scale", factor, above=True)
        return self.replace(
            counts=[round(count * factor, 6) for count in self.counts],
            channels=round(self.channels * factor, 6),
            budget=self.budget and float(f"{self.budget * factor:.15g}"),
        )

    @cached_property
    def _layout(self) -> Layout:
        return Layout(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Network) and self._layout.digest == other._layout.digest

    def __hash__(self) -> int:
        return hash(self._layout.digest)

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), tuple(getattr(self, key) for key in NETWORK_KEYS)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self

    def __repr__(self) -> str:
        return (
            f"<Network: {counted(self.n_links, 'link')} of "
            f"{counted(len(self._layout.distinct), 'kind')}, "
            f"channels={self.channels}, budget={self.budget}{', exactly=True' * self.exactly}>"
        )


def _checked_counts(counts: Sequence[int] | None, sources: int) -> tuple[int, ...]:
    if counts is None:
        return (1,) * sources
    listed = isinstance(counts, list | tuple) or (isinstance(counts, np.ndarray) and counts.ndim)
    if not listed or len(counts) != sources:
        raise InputError(
            f"counts must be a list with a number for each of the {sources} sources, "
            f"not {shown(counts)}"
        )
    return tuple(whole(f"counts[{k}]", count, 1, 10**15) for k, count in enumerate(counts))


class Layout:
    """A network's links, grouped by their distinct sources, and arrays over all the links."""

    def __init__(self, network: Network) -> None:
        self._network = network
        #: The network's sources, each with a budget of its own that never binds.
        self.sources = list(map(without_own_budget, network.sources))
        #: The distinct sources, with the number of links of each.
        self.distinct: dict[Any, int] = {}
        for link, count in zip(self.sources, network.counts, strict=True):
            self.distinct[link] = self.distinct.get(link, 0) + count
        #: The most links that can send in one slot.
        self.most_senders = min(network.channels, network.n_links)
        #: No slot spends more than this. A network that can spend nothing still needs a unit.
        most_added = max(member.most_spent for member in self.members)
        self.most_spent = self.most_senders * most_added + self.most_passive or 1.0

    @cached_property
    def members(self) -> list[Source]:
        """What there is to know of each of the distinct sources."""
        return list(map(source_for, self.distinct))

    @property
    def counted(self) -> list[tuple[int, Source]]:
        """The same, each after the number of its links."""
        return list(zip(self.distinct.values(), self.members, strict=True))

    @cached_property
    def n_actions(self) -> int:
        """The most actions that any source has."""
        return max(member.problem.n_actions for member in self.members)

    @property
    def two_actions(self) -> str:
        """What a message says is needed, where a source has more."""
        return f"sources with two actions, and one here has {self.n_actions}"

    @property
    def most_passive(self) -> float:
        """The most that a slot spends in which all sources are passive."""
        return sum(count * member.most_passive for count, member in self.counted)

    @cached_property
    def figures(self) -> tuple[str, ...]:
        """The long-run averages that a score finds. A model has no reconstruction error."""
        if all(member.third_figure == FIGURES[2] for member in self.members):
            return FIGURES
        return FIGURES[:2] + ("forbidden",) * any(one.allowed is not None for one in self.members)

    @cached_property
    def has_choices(self) -> bool:
        """Whether some source has more than two actions, or one that may be forbidden."""
        return self.n_actions > 2 or "forbidden" in self.figures

    @cached_property
    def _spending_varies(self) -> bool:
        return any(member.resources is not None for member in self.members)

    def check_runnable(self) -> None:
        """Refuse a network whose arrays over the links would be too long."""
        if (links := self._network.n_links) > MOST_LINKS:
            raise InputError(
                f"a network of {links:,} links is too large to run: the limit is "
                f"{MOST_LINKS:,}. relax takes any number"
            )

    @cached_property
    def source_of(self) -> Array:
        """Each link's index in `distinct`."""
        self.check_runnable()
        index = {link: k for k, link in enumerate(self.distinct)}
        return np.repeat([index[link] for link in self.sources], self._network.counts)

    @cached_property
    def links_by_source(self) -> list[Array]:
        """For each distinct source, the numbers of its links."""
        order = np.argsort(self.source_of, kind="stable")
        return np.split(order, np.cumsum(list(self.distinct.values()))[:-1])

    @cached_property
    def sizes(self) -> dict[str, Array]:
        """For each field of the state that any link has, how many values it takes in each link."""
        sizes = [member.sizes for member in self.members]
        names = [name for name in NetworkState._fields if any(name in own for own in sizes)]
        return {name: self.per_link([own.get(name, 1) for own in sizes]) for name in names}

    @cached_property
    def sample_costs(self) -> Array:
        """What sending once costs on each link. It is 0 for a model."""
        return self.per_link([member.sample_cost for member in self.members])

    @cached_property
    def digest(self) -> str:
        """A hash of the network. Stored runs are found by it, so it must not change."""
        digests = {
            own: member.digest() for own, member in zip(self.distinct, self.members, strict=True)
        }
        network, links = self._network, [digests[source] for source in self.sources]
        values = ["network", links, network.counts, network.channels, network.budget]
        values += ["exactly"] * network.exactly
        return hashlib.sha256(json.dumps(values).encode()).hexdigest()

    def per_link(self, by_source: Sequence[object]) -> Array:
        """Spread a value for each distinct source over the links."""
        return np.array(by_source)[self.source_of]

    def shape(self, state: State) -> tuple[int, ...]:
        """Return the shape of each field that a state has. Its last axis is for the links."""
        return np.shape(getattr(state, next(iter(self.sizes))))

    def index(self, state: State) -> Array:
        """Return each link's state as an index in that link's own flattened table."""
        if "sample_age" in self.sizes:  # A table for an estimated source may have a lower cap.
            highest = self.sizes["sample_age"] - 1
            state = state._replace(sample_age=np.minimum(state.sample_age, highest))
        index: PerCopy = 0
        for name, strides in self._strides.items():
            index = index + strides * getattr(state, name)
        return index

    @cached_property
    def _strides(self) -> dict[str, Array]:
        """How far a step in each field moves in each link's table: 0 if it is not an axis there."""
        spaces = [member.problem.space for member in self.members]
        return {
            name: self.per_link(
                [space.index(NetworkState()._replace(**{name: 1})) for space in spaces]
            )
            for name in self.sizes
        }

    def can_send(self, state: State) -> PerCopy:
        """Return whether each link has the energy to send."""
        sizes = self.sizes.get("battery")
        return True if sizes is None else (state.battery > 0) | (sizes == 1)

    @cached_property
    def allowed(self) -> TablesOfModels:
        """Whether each source may take each action from 1 up. A link may always send."""
        tables = {
            k: one.problem.allowed[:, 1:]
            for k, one in enumerate(self.members)
            if "state_index" in one.sizes
        }
        return TablesOfModels(self, tables, np.array([True]), False)

    @cached_property
    def _resources(self) -> TablesOfModels:
        tables = {
            k: one.resources for k, one in enumerate(self.members) if one.resources is not None
        }
        return TablesOfModels(self, tables, np.zeros(1), 0.0)

    def effective(self, state: State, actions: Array) -> Array:
        """Return the actions, with 0 for any that is forbidden or lacks the energy."""
        actions = actions * self.can_send(state)
        return (
            actions * chosen_entries(self.allowed(state), actions - 1)
            if self.has_choices
            else actions
        )

    def spending(self, state: State, actions: Array) -> Array:
        """Return the mean resource that the actions spend together."""
        spent = (actions * self.can_send(state)) @ self.sample_costs
        if self._spending_varies:
            return spent + chosen_entries(self._resources(state), actions).sum(axis=-1)
        return spent

    def added_spending(self, state: State) -> Array:
        """Return how much more each action from 1 up spends than action 0, along a last axis."""
        if not self._spending_varies:
            return self.sample_costs[:, None]
        spent = self._resources(state)
        return self.sample_costs[:, None] + spent[..., 1:] - spent[..., :1]


def layout_of(network: Network) -> Layout:
    """Return the network's layout, which is made once."""
    return network._layout


def network_as_dict(network: Network) -> Record:
    """Return the network's arguments as lists and numbers, for a file."""
    return {
        "channels": network.channels,
        **({} if network.budget is None else {"budget": network.budget}),
        **({"exactly": True} if network.exactly else {}),
        "counts": list(network.counts),
        "sources": [problem_as_dict(source) for source in network.sources],
    }

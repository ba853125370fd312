"""A network: links that share a few channels, and perhaps a budget."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from goal_env._core.state import State
from goal_env._errors import InputError, real, shown, unknown, whole
from goal_env._link.files import ScenarioLike, load_sources
from goal_env._link.scenario import Scenario, as_dict, digest_of, field_sizes, state_space
from goal_env._link.state import LinkState
from goal_env._text import counted
from goal_env._types import Array, PerCopy, Record

NETWORK_KEYS = ("sources", "counts", "channels", "budget")
#: The most links that can be run. The relaxation takes any number.
MOST_LINKS = 10**6


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Network:
    """Independent links that share channels. Its cost is the sum of theirs. It is immutable.

    Args:
        sources: each a `Scenario`, a name, the path of a scenario file, or a dict of `Scenario`'s
            arguments. Their own budgets play no part.
        counts: how many links there are of each source; by default one. Links are numbered in
            this order.
        channels: M, the most links that may send in a slot.
        budget: the most that all sending together may cost per slot in the long run, if any.
    """

    sources: tuple[Scenario, ...]
    counts: tuple[int, ...]
    channels: int
    budget: float | None

    def __init__(
        self,
        sources: Sequence[ScenarioLike],
        counts: Sequence[int] | None = None,
        channels: int = 1,
        budget: float | None = None,
    ) -> None:
        loaded = load_sources(sources)
        vars(self).update(
            sources=tuple(loaded),
            counts=_checked_counts(counts, len(loaded)),
            channels=whole("channels", channels, 1, 10**15),
            budget=None if budget is None else real("budget", budget),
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
            f"channels={self.channels}, budget={self.budget}>"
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
        self.sources = [source.replace(budget=source.sample_cost) for source in network.sources]
        #: The distinct sources, with the number of links of each.
        self.distinct: dict[Scenario, int] = {}
        for link, count in zip(self.sources, network.counts, strict=True):
            self.distinct[link] = self.distinct.get(link, 0) + count
        #: The most links that can send in one slot.
        self.most_senders = min(network.channels, network.n_links)
        #: No slot spends more than this.
        self.most_spent = self.most_senders * max(link.sample_cost for link in self.distinct)

    def check_runnable(self) -> None:
        """Refuse a network whose arrays over the links would be too long."""
        if (links := self._network.n_links) > MOST_LINKS:
            raise InputError(
                f"a network of {links:,} links is too large to run: the limit is "
                f"{MOST_LINKS:,}. relax takes any number"
            )

    @cached_property
    def source_of(self) -> Array:
        """Each link's place in `distinct`."""
        self.check_runnable()
        place = {link: k for k, link in enumerate(self.distinct)}
        return np.repeat([place[link] for link in self.sources], self._network.counts)

    @cached_property
    def links_by_source(self) -> list[Array]:
        """For each distinct source, the numbers of its links."""
        order = np.argsort(self.source_of, kind="stable")
        return np.split(order, np.cumsum(list(self.distinct.values()))[:-1])

    @cached_property
    def sizes(self) -> dict[str, Array]:
        """For each field of the state that any link has, how many values it takes in each link."""
        sizes = [field_sizes(link) for link in self.distinct]
        names = [name for name in LinkState._fields if any(name in own for own in sizes)]
        return {name: self.per_link([own.get(name, 1) for own in sizes]) for name in names}

    @cached_property
    def sample_costs(self) -> Array:
        """What sending once costs on each link."""
        return self.per_link([link.sample_cost for link in self.distinct])

    @cached_property
    def digest(self) -> str:
        """A hash of the network. Stored runs are found by it, so it must not change."""
        network, links = self._network, [digest_of(link) for link in self.sources]
        values = ["network", links, network.counts, network.channels, network.budget]
        return hashlib.sha256(json.dumps(values).encode()).hexdigest()

    def per_link(self, by_source: Sequence[object]) -> Array:
        """Spread a value for each distinct source over the links."""
        return np.array(by_source)[self.source_of]

    def index(self, state: State) -> Array:
        """Return each link's state as a place in that link's own flattened table."""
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
        spaces = [state_space(link) for link in self.distinct]
        return {
            name: self.per_link(
                [space.index(LinkState()._replace(**{name: 1})) for space in spaces]
            )
            for name in self.sizes
        }

    def can_send(self, state: State) -> PerCopy:
        """Return whether each link has the energy to send."""
        sizes = self.sizes.get("battery")
        return True if sizes is None else (state.battery > 0) | (sizes == 1)


class TablesOfLinks:
    """A table for each distinct source, in which all the links' states are looked up at once.

    With `which`, link i reads `tables[which[i]]` in place of the table of its source.
    """

    def __init__(self, layout: Layout, tables: Sequence[Array], which: Array | None = None) -> None:
        self._layout, self._flat = layout, np.concatenate([table.ravel() for table in tables])
        starts = np.cumsum([0, *(table.size for table in tables[:-1])])
        self._starts = starts[layout.source_of if which is None else which]

    def __call__(self, state: State) -> Array:
        return self._flat.take(self._starts + self._layout.index(state), mode="clip")


def layout_of(network: Network) -> Layout:
    """Return the network's layout, which is made once."""
    return network._layout


def network_as_dict(network: Network) -> Record:
    """Return the network's arguments as lists and numbers, for a file."""
    return {
        "channels": network.channels,
        **({} if network.budget is None else {"budget": network.budget}),
        "counts": list(network.counts),
        "sources": [as_dict(source) for source in network.sources],
    }

"""A network: links that share a few channels, and perhaps a budget."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self, TypeAlias

import numpy as np

from goal_env._errors import InputError, real, shown, unknown, whole
from goal_env._model.scenario import Scenario, as_dict, summary_of
from goal_env._model.state import State
from goal_env._types import Array

NETWORK_KEYS = ("sources", "counts", "channels", "budget")
MOST_LINKS = 10**6  # that are run; the relaxation takes any number


@dataclass(frozen=True, init=False, eq=False, repr=False)
class Links:
    """A `Network` whose sources are all scenarios already."""

    sources: tuple[Scenario, ...]
    counts: tuple[int, ...]
    channels: int
    budget: float | None

    def __init__(
        self, sources: Sequence[Scenario], counts: Any, channels: int, budget: float | None
    ) -> None:
        if counts is None:
            counts = [1] * len(sources)
        listed = isinstance(counts, list | tuple) or (
            isinstance(counts, np.ndarray) and counts.ndim
        )
        if not listed or len(counts) != len(sources):
            raise InputError(
                f"counts must be a list with a number for each of the {len(sources)} sources, "
                f"not {shown(counts)}"
            )
        vars(self).update(
            sources=tuple(sources),
            counts=tuple(whole(f"counts[{k}]", n, 1, 10**15) for k, n in enumerate(counts)),
            channels=whole("channels", channels, 1, 10**15),
            budget=None if budget is None else real("budget", budget),
        )

    @property
    def n_links(self) -> int:
        """N, the number of links."""
        return sum(self.counts)

    def replace(self, **changes: Any) -> Self:
        """A network like this one, with some arguments changed.

        Another number of sources does not keep the old counts.
        """
        for key in changes:
            if key not in NETWORK_KEYS:
                raise unknown("key of a network", key, NETWORK_KEYS)
        arguments = {key: getattr(self, key) for key in NETWORK_KEYS}
        sources = changes.get("sources")
        if isinstance(sources, list | tuple) and len(sources) != len(self.sources):
            arguments["counts"] = None
        return type(self)(**arguments | changes) if changes else self

    def scaled(self, factor: float) -> Self:
        """The network with its counts, channels and budget all multiplied by `factor`."""
        factor = real("scale", factor, above=True)
        return self.replace(
            counts=[round(count * factor, 6) for count in self.counts],
            channels=round(self.channels * factor, 6),
            budget=self.budget and float(f"{self.budget * factor:.15g}"),
        )

    @cached_property
    def _without_budgets(self) -> list[Scenario]:
        return [source.replace(budget=source.sample_cost) for source in self.sources]

    @cached_property
    def _kinds(self) -> dict[Scenario, int]:
        """The distinct links, with how many there are of each. Their own budgets never bind."""
        kinds: dict[Scenario, int] = {}
        for link, count in zip(self._without_budgets, self.counts, strict=True):
            kinds[link] = kinds.get(link, 0) + count
        return kinds

    def _check_runnable(self) -> None:
        if self.n_links > MOST_LINKS:
            raise InputError(
                f"a network of {self.n_links:,} links is too large to run: the limit is "
                f"{MOST_LINKS:,}. relax takes any number"
            )

    @cached_property
    def _kind_of(self) -> Array:
        """Each link's place in `_kinds`."""
        self._check_runnable()
        place = {link: k for k, link in enumerate(self._kinds)}
        return np.repeat([place[link] for link in self._without_budgets], self.counts)

    @cached_property
    def _sizes(self) -> dict[str, Array]:
        """For each part of the state that any link has, how many values it takes in each."""
        sizes = [link._space.sizes for link in self._kinds]
        names = [name for name in State._fields if any(name in own for own in sizes)]
        return {name: self._each([own.get(name, 1) for own in sizes]) for name in names}

    @cached_property
    def _sample_costs(self) -> Array:
        return self._each([link.sample_cost for link in self._kinds])

    @property
    def _senders(self) -> int:
        """The most links that can send in a slot."""
        return min(self.channels, self.n_links)

    @property
    def _dearest_slot(self) -> float:
        """At least what any slot spends. It is to the queue what the sample cost is on a link."""
        return self._senders * max(link.sample_cost for link in self._kinds)

    def _each(self, by_kind: Sequence[Any]) -> Array:
        return np.array(by_kind)[self._kind_of]

    def _index(self, state: State) -> Array:
        """Each link's state, as a place in its own flattened table."""
        index: Any = 0
        for name, sizes in self._sizes.items():
            index = index * sizes + getattr(state, name)
        return index

    def _can_send(self, state: State) -> Any:
        sizes = self._sizes.get("battery")
        return True if sizes is None else (state.battery > 0) | (sizes == 1)

    @cached_property
    def _digest(self) -> str:
        """Stored runs are found by it, so it must not change."""
        links = [link._digest for link in self._without_budgets]
        values = ["network", links, self.counts, self.channels, self.budget]
        return hashlib.sha256(json.dumps(values).encode()).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Links) and self._digest == other._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), tuple(getattr(self, key) for key in NETWORK_KEYS)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    def __repr__(self) -> str:
        return (
            f"<Network: {self.n_links:,} links of {len(self._kinds)} kind(s), "
            f"channels={self.channels}, budget={self.budget}>"
        )


Problem: TypeAlias = Scenario | Links


def problem_as_dict(problem: Problem) -> dict[str, Any]:
    """Its arguments as lists and numbers, for a file."""
    if isinstance(problem, Scenario):
        return as_dict(problem)
    return {
        "channels": problem.channels,
        **({} if problem.budget is None else {"budget": problem.budget}),
        "counts": list(problem.counts),
        "sources": [as_dict(source) for source in problem.sources],
    }


def problem_summary(problem: Problem) -> dict[str, Any]:
    """What a row of results says of its link or network."""
    if isinstance(problem, Scenario):
        return summary_of(problem)
    return {"links": problem.n_links, "channels": problem.channels, "budget": problem.budget}


def links_of(problem: Problem) -> dict[Scenario, int]:
    """The distinct links, with how many there are of each."""
    return {problem: 1} if isinstance(problem, Scenario) else problem._kinds


def link_count(problem: Problem) -> int:
    return 1 if isinstance(problem, Scenario) else problem.n_links

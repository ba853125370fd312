"""A network's policies that are given as data or as a fixed rule."""

import copy
import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from goal_env._errors import InputError
from goal_env._model.network import Links
from goal_env._model.network_runs import highest_positive
from goal_env._model.policies import as_mixture
from goal_env._model.state import State
from goal_env._policies.base import Averages, Policy, own_generator
from goal_env._policies.network_scoring import joint_averages, summed_averages
from goal_env._policies.rules import Automaton, Tables
from goal_env._solvers.joint_solver import JointTables
from goal_env._solvers.memory import NoExactChain
from goal_env._types import Array


class Scheduler(Policy):
    """It picks senders for a batch of runs, within the channels.

    Under a budget it may read a queue of its own, which has no limit and starts at `first_backlog`.
    """

    def __init__(self, network: Links) -> None:
        super().__init__(network, math.inf)
        self.reads_queue = False

    def first_memory(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        """With a row for each run. `shape` is that of the senders."""
        return np.zeros(shape[0], int)

    @abstractmethod
    def choose(
        self, state: State, queue: Array, memory: Array, random: np.random.Generator
    ) -> tuple[Array, Array]:
        """The senders, and the next memory."""

    def actor(self, seed: int) -> Any:
        random, memory = own_generator(seed), None

        def act(state: State, queue: Array) -> Array:
            nonlocal memory
            if memory is None:
                memory = self.first_memory(state.source.shape, random)
            senders, memory = self.choose(state, queue, memory, random)
            return senders

        return act

    def in_scenario(self, network: Any) -> Self:
        if network != self.scenario:
            raise InputError(f"the agent was made for {self.scenario}, and {network} is another")
        return self

    def run_on(self, network: Links) -> Self:
        """The same choices on a network of the same form, whose laws and costs may differ."""
        moved = copy.copy(self)
        moved.scenario = network
        return moved

    def resource_bound(self) -> float:
        return math.inf if self.scenario.budget is None else self.scenario.budget


class _ByKind:
    """A table for each kind of link, or table `which[i]` for link i, looked up for all at once."""

    def __init__(self, network: Links, tables: Sequence[Array], which: Array | None = None) -> None:
        self._network, self.flat = network, np.concatenate([table.ravel() for table in tables])
        starts = np.cumsum([0, *(table.size for table in tables[:-1])])
        self._offsets = starts[network._kind_of if which is None else which]

    def __call__(self, state: State) -> Array:
        return self.flat.take(self._offsets + self._network._index(state), mode="wrap")


class IndexRule(Scheduler):
    """Sends the links with the highest positive index − λ·c. Under a budget, λ = `slope` · Z.

    An infinite index counts as the highest finite one, several times over.
    """

    is_function_of_queue = True

    def __init__(
        self,
        network: Links,
        indices: Sequence[Array],
        slope: float = 0.0,
        start: float = 0.0,
        which: Array | None = None,
    ) -> None:
        super().__init__(network)
        self._index = _ByKind(network, indices, which)
        finite = self._index.flat[np.isfinite(self._index.flat)]
        top = 4 * max(finite.max(initial=0), slope * start * network._sample_costs.max()) or 1.0
        self._index.flat = np.minimum(self._index.flat, top)
        self._slopes, self.first_backlog = slope * network._sample_costs, start
        self.reads_queue = network.budget is not None

    def send_probabilities(self, state: State, queue: Array) -> Array:
        scores = self._index(state)
        if self.reads_queue:
            scores -= queue[:, None] * self._slopes
            scores *= self.scenario.budget > 0
        return highest_positive(scores, self.scenario.channels)

    def choose(self, state: State, queue: Array, memory: Any, random: Any) -> tuple[Array, Array]:
        return self.send_probabilities(state, queue), memory

    def averages(self) -> Averages:
        if self.reads_queue:
            raise NoExactChain
        return joint_averages(self.scenario, lambda s: self.choose(s, np.empty(0), None, None)[0])


class OldestFirst(Scheduler):
    """Sends the links with the greatest ages, and under a budget only while it has little debt.

    For a link without an age, it counts the slots for which the estimate has been wrong.
    """

    def __init__(self, network: Links) -> None:
        super().__init__(network)
        self._ageless = network._each([link.age is None for link in network._kinds])
        self.reads_queue = network.budget is not None

    def first_memory(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        return np.zeros(shape, int)

    def choose(self, state: State, queue: Array, memory: Any, random: Any) -> tuple[Array, Array]:
        network = self.scenario
        memory = (memory + 1) * (self._ageless & (state.source != state.estimate))
        ages = (state.age + memory) * network._can_send(state)
        if network.budget is not None:
            allowed = network.budget + network._dearest_slot if network.budget else 0
            ages = ages * (queue < allowed)[:, None]
        return highest_positive(ages, network.channels), memory

    def averages(self) -> Averages:
        if self.scenario.budget is not None or self._ageless.any():
            raise NoExactChain
        return joint_averages(self.scenario, lambda s: self.choose(s, np.empty(0), 0, None)[0])


def _affordable_share(network: Links) -> float:
    """Of the channels, if all links use them equally."""
    if network.budget is None:
        return 1.0
    return min(network.budget / (network._senders * network._sample_costs.mean()), 1.0)


class AtRandom(Scheduler):
    """Fills the channels with links drawn at random, and leaves each idle as the budget needs."""

    def choose(self, state: State, queue: Array, memory: Any, random: Any) -> tuple[Array, Array]:
        network, shape = self.scenario, state.source.shape
        senders = highest_positive(1 - random.random(shape), network.channels)
        return senders & (random.random(shape) < _affordable_share(network)), memory

    def averages(self) -> Averages:
        network = self.scenario
        rate = _affordable_share(network) * network._senders / network.n_links
        return summed_averages(network, lambda link: Tables(link, np.full_like(link.cost, rate)))


class InTurn(Scheduler):
    """Serves the links in order, as many in a slot as the channels and the budget allow."""

    def __init__(self, network: Links) -> None:
        super().__init__(network)
        self._pace = _affordable_share(network) * network._senders

    def choose(self, state: State, queue: Array, memory: Any, random: Any) -> tuple[Array, Array]:
        links = self.scenario.n_links
        served, due = (
            np.floor(slots * self._pace + 1e-9).astype(int) for slots in (memory, memory + 1)
        )
        count = np.minimum(due - served, self.scenario.channels)
        return (np.arange(links) - served[:, None]) % links < count[:, None], memory + 1

    def averages(self) -> Averages:
        """All links see one pattern of turns, shifted, and each starts from its stationary law."""
        network = self.scenario
        if self._pace == 0:
            return summed_averages(network, lambda link: Tables(link, 0 * link.cost))
        turns = network.n_links / self._pace  # slots from one turn to the next, on average
        period = next(
            (k * turns for k in range(1, 65) if abs(k * turns - round(k * turns)) < 1e-9), None
        )
        if period is None or period > 10**5:
            raise NoExactChain
        slots = np.arange(round(period))
        sends = np.floor((slots + 1) / turns + 1e-9) > np.floor(slots / turns + 1e-9)
        after = np.broadcast_to((slots[:, None, None] + 1) % len(slots), (len(slots), 2, 2))
        return summed_averages(
            network,
            lambda link: Automaton(link, np.multiply.outer(sends, np.ones_like(link.cost)), after),
        )


class Separately(Scheduler):
    """Where there is a channel for every link, each follows a table or a mixture of its kind's."""

    def __init__(self, network: Links, policies: Sequence[Any]) -> None:
        super().__init__(network)
        self._policies = dict(zip(network._kinds, policies, strict=True))
        self._mixtures = [
            as_mixture(policy, link._space) for link, policy in self._policies.items()
        ]

    def first_memory(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        """Whether each link has drawn the first of its tables."""
        network = self.scenario
        self._sides = [_ByKind(network, [m.tables[k] for m in self._mixtures]) for k in (0, -1)]
        return random.random(shape) < network._each([m.weights[0] for m in self._mixtures])

    def choose(self, state: State, queue: Array, memory: Any, random: Any) -> tuple[Array, Array]:
        chances = np.where(memory, self._sides[0](state), self._sides[1](state))
        return random.random(memory.shape) < chances, memory

    def averages(self) -> Averages:
        return summed_averages(self.scenario, lambda link: Tables(link, self._policies[link]))


class JointRule(Scheduler):
    """Looks its action up by the joint state."""

    def __init__(self, tables: JointTables) -> None:
        super().__init__(tables.chain.network)
        self._tables = tables

    def first_memory(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        return random.random(shape[0])

    def choose(self, state: State, queue: Array, memory: Any, random: Any) -> tuple[Array, Array]:
        tables = self._tables
        place = tables.chain.place_of(state)
        if isinstance(tables.share, np.ndarray):
            right = random.random(len(place)) < tables.share[place]
        else:
            right = memory < tables.share
        return tables.chain.senders[
            np.where(right, tables.right[place], tables.left[place])
        ], memory

    def averages(self) -> Averages:
        tables = self._tables
        if self.scenario == tables.chain.network:
            return Averages(tables.averages())
        if tables.left is not tables.right:
            raise NoExactChain
        senders, place_of = tables.chain.senders, tables.chain.place_of
        return joint_averages(self.scenario, lambda state: senders[tables.left[place_of(state)]])

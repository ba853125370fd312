"""A network's reference agents. All keep within the channels, and the budget if there is one.

Each takes `action=`, as the environment does, if its actions are not to be of the default form.
"""

from __future__ import annotations

import numpy as np

from goal_env._core.actions import as_integers
from goal_env._core.problem import Averages, Problem
from goal_env._core.state import State
from goal_env._errors import NoExactChain, notice, real
from goal_env._evaluation.rules import Automaton, Tables
from goal_env._link.actions import by_action
from goal_env._link.costs import mean_costs
from goal_env._link.problem import LinkProblem
from goal_env._link.scenario import pulls
from goal_env._link.whittle import link_index
from goal_env._network.actions import highest_positive
from goal_env._network.files import NetworkLike, load_network
from goal_env._network.indices import lp_index_rule, positive_savings, priced_by_relaxation
from goal_env._network.network import layout_of
from goal_env._network.problem import NetworkProblem
from goal_env._network.schedulers import IndexRule, Scheduler
from goal_env._types import Array

from ._agent import ReferenceAgent

_LONGEST_PERIOD = 10**5  # A longer pattern of turns is simulated.


class LPIndex(ReferenceAgent):
    """This agent sends the links for which a sample saves most, by `relax`'s relative values.

    A source's relaxed optimum may be split between two policies whose states never meet. One index
    would let its links drift into the wrong shares, at any size. So where there are many such
    links, each is given one of the two policies, and sends only where that one does.
    """

    def __init__(self, network: NetworkLike, *, action: str | None = None) -> None:
        super().__init__(lp_index_rule(NetworkProblem(load_network(network))), action=action)


class Whittle(ReferenceAgent):
    """This agent sends the links with the highest positive Whittle index.

    A link that is not indexable gets a warning, and each of its states the highest price at which
    it sends.

    Attributes:
        indices: a table for each source. An index may be infinite, and a negative one shows as 0.
        indexable: for each source, whether it is, over the prices from 0 up.
    """

    def __init__(self, network: NetworkLike, *, action: str | None = None) -> None:
        problem = NetworkProblem(load_network(network))
        found = {link: link_index(link) for link in problem.layout.distinct}
        by_source = [found[link] for link in problem.layout.sources]
        self.indices, self.indexable = zip(*by_source, strict=True)
        if len(unindexable := np.flatnonzero(np.logical_not(self.indexable))):
            first, others = unindexable[0], len(unindexable) - 1
            notice(
                f"sources[{first}] is not indexable, so its Whittle index is only a heuristic"
                + (f". The same holds for {others} more" if others else "")
            )
        indices = [index for index, _ in found.values()]
        super().__init__(priced_by_relaxation(problem, indices), action=action)


class Myopic(ReferenceAgent):
    """This agent sends the links for which a sample saves most in the next slot's cost.

    Under a budget it is drift-plus-penalty, and ranks by W · saving − Z·c. `weight` is W; by
    default 100 for each channel, since Z grows with the network.
    """

    def __init__(
        self, network: NetworkLike, weight: float | None = None, *, action: str | None = None
    ) -> None:
        problem = NetworkProblem(load_network(network))
        if weight is None:
            weight = 100 * problem.layout.most_senders
        self.weight = real("weight", weight, above=True)
        savings = [
            positive_savings(link, mean_costs(link).saving) for link in problem.layout.distinct
        ]
        super().__init__(IndexRule(problem, savings, 1 / self.weight), action=action)


class MaxAge(ReferenceAgent):
    """This agent sends the links with the greatest ages.

    A link without an age counts the slots for which its estimate has been wrong. A puller cannot
    know that, and has the age of its sample.
    """

    def __init__(self, network: NetworkLike, *, action: str | None = None) -> None:
        super().__init__(_OldestFirst(NetworkProblem(load_network(network))), action=action)


class _OldestFirst(Scheduler):
    """This is the rule of `MaxAge`. Under a budget it sends only while its backlog is short."""

    def __init__(self, problem: NetworkProblem) -> None:
        super().__init__(problem)
        self._pulls = self.layout.per_link([pulls(link) for link in self.layout.distinct])
        self._ageless = self.layout.per_link([link.age is None for link in self.layout.distinct])
        self._ageless &= ~self._pulls
        self.reads_queue = problem.budget is not None

    def first_memory(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        """The memory is the number of slots for which each link without an age has been wrong."""
        return np.zeros(shape, int)

    def choose(
        self, state: State, backlog: Array, memory: Array, random: np.random.Generator
    ) -> tuple[Array, Array]:
        memory = (memory + 1) * (self._ageless & (state.source != state.estimate))
        ages = self._known_ages(state) + memory
        if (budget := self.problem.budget) is not None:
            most_backlog = budget + self.problem.most_spent if budget else 0
            ages = ages * (backlog < most_backlog)[:, None]
        return self._oldest(state, ages), memory

    def _known_ages(self, state: State) -> Array:
        return state.age + self._pulls * state.sample_age

    def _oldest(self, state: State, ages: Array) -> Array:
        return highest_positive(ages * self.layout.can_send(state), self.channels)

    def exact_averages(self, *, quick: bool = False) -> Averages:
        if self.reads_queue or self._ageless.any():
            raise NoExactChain
        return self.joint_averages(lambda state, _: self._oldest(state, self._known_ages(state)))


class RoundRobin(ReferenceAgent):
    """This agent serves the links in turn, as fast as the channels and the budget allow."""

    def __init__(self, network: NetworkLike, *, action: str | None = None) -> None:
        super().__init__(_InTurn(NetworkProblem(load_network(network))), action=action)


class _InTurn(Scheduler):
    """This is the rule of `RoundRobin`. Its memory is the number of slots so far."""

    def __init__(self, problem: NetworkProblem) -> None:
        super().__init__(problem)
        self._sends_per_slot = _affordable_share(problem) * self.layout.most_senders

    def choose(
        self, state: State, backlog: Array, memory: Array, random: np.random.Generator
    ) -> tuple[Array, Array]:
        links = self.problem.n_links
        pace = self._sends_per_slot
        served, due = (np.floor(slots * pace + 1e-9).astype(int) for slots in (memory, memory + 1))
        count = np.minimum(due - served, self.channels)
        place_in_line = (np.arange(links) - served[:, None]) % links
        return as_integers(place_in_line < count[:, None]), memory + 1

    def exact_averages(self, *, quick: bool = False) -> Averages:
        """All links see one pattern of turns, shifted, and each starts from its stationary law."""
        if self._sends_per_slot == 0:
            return self.summed_averages(lambda link: _at_rate(link, 0.0), quick)
        wait = self.problem.n_links / self._sends_per_slot  # This is the mean time between turns.
        whole_waits = (k * wait for k in range(1, 65) if abs(k * wait - round(k * wait)) < 1e-9)
        if (period := round(next(whole_waits, 0))) == 0 or period > _LONGEST_PERIOD:
            raise NoExactChain
        slots = np.arange(period)[:, None, None]
        sends = np.floor((slots + 1) / wait + 1e-9) > np.floor(slots / wait + 1e-9)
        after = np.broadcast_to((slots + 1) % period, (period, 2, 2))
        return self.summed_averages(
            lambda link: Automaton(link, by_action(sends.astype(int)), after), quick
        )


class RandomScheduling(ReferenceAgent):
    """This agent gives the channels to links drawn at random, as often as the budget pays for."""

    def __init__(
        self, network: NetworkLike, *, action: str | None = None, seed: int | None = None
    ) -> None:
        super().__init__(_AtRandom(NetworkProblem(load_network(network))), seed, action)


class _AtRandom(Scheduler):
    """This rule fills the channels, and then leaves each idle as often as the budget needs."""

    def choose(
        self, state: State, backlog: Array, memory: Array, random: np.random.Generator
    ) -> tuple[Array, Array]:
        shape = state.source.shape
        actions = highest_positive(1 - random.random(shape), self.channels)
        return actions * (random.random(shape) < _affordable_share(self.problem)), memory

    def exact_averages(self, *, quick: bool = False) -> Averages:
        rate = _affordable_share(self.problem) * self.layout.most_senders / self.problem.n_links
        return self.summed_averages(lambda link: _at_rate(link, rate), quick)


def _at_rate(link: LinkProblem, rate: float) -> Tables:
    """Return the rule that sends with the same probability in every state of a link."""
    return Tables(link, np.full(link.space.shape[:2], rate))


def _affordable_share(problem: Problem) -> float:
    """Return the share of the channels that the budget pays for, if all links use them equally."""
    if problem.budget is None:
        return 1.0
    layout = layout_of(problem.definition)
    return min(problem.budget / (layout.most_senders * layout.sample_costs.mean()), 1.0)

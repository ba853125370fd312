"""A network's reference agents. All keep within the channels, and the budget if there is one.

Each takes `action=`, as the environment does, if its actions are not to be of the default form.
Where exactly M sources must act, all fill the channels, and only the index policies heed a budget.
"""

from __future__ import annotations

import numpy as np

from goal_env._core.discrete_actions import by_action
from goal_env._core.problem import Averages, Problem
from goal_env._core.state import State
from goal_env._evaluation.rules import Automaton, Tables
from goal_env._network.actions import senders_of
from goal_env._network.exactly import signed_whittle
from goal_env._network.files import NetworkLike, load_network
from goal_env._network.indices import lp_index_rule, positive_savings, priced_by_relaxation
from goal_env._network.network import Layout, layout_of
from goal_env._network.problem import NetworkProblem
from goal_env._network.schedulers import IndexRule, Scheduler
from goal_env._network.source import Source
from goal_env._support.errors import InputError, NoExactChain, notice, real
from goal_env._support.progress import progress_bar
from goal_env._support.types import Array, PerCopy

from ._agent import ReferenceAgent

_LONGEST_PERIOD = 10**5  # A longer pattern of turns is simulated.


def _problem_for(agent: str, network: NetworkLike) -> NetworkProblem:
    """Return a network's problem, or refuse one that lacks what the agent needs."""
    problem = NetworkProblem(load_network(network))
    if need := problem.for_agents.unmet_need(agent):
        raise InputError(f"{agent} needs {need}")
    return problem


class LPIndex(ReferenceAgent):
    """This agent sends the links for which a sample saves most, by `relax`'s relative values.

    A source's relaxed optimum may be split between two policies whose states never meet. One index
    would let its links drift into the wrong shares, at any size. So where there are many such
    links, each is given one of the two policies, and sends only where that one does.

    Example:
        >>> network = goal_env.Network(["slow"], counts=[2], channels=1)
        >>> agent = baselines.LPIndex(network)
        >>> round(goal_env.evaluate(agent, network).gap, 3)
        0.003
    """

    def __init__(self, network: NetworkLike, *, action: str | None = None) -> None:
        super().__init__(lp_index_rule(NetworkProblem(load_network(network))), action=action)


class Whittle(ReferenceAgent):
    """This agent sends the links with the highest positive Whittle index.

    A source that is not indexable gets a warning, and each of its states the highest price at which
    it acts. A model must have two actions.

    Attributes:
        indices: a table for each source. An index may be infinite. A model's is the price of action
            1 at which it ties with action 0, in the order of its states. A link's shows as 0 if it
            is negative, unless exactly M must act.
        indexable: for each source, whether it is. For a link that is over the prices from 0 up.

    Example:
        >>> network = goal_env.Network(["slow"], counts=[2], channels=1)
        >>> agent = baselines.Whittle(network)
        >>> round(goal_env.evaluate(agent, network).gap, 3)
        0.015
    """

    def __init__(self, network: NetworkLike, *, action: str | None = None) -> None:
        problem = _problem_for("whittle", network)
        layout = problem.layout
        with progress_bar("indices"):
            exactly = problem.definition.exactly
            each = (signed_whittle(one) if exactly else one.whittle() for one in layout.members)
            found = dict(zip(layout.distinct, each, strict=True))
        self.indices, faults = zip(*(found[source] for source in layout.sources), strict=True)
        self.indexable = tuple(fault is None for fault in faults)
        if len(unindexable := np.flatnonzero(np.logical_not(self.indexable))):
            first, others = unindexable[0], len(unindexable) - 1
            notice(
                f"sources[{first}] is not indexable, so its Whittle index is only a heuristic"
                f"{faults[first]}" + (f". The same holds for {others} more" if others else "")
            )
        indices = [index[..., None] for index, _ in found.values()]
        super().__init__(priced_by_relaxation(problem, indices), action=action)


class Myopic(ReferenceAgent):
    """This agent sends the links for which a sample saves most in the next slot's cost.

    Under a budget it is drift-plus-penalty, and ranks by W · saving − Z·c. `weight` is W; by
    default 100 for each channel, since Z grows with the network.

    Example:
        >>> network = goal_env.Network(["slow"], counts=[2], channels=1)
        >>> agent = baselines.Myopic(network)
        >>> round(goal_env.evaluate(agent, network).gap, 3)
        0.003
    """

    def __init__(
        self, network: NetworkLike, weight: float | None = None, *, action: str | None = None
    ) -> None:
        problem = NetworkProblem(load_network(network))
        if weight is None:
            weight = 100 * problem.layout.most_senders
        self.weight = real("weight", weight, above=True)
        savings = [positive_savings(one, one.slot_savings()) for one in problem.layout.members]
        super().__init__(IndexRule(problem, savings, 1 / self.weight), action=action)


class MaxAge(ReferenceAgent):
    """This agent sends the links with the greatest ages.

    A link without an age counts the slots for which its estimate has been wrong. A puller cannot
    know that, and has the age of its sample. A model needs a field named `age`, and takes the
    lowest action other than 0 that is allowed.

    Example:
        >>> agent = baselines.MaxAge("small-network-v0")
        >>> env = goal_env.RemoteActuationNetworkEnv("small-network-v0")
        >>> action, _ = agent.predict(env.reset(seed=0)[0])
    """

    def __init__(self, network: NetworkLike, *, action: str | None = None) -> None:
        super().__init__(_OldestFirst(_problem_for("max-age", network)), action=action)


class _OldestFirst(Scheduler):
    """This is the rule of `MaxAge`. Under a budget it sends only while its backlog is short."""

    def __init__(self, problem: NetworkProblem) -> None:
        super().__init__(problem)
        self._pulls = self.layout.per_link([one.hides_source for one in self.layout.members])
        self._ageless = self.layout.per_link([one.has_no_age for one in self.layout.members])
        self.reads_queue = problem.budget is not None and not problem.definition.exactly

    def first_memory(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        """The memory is the number of slots for which each link without an age has been wrong."""
        return np.zeros(shape, int)

    def choose(
        self, state: State, backlog: Array, memory: Array, random: np.random.Generator
    ) -> tuple[Array, Array]:
        memory = (memory + 1) * (self._ageless & (state.source != state.estimate))
        ages = self._known_ages(state) + memory
        if self.reads_queue:
            budget = self.problem.budget
            most_backlog = budget + self.layout.most_spent if budget else 0
            ages = ages * (backlog < most_backlog)[:, None]
        return self._oldest(state, ages), memory

    def _known_ages(self, state: State) -> Array:
        view = self.problem.encodings.view
        ages = dict(zip(view.sizes, view.fields(state), strict=True)).get("age", 0)
        return ages + self._pulls * state.sample_age

    def _oldest(self, state: State, ages: Array) -> Array:
        active = _lowest_active(self.layout, state)
        scores = ages * self.layout.can_send(state) * (active > 0)
        return senders_of(self.problem.definition, scores) * active

    def exact_averages(self, *, quick: bool = False) -> Averages:
        if self.reads_queue or self._ageless.any():
            raise NoExactChain
        return self.joint_averages(lambda state, _: self._oldest(state, self._known_ages(state)))


class RoundRobin(ReferenceAgent):
    """This agent serves the links in turn, as fast as the channels and the budget allow.

    A model takes the lowest action other than 0 that is allowed.

    Example:
        >>> network = goal_env.Network(["slow"], counts=[2], channels=1)
        >>> agent = baselines.RoundRobin(network)
        >>> round(goal_env.evaluate(agent, network).gap, 3)
        0.311
    """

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
        return (place_in_line < count[:, None]) * _lowest_active(self.layout, state), memory + 1

    def exact_averages(self, *, quick: bool = False) -> Averages:
        """All links see one pattern of turns, shifted, and each starts from its stationary
        distribution.
        """
        if self._sends_per_slot == 0:
            return self.summed_averages(lambda link: _at_rate(link, 0.0), quick)
        if not all(member.starts_stationary for member in self.layout.members):
            raise NoExactChain
        wait = self.problem.n_links / self._sends_per_slot  # This is the mean time between turns.
        whole_waits = (k * wait for k in range(1, 65) if abs(k * wait - round(k * wait)) < 1e-9)
        if (period := round(next(whole_waits, 0))) == 0 or period > _LONGEST_PERIOD:
            raise NoExactChain
        slots = np.arange(period)[:, None, None]
        sends = np.floor((slots + 1) / wait + 1e-9) > np.floor(slots / wait + 1e-9)
        after = np.broadcast_to((slots + 1) % period, (period, 2, 2))
        return self.summed_averages(
            lambda link: Automaton(link.problem, by_action(sends.astype(int)), after), quick
        )


class RandomScheduling(ReferenceAgent):
    """This agent gives the channels to links drawn at random, as often as the budget pays for.

    A model takes any action other than 0 that is allowed.

    Example:
        >>> network = goal_env.Network(["slow"], counts=[2], channels=1)
        >>> agent = baselines.RandomScheduling(network)
        >>> round(goal_env.evaluate(agent, network).gap, 3)
        0.447
    """

    def __init__(
        self, network: NetworkLike, *, action: str | None = None, seed: int | None = None
    ) -> None:
        super().__init__(_AtRandom(NetworkProblem(load_network(network))), seed, action)


class _AtRandom(Scheduler):
    """This rule fills the channels, and then leaves each idle as often as the budget needs."""

    def choose(
        self, state: State, backlog: Array, memory: Array, random: np.random.Generator
    ) -> tuple[Array, Array]:
        shape = self.layout.shape(state)
        actions = senders_of(self.problem.definition, 1 - random.random(shape))
        actions = actions * (random.random(shape) < _affordable_share(self.problem))
        if self.layout.has_choices:
            allowed = self.layout.allowed(state)
            draws = allowed * (1 - random.random(allowed.shape))
            actions = actions * allowed.any(axis=-1) * (draws.argmax(axis=-1) + 1)
        return actions, memory

    def exact_averages(self, *, quick: bool = False) -> Averages:
        rate = _affordable_share(self.problem) * self.layout.most_senders / self.problem.n_links
        return self.summed_averages(lambda link: _at_rate(link, rate), quick)


def _at_rate(member: Source, rate: float) -> Tables:
    """Return the rule that acts with the same probability in every state of a source."""
    return Tables(member.problem, member.at_rate(rate))


def _lowest_active(layout: Layout, state: State) -> PerCopy:
    """Return each source's lowest allowed action other than 0, or else 0."""
    if not layout.has_choices:
        return 1
    allowed = layout.allowed(state)
    return allowed.any(axis=-1) * (allowed.argmax(axis=-1) + 1)


def _affordable_share(problem: Problem) -> float:
    """Return the share of the channels that the budget pays for, if all links use them equally.

    Each model is taken to spend the most that it can.
    """
    if problem.budget is None or problem.definition.exactly:
        return 1.0
    layout = layout_of(problem.definition)
    most = layout.most_senders * layout.per_link([one.most_spent for one in layout.members]).mean()
    spare = max(problem.budget - layout.most_passive, 0.0)
    return min(spare / most, 1.0) if most else 1.0

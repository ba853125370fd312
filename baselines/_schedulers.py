"""A network's agents that know nothing of the costs. They keep the channels and any budget.

Each takes `action=`, as the environment does, if its actions are not to be of the default kind.
"""

import numpy as np

from goal_env._errors import NoExactChain
from goal_env._evaluation.agent import RuleAgent
from goal_env._evaluation.rules import Automaton, Tables
from goal_env._evaluation.schedulers import Scheduler
from goal_env._model.actions import as_integers, by_action, highest_positive
from goal_env._model.state import State
from goal_env._problems.base import Averages
from goal_env._problems.link import LinkProblem
from goal_env._problems.network import NetworkProblem
from goal_env._storage.networks import NetworkLike, load_network
from goal_env._types import Array

_LONGEST_PERIOD = 10**5  # A longer pattern of turns is simulated.


class MaxAge(RuleAgent):
    """Sends the links with the greatest ages. For one without, it is how long it has been wrong."""

    def __init__(self, network: NetworkLike, *, action: str | None = None) -> None:
        super().__init__(_OldestFirst(NetworkProblem(load_network(network))), action=action)


class _OldestFirst(Scheduler):
    """Under a budget it sends only while it has little debt."""

    def __init__(self, problem: NetworkProblem) -> None:
        super().__init__(problem)
        self._ageless = self.layout.per_link([link.age is None for link in self.layout.kinds])
        self.reads_queue = problem.budget is not None

    def first_memory(self, shape: tuple[int, ...], random: np.random.Generator) -> Array:
        """The memory is the number of slots for which each link without an age has been wrong."""
        return np.zeros(shape, int)

    def choose(
        self, state: State, backlog: Array, memory: Array, random: np.random.Generator
    ) -> tuple[Array, Array]:
        memory = (memory + 1) * (self._ageless & (state.source != state.estimate))
        ages = state.age + memory
        if (budget := self.problem.budget) is not None:
            most_debt = budget + self.problem.most_spent if budget else 0
            ages = ages * (backlog < most_debt)[:, None]
        return self._oldest(state, ages), memory

    def _oldest(self, state: State, ages: Array) -> Array:
        return highest_positive(ages * self.layout.can_send(state), self.channels)

    def exact_averages(self, *, quick: bool = False) -> Averages:
        if self.reads_queue or self._ageless.any():
            raise NoExactChain
        return self.joint_averages(lambda state, _: self._oldest(state, state.age))


class RoundRobin(RuleAgent):
    """Serves the links in turn, as fast as the channels and the budget allow."""

    def __init__(self, network: NetworkLike, *, action: str | None = None) -> None:
        super().__init__(_InTurn(NetworkProblem(load_network(network))), action=action)


class _InTurn(Scheduler):
    """Its memory is the number of slots so far."""

    def __init__(self, problem: NetworkProblem) -> None:
        super().__init__(problem)
        self._sends_per_slot = _affordable_share(problem) * self.layout.most_senders

    def choose(
        self, state: State, backlog: Array, memory: Array, random: np.random.Generator
    ) -> tuple[Array, Array]:
        links, pace = self.problem.n_links, self._sends_per_slot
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
            lambda link: Automaton(link, by_action(sends * 1), after), quick
        )


class RandomScheduling(RuleAgent):
    """Gives the channels to links drawn at random, as often as the budget pays for."""

    def __init__(
        self, network: NetworkLike, *, action: str | None = None, seed: int | None = None
    ) -> None:
        super().__init__(_AtRandom(NetworkProblem(load_network(network))), seed, action)


class _AtRandom(Scheduler):
    """It fills the channels, and then leaves each idle as often as the budget needs."""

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
    return Tables(link, np.full_like(link.definition.cost, rate))


def _affordable_share(problem: NetworkProblem) -> float:
    """Return the share of the channels that the budget pays for, if all links use them equally."""
    if problem.budget is None:
        return 1.0
    layout = problem.layout
    return min(problem.budget / (layout.most_senders * layout.sample_costs.mean()), 1.0)

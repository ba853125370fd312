"""Policies that are given as data, so that all about them is known: tables and automata."""

import copy
from abc import abstractmethod
from typing import Any, Self

import numpy as np

from goal_env._errors import InputError
from goal_env._model.dynamics import can_send
from goal_env._model.policies import as_mixture, spread_over
from goal_env._model.scenario import Scenario
from goal_env._model.state import State
from goal_env._policies.base import Policy, own_generator
from goal_env._solvers.memory import MemoryChain
from goal_env._solvers.occupancy import Occupancy, table_occupancy, weighted
from goal_env._types import Array


class Rule(Policy):
    """Its steps take numbers or batches. Coins are uniform on [0, 1)."""

    @abstractmethod
    def first_memory(self, coin: Any) -> Any: ...

    @abstractmethod
    def sends(self, memory: Any, state: State, coin: Any) -> Any: ...

    @abstractmethod
    def next_memory(self, memory: Any, sent: Any, moved: Any) -> Any:
        """`sent` is whether a packet left, and `moved` whether the source then did."""

    @abstractmethod
    def _spread(self) -> None:
        """Fit the tables to the scenario's states."""

    def in_scenario(self, scenario: Any) -> Self:
        """The same rule in another scenario. One made for a plain link ignores any parts."""
        if not isinstance(scenario, Scenario):
            raise InputError("the agent was made for a single link, not a network")
        own, other = self.scenario._space.sizes, scenario._space.sizes
        if own["source"] != other["source"]:
            raise InputError(
                f"the agent was made for {own['source']} states, not {other['source']}"
            )
        if self.scenario._parts and own != other:
            raise InputError(f"the agent was made for a link with the states {own}, not {other}")
        moved = copy.copy(self)
        Policy.__init__(moved, scenario)
        moved._spread()
        return moved

    def actor(self, seed: int) -> "RuleActor":
        return RuleActor(self, own_generator(seed))


class RuleActor:
    """Each row of a batch has a memory of its own, which starts afresh if the batch is resized."""

    def __init__(self, rule: Rule, random: np.random.Generator) -> None:
        self._rule, self.random = rule, random
        self.shape: tuple[int, ...] | None = None

    def __call__(self, state: State, queue: Any = None, fresh: Any = None) -> Any:
        rule, source = self._rule, state.source
        coins = self.random.random((2, *np.shape(source)))
        if self.shape != np.shape(source):
            memory = rule.first_memory(coins[0])
        else:
            memory = rule.next_memory(self._memory, self._sent, source != self._source)
            if fresh is not None:
                if np.size(fresh) != np.size(source):
                    raise InputError("episode_start needs one flag for each observation")
                memory = np.where(
                    np.reshape(fresh, np.shape(source)), rule.first_memory(coins[0]), memory
                )
        self._memory: Any = memory
        self._source: Any = source
        self._sent: Any = rule.sends(memory, state, coins[1]) & can_send(rule.scenario, state)
        self.shape = np.shape(source)
        return self._sent


class Automaton(Rule):
    """A policy with finitely many memory states. It starts in m with probability `start[m]`.

    It sends by the table `send[m]`, then goes to `after[m, packet sent, source moved]`.
    """

    def __init__(self, scenario: Scenario, send: Array, after: Array, start: Any = (1.0,)) -> None:
        super().__init__(scenario)
        self.send, self.after, self.start = send, after, np.array(start)
        self._spread()

    def _spread(self) -> None:
        self.send = spread_over(self.send, self.scenario._space, leading=1)

    def first_memory(self, coin: Any) -> Any:
        return np.searchsorted(np.cumsum(self.start)[:-1], coin, side="right")

    def sends(self, memory: Any, state: State, coin: Any) -> Any:
        return coin < self.send[(memory, *self.scenario._space.parts(state))]

    def next_memory(self, memory: Any, sent: Any, moved: Any) -> Any:
        return self.after[memory, 1 * sent, 1 * moved]

    def occupancy(self) -> Occupancy:
        if all(np.array_equal(table, self.send[-1]) for table in self.send):
            return table_occupancy(self.scenario, self.send[0])
        return MemoryChain(self.scenario, self.send, self.after, self.start).occupancy()


class Tables(Automaton):
    """A table, or a `Mixture`: an automaton that keeps the memory that it starts with."""

    def __init__(self, scenario: Scenario, policy: Any) -> None:
        mixture = as_mixture(policy, scenario._space)
        count = len(mixture.tables)
        stay = np.broadcast_to(np.arange(count)[:, None, None], (count, 2, 2))
        send = mixture.tables[0][None] if count == 1 else np.array(mixture.tables)
        super().__init__(scenario, send, stay, mixture.weights)

    def occupancy(self) -> Occupancy:
        return weighted([table_occupancy(self.scenario, table) for table in self.send], self.start)

    def table(self) -> Array | None:
        return self.send[0] if len(self.send) == 1 else None

"""Policies that are known only by asking them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from goal_env._model.interfaces import Interface
from goal_env._model.kernel import kernel_of
from goal_env._model.state import State
from goal_env._policies.base import Actor, Policy, own_generator
from goal_env._policies.rules import Automaton
from goal_env._solvers.memory import Lattice, NoExactChain, check_size, share_of_limits
from goal_env._solvers.occupancy import Occupancy, table_occupancy
from goal_env._types import Array

#: From states and backlogs to send probabilities.
Chances = Callable[[State, Any], Any]
_BATCH_ENTRIES = 2**22
_MOST_QUESTIONS = 2**23  # observations put to a policy to learn its tables
_MOST_REMEMBERED = 2**21  # answers, in a simulation
_THRESHOLD_STEPS = 401


class Unpredictable(Policy):
    """One that may answer differently when asked again, so that it can only be simulated."""

    def __init__(self, interface: Interface, chances: Chances, batched: bool = True) -> None:
        super().__init__(interface.problem, interface.encoding.queue_limit)
        self.interface, self.chances, self.batched = interface, chances, batched

    def actor(self, seed: int) -> Actor:
        random = own_generator(seed)
        return lambda state, queue: drawn(self.chances(state, queue), random)


def drawn(chances: Any, random: np.random.Generator) -> Any:
    return random.random(getattr(chances, "shape", None)) < chances


class Reactive(Unpredictable):
    """A link's, whose chance of sending depends on the present observation alone."""

    is_function_of_queue = True

    def send_probabilities(self, state: State, queue: Array) -> Array:
        return self.chances(state, queue)

    def tables(self, backlogs: Array) -> Array:
        """A table for each backlog. It is not asked about states that cannot be reached."""
        space = self.scenario._space
        asked = (
            kernel_of(self.scenario).reachable if self.scenario._parts else np.arange(space.size)
        )
        tables, total = np.zeros((len(backlogs), space.size)), len(backlogs) * len(asked)
        width = np.size(self.interface.encoding.one(State(0, 0), 0.0))
        at_once = max(_BATCH_ENTRIES // (width + 256), 1)
        for first in range(0, total, at_once):
            level, place = np.divmod(np.arange(first, min(first + at_once, total)), len(asked))
            tables[level, asked[place]] = self.chances(space.at(asked[place]), backlogs[level])
        return tables.reshape(-1, *space.shape)

    def occupancy(self) -> Occupancy:
        scenario = self.scenario
        lattice = Lattice.of(scenario.sample_cost, scenario.budget, self.queue_limit)
        levels = round(self.queue_limit / lattice.unit) + 1
        if levels * scenario._space.size > _MOST_QUESTIONS:
            raise NoExactChain
        some = self.tables(np.linspace(0, self.queue_limit, 9))
        if (some != some[0]).any():  # so it needs the whole chain: see first that there is room
            check_size(scenario, levels, lattice.arrival)
        tables = self.tables(np.linspace(0, self.queue_limit, levels))
        return Automaton(scenario, tables, lattice.steps(levels)).occupancy()

    def actor(self, seed: int) -> Actor:
        """On a lattice, each level of the queue is asked about once, when a run first meets it."""
        scenario, space = self.scenario, self.scenario._space
        try:
            lattice = Lattice.of(scenario.sample_cost, scenario.budget, self.queue_limit)
        except NoExactChain:
            return super().actor(seed)
        # A rough score's short run would not repay whole tables of a large link.
        rows = int(share_of_limits() ** 2 * _MOST_REMEMBERED) // space.size
        if rows < 8 * lattice.arrival:
            return super().actor(seed)
        random, top = own_generator(seed), round(self.queue_limit / lattice.unit)
        row_of, known = np.full(top + 1, -1), np.empty((min(rows, top + 1), space.size), np.float32)

        def act(state: State, queue: Array) -> Array:
            level = np.rint(queue / lattice.unit).astype(int)
            if row_of[level].min() < 0:
                new, used = np.unique(level[row_of[level] < 0]), row_of.max() + 1
                if used + len(new) > len(known):
                    return drawn(self.chances(state, queue), random)
                row_of[new] = np.arange(used, used + len(new))
                known[row_of[new]] = self.tables(new * lattice.unit).reshape(len(new), -1)
            return drawn(known[row_of[level], space.index(state)], random)

        return act

    def queue_thresholds(self) -> tuple[Array, float]:
        thresholds = np.full(self.scenario._space.shape, np.inf)
        for backlog in np.linspace(self.queue_limit, 0, _THRESHOLD_STEPS):
            thresholds[self.tables(np.array([backlog]))[0] <= 0.5] = backlog
        return thresholds, self.queue_limit


class QueueBlind(Reactive):
    """One that is known not to read the queue, so that one table says all."""

    def __init__(self, asked: Reactive, table: Array) -> None:
        space = asked.scenario._space
        super().__init__(asked.interface, lambda s, _: table[space.parts(s)])
        self._table, self.reads_queue = table, False

    def occupancy(self) -> Occupancy:
        return table_occupancy(self.scenario, self._table)

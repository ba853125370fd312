"""Users' policies, which are known only by asking them. `functions.py` decides which kind fits."""

import math
from typing import Any, Protocol

import numpy as np

from goal_env._core.actions import drawn
from goal_env._core.encodings import Encoding
from goal_env._core.policy import RUNS_IN_TURN, Actor, Policy, own_generator
from goal_env._core.problem import Averages, Decide, Problem
from goal_env._core.state import State
from goal_env._core.tabular import TabularProblem
from goal_env._evaluation.memory_chain import Lattice, MemoryChain, check_chain_size
from goal_env._support.errors import NoExactChain
from goal_env._support.progress import stage
from goal_env._support.types import Array, PerCopy

_BATCH_ENTRIES = 2**22  # The observations in one question have about this many entries.
_MOST_QUESTIONS = 2**23  # A policy is asked about at most this many observations for its tables.
_MOST_REMEMBERED = 2**23  # A simulation keeps at most this many answers.
_BLOCK = 128  # It asks about this many levels of the queue at a time.
_THRESHOLD_STEPS = 401
_SINGLE_PRECISION = 1e-4  # A neural network's output may differ by this much between batches.


class HasMemory(NoExactChain):
    """A policy has given another answer when it was asked again. `policy` can simulate it."""

    def __init__(self, policy: Policy) -> None:
        self.policy = policy


class _Restarts(Protocol):
    """What a simulation needs of a `Caller`."""

    memory: Any

    def restart(self, seed: int) -> None: ...


class Function(Policy):
    """An agent that may answer differently when asked again, so that it can only be simulated.

    It is shown observations, and so the environment's own queue.
    """

    encoding: Encoding

    def __init__(
        self,
        problem: Problem,
        encoding: Encoding,
        ask: Decide,
        *,
        batched: bool = True,
        caller: _Restarts | None = None,
    ) -> None:
        super().__init__(problem, problem.constraints.queue(encoding.queue_limit))
        self.encoding, self.batched, self.has_table = encoding, batched, not encoding.shows_past
        self.ask, self.gives_probabilities = ask, problem.actions().answers_are_probabilities
        self.reads_queue, self._caller = problem.budget is not None, caller

    @property
    def memory(self) -> object:
        return self._caller and self._caller.memory

    def actions_of(self, answer: Array, random: np.random.Generator) -> PerCopy:
        """Return the actions that an answer stands for."""
        if not self.gives_probabilities:
            return answer
        return _plain(drawn(answer, random.random(answer.shape[:-1] or None)))

    def actor(self, seed: int) -> Actor:
        if self._caller:
            self._caller.restart(seed)
        random = own_generator(seed)
        return lambda state, backlog: self.actions_of(self.ask(state, backlog), random)


class Memoryless(Function):
    """A function of the present observation alone, which can be asked about any state."""

    has_memory = False
    #: Whether it has to be asked about each row of a batch in turn, so that runs are dear.
    is_asked_row_by_row = False
    #: What is simulated if it turns out to have a memory. None if it is known to have none.
    otherwise: Policy | None = None
    _table: Array | None = None
    _known: "_KnownAnswers | None" = None

    @property
    def runs(self) -> int:
        return min(super().runs, RUNS_IN_TURN) if self.is_asked_row_by_row else super().runs

    @property
    def is_slow(self) -> bool:
        return self.is_asked_row_by_row and not self.has_table

    def decisions(self, state: State, backlog: PerCopy) -> Array:
        return self.ask(state, backlog)

    def tables(self, backlogs: Array) -> Array:
        """Return its table at each of these backlogs."""
        if not self.has_table:
            raise NoExactChain
        width = math.prod(self.encoding.space().shape or ())
        return self.problem.tabulate(self.ask, backlogs, max(_BATCH_ENTRIES // (width + 256), 1))

    def table_when_empty(self) -> Array:
        """Return its table at the backlog 0."""
        return self.tables(self.queue.first_backlogs(1))[0]

    def ignore_queue(self, table: Array) -> None:
        """Declare that it acts by this one table, whatever the backlog."""
        self._table, self.reads_queue = table, False
        if isinstance(problem := self.problem, TabularProblem):
            self.ask = lambda state, _: table[problem.space.coordinates(state)]

    def exact_averages(self, *, quick: bool = False) -> Averages:
        problem = self.problem
        if not self.reads_queue:
            table = self.table_when_empty() if self._table is None else self._table
            return problem.table_averages(table)
        if not isinstance(problem, TabularProblem):
            raise NoExactChain
        lattice, limit = Lattice.of(problem, self.queue), self.queue.limit
        levels = lattice.level(limit) + 1
        if levels * problem.space.size > _MOST_QUESTIONS:
            raise NoExactChain
        some = self.tables(np.linspace(0, limit, 9))
        if (some != some[0]).any():  # It needs the whole chain, so see first that there is room.
            check_chain_size(problem, levels, lattice, quick)
        stage("asking about every state")
        tables = self.tables(backlogs := np.linspace(0, limit, levels))
        if self.otherwise is not None and not same(self.tables(backlogs), tables):
            raise HasMemory(self.otherwise)
        if (tables == tables[0]).all():
            return problem.table_averages(tables[0])
        check_chain_size(problem, levels, lattice, quick)
        chain = MemoryChain(problem, tables, lattice.next_level(0, levels), np.ones(1), lattice)
        return problem.averages(chain.solve()[0])

    def actor(self, seed: int) -> Actor:
        problem, random = self.problem, own_generator(seed)
        if not (self.reads_queue and self.has_table and isinstance(problem, TabularProblem)):
            return super().actor(seed)
        try:  # Runs that are added later meet the same states, so all actors share the answers.
            answers = self._known or _KnownAnswers(self, problem, Lattice.of(problem, self.queue))
        except NoExactChain:
            return super().actor(seed)
        self._known = answers
        return lambda state, backlog: self.actions_of(answers(state, backlog), random)

    def queue_thresholds(self) -> tuple[Array, float]:
        thresholds = np.array(np.inf)
        for backlog in np.linspace(self.queue.limit, 0, _THRESHOLD_STEPS):
            is_silent = self.tables(np.array([backlog]))[0, ..., 0] >= 0.5
            thresholds = np.where(is_silent, backlog, thresholds)
        return thresholds, self.queue.limit


class _KnownAnswers:
    """A memoryless policy's answers on a lattice, which are kept so that it is asked less often.

    When a run meets a new pair of state and level, the policy is asked about that state at a whole
    block of levels. That is done only as far as the runs' own questions would have paid for it.
    """

    def __init__(self, policy: Memoryless, problem: TabularProblem, lattice: Lattice) -> None:
        self._ask, self._space, self._unit = policy.ask, problem.space, lattice.unit
        self._top = lattice.level(policy.queue.limit)
        blocks = (self._top // _BLOCK + 1) * problem.space.size
        if blocks > _MOST_REMEMBERED:
            raise NoExactChain
        self._row_of_block, self._rows_used = np.full(blocks, -1, np.int32), 0
        rows = min(blocks, _MOST_REMEMBERED // _BLOCK)
        self._answers = np.empty((rows, _BLOCK, problem.n_actions))
        self._questions_paid_for = 2**14

    def __call__(self, state: State, backlog: Array) -> Array:
        block, within = np.divmod(np.rint(backlog / self._unit).astype(int), _BLOCK)
        block = block * self._space.size + self._space.index(state)
        self._questions_paid_for += 2 * len(backlog)
        if (rows := self._row_of_block[block]).min() < 0:
            new = np.unique(block[rows < 0])
            used = self._rows_used + len(new)
            if used > len(self._answers) or used * _BLOCK > self._questions_paid_for:
                return self._ask(state, backlog)
            first_level, index = np.divmod(new, self._space.size)
            levels = np.minimum(first_level[:, None] * _BLOCK + np.arange(_BLOCK), self._top)
            answers = self._ask(self._space.at(index.repeat(_BLOCK)), levels.ravel() * self._unit)
            self._answers[self._rows_used : used] = answers.reshape(len(new), _BLOCK, -1)
            self._row_of_block[new], self._rows_used = np.arange(self._rows_used, used), used
            rows = self._row_of_block[block]
        return self._answers[rows, within]


def same(first: Array, second: Array) -> bool:
    """Return whether two answers are equal, but for rounding."""
    return bool(np.abs(np.subtract(first, second)).max() <= _SINGLE_PRECISION)


def _plain(action: PerCopy) -> PerCopy:
    """Return a single action as a Python integer, with which a single run is quicker."""
    return action.item() if isinstance(action, np.generic) else action

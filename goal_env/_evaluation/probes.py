"""Experiments on a user's policy. They only measure, and `functions.py` draws the conclusions.

There are two kinds: asking it again, to see whether it repeats its answers; and noting which
entries of an observation it reads. It is only ever given true observations, so it may keep them,
print them or hand them on.
"""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any, TypeAlias

import numpy as np

from goal_env._core.dynamics import Rollouts, one_backlog
from goal_env._core.encodings import Encoding
from goal_env._core.policy import simulated_runs
from goal_env._core.problem import Problem
from goal_env._core.state import State, one_copy, select
from goal_env._evaluation.black_boxes import Function, Memoryless, same
from goal_env._evaluation.snapshots import snapshot
from goal_env._support.errors import NoExactChain
from goal_env._support.types import Array, PerBudget

#: A batch of states, with a backlog for each.
Sample: TypeAlias = tuple[State, Array]

_STRETCH = 16  # It acts for this many slots, and is then asked about them again.
_ROUNDS = 24  # A fair coin in one state passes so many rounds once in 17 million times.
_QUESTIONS = 2**15  # A small table is asked for more often, to make about this many entries.


# Asking it again.


def sample_states(problem: Problem, encoding: Encoding) -> Sample:
    """Return states and backlogs that runs really meet, from light senders to heavy ones."""
    copies, generator = simulated_runs(problem), np.random.default_rng(0)
    queue, actions = problem.constraints.queue(encoding.queue_limit), problem.actions()
    rollouts = Rollouts(problem.dynamics(copies), queue, generator.spawn(copies))
    rates = generator.random(copies) ** 3
    if problem.budget is not None:
        rollouts.backlog[1::2] = generator.random(rollouts.backlog[1::2].shape) * queue.limit
    for _ in range(40):
        rollouts.step(actions.at_random(generator, rates))
    return rollouts.state, rollouts.backlog


def rows_of(state: State, backlog: Array) -> Iterator[tuple[State, PerBudget]]:
    """Yield the rows of a batch as single runs have them."""
    return ((one_copy(state, row), one_backlog(backlog, row)) for row in range(len(backlog)))


def repeats_itself(policy: Function, n_steps: int) -> bool:
    """Let it act, and ask it about the same observations again in another order.

    One that draws its own actions, or has a memory, soon gives another answer.
    """
    generator, copies = np.random.default_rng(0), simulated_runs(policy.problem)
    runs = policy.rollouts(generator.spawn(copies)) if policy.batched else policy.rollout(generator)
    for _ in range(0, n_steps, _STRETCH):
        answers = []
        for _ in range(_STRETCH):
            answer = policy.ask(runs.state, runs.backlog)
            answers.append((runs.state, runs.backlog, answer))
            runs.step(policy.actions_of(answer, generator))
        for state, backlog, answer in reversed(answers):
            if policy.batched:
                order = generator.permutation(copies)
                state, backlog, answer = select(state, order), backlog[order], answer[order]
            if not same(policy.ask(state, backlog), answer):
                return False
    return True


def leaves_no_trace(holder: object, policy: Function, sample: Sample) -> bool:
    """Return whether one question leaves `holder` the same, whatever was asked before it.

    What only the last call leaves behind, such as a network's last output, is no trace. Nor is a
    cache that has filled. Several questions are tried, since one may happen to clear a memory.
    """
    state, backlog = sample

    def ask_all() -> None:
        for question in [sample] if policy.batched else rows_of(*sample):
            policy.ask(*question)
        if isinstance(policy, Memoryless):
            with suppress(NoExactChain):
                policy.table_when_empty()

    ask_all()
    for row in range(4):
        rows, snapshots = np.roll(np.arange(len(backlog)), row), set()
        question = select(state, rows), backlog[rows]
        for times in range(3):
            if times == 2 and row == 0:
                ask_all()
            policy.ask(*(question if policy.batched else next(rows_of(*question))))
            snapshots.add(snapshot(holder))
        if len(snapshots) > 1:
            return False
    return True


def repeats_in_every_state(policy: Memoryless) -> bool:
    """Ask it again and again about every state, which includes those that runs hardly ever meet.

    An agent that has to be asked about each row in turn is asked just `_ROUNDS` times.
    """
    backlogs = np.linspace(0, policy.queue.limit, 3 if policy.reads_queue else 1)
    try:
        first = policy.tables(backlogs)
    except NoExactChain:  # It will be simulated, and asked anew in each slot.
        return True
    copies = 1 if policy.is_asked_row_by_row else max(_QUESTIONS // (_ROUNDS * first.size), 1)
    rounds = (policy.tables(np.concatenate([backlogs] * copies)) for _ in range(_ROUNDS))
    return all(same(tables.reshape(copies, *first.shape), first) for tables in rounds)


# Which entries of an observation it reads.


def _reading_all(name: str) -> Any:
    """The method of `dict` that has this name, noting that every entry is read."""

    def noted(self: "WatchedDict", *arguments: object) -> object:
        self._read.update(dict.keys(self))
        return getattr(dict, name)(self, *arguments)

    return noted


class WatchedDict(dict[str, object]):
    """A dict observation that adds to `read` the keys of the entries that are read."""

    #: It adds this if it is looped over, or if its length or an array's attribute is asked for.
    AS_ARRAY = object()

    def __init__(self, entries: Mapping[str, object], read: set[object] | None = None) -> None:
        super().__init__(entries)
        self._read = set() if read is None else read  # A library may build another of this type.

    def __getitem__(self, key: str) -> object:
        self._read.add(key)
        return super().__getitem__(key)

    def get(self, key: str, default: object = None) -> object:
        self._read.add(key)
        return super().get(key, default)

    def __iter__(self) -> Iterator[str]:
        """Having this method also makes `dict(x)` and `**x` read through `__getitem__`."""
        self._read.add(self.AS_ARRAY)
        return super().__iter__()

    def __len__(self) -> int:
        self._read.add(self.AS_ARRAY)
        return super().__len__()

    def __getattr__(self, name: str) -> object:
        self._read.add(self.AS_ARRAY)
        raise AttributeError(f"'dict' object has no attribute {name!r}")

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return dict, (list(self.items()),)

    items, values, copy = map(_reading_all, ("items", "values", "copy"))
    pop, popitem, setdefault = map(_reading_all, ("pop", "popitem", "setdefault"))
    __eq__, __ne__, __repr__ = map(_reading_all, ("__eq__", "__ne__", "__repr__"))

"""Experiments on a user's policy. They only measure, and `inference.py` draws the conclusions.

There are two kinds: asking it again, to see whether it repeats its answers; and noting which
entries of an observation it reads. It is only ever given true observations, so it may keep them,
print them or hand them on.
"""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from goal_env._core.dynamics import Rollouts, one_backlog
from goal_env._core.encodings import Encoding
from goal_env._core.policy import simulated_runs
from goal_env._core.problem import Problem
from goal_env._core.state import State, one_copy, select
from goal_env._errors import NoExactChain
from goal_env._evaluation.black_boxes import Function, Memoryless, Predictor, same
from goal_env._evaluation.snapshots import snapshot
from goal_env._progress import progress
from goal_env._types import Array, PerBudget, PerCopy

#: A batch of states, with a backlog for each.
Sample: TypeAlias = tuple[State, Array]

_ROUNDS = 24  # A fair coin in one state passes so many rounds once in 17 million times.
_MOST_COMPARED = 2**22  # This many entries of answers are kept at a time, to be compared.


# Asking it again.


def sample_states(problem: Problem, encoding: Encoding) -> Sample:
    """Return states and backlogs that runs really meet, from light senders to heavy ones."""
    copies, generator = simulated_runs(problem), np.random.default_rng(0)
    queue, actions = problem.queue(encoding.queue_limit), problem.actions()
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


def choose_batching(policy: Predictor) -> Predictor:
    """Let an agent be given batches if it can take them, and single observations if not."""
    sample = sample_states(policy.problem, policy.encoding)
    try:
        policy.actor(0)(*sample)
    except Exception as error:  # The user's code is given what it may not expect.
        policy.batched = False
        try:
            policy.actor(0)(*next(rows_of(*sample)))
        except Exception:
            raise error from None
    return policy


def repeats_itself(policy: Function, slots: int) -> bool:
    """Let it act, and ask it about the same observations again in another order.

    One that draws its own actions, or has a memory, soon gives another answer.
    """
    generator, copies = np.random.default_rng(0), simulated_runs(policy.problem)
    runs = policy.rollouts(generator.spawn(copies)) if policy.batched else policy.rollout(generator)
    entries = np.size(runs.backlog) * policy.problem.n_links
    longest = int(np.clip(_MOST_COMPARED // entries, 16, 1024))
    first: list[tuple[State, PerCopy, Array]] = []
    done, stretch = 0, 16
    while done < slots:
        answers = []
        for _ in range(stretch):
            answer = policy.ask(runs.state, runs.backlog)
            answers.append((runs.state, runs.backlog, answer))
            runs.step(policy.actions_of(answer, generator))
        for state, backlog, answer in reversed(first + answers):
            if policy.batched:
                order = generator.permutation(copies)
                state, backlog, answer = select(state, order), backlog[order], answer[order]
            if not same(policy.ask(state, backlog), answer):
                return False
        first, done, stretch = first or answers, done + stretch, min(2 * stretch, longest)
        progress(done / slots)
    return True


def leaves_no_trace(function: object, policy: Function, use: Callable[[], object]) -> bool:
    """Return whether the same question leaves the function the same, after some `use` as before.

    That is tried with several questions, since one of them may happen to clear a memory.
    """
    state, backlog = sample_states(policy.problem, policy.encoding)
    for row in range(4):
        rows, snapshots = np.roll(np.arange(len(backlog)), row), []
        question = select(state, rows), backlog[rows]
        for _ in range(2):
            policy.ask(*(question if policy.batched else next(rows_of(*question))))
            snapshots.append(snapshot(function))
            use()
        if snapshots[0] != snapshots[1]:
            return False
    return True


def repeats_in_every_state(policy: Memoryless, questions: int) -> bool:
    """Ask it again and again about every state, which includes those that runs hardly ever meet.

    It is asked `_ROUNDS` times, and more within each round if so many `questions` allow that.
    """
    backlogs = np.linspace(0, policy.queue.limit, 3 if policy.reads_queue else 1)
    try:
        first = policy.tables(backlogs)
    except NoExactChain:  # It will be simulated, and asked anew in each slot.
        return True
    copies = max(questions // (_ROUNDS * first.size), 1)
    rounds = (policy.tables(np.concatenate([backlogs] * copies)) for _ in range(_ROUNDS))
    return all(same(tables.reshape(copies, *first.shape), first) for tables in rounds)


# Which entries of an observation it reads.


@dataclass
class Reads:
    """What a function has done with the dicts that it was given."""

    keys: set[str] = field(default_factory=set)
    #: Whether it took a dict's length, looped over it, or sought an array's attributes on it.
    as_array: bool = False


def _reading_all(name: str) -> Any:
    """The method of `dict` that has this name, noting that every entry is read."""

    def noted(self: "WatchedDict", *arguments: object) -> object:
        self._reads.keys.update(dict.keys(self))
        return getattr(dict, name)(self, *arguments)

    return noted


class WatchedDict(dict[str, object]):
    """A dict observation that notes in `reads` which of its entries are read."""

    def __init__(self, entries: Mapping[str, object], reads: Reads | None = None) -> None:
        super().__init__(entries)
        self._reads = reads or Reads()  # a library may build another of the same type

    def __getitem__(self, key: str) -> object:
        self._reads.keys.add(key)
        return super().__getitem__(key)

    def get(self, key: str, default: object = None) -> object:
        self._reads.keys.add(key)
        return super().get(key, default)

    def __iter__(self) -> Iterator[str]:
        """Having this method also makes `dict(x)` and `**x` read through `__getitem__`."""
        self._reads.as_array = True
        return super().__iter__()

    def __len__(self) -> int:
        self._reads.as_array = True
        return super().__len__()

    def __getattr__(self, name: str) -> object:
        self._reads.as_array = True
        raise AttributeError(f"'dict' object has no attribute {name!r}")

    def __reduce__(self) -> tuple[type, tuple[object]]:
        return dict, (list(self.items()),)

    items, values, copy = map(_reading_all, ("items", "values", "copy"))
    pop, popitem, setdefault = map(_reading_all, ("pop", "popitem", "setdefault"))
    __eq__, __ne__, __repr__ = map(_reading_all, ("__eq__", "__ne__", "__repr__"))

"""Experiments on a user's policy. They only measure, and `inference.py` draws the conclusions.

There are three kinds: watching it act, to see whether it repeats its answers; taking a snapshot of
all that it could remember; and noting which entries of an observation it reads. It is only ever
given true observations, so it may keep them, print them or hand them on.
"""

import datetime
import dis
import functools
import hashlib
import inspect
import io
import pickle
import random
import re
import sys
import threading
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from gc import get_referents
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from goal_env._evaluation.black_boxes import Function, Predictor
from goal_env._evaluation.policy import simulated_runs
from goal_env._model.dynamics import Rollouts
from goal_env._model.state import State, one_copy, select
from goal_env._observations.encodings import Encoding
from goal_env._problems.base import Problem
from goal_env._progress import progress
from goal_env._types import Array, PerCopy

#: A batch of states, with a backlog for each.
Sample: TypeAlias = tuple[State, Array]

_SINGLE_PRECISION = 1e-4  # A neural network's output may differ by this much between batches.
_TRACE_QUESTIONS = 8
_MOST_COMPARED = 2**22  # This many entries of answers are kept at a time, to be compared.


# Watching it act.


def same(first: Array, second: Array) -> bool:
    """Return whether two answers are equal, but for rounding."""
    return bool(np.abs(np.subtract(first, second)).max() <= _SINGLE_PRECISION)


def sample_states(problem: Problem, encoding: Encoding) -> Sample:
    """Return states and backlogs that runs really meet, from light senders to heavy ones."""
    copies, generator = simulated_runs(problem), np.random.default_rng(0)
    queue, actions = problem.queue(encoding.queue_limit), problem.actions()
    rollouts = Rollouts(problem.dynamics(copies), queue, generator.spawn(copies))
    rates = generator.random(copies) ** 3
    if problem.budget is not None:
        rollouts.backlog[1::2] = generator.random(copies // 2) * queue.limit
    for _ in range(40):
        rollouts.step(actions.at_random(generator, rates))
    return rollouts.state, rollouts.backlog


def rows_of(state: State, backlog: Array) -> Iterator[tuple[State, float]]:
    """Yield the rows of a batch as single runs have them."""
    return ((one_copy(state, row), own) for row, own in enumerate(backlog.tolist()))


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


# A snapshot of all that it could remember.

# These keep no policy's memory in their own globals and classes, so those are not searched.
# Their objects and closures are searched like any others.
_STATELESS_PACKAGES = sys.stdlib_module_names | {
    "goal_env",
    "gymnasium",
    "numpy",
    "pandas",
    "sb3_contrib",
    "scipy",
    "stable_baselines3",
    "torch",
}
_PLAIN_VALUES = (type(None), bool, int, float, complex, str, bytes)
# All the state of these is in the objects that they refer to.
_HOLDERS = (list, tuple, set, frozenset, types.CellType, property, staticmethod, classmethod)
# These cannot be looked into, but are no place for a policy's memory either.
_WITHOUT_MEMORY = (
    types.CodeType,
    re.Pattern,
    random.SystemRandom,
    io.TextIOWrapper,
    type(threading.Lock()),
    type(threading.RLock()),
    type(datetime.datetime_CAPI),  # This is the type of capsules.
)
_MOST_OBJECTS = 300_000


class Snapshot(NamedTuple):
    """A digest of all that a function could remember."""

    digest: bytes
    #: False if something could not be looked into, so that a change might not show.
    complete: bool


def snapshot(function: object) -> Snapshot:
    """Take a snapshot, with which to see whether calling the function changes anything.

    It covers what the function closes over, the globals and modules that it names, the object that
    it is bound to, all that those refer to in turn, and the global random generators. The nearest
    objects come first, in case there are too many. Where the code is installed plays no part.

    A change does not prove a memory, since a cache or a log changes too. It only says that the
    function needs a closer look.
    """
    torch = sys.modules.get("torch")
    generators = random.getstate(), np.random.get_state(legacy=False)  # noqa: NPY002
    digest, complete = hashlib.blake2b(), True
    # The list keeps every object alive, so that no two have the same id.
    found: list[object] = [function, pickle.dumps(generators), torch and torch.get_rng_state()]
    places: dict[int, int] = {}
    for item in found:
        if type(item) in _PLAIN_VALUES:
            digest.update(pickle.dumps(item))
        elif id(item) in places:
            digest.update(b"@%d" % places[id(item)])
        elif len(found) > _MOST_OBJECTS:
            complete = False
        else:
            places[id(item)] = len(places)
            try:
                for part in _contents(item):
                    found.append(part)
            except Exception:  # any object may refuse to give its state, in any way
                complete = False
            digest.update(b"#%d" % len(found))
    return Snapshot(digest.digest(), complete)


def leaves_no_trace(function: object, policy: Function, sample: Sample) -> bool:
    """Return whether the same question leaves the function the same, whatever it was asked before.

    That is tried with several questions, each after several others, since one particular question
    may happen to clear a memory.
    """
    state, backlog = sample
    questions: list[tuple[State, PerCopy]]
    if policy.batched:
        orders = (np.roll(np.arange(len(backlog)), shift) for shift in range(_TRACE_QUESTIONS))
        questions = [(select(state, order), backlog[order]) for order in orders]
    else:
        questions = list(rows_of(state, backlog))
    seen: dict[int, Snapshot] = {}
    tried = range(0, len(questions), max(len(questions) // _TRACE_QUESTIONS, 1))
    for order in (range(len(questions)), reversed(range(len(questions)))):
        for number in order:
            policy.ask(*questions[number])
            if number in tried:
                now = snapshot(function)
                if not now.complete or seen.setdefault(number, now) != now:
                    return False
        repeats_itself(policy, 16)  # This gives a memory more to gather.
    return True


def _contents(item: object) -> Iterator[object]:
    """Yield the objects that make up this one's state. It raises if there may be more."""
    kind, torch = type(item), sys.modules.get("torch")
    if kind in _HOLDERS:
        yield from get_referents(item)
    elif kind is dict and isinstance(item, dict):
        yield from (*item, *item.values())
    elif isinstance(item, types.FunctionType):
        yield from (item.__closure__, item.__defaults__, item.__kwdefaults__, vars(item))
        if not _is_stateless(item.__globals__.get("__name__")):
            yield from _named_by(item)
    elif isinstance(item, types.ModuleType):
        if not _is_stateless(item.__name__):
            yield from _own_attributes(item)
    elif isinstance(item, type):
        if not _is_stateless(item.__module__):
            yield from (*item.__bases__, *_own_attributes(item))
    elif isinstance(item, np.ndarray) and not item.dtype.hasobject:
        yield hashlib.blake2b(np.ascontiguousarray(item).reshape(-1).view(np.uint8).data).digest()
    elif torch is not None and isinstance(item, torch.Tensor):
        yield item.detach().cpu().numpy()
    elif not isinstance(item, _WITHOUT_MEMORY):
        # Pickling shows what compiled code holds, and the collector what pickling leaves out.
        try:
            yield item.__reduce_ex__(4)[:3]
        finally:
            yield from get_referents(item)


def _is_stateless(module_name: object) -> bool:
    return str(module_name).partition(".")[0] in _STATELESS_PACKAGES


def _own_attributes(owner: type | types.ModuleType) -> Iterable[object]:
    """The data and methods of a class or a module, without the entries that Python adds."""
    return [
        value
        for name, value in vars(owner).items()
        if inspect.isfunction(value) or not name.startswith(("__", "_abc_"))
    ]


def _named_by(function: types.FunctionType) -> Iterator[object]:
    """Yield the globals that a function's code names, and the modules that it may import."""
    names: set[str] = set()
    codes = [function.__code__]
    for code in codes:
        names.update(code.co_names, (text for text in code.co_consts if isinstance(text, str)))
        codes += [inner for inner in code.co_consts if isinstance(inner, types.CodeType)]
    known = function.__globals__
    for name in sorted(names):
        if name in known and not name.startswith("__"):
            yield known[name]
        for module in (name, f"{known.get('__package__')}.{name}"):
            if module in sys.modules:
                yield sys.modules[module]


# Which entries of an observation it reads.

_WAYS_TO_LOCALS = {"locals", "vars", "eval", "exec", "_getframe", "currentframe"}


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


def ignores_its_argument(function: Callable[..., object]) -> bool:
    """Whether the function's code never mentions the observation. False if that cannot be told."""
    place = 0  # of the observation among the arguments
    if isinstance(function, functools.partial):
        place, function = len(function.args), function.func
    if not inspect.isroutine(function):
        function = function.__call__  # type: ignore[operator]
    place += inspect.ismethod(function)
    plain: Any = getattr(function, "__func__", function)
    if not inspect.isfunction(plain):
        return False
    code: types.CodeType = plain.__code__
    if _WAYS_TO_LOCALS & set(code.co_names):
        return False
    if place >= code.co_argcount:
        if not code.co_flags & inspect.CO_VARARGS:
            return False
        place = code.co_argcount + code.co_kwonlyargcount
    name = code.co_varnames[place]
    return not any(
        name in (step.argval if isinstance(step.argval, tuple) else (step.argval,))
        for step in dis.get_instructions(code)
    )

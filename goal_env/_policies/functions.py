"""A user's function, of one observation or of a batch, as the kind of policy that it really is.

Its figures are exact only if it always answers an observation in the same way. Until that is
known it is called in one way only, with batches of one size, since it may keep a memory of that
shape.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NoReturn, TypeVar

import numpy as np

from goal_env._errors import InputError, notice
from goal_env._model.encodings import DictEncoding
from goal_env._model.interfaces import TWO_OUTPUTS, Interface, LinkInterface, NotOnePerRow
from goal_env._model.network_encodings import NetworkDict
from goal_env._model.policies import probabilities
from goal_env._model.state import State, select
from goal_env._policies.footprint import footprint
from goal_env._policies.network_scoring import NetworkReactive
from goal_env._policies.reactive import Chances, QueueBlind, Reactive, Unpredictable
from goal_env._policies.witness import repeats_itself, same, sample_states
from goal_env._types import Array

_SHORT_WATCH = 200  # batches
T = TypeVar("T")
Sample = tuple[State, Array]


class _Calls:
    """The three ways in which a function may expect to be called."""

    def __init__(self, function: Callable[[Any], Any], interface: Interface) -> None:
        self.function, self.interface, self.encoding = function, interface, interface.encoding

    def _answer(self, observation: Any, count: int) -> Array:
        answer = self.function(observation)
        if isinstance(answer, tuple):
            raise InputError(
                "the policy returns a tuple: return only its first entry, or pass an agent itself "
                "and not its predict"
            )
        return self.interface.chances(answer, count)

    def single(self, state: State, queue: float) -> Any:
        return self.interface.first(self._answer(self.encoding.one(state, queue), 1))

    def batch(self, state: State, queue: Array) -> Array:
        return self._answer(self.encoding.batch(state, queue), len(queue))

    def batch_of_one(self, state: State, queue: float) -> Any:
        return self.interface.first(self.batch(self.interface.as_batch(state), np.array([queue])))

    def row_by_row(self, ask: Chances) -> Chances:
        return lambda *batch: np.array([ask(*row) for row in self.interface.rows(*batch)])


def function_policy(
    function: Callable[[Any], Any], interface: Interface, steps: int
) -> Unpredictable:
    """A function that changes anything when called is watched for as long as a simulation."""
    torch = sys.modules.get("torch")
    if torch is not None and isinstance(function, torch.nn.Module):
        function = _with_tensors(function, torch)
    calls, sample = _Calls(function, interface), sample_states(interface)
    before = footprint(function)
    ask, batched = _first_way(calls, sample)
    watched = Unpredictable(interface, ask, batched)
    if not repeats_itself(watched, _SHORT_WATCH * (1 if batched else 16)):
        return watched
    if (before is None or footprint(function) != before) and not repeats_itself(watched, steps):
        return watched
    _warn_if_no_entry_is_read(calls, sample)
    chances: Chances = calls.batch
    if not _takes_batches(calls, sample):
        chances = calls.row_by_row(calls.batch_of_one if batched else ask)
    elif not batched and not repeats_itself(Unpredictable(interface, chances), _SHORT_WATCH):
        return Unpredictable(interface, chances)
    if isinstance(interface, LinkInterface):
        return _link_policy(Reactive(interface, chances), calls, sample)
    return _network_policy(NetworkReactive(interface, chances), calls, sample)


def _with_tensors(module: Any, torch: Any) -> Callable[[Any], Any]:
    def call(observation: Any) -> Any:
        if isinstance(observation, dict):
            raise InputError(
                f'a torch module needs observation="one_hot" or "triple". {TWO_OUTPUTS}'
            )
        return module(torch.as_tensor(observation))

    return call


def _first_way(calls: _Calls, sample: Sample) -> tuple[Chances, bool]:
    """A way of calling that works, and whether it takes batches.

    One observation is tried first: a function meant for one may well accept a batch, and mix up
    its rows.
    """
    answered = 0
    try:
        for row in calls.interface.rows(*sample):
            calls.single(*row)
            answered += 1
        return calls.single, False
    except Exception as error:  # the user's code, given what it may not expect
        single_error = error
    try:
        calls.batch(*sample)
        return calls.batch, True
    except NotOnePerRow as error:
        if not np.shape(calls.function(calls.encoding.batch(*sample))):
            return calls.batch_of_one, False
        raise InputError(str(error)) from None
    except Exception as error:
        mixed_up = isinstance(error, ValueError | TypeError) and any(
            words in str(error) for words in ("is ambiguous", "scalar", "unhashable")
        )
        if answered or mixed_up or isinstance(single_error, InputError):
            raise single_error from None
        raise


def _takes_batches(calls: _Calls, sample: Sample) -> bool:
    """Whether it answers each row of a batch as it would a batch of that row alone."""
    state, queue = sample
    try:
        together = calls.batch(state, queue)
        for row in range(len(queue)):
            rows = np.full(len(queue), row)
            if not same(calls.batch(select(state, rows), queue[rows]), together[row]):
                return False
    except Exception:
        return False
    return True


class _Touched(BaseException):
    """Not an `Exception`, so that the user's own handlers let it through."""


class _Untouchable:
    """Stands in for a value, to see whether a function uses it."""

    def _touch(self, *_: Any, **__: Any) -> NoReturn:
        raise _Touched

    __getattr__ = __getitem__ = __iter__ = __len__ = __bool__ = __array__ = _touch
    __eq__ = __ne__ = __hash__ = __repr__ = __format__ = _touch


def _warn_if_no_entry_is_read(calls: _Calls, sample: Sample) -> None:
    """NumPy takes a dict for an array of one object, so `np.argmax(observation)` is always 0."""

    def answers(observation: Any) -> bool:
        with suppress(_Touched, Exception):
            np.asarray(calls.function(observation))  # to return an entry is to read it
            return True
        return False

    if not isinstance(calls.encoding, DictEncoding | NetworkDict):
        return
    hollow = dict.fromkeys(calls.encoding.batch(*sample), _Untouchable())
    if answers(hollow) and not answers(_Untouchable()):
        notice(
            "the policy is given a dict and reads none of its entries, so it always acts alike. "
            'If it expects an array, name the encoding, as in observation="features", or set '
            "policy.observation_space = env.observation_space"
        )


def _without_queue(
    calls: _Calls, sample: Sample, policy: Unpredictable, ask: Callable[[], T]
) -> T | None:
    """What `ask` finds out from the policy, unless it has to look at the queue to answer."""
    if not isinstance(calls.encoding, DictEncoding | NetworkDict):
        return None
    function, expected = calls.function, policy.chances(*sample)
    calls.function = lambda observation: function(observation | {"queue": _Untouchable()})
    try:
        return ask() if same(policy.chances(*sample), expected) else None
    except (_Touched, Exception):
        return None
    finally:
        calls.function = function


def _link_policy(policy: Reactive, calls: _Calls, sample: Sample) -> Reactive:
    """As one table if it never looks at the queue, which is exact on any budget."""
    with suppress(_Touched, Exception):
        constant = probabilities("a constant", calls.function(_Untouchable())).item()
        if same(constant, policy.chances(*sample)):
            return QueueBlind(policy, np.broadcast_to(constant, policy.scenario._space.shape))
    table = _without_queue(calls, sample, policy, lambda: policy.tables(np.zeros(1))[0])
    return policy if table is None else QueueBlind(policy, table)


def _network_policy(policy: NetworkReactive, calls: _Calls, sample: Sample) -> NetworkReactive:
    if policy.reads_queue:
        policy.known_averages = _without_queue(calls, sample, policy, policy.averages_at_no_backlog)
    return policy

"""A user's function, of one observation or of a batch, as the kind of policy that it really is.

Its figures are exact only if it always answers an observation in the same way. Until that is
known it is called in one way only, with batches of one size, since it may keep a memory of that
shape.
"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

import numpy as np

from goal_env._errors import InputError, notice
from goal_env._model.encodings import DictEncoding
from goal_env._model.interfaces import TWO_OUTPUTS, Interface, LinkInterface, NotOnePerRow
from goal_env._model.network_encodings import NetworkDict
from goal_env._model.state import State, select
from goal_env._policies.footprint import Footprint, footprint
from goal_env._policies.network_scoring import NetworkReactive
from goal_env._policies.reactive import Chances, QueueBlind, Reactive, Unpredictable
from goal_env._policies.reads import Reads, WatchedDict, ignores_its_argument
from goal_env._policies.witness import repeats_itself, same, sample_states
from goal_env._types import Array

_SHORT_WATCH = 200  # batches
# A simulation of one observation at a time has 24 runs, and a watch asks twice in each slot.
_SIMULATION_IN_WATCHES = 12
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
    if not _shows_no_memory(function, watched, before, steps):
        return watched
    chances: Chances = calls.batch
    if not _takes_batches(calls, sample):
        chances = calls.row_by_row(calls.batch_of_one if batched else ask)
    elif not batched and not repeats_itself(Unpredictable(interface, chances), _SHORT_WATCH):
        return Unpredictable(interface, chances)
    _warn_if_no_entry_is_read(calls, lambda: chances(*sample))
    if isinstance(interface, LinkInterface):
        return _link_policy(Reactive(interface, chances), calls, sample)
    return _network_policy(NetworkReactive(interface, chances), calls, sample)


def _shows_no_memory(
    function: object, watched: Unpredictable, before: Footprint, steps: int
) -> bool:
    """Watch it for longer and longer, until a watch is seen to leave it unchanged."""
    if not repeats_itself(watched, _SHORT_WATCH * (1 if watched.batched else 16)):
        return False
    if (after := footprint(function)) == before and after.complete:
        return True
    if not repeats_itself(watched, steps):
        return False
    if watched.batched or footprint(function) == after:
        return True
    return repeats_itself(watched, _SIMULATION_IN_WATCHES * steps)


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


@contextmanager
def _noting_reads(calls: _Calls) -> Iterator[Reads]:
    """Note which entries of its dict observations the function reads meanwhile."""
    function, reads = calls.function, Reads()
    calls.function = lambda observation: function(WatchedDict(observation, reads))
    try:
        yield reads
    finally:
        calls.function = function


def _warn_if_no_entry_is_read(calls: _Calls, ask: Callable[[], object]) -> None:
    """NumPy takes a dict for an array of one object, so `np.argmax(observation)` is always 0."""
    if not isinstance(calls.encoding, DictEncoding | NetworkDict):
        return
    with _noting_reads(calls) as reads:
        try:
            ask()
        except Exception:  # it takes no subclass of dict
            return
    if reads.as_array and not reads.keys:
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
    (state, queue), expected = sample, policy.chances(*sample)
    with _noting_reads(calls) as reads, suppress(Exception):
        # Compiled code can read a dict unnoticed, so the answers are compared as well.
        ends = (np.full_like(queue, backlog) for backlog in (0, policy.queue_limit))
        if all(same(policy.chances(state, end), expected) for end in ends):
            found = None if "queue" in reads.keys else ask()
            return None if "queue" in reads.keys else found
    return None


def _link_policy(policy: Reactive, calls: _Calls, sample: Sample) -> Reactive:
    """As one table if it never looks at the queue, which is exact on any budget."""
    if ignores_its_argument(calls.function):
        constant = policy.chances(*sample)[0]
        return QueueBlind(policy, np.broadcast_to(constant, policy.scenario._space.shape))
    table = _without_queue(calls, sample, policy, lambda: policy.tables(np.zeros(1))[0])
    return policy if table is None else QueueBlind(policy, table)


def _network_policy(policy: NetworkReactive, calls: _Calls, sample: Sample) -> NetworkReactive:
    if policy.reads_queue:
        policy.known_averages = _without_queue(calls, sample, policy, policy.averages_at_no_backlog)
    return policy

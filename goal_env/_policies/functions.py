"""A user's function, of one observation or of a batch, as the kind of policy that it really is.

Its figures are exact only if it always answers an observation in the same way. Until that is
known it is called in one way only, with batches of one size, since it may keep a memory of that
shape.
"""

import sys
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from goal_env._errors import InputError
from goal_env._model.encodings import DictEncoding, Encoding
from goal_env._model.policies import probabilities
from goal_env._model.scenario import Scenario
from goal_env._model.state import State
from goal_env._policies.base import COPIES
from goal_env._policies.footprint import footprint
from goal_env._policies.reactive import Chances, QueueBlind, Reactive, Unpredictable
from goal_env._policies.witness import repeats_itself, rows_of, same, sample_states
from goal_env._types import Array

_SHORT_WATCH = 200  # batches
_TWO_OUTPUTS = (
    "Of a network's two outputs, return .softmax(-1)[..., 1] for logits, and .argmax(-1) for "
    "Q-values or the greedy action"
)


class _NotOnePerRow(InputError):
    """The answer to a batch has the wrong shape."""


class _Calls:
    """The three ways in which a function may expect to be called."""

    def __init__(self, function: Callable[[Any], Any], encoding: Encoding) -> None:
        self.function, self.encoding = function, encoding

    def answer(self, observation: Any, count: int) -> Array:
        chances = self.function(observation)
        if isinstance(chances, tuple):
            raise InputError(
                "the policy returns a tuple: return only the send probabilities, or pass an "
                "agent itself and not its predict"
            )
        shape = tuple(np.shape(chances))
        if shape not in ((count,), (count, 1)) and (shape, count) != ((), 1):
            raise _NotOnePerRow(
                f"the policy must return one send probability for each of the {count} "
                f"observations in a batch, not an array of shape {shape}"
                + f". {_TWO_OUTPUTS}"
                * (shape[-1:] == (2,))
            )
        return probabilities("what the policy returns", chances).reshape(count)

    def single(self, state: State, queue: float) -> float:
        return float(self.answer(self.encoding.one(state, queue), 1)[0])

    def batch(self, state: State, queue: Array) -> Array:
        return self.answer(self.encoding.batch(state, queue), len(queue))

    def batch_of_one(self, state: State, queue: float) -> float:
        return float(self.batch(State(*np.array(state)[:, None]), np.array([queue]))[0])


def _row_by_row(ask: Chances) -> Chances:
    return lambda state, queue: np.array([ask(*row) for row in rows_of(state, queue)])


def function_policy(
    function: Callable[[Any], Any], scenario: Scenario, encoding: Encoding, steps: int
) -> Unpredictable:
    """A function that changes anything when called is watched for as long as a simulation."""
    torch = sys.modules.get("torch")
    if torch is not None and isinstance(function, torch.nn.Module):
        function = _with_tensors(function, torch)
    calls, sample = _Calls(function, encoding), sample_states(scenario, encoding)
    before = footprint(function)
    ask, batched = _first_way(calls, sample)
    watched = Unpredictable(scenario, encoding, ask, batched)
    if not repeats_itself(watched, _SHORT_WATCH * (1 if batched else 16)):
        return watched
    if (before is None or footprint(function) != before) and not repeats_itself(watched, steps):
        return watched
    if _takes_batches(calls, scenario, sample):
        policy = Reactive(scenario, encoding, calls.batch)
        if not repeats_itself(Unpredictable(scenario, encoding, calls.batch), _SHORT_WATCH):
            return Unpredictable(scenario, encoding, calls.batch)
    else:
        policy = Reactive(scenario, encoding, _row_by_row(calls.batch_of_one if batched else ask))
    return _without_queue(policy, calls, sample) or policy


def _with_tensors(module: Any, torch: Any) -> Callable[[Any], Any]:
    def call(observation: Any) -> Any:
        if isinstance(observation, dict):
            raise InputError(
                f'a torch module needs observation="one_hot" or "triple". {_TWO_OUTPUTS}'
            )
        return module(torch.as_tensor(observation))

    return call


def _first_way(calls: _Calls, sample: tuple[State, Array]) -> tuple[Chances, bool]:
    """A way of calling that works, and whether it takes batches.

    One observation is tried first: a function meant for one may well accept a batch, and mix up
    its rows.
    """
    answered = 0
    try:
        for row in rows_of(*sample):
            calls.single(*row)
            answered += 1
        return calls.single, False
    except Exception as error:  # the user's code, given what it may not expect
        single_error = error
    try:
        calls.batch(*sample)
        return calls.batch, True
    except _NotOnePerRow as error:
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


def _takes_batches(calls: _Calls, scenario: Scenario, sample: tuple[State, Array]) -> bool:
    """Whether it answers each row of a batch as it would a batch of that row alone."""
    state, queue = sample
    try:
        together = calls.batch(state, queue)
        for row in range(COPIES):
            rows = np.full(COPIES, row)
            if not same(
                calls.batch(scenario._space.select(state, rows), queue[rows]), together[row]
            ):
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


def _without_queue(policy: Reactive, calls: _Calls, sample: tuple[State, Array]) -> Reactive | None:
    """The policy as one table, if it never looks at the queue. That is exact on any budget."""
    expected, encoding, space = policy.chances(*sample), calls.encoding, policy.scenario._space
    try:
        constant = probabilities("a constant", calls.function(_Untouchable()))
        if constant.size == 1 and same(constant.item(), expected):
            return QueueBlind(policy, np.broadcast_to(constant.item(), space.shape))
    except (_Touched, Exception):
        pass
    if not isinstance(encoding, DictEncoding):
        return None
    function = calls.function
    calls.function = lambda observation: function(observation | {"queue": _Untouchable()})
    try:
        if same(policy.chances(*sample), expected):
            return QueueBlind(policy, policy.tables(np.zeros(1))[0])
    except (_Touched, Exception):
        pass
    finally:
        calls.function = function
    return None

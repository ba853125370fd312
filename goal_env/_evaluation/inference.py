"""Deciding what kind of policy a user has handed in.

`infer_policy` takes the cases in turn, and leaves a Stable-Baselines3 model to
`stable_baselines.py`. No other file guesses. `probes.py` has the experiments that both rely on. A
policy is declared to have no memory, and so can be scored exactly, only if it has been seen to have
none. Where that is in doubt, it is simulated.
"""

import inspect
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
from gymnasium import Space
from numpy.typing import ArrayLike

from goal_env._core.actions import TWO_OUTPUTS, NotOnePerRow
from goal_env._core.encodings import NOTED_LIMIT, DictEncoding, Encoding, Index
from goal_env._core.frames import is_frame, read_policy_file
from goal_env._core.origin import Origin, origin_of
from goal_env._core.policy import Policy, simulated_slots
from goal_env._core.problem import Decide, Problem
from goal_env._core.solution import Solution
from goal_env._core.state import State, batch_of_one, select
from goal_env._core.tables import Mixture
from goal_env._core.tabular import TabularProblem
from goal_env._errors import InputError, listing, notice, shown
from goal_env._evaluation import stable_baselines
from goal_env._evaluation.agent import rule_of
from goal_env._evaluation.black_boxes import (
    Function,
    Memoryless,
    Predictor,
    Predicts,
    accepted,
    same,
    takes_masks,
)
from goal_env._evaluation.probes import (
    Reads,
    Sample,
    WatchedDict,
    choose_batching,
    leaves_no_trace,
    repeats_in_every_state,
    repeats_itself,
    rows_of,
    sample_states,
)
from goal_env._evaluation.rules import Tables
from goal_env._evaluation.snapshots import snapshot
from goal_env._progress import stage
from goal_env._types import Array, Observation, PathLike, PerBudget

#: Anything that `evaluate` can score: a table, a mixture, a file, an agent, or a function.
PolicyLike: TypeAlias = (
    ArrayLike | Mixture | PathLike | Predicts | Callable[[Observation], ArrayLike]
)
#: An encoding, by its name or by its Gymnasium space.
EncodingLike: TypeAlias = str | Space[Any]

_SHORT_WATCH = 200  # A first look at a function takes this many batches.
# A simulation of one observation at a time has 24 runs, and a watch asks twice in each slot.
_WATCHES_IN_A_SIMULATION = 12
# A function is asked at least this often about all the states together: if it takes batches, and if
# not. One in which that changes anything, as a draw does, is asked `_SUSPICION` times as often.
_QUESTIONS, _SINGLE_QUESTIONS, _SUSPICION = 2**15, 2**11, 64


def infer_policy(
    agent: Any,
    problem: Problem,
    *,
    deterministic: bool = True,
    observation: EncodingLike = "dict",
    queue_limit: PerBudget | None = None,
    queue_levels: int | None = None,
    steps: int | None = None,
    memoryless: bool = False,
) -> Policy:
    """Return the declared policy that a user's agent is. The arguments are those of `evaluate`."""
    if inspect.isclass(agent):
        raise InputError(f"{agent.__name__} is a class: pass an instance of it")
    if isinstance(agent, Solution):
        raise InputError("this is a Solution: pass its policy, as in solve(scenario).policy")
    if not isinstance(deterministic, int | np.bool_ | np.integer) or deterministic not in (0, 1):
        notice(
            f"deterministic must be True or False: {shown(deterministic)} is taken as "
            f"{bool(deterministic)}"
        )
    if not isinstance(memoryless, bool | np.bool_):
        raise InputError(f"memoryless must be True or False, not {shown(memoryless)}")
    if queue_levels is not None and "discrete" not in problem.encodings.classes:
        notice(f'queue_levels is ignored: a {problem.kind} has no observation "discrete"')
        queue_levels = None

    if isinstance(problem, TabularProblem):
        if isinstance(agent, os.PathLike) or (isinstance(agent, str) and Path(agent).suffix):
            agent = problem.policy_from_frame(read_policy_file(agent, problem.action_names))
        elif not (observation == "discrete" and _is_by_index(agent)):
            agent = problem.without_frames(agent)
    if (rule := rule_of(agent)) is not None:
        # A reference agent acts alike on every encoding, and keeps a queue of its own.
        _unused_encoding(problem, observation, queue_limit, queue_levels)
        policy: Policy = rule.in_problem(problem)
    else:
        encoding = _encoding_of(agent, problem, observation, queue_limit, queue_levels)
        if stable_baselines.is_model(agent):
            stable_baselines.check_model(agent, problem, encoding)
        elif callable(agent) or hasattr(agent, "predict"):
            problem.warn_of_pitfalls(encoding)
        else:
            return _table_policy(
                agent, problem, encoding, levels_are_given=queue_levels is not None
            )
        with _naming_hidden_fields(problem):
            policy = _asked_policy(
                agent, *problem.stand_in(encoding), deterministic, memoryless, steps
            )
    policy.asked = problem
    return policy


@contextmanager
def _naming_hidden_fields(problem: Problem) -> Iterator[None]:
    """Refuse an agent that looks for a hidden field in its observation."""
    try:
        yield
    except KeyError as error:
        if error.args and error.args[0] in problem.hidden:
            raise InputError(
                f'the agent needs the hidden {error.args[0]!r}. observation="belief" shows its law'
            ) from None
        raise


def _asked_policy(
    agent: Any,
    problem: Problem,
    encoding: Encoding,
    deterministic: bool,
    memoryless: bool,
    steps: int | None,
) -> Policy:
    """Return the policy of an agent that is known only by asking it."""
    if stable_baselines.is_model(agent):
        return stable_baselines.model_policy(agent, problem, encoding, deterministic, memoryless)
    if hasattr(agent, "predict") and memoryless and not takes_masks(agent):
        wanted = accepted(agent.predict, state=None, deterministic=deterministic)
        return _function_policy(lambda seen: agent.predict(seen, **wanted)[0], problem, encoding)
    if hasattr(agent, "predict"):
        actions = problem.actions()
        read = actions.decode if actions.answers_are_probabilities else actions.answer
        return choose_batching(Predictor(agent, problem, encoding, actions, read, deterministic))
    watch = 0 if memoryless else steps or simulated_slots(problem)
    return _function_policy(agent, problem, encoding, watch)


# What does it observe?


def _encoding_of(
    agent: object,
    problem: Problem,
    observation: EncodingLike,
    queue_limit: PerBudget | None,
    queue_levels: int | None,
) -> Encoding:
    """Return what the agent is to be shown.

    An agent's own `observation_space` comes first. A function's gives way to an `observation=`
    other than the default, "dict".
    """
    own = observation
    if stable_baselines.shares_weights(agent):
        encoding = stable_baselines.shared_features(agent, problem, queue_limit)
        own = encoding.space()
    else:
        if hasattr(agent, "predict") or (callable(agent) and observation == "dict"):
            own = getattr(agent, "observation_space", observation)
        if queue_limit is None:
            queue_limit = getattr(agent, "queue_limit", None)
        origin = origin_of(own) or stable_baselines.origin_of_model(agent)
        if queue_limit is None:
            queue_limit = getattr(own, NOTED_LIMIT, origin and origin.queue_limit)
        encoding = _as_trained(agent, problem, origin, own, queue_limit, queue_levels)
        if queue_limit is None and stable_baselines.is_model(agent):
            stable_baselines.warn_of_unknown_limit(encoding)
    if own is not observation and observation != "dict":
        asked = _unused_encoding(problem, observation, encoding.queue_limit, None)
        if asked is not None and not isinstance(encoding.original, type(asked)):
            notice(
                f"observation={shown(observation)} is ignored: the agent has its own "
                "observation_space"
            )
    return encoding


def _as_trained(agent: object, problem: Problem, origin: Origin | None, *wanted: Any) -> Encoding:
    """Return the encoding that is `wanted`, as the problem that the agent learnt on has it."""
    if origin is not None and origin.problem.kind == problem.kind and origin.problem != problem:
        try:
            learnt = _named_or_spaced(origin.problem, *wanted)
        except InputError:
            return _named_or_spaced(problem, *wanted)
        # A model that was trained further elsewhere still has its first spaces.
        last = stable_baselines.last_observation(agent)
        if (last is None or learnt.could_give(last)) and (found := problem.shown_by(learnt)):
            return found
    return _named_or_spaced(problem, *wanted)


def _named_or_spaced(
    problem: Problem, observation: EncodingLike, queue_limit: PerBudget | None, levels: int | None
) -> Encoding:
    """Without a `queue_limit`, "features" has the long queue of training."""
    catalogue = problem.encodings
    if not isinstance(observation, Space):
        limit = problem.queue_limit(queue_limit, training=observation == "features")
        return catalogue.named(observation, limit, levels)
    encoding = catalogue.with_space(observation, problem.queue_limit(queue_limit))
    if isinstance(encoding, catalogue.classes["features"]):
        limit = problem.queue_limit(queue_limit, training=True)
        encoding = catalogue.with_space(observation, limit)
    if levels is not None and not (isinstance(encoding, Index) and encoding.levels == levels):
        notice(f"queue_levels={levels!r} is ignored: it does not fit the space observed")
    return encoding


def _unused_encoding(
    problem: Problem, observation: EncodingLike, queue_limit: PerBudget | None, levels: int | None
) -> Encoding | None:
    """Return the encoding that some needless arguments name, or warn of a bad one."""
    try:
        return _named_or_spaced(problem, observation, queue_limit, levels)
    except InputError as error:
        notice(f"an argument is ignored, since this agent does not need it: {error}")
        return None


# A table.


def _table_policy(
    table: Any, problem: Problem, encoding: Encoding, *, levels_are_given: bool
) -> Policy:
    if not isinstance(problem, TabularProblem):
        given = type(table).__name__ if np.ndim(table) else shown(table)
        raise InputError(
            f"a {problem.kind}'s policy must be an agent with predict, or a function from "
            f"observations to actions, not {given}"
        )
    if not isinstance(table, Mixture | list | tuple) and not hasattr(table, "__array__"):
        raise InputError(
            "a policy must be a table of probabilities, an agent with predict, or a "
            f"function of observations, not {shown(table)}"
        )
    if isinstance(encoding, Index) and not isinstance(table, Mixture):
        return _indexed_table(table, problem, encoding, levels_are_given)
    return Tables(problem, table)


def _is_by_index(table: Any) -> bool:
    """Return whether a frame has numbers for labels, as one over observation="discrete" does."""
    return is_frame(table) and all(list(axis) == list(range(len(axis))) for axis in table.axes)


def _indexed_table(
    table: Any, problem: TabularProblem, encoding: Index, levels_are_given: bool
) -> Policy:
    """Read a table over `observation="discrete"`, whose length tells the levels of the queue."""
    if getattr(table, "states", None) is not None:
        return Tables(problem, table)
    if hasattr(table, "sort_index"):  # It is a pandas series, whose labels are the indices.
        table = table.sort_index()
        if list(table.index) != list(range(len(table))):
            raise InputError('a series over observation="discrete" needs the index 0, 1, 2, ...')
    entries, size = problem.actions().entries(table), encoding.view.space.size
    index = encoding
    if not levels_are_given:
        levels = max(len(entries) // size, 1) ** (1 / max(encoding.view.n_queues, 1))
        index = Index(encoding.view, encoding.queue_limit, round(levels))
    if len(entries) != (levels := index.all_levels) * size:
        raise InputError(
            f'a table over observation="discrete" must be flat, with {size:,} entries for each of '
            f"{levels if levels_are_given else 'the'} levels of the queue, not of shape "
            f"{entries.shape}"
        )
    answers = problem.actions().answer(entries, len(entries))
    by_level = answers.reshape(levels, size, -1)[:, encoding.view.space.index(problem.space.grid())]
    if (by_level == by_level[0]).all():
        return Tables(problem, problem.as_policy(by_level[0]))
    return Memoryless(problem, index, lambda state, backlog: answers[index.encode(state, backlog)])


# A function.


def _function_policy(
    function: Callable[[Observation], Any], problem: Problem, encoding: Encoding, watch: int = 0
) -> Function:
    """Find out how a function is called, whether it has a memory, and whether it reads the queue.

    It is watched for up to `watch` slots, and for none if it is declared to have no memory. Until
    that is known, it is called in one way only and with batches of one size, since it may keep a
    memory of that shape.
    """
    calls, sample = _Calls(function, problem, encoding), sample_states(problem, encoding)
    before = watch and snapshot(function)
    ask, batched = _first_way_that_works(calls, sample)
    watched = Function(problem, encoding, ask, batched=batched)
    if watch and not _shows_no_memory(function, watched, before, watch):
        return watched

    decide: Decide = calls.batch
    if row_by_row := not _takes_batches(calls, sample):
        decide = _row_by_row(calls.batch_of_one if batched else ask)
    elif watch and not batched:  # Its batches have not been watched yet.
        watched = Function(problem, encoding, decide)
        if not repeats_itself(watched, _SHORT_WATCH):
            return watched
    policy = Memoryless(problem, encoding, decide)
    policy.is_asked_row_by_row = row_by_row
    _warn_if_no_entry_is_read(calls, policy, sample)
    before = watch and snapshot(function)
    table = _table_without_queue(calls, policy, sample) if policy.reads_queue else None
    policy.reads_queue &= table is None
    if watch:
        policy.otherwise, questions = watched, _SINGLE_QUESTIONS if row_by_row else _QUESTIONS
        if not repeats_in_every_state(policy, questions) or (
            snapshot(function) != before
            and policy.has_table
            and not leaves_no_trace(function, policy, policy.table_when_empty)
            and not repeats_in_every_state(policy, _SUSPICION * questions)
        ):
            return watched
    if table is not None:
        policy.ignore_queue(table)
    return policy


class _Calls:
    """The three ways in which a function may expect to be called."""

    def __init__(
        self, function: Callable[[Observation], Any], problem: Problem, encoding: Encoding
    ) -> None:
        torch = sys.modules.get("torch")
        is_module = torch is not None and isinstance(function, torch.nn.Module)
        self.function = _given_tensors(function, torch) if is_module else function
        self.encoding, self._actions = encoding, problem.actions()

    def single(self, state: State, backlog: float) -> Array:
        return self._answer(self.encoding.encode_one(state, backlog), 1)[0]

    def batch(self, state: State, backlog: Array) -> Array:
        return self._answer(self.encoding.encode(state, backlog), len(backlog))

    def batch_of_one(self, state: State, backlog: float) -> Array:
        return self.batch(batch_of_one(state), np.array([backlog]))[0]

    def _answer(self, observation: Observation, count: int) -> Array:
        try:
            answer = self.function(observation)
        except InputError as error:
            error.add_note(
                "The policy was given an observation. Of a factory, pass factory(model)."
            )
            raise
        if isinstance(answer, tuple):
            raise InputError(
                "the policy returns a tuple: return only its first entry, as in net(obs)[0] for "
                "Tianshou, or pass an agent itself and not its predict"
            )
        if callable(answer) or hasattr(answer, "predict"):
            raise InputError("this is a factory, which returns a policy: pass factory(scenario)")
        return self._actions.answer(answer, count)

    @contextmanager
    def noting_reads(self) -> Iterator[Reads]:
        """Note which entries of its dict observations the function reads meanwhile."""
        function, reads = self.function, Reads()
        self.function = lambda observation: function(WatchedDict(observation, reads))
        try:
            yield reads
        finally:
            self.function = function


def _given_tensors(module: Callable[[Any], Any], torch: Any) -> Callable[[Observation], Any]:
    def call(observation: Observation) -> Any:
        if isinstance(observation, dict):
            raise InputError(
                f'a torch module needs observation="one_hot" or "triple". {TWO_OUTPUTS}'
            )
        return module(torch.as_tensor(observation))

    return call


def _row_by_row(ask: Decide) -> Decide:
    return lambda state, backlog: np.array([ask(*row) for row in rows_of(state, backlog)])


def _first_way_that_works(calls: _Calls, sample: Sample) -> tuple[Decide, bool]:
    """Return a way of calling the function, and whether that takes batches.

    One observation is tried first: a function meant for one may well accept a batch, and mix up
    its rows.
    """
    answered = 0
    try:
        for row in rows_of(*sample):
            calls.single(*row)
            answered += 1
        return calls.single, False
    except Exception as error:  # The user's code is given what it may not expect.
        single_error = error
    try:
        calls.batch(*sample)
        return calls.batch, True
    except NotOnePerRow as error:
        if not np.shape(calls.function(calls.encoding.encode(*sample))):
            return calls.batch_of_one, False
        is_of_values = type(single_error) is InputError
        raise (single_error if is_of_values else InputError(str(error))) from None
    except Exception as error:
        if isinstance(dicts := calls.encoding.original, DictEncoding):
            for one in single_error, error:
                if isinstance(one, LookupError | AttributeError | TypeError):
                    one.add_note(_observation_note(dicts, one))
        is_meant_for_one = isinstance(error, ValueError | TypeError) and any(
            words in str(error) for words in ("is ambiguous", "scalar", "unhashable")
        )
        if answered or is_meant_for_one or isinstance(single_error, InputError):
            raise single_error from None
        raise


def _observation_note(encoding: DictEncoding, error: Exception) -> str:
    """Return what to tell of a function that has failed on a dict observation."""
    note = f"The observation has the keys {listing(encoding.space().keys())}."  # type: ignore[attr-defined]
    if not isinstance(error, KeyError):
        note += (
            " A policy that expects another encoding needs an observation_space. A factory must "
            "be called with the scenario first."
        )
    elif list(encoding.view.sizes) == ["value"]:
        note += ' States that are numbers come as they are, under "value".'
    elif list(encoding.view.sizes) == ["state"]:
        note += (
            " A model's fields are named only if all are whole numbers from 0 up. Its state is "
            'model.states[observation["state"]].'
        )
    return note


def _shows_no_memory(function: object, watched: Function, before: object, steps: int) -> bool:
    """Watch it act for longer and longer, until a watch is seen to leave no trace in it.

    What only the last call leaves behind, such as a network's last output, is no trace. A function
    that keeps more, such as a count, is watched for as long as a simulation would take.
    """
    if not repeats_itself(watched, _SHORT_WATCH * (1 if watched.batched else 16)):
        return False
    if (after := snapshot(function)) == before or leaves_no_trace(
        function, watched, lambda: repeats_itself(watched, 16)
    ):
        return True
    stage("watching for a memory")
    if not repeats_itself(watched, steps):
        return False
    if watched.batched or snapshot(function) == after:
        return True
    return repeats_itself(watched, _WATCHES_IN_A_SIMULATION * steps)


def _takes_batches(calls: _Calls, sample: Sample) -> bool:
    """Return whether it answers each row of a batch as it would a batch of that row alone."""
    state, backlog = sample
    try:
        together = calls.batch(state, backlog)
        for row in range(len(backlog)):
            rows = np.full(len(backlog), row)
            if not same(calls.batch(select(state, rows), backlog[rows]), together[row]):
                return False
    except Exception:
        return False
    return True


def _warn_if_no_entry_is_read(calls: _Calls, policy: Memoryless, sample: Sample) -> None:
    """NumPy takes a dict for an array of one object, so `np.argmax(observation)` is always 0."""
    if not isinstance(calls.encoding, DictEncoding):
        return
    with calls.noting_reads() as reads:
        try:
            policy.ask(*sample)
        except Exception:  # It takes no subclass of dict.
            return
    if reads.as_array and not reads.keys:
        notice(
            "the policy is given a dict and reads none of its entries, so it always acts alike. "
            'If it expects an array, name the encoding, as in observation="features", or set '
            "policy.observation_space = env.observation_space"
        )


def _table_without_queue(calls: _Calls, policy: Memoryless, sample: Sample) -> Array | None:
    """Return its one table if it never looks at the queue. It is then exact on any budget."""
    (state, backlog), expected = sample, policy.ask(*sample)
    if not isinstance(calls.encoding.original, DictEncoding):
        return None
    with calls.noting_reads() as reads, suppress(Exception):
        # Compiled code can read a dict unnoticed, so the answers are compared as well.
        ends = (np.full_like(backlog, end) for end in (0, policy.queue.limit))
        if (
            all(same(policy.ask(state, end), expected) for end in ends)
            and "queue" not in reads.keys
        ):
            table = policy.table_when_empty()
            return None if "queue" in reads.keys else table
    return None

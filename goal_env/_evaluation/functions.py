"""Whether a user's agent can be scored exactly, which takes a fixed number of questions to tell.

It is declared to have no memory only if its answers repeat and asking it changes nothing in it.
Any doubt means that it is simulated.
"""

from contextlib import suppress

import numpy as np

from goal_env._core.actions import NotOnePerRow
from goal_env._core.encodings import DictEncoding, Encoding
from goal_env._core.problem import Decide, Problem
from goal_env._core.state import select
from goal_env._evaluation.black_boxes import Function, Memoryless, same
from goal_env._evaluation.caller import Caller
from goal_env._evaluation.probes import (
    Sample,
    WatchedDict,
    leaves_no_trace,
    repeats_in_every_state,
    repeats_itself,
    rows_of,
    sample_states,
)
from goal_env._support.errors import InputError, listing
from goal_env._support.types import Array

_BATCH_SLOTS, _SINGLE_SLOTS = 200, 1600  # It acts for this long, and is asked each question again.


def asked_policy(
    caller: Caller, problem: Problem, encoding: Encoding, memoryless: bool, holder: object = None
) -> Function:
    """Return the policy of an agent that is known only by asking it.

    Until it has repeated its answers, it is called in one way only and with batches of one size,
    since it may keep a memory of that shape.

    Args:
        caller: what calls it.
        problem: where it is to be scored.
        encoding: what it is shown there.
        memoryless: whether the user has declared that it neither draws nor remembers.
        holder: the part of the agent that could hold a memory, if that is not the whole.
    """
    sample = sample_states(problem, encoding)
    wrappers = caller.wrapped.wrappers if caller.wrapped else []
    # A wrapper serves a single run, so one that may have a memory must never be given a batch.
    ask = _first_way_that_works(caller, sample, batch_first=caller.predicts and not wrappers)
    batched = ask == caller.batch
    simulated = Function(problem, encoding, ask, batched=batched, caller=caller)
    n_steps = _BATCH_SLOTS if batched else _SINGLE_SLOTS
    if caller.memory is not None or not (memoryless or repeats_itself(simulated, n_steps)):
        return simulated
    holders = holder or caller.agent, wrappers
    has_trace = not memoryless and not leaves_no_trace(holders, simulated, sample)
    if caller.memory is not None or (has_trace and (batched or wrappers)):
        return simulated

    if takes_batches := _takes_batches(caller, sample, None if batched else ask):
        simulated = Function(problem, encoding, caller.batch, caller=caller)
    if has_trace:
        return simulated
    one_row = caller.batch_of_one if batched else ask
    policy = Memoryless(problem, encoding, caller.batch if takes_batches else _row_by_row(one_row))
    policy.is_asked_row_by_row = not takes_batches
    table = _table_without_queue(caller, policy, sample)
    policy.reads_queue &= table is None
    if not memoryless:
        policy.otherwise = simulated
        if not repeats_in_every_state(policy) or not leaves_no_trace(holders, policy, sample):
            return simulated
    if caller.memory is not None:
        return simulated
    if table is not None:
        policy.ignore_queue(table)
    return policy


def _first_way_that_works(caller: Caller, sample: Sample, *, batch_first: bool) -> Decide:
    """Return the method of `caller` by which the agent can be asked.

    A function is tried on single observations first: one that is meant for those may well accept a
    batch, and mix up its rows.
    """
    errors: dict[str, Exception] = {}
    ways: list[Decide] = [caller.single, caller.batch]
    for ask in (*ways[:: -1 if batch_first else 1], caller.batch_of_one):
        if ask == caller.batch_of_one and not isinstance(errors["batch"], NotOnePerRow):
            break
        try:
            caller.restart(0)
            for question in [sample] if ask == caller.batch else rows_of(*sample):
                ask(*question)
            return ask
        except Exception as failure:  # The user's code is given what it may not expect.
            errors[ask.__name__] = failure
    # An answer of the right shape with a wrong value tells most.
    error = next((x for x in errors.values() if type(x) is InputError), next(iter(errors.values())))
    for way, given in ("single", "one observation"), ("batch", "a batch"):
        if str(errors[way]) != str(error):
            error.add_note(f"Given {given}, it fails too: {errors[way]!s:.300}")
    if isinstance(caller.encoding.original, DictEncoding) and not isinstance(error, InputError):
        error.add_note(_keys_note(caller.encoding.original))
    raise error


def _keys_note(encoding: DictEncoding) -> str:
    """Return what to tell of an agent that has failed on a dict observation."""
    note = f"The observation is a dict with the keys {listing(encoding.space().keys())}."  # type: ignore[attr-defined]
    if list(encoding.view.sizes) == ["value"]:
        note += ' States that are numbers come as they are, under "value".'
    elif list(encoding.view.sizes) == ["state"]:
        note += (
            " A model's fields are named only if all are whole numbers from 0 up. Its state is "
            'model.states[observation["state"]].'
        )
    return (
        f"{note} A policy that expects another encoding needs env= or an observation_space. A "
        "factory must be called with the scenario first."
    )


def _row_by_row(ask: Decide) -> Decide:
    return lambda state, backlog: np.array([ask(*row) for row in rows_of(state, backlog)])


def _takes_batches(caller: Caller, sample: Sample, ask_one: Decide | None) -> bool:
    """Return whether it answers each row of a batch as it would that row alone."""
    state, backlog = sample
    try:
        if ask_one:
            alone = _row_by_row(ask_one)(state, backlog)
        else:
            repeated = (np.full(len(backlog), row) for row in range(len(backlog)))
            alone = np.array([caller.batch(select(state, x), backlog[x])[0] for x in repeated])
        return same(caller.batch(state, backlog), alone)
    except Exception:  # A function of one observation may fail on a batch in any way.
        return False


def _table_without_queue(caller: Caller, policy: Memoryless, sample: Sample) -> Array | None:
    """Return its one table if it never looks at the queue. It is then exact on any budget.

    Raises:
        InputError: it takes a dict observation for an array.
    """
    if caller.wrapped or not isinstance(caller.encoding.original, DictEncoding):
        return None
    (state, backlog), expected, table = sample, policy.ask(*sample), None
    read: set[object] = set()
    caller.spy = lambda observation: WatchedDict(observation, read)
    with suppress(Exception):  # It takes no subclass of dict, or the problem has no tables.
        # Compiled code can read a dict unnoticed, so the answers are compared as well.
        ends = (np.full_like(backlog, end) for end in (0, policy.queue.limit))
        if all(same(policy.ask(state, end), expected) for end in ends) and "queue" not in read:
            table = policy.table_when_empty()
    caller.spy = None
    if read == {WatchedDict.AS_ARRAY}:  # `np.argmax` of a dict is always 0.
        raise InputError(
            "the policy is given a dict and reads none of its entries. If it expects an array, "
            'pass env=, or name the encoding, as in observation="one_hot"'
        )
    return None if "queue" in read else table

"""Watching a policy act in the real environment, to hold it to what is assumed of it."""

from typing import Any

import numpy as np

from goal_env._model.interfaces import Interface, new_run, new_runs
from goal_env._model.state import State, select
from goal_env._policies.base import copies_for
from goal_env._policies.reactive import Unpredictable, drawn
from goal_env._types import Array

_SINGLE_PRECISION = 1e-4  # a neural network's output may differ by this much between batches
_MOST_REMEMBERED = 2**22  # entries of the answers that are compared at a time


def same(first: Any, second: Any) -> bool:
    return bool(np.abs(np.subtract(first, second)).max() <= _SINGLE_PRECISION)


def sample_states(interface: Interface) -> tuple[State, Array]:
    """A batch of states and backlogs that runs really meet, from light senders to heavy ones."""
    problem, limit = interface.problem, interface.encoding.queue_limit
    copies, random = copies_for(problem), np.random.default_rng(0)
    runs = new_runs(problem, copies, limit)
    runs.restart(slice(None), random.spawn(copies), {})
    rates = random.random(copies) ** 3
    if problem.budget is not None:
        runs.queue[1::2] = random.random(copies // 2) * limit
    for _ in range(40):
        runs.step(interface.random_senders(random, rates))
    return runs.state, runs.queue


def repeats_itself(policy: Unpredictable, slots: int) -> bool:
    """Let it act, and ask it about the same observations again in another order.

    One that draws its own actions, or has a memory, soon gives another answer.
    """
    random = np.random.default_rng(0)
    if policy.batched:
        runs = new_runs(policy.scenario, policy.copies, policy.queue_limit)
        runs.restart(slice(None), random.spawn(policy.copies), {})
    else:
        runs = new_run(policy.scenario, policy.queue_limit)
        runs.restart(random, {})
    longest = int(np.clip(_MOST_REMEMBERED // np.size(runs.state.source), 16, 1024))
    first: list[tuple[State, Any, Any]] = []
    done, stretch = 0, 16
    while done < slots:
        answers = []
        for _ in range(stretch):
            chances = policy.chances(runs.state, runs.queue)
            answers.append((runs.state, runs.queue, chances))
            runs.step(drawn(chances, random))
        for state, queue, chances in reversed(first + answers):
            if policy.batched:
                order = random.permutation(policy.copies)
                state, queue, chances = select(state, order), queue[order], chances[order]
            if not same(policy.chances(state, queue), chances):
                return False
        first, done, stretch = first or answers, done + stretch, min(2 * stretch, longest)
    return True

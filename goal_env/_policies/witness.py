"""Watching a policy act in the real environment, to hold it to what is assumed of it."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from goal_env._model.encodings import Encoding
from goal_env._model.runs import Run, Runs
from goal_env._model.scenario import Scenario
from goal_env._model.state import State
from goal_env._policies.base import COPIES
from goal_env._policies.reactive import Unpredictable
from goal_env._types import Array

_SINGLE_PRECISION = 1e-4  # a network's output may differ by this much between batches


def same(first: Any, second: Any) -> bool:
    return bool(np.abs(np.subtract(first, second)).max() <= _SINGLE_PRECISION)


def sample_states(scenario: Scenario, encoding: Encoding) -> tuple[State, Array]:
    """A batch of states and backlogs that runs really meet, from light senders to heavy ones."""
    runs, random = Runs(scenario, COPIES, encoding.queue_limit), np.random.default_rng(0)
    runs.restart(slice(None), random.spawn(COPIES), {})
    rates = random.random(COPIES) ** 3
    runs.queue[::2] = random.random(COPIES // 2) * encoding.queue_limit
    for _ in range(40):
        runs.step(random.random(COPIES) < rates)
    return runs.state, runs.queue


def rows_of(state: State, queue: Array) -> Iterator[tuple[State, float]]:
    """A batch, one observation at a time."""
    parts = (part.tolist() for part in np.broadcast_arrays(*state, queue))
    for *values, backlog in zip(*parts, strict=True):
        yield State(*values), backlog


def repeats_itself(policy: Unpredictable, slots: int) -> bool:
    """Let it act, and ask it about the same observations again in another order.

    One that draws its own actions, or has a memory, soon gives another answer.
    """
    scenario, random = policy.scenario, np.random.default_rng(0)
    runs: Any
    if policy.batched:
        runs = Runs(scenario, COPIES, policy.queue_limit)
        runs.restart(slice(None), random.spawn(COPIES), {})
    else:
        runs = Run(scenario, policy.queue_limit)
        runs.restart(random, {})
    first: list[tuple[State, Any, Any]] = []
    done, stretch = 0, 16
    while done < slots:
        answers = []
        for _ in range(stretch):
            chances = policy.chances(runs.state, runs.queue)
            answers.append((runs.state, runs.queue, chances))
            runs.step(random.random(COPIES if policy.batched else None) < chances)
        for state, queue, chances in reversed(first + answers):
            if policy.batched:
                order = random.permutation(COPIES)
                state, queue = scenario._space.select(state, order), queue[order]
                chances = chances[order]
            if not same(policy.chances(state, queue), chances):
                return False
        first, done, stretch = first or answers, done + stretch, min(2 * stretch, 1024)
    return True

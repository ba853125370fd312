"""The suite's tasks whose steps take time. In both, a sender may wait before its next sample."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

import numpy as np

from goal_env._link.scenario import Scenario
from goal_env._model.model import Model

_Outcomes: TypeAlias = Iterator[tuple[float, tuple[int, ...], float, float, float]]


class _Arrived(NamedTuple):
    delay: int


def update_or_wait() -> Model:
    """Return the age of information over a channel whose delay is 0 or 2, and mostly repeats.

    The problem is that of Sun, Uysal-Biyikoglu, Yates, Koksal and Shroff, "Update or Wait".
    """
    waits = [action / 4 for action in range(17)]

    def slot(state: _Arrived, action: int) -> _Outcomes:
        for delay, p in (state.delay, 0.8), (2 - state.delay, 0.2):
            time = waits[action] + delay
            yield p, _Arrived(delay), state.delay * time + time * time / 2, 1, time

    return Model(slot, [_Arrived(0)], [f"wait {wait:g}" for wait in waits])


class _Held(NamedTuple):
    sample: int
    delay: int


def delayed_link(link: Scenario) -> Model:
    """Return a link on which a sample takes 1 or 4 slots to arrive, under the budget 0.1."""
    # `ahead[k][i, j]` is the probability that the source is j, k slots after it was i.
    ahead = [np.eye(link.n_states)]
    for _ in range(20):  # A matrix product could round otherwise on another machine.
        ahead.append((ahead[-1][:, :, None] * link.transition).sum(axis=1))

    def slot(state: _Held, wait: int) -> _Outcomes:
        sources = [matrix[state.sample] for matrix in ahead[state.delay :]]
        for delay, p in (1, 0.8), (4, 0.2):
            cost = float((np.array(sources[: wait + delay]) * link.cost[:, state.sample]).sum())
            for sample, q in enumerate(sources[wait]):
                yield p * q, _Held(sample, delay), cost, 1, wait + delay

    return Model(slot, [_Held(0, 1)], [f"wait {wait}" for wait in range(12)], 0.1)

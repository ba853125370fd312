"""The suite's tasks with hidden fields."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from goal_env._model.model import Model
from goal_env._tasks.sources import walk

_Outcomes: TypeAlias = Iterator[tuple[float, tuple[int, ...], float, float]]


class _Aged(NamedTuple):
    age: int
    good: int


def unseen_channel() -> Model:
    """Return a bursty channel, whose state only a try reveals."""
    stays = (0.9, 0.93)

    def slot(state: _Aged, send: int) -> _Outcomes:
        age, stay = 1 if send and state.good else min(state.age + 1, 50), stays[state.good]
        yield stay, _Aged(age, state.good), age, send
        yield 1 - stay, _Aged(age, 1 - state.good), age, send

    return Model(slot, [_Aged(1, 0), _Aged(1, 1)], ["wait", "send"], 0.25, hidden=["good"])


class _Read(NamedTuple):
    source: int
    reading: int
    estimate: int


def noisy_sensor() -> Model:
    """Return a walk on 4 states, of which one reading in four is wrong."""
    transition, cost = walk(4)

    def slot(state: _Read, send: int) -> _Outcomes:
        for estimate, p in (state.reading, 0.8 * send), (state.estimate, 1 - 0.8 * send):
            for source, q in enumerate(transition[state.source]):
                for reading in range(4):
                    prob = p * q * (0.75 if reading == source else 0.25 / 3)
                    yield prob, _Read(source, reading, estimate), cost[source, estimate], send

    return Model(slot, [_Read(0, 0, 0)], ["wait", "send"], 0.1, hidden=["source"])


class _Acknowledged(NamedTuple):
    source: int
    estimate: int
    acknowledged: int


def lost_acknowledgement() -> Model:
    """Return a walk on 4 states, whose sender hears of only a third of its deliveries."""
    transition, cost = walk(4)

    def slot(state: _Acknowledged, send: int) -> _Outcomes:
        delivered = (state.source, 1, 0.2 * send), (state.source, 0, 0.4 * send)
        for estimate, heard, p in *delivered, (state.estimate, 0, 1 - 0.6 * send):
            for source, q in enumerate(transition[state.source]):
                yield p * q, _Acknowledged(source, estimate, heard), cost[source, estimate], send

    return Model(slot, [_Acknowledged(0, 0, 0)], ["wait", "send"], 0.1, hidden=["estimate"])

"""The suite's tasks with several budgets, forbidden actions, or a network of models."""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from goal_env._model.model import Model
from goal_env._network.network import Network
from goal_env._tasks.sources import walk

_Outcomes: TypeAlias = Iterator[tuple[float, tuple[int, ...], float, object]]


class _Buffered(NamedTuple):
    stored: int
    age: int


def sense_and_send() -> Model:
    """Return a sensor that pays apart for taking a sample, and for each try at sending it."""
    sense, send = 1, 2

    def slot(state: _Buffered, action: int) -> _Outcomes:
        stored = 1 if action == sense else min(state.stored + 1, 50)
        success = 0.6 if action == send else 0
        for age, p in (stored, success), (min(state.age + 1, 50), 1 - success):
            spent = {"sensing": action == sense, "radio": action == send, "stale": age > 15}
            yield p, _Buffered(stored, age), age, spent

    def allowed(state: _Buffered, action: int) -> bool:
        return action != send or state.stored < state.age

    budget = {"sensing": 0.08, "radio": 0.11}
    return Model(slot, [_Buffered(1, 1)], ["idle", "sense", "send"], budget, allowed=allowed)


class _Tracked(NamedTuple):
    source: int
    estimate: int


def alarm() -> Model:
    """Return a walk on 6 states, whose last may seldom go unnoticed."""
    transition, cost = walk(6)

    def slot(state: _Tracked, send: int) -> _Outcomes:
        for estimate, p in (state.source, 0.8 * send), (state.estimate, 1 - 0.8 * send):
            for source, q in enumerate(transition[state.source]):
                spent = {"energy": send, "missed": source == 5 != estimate}
                yield p * q, _Tracked(source, estimate), cost[source, estimate], spent

    return Model(slot, [_Tracked(0, 0)], ["wait", "send"], {"energy": 0.06, "missed": 0.006})


class _Worn(NamedTuple):
    wear: int


def machines() -> Network:
    """Return six machines of three makes, which share one repairer."""

    def machine(wears: float, levels: int, mends: float) -> Model:
        def slot(state: _Worn, repair: int) -> _Outcomes:
            yield mends * repair, _Worn(0), 0, repair
            for wear, p in (min(state.wear + 1, levels - 1), wears), (state.wear, 1 - wears):
                yield (1 - mends * repair) * p, _Worn(wear), wear * wear, repair

        return Model(slot, [_Worn(0)], ["run", "repair"])

    return Network([machine(0.1, 8, 0.4), machine(0.2, 6, 0.6), machine(0.4, 5, 0.9)], [2, 2, 2])

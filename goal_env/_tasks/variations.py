"""The problems behind the suite's variations: receivers that pull or guess, and four models.

The models are those of `examples/`, made larger, so that 10⁴ steps show a learner only a part of
their states. All figures are sums and products, which have the same digits on every machine.
"""

from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from goal_env._link.scenario import Scenario
from goal_env._model.model import Model
from goal_env._network.network import Network
from goal_env._tasks.sources import ring, walk

#: What a slot yields: the probability, next state, cost and resource of each outcome.
_Outcomes: TypeAlias = Iterator[tuple[float, tuple[int, ...], float, float]]


def pulled_ring() -> Scenario:
    """Return a receiver that asks for samples of a ring, and holds the last."""
    return Scenario(*ring(16, 0.04, 0.04), budget=0.08, mode="pull")


def guessed_ring() -> Scenario:
    """Return a sender whose receiver follows a ring by guessing between samples.

    On a ring of 8, two guesses tie in the long run, and a change in P's ninth digit picks another.
    """
    return Scenario(*ring(9, 0.15, 0.08), budget=0.08, receiver="guess")


def pulled_network() -> Network:
    """Return 100 pulled rings, no two alike, whose budget leaves some of 10 channels idle."""
    links = [
        Scenario(
            *ring(size, pace / 100, jump / 100), success_prob=success / 10, mode="pull", budget=1
        )
        for size in (3, 4, 5, 6, 7)
        for pace in (1, 2, 4, 8, 16)
        for jump in (8, 12)
        for success in (6, 9)
    ]
    return Network(links, channels=10, budget=6)


class _Tracked(NamedTuple):
    source: int
    estimate: int


def power_levels() -> Model:
    """Return a walk on 16 states, whose samples are sent at low or at high power."""
    transition, cost = walk(16)
    success, energy = (0, 0.5, 0.95), (0, 1, 2.2)

    def slot(state: _Tracked, level: int) -> _Outcomes:
        for estimate, p in (state.source, success[level]), (state.estimate, 1 - success[level]):
            for source, q in enumerate(transition[state.source]):
                yield p * q, _Tracked(source, estimate), cost[source, estimate], energy[level]

    return Model(slot, [_Tracked(8, 8)], actions=3, budget=0.12)


class _Retried(NamedTuple):
    age: int
    failures: int


def hybrid_arq() -> Model:
    """Return a poor channel, on which each of up to 5 tries at a packet helps to decode it."""
    idle, resend = 0, 2  # Action 1 sends a new packet.
    lost_after = (0.85, 0.7, 0.5, 0.3, 0.15)

    def slot(state: _Retried, action: int) -> _Outcomes:
        older = min(state.age + 1, 70)
        if action == idle:
            yield 1, _Retried(older, 0), older, 0
            return
        earlier = state.failures if action == resend else 0
        lost = lost_after[earlier]
        yield 1 - lost, _Retried(earlier + 1, 0), earlier + 1, 1
        yield lost, _Retried(older, (earlier + 1) % len(lost_after)), older, 1

    return Model(slot, [_Retried(1, 0)], actions=3, budget=0.2)


class _InFlight(NamedTuple):
    source: int
    estimate: int
    packet: int


def random_delay() -> Model:
    """Return a walk on 8 states, whose packets stay in flight for five slots on average."""
    transition, cost = walk(8)
    none = len(cost)

    def slot(state: _InFlight, send: int) -> _Outcomes:
        packet = state.source if send else state.packet
        arrives = 0 if packet == none else 0.2
        for estimate, left, p in (packet, none, arrives), (state.estimate, packet, 1 - arrives):
            if p > 0:
                for source, q in enumerate(transition[state.source]):
                    yield p * q, _InFlight(source, estimate, left), cost[source, estimate], send

    return Model(slot, [_InFlight(4, 4, none)], actions=2, budget=0.08)


class _Worn(NamedTuple):
    wear: int
    estimate: int


def closed_loop() -> Model:
    """Return a machine with 12 levels of wear, which is repaired as hard as it is thought worn.

    Repairs cost more the harder they are, and those that are not needed are wasted.
    """
    worst = 11

    def slot(state: _Worn, send: int) -> _Outcomes:
        for estimate, p in (state.wear, 0.8 * send), (state.estimate, 1 - 0.8 * send):
            repair = 0.03 * estimate
            for step, q in (-1, repair), (0, 0.9 - repair), (1, 0.08), (3, 0.02):
                wear = min(max(state.wear + step, 0), worst)
                wasted = max(estimate - wear, 0)
                cost = wear * wear / 4 + estimate + 4 * wasted
                yield p * q, _Worn(wear, estimate), cost, send

    return Model(slot, [_Worn(0, 0)], actions=2, budget=0.03)

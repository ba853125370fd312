"""A random delay: a packet stays in flight until it arrives, or until a newer one replaces it."""

from typing import NamedTuple

import goal_env

slow = goal_env.load_scenario("slow")
NO_PACKET = slow.n_states  # A whole number, unlike None, lets agents see each field by its name.


class State(NamedTuple):
    source: int
    estimate: int
    packet: int


def slot(state, send):
    packet = state.source if send else state.packet
    arrives = 0 if packet == NO_PACKET else 0.4
    for estimate, left, p in (packet, NO_PACKET, arrives), (state.estimate, packet, 1 - arrives):
        if p > 0:
            for source, q in enumerate(slow.transition[state.source]):
                yield p * q, State(source, estimate, left), slow.cost[source, estimate], send


model = goal_env.Model(slot, start=[State(0, 0, NO_PACKET)], actions=2, budget=0.1)

if __name__ == "__main__":
    print(model, goal_env.solve(model))

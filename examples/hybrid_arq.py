"""Hybrid ARQ: a packet that is sent again is older, but likelier to be decoded."""

from typing import NamedTuple

import goal_env

IDLE, SEND_NEW, RESEND = range(3)


class State(NamedTuple):
    age: int
    failures: int


def slot(state, action):
    older = min(state.age + 1, 60)
    if action == IDLE:
        yield 1, State(older, 0), older, 0
        return
    earlier = state.failures if action == RESEND else 0
    lost = 0.5 * 0.5**earlier
    yield 1 - lost, State(earlier + 1, 0), earlier + 1, 1
    yield lost, State(older, (earlier + 1) % 4), older, 1


model = goal_env.Model(slot, start=[State(1, 0)], actions=3, budget=0.4)

if __name__ == "__main__":
    print(model, goal_env.solve(model))

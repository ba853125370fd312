"""A third action: send at low or at high power."""

from typing import NamedTuple

import goal_env

slow = goal_env.load_scenario("slow")
SUCCESS, ENERGY = (0, 0.5, 0.95), (0, 1, 2.2)


class State(NamedTuple):
    source: int
    estimate: int


def slot(state, level):
    for estimate, p in (state.source, SUCCESS[level]), (state.estimate, 1 - SUCCESS[level]):
        for source, q in enumerate(slow.transition[state.source]):
            yield p * q, State(source, estimate), slow.cost[source, estimate], ENERGY[level]


model = goal_env.Model(slot, start=[State(0, 0)], actions=3, budget=0.4)

if __name__ == "__main__":
    print(model, goal_env.solve(model))

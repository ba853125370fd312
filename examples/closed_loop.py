"""A closed loop: an actuator that believes a machine to be worn repairs it."""

from typing import NamedTuple

import goal_env

LEFT_ALONE = [[0.9, 0.1, 0], [0, 0.85, 0.15], [0, 0, 1]]
REPAIRED = [[1, 0, 0], [0.7, 0.3, 0], [0.5, 0, 0.5]]


class State(NamedTuple):
    wear: int
    estimate: int


def slot(state, send):
    for estimate, p in (state.wear, 0.8 * send), (state.estimate, 1 - 0.8 * send):
        repairs = estimate > 0
        for wear, q in enumerate((REPAIRED if repairs else LEFT_ALONE)[state.wear]):
            yield p * q, State(wear, estimate), [0, 1, 10][wear] + 3 * repairs, send


model = goal_env.Model(slot, start=[State(0, 0)], actions=2, budget=0.1)

if __name__ == "__main__":
    print(model, goal_env.solve(model))

"""Two budgets, a measure and a forbidden action: sensing and the radio are paid for apart."""

from typing import NamedTuple

import goal_env

IDLE, SENSE, SEND = range(3)


class State(NamedTuple):
    stored: int  # the age of the sample in the sensor's buffer
    age: int  # the age of the receiver's


def slot(state, action):
    stored = 1 if action == SENSE else min(state.stored + 1, 40)
    success = 0.7 if action == SEND else 0
    for age, p in (stored, success), (min(state.age + 1, 40), 1 - success):
        spent = {"sensing": action == SENSE, "radio": action == SEND, "stale": age > 10}
        yield p, State(stored, age), age, spent


model = goal_env.Model(
    slot,
    start=[State(1, 1)],
    actions=["idle", "sense", "send"],
    budget={"sensing": 0.1, "radio": 0.12},
    allowed=lambda state, action: action != SEND or state.stored < state.age,
)

if __name__ == "__main__":
    print(model, goal_env.solve(model), sep="\n")

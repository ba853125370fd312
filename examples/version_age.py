"""Version age: the cost is how many versions the receiver is behind."""

from typing import NamedTuple

import goal_env


class State(NamedTuple):
    behind: int


def slot(state, send):
    for delivered, p in (True, 0.8 * send), (False, 1 - 0.8 * send):
        for new, q in (1, 0.3), (0, 0.7):
            behind = min((0 if delivered else state.behind) + new, 40)
            yield p * q, State(behind), behind, send


model = goal_env.Model(slot, start=[State(0)], actions=2, budget=0.1)

if __name__ == "__main__":
    print(model, goal_env.solve(model))

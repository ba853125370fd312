"""A budget that silence does not keep: the source's last state may seldom go unnoticed."""

from typing import NamedTuple

import goal_env

slow, ALARM = goal_env.load_scenario("slow"), 3


class State(NamedTuple):
    source: int
    estimate: int


def slot(state, send):
    for estimate, p in (state.source, 0.8 * send), (state.estimate, 1 - 0.8 * send):
        for source, q in enumerate(slow.transition[state.source]):
            spent = {"energy": send, "missed": source == ALARM != estimate}
            yield p * q, State(source, estimate), slow.cost[source, estimate], spent


model = goal_env.Model(slot, [State(0, 0)], ["wait", "send"], {"energy": 0.05, "missed": 0.02})

if __name__ == "__main__":
    print(model, goal_env.solve(model), sep="\n")

"""A network of your own models: machines that wear out, and share one repairer."""

from typing import NamedTuple

import goal_env
from goal_env.baselines import Whittle


class State(NamedTuple):
    wear: int


def machine(wears, levels, efforts):
    """Action a mends it with the probability `efforts[a]`, and spends a."""

    def slot(state, action):
        mended, worse = efforts[action], min(state.wear + 1, levels - 1)
        yield mended, State(0), 0, action
        for wear, p in (worse, wears), (state.wear, 1 - wears):
            yield (1 - mended) * p, State(wear), wear**2, action

    return goal_env.Model(slot, start=[State(0)], actions=len(efforts))


machines = [machine(0.2, 6, [0, 0.6]), machine(0.4, 5, [0, 0.9])]
network = goal_env.Network(machines, counts=[2, 2], channels=1)

if __name__ == "__main__":
    print(goal_env.relax(network).cost, "≤", goal_env.solve(network).cost)
    print(goal_env.evaluate(Whittle(network), network))

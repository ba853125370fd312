"""The slow source behind a random delay. A step lasts from one sample's arrival to the next's."""

from typing import NamedTuple

import numpy as np

import goal_env
from goal_env import baselines

LINK = goal_env.load_scenario("slow")


class State(NamedTuple):
    sample: int
    delay: int  # The sample was this old when it arrived.


def source_after(sample, slots):
    """Return the distribution of the source, so many slots after it was sampled."""
    return np.linalg.matrix_power(LINK.transition, slots)[sample]


def slot(state, wait):
    for delay, p in (1, 0.8), (4, 0.2):
        ages = state.delay + np.arange(wait + delay)
        cost = sum(source_after(state.sample, age) @ LINK.cost[:, state.sample] for age in ages)
        for sample, q in enumerate(source_after(state.sample, state.delay + wait)):
            yield p * q, State(sample, delay), cost, 1, wait + delay


model = goal_env.Model(slot, [State(0, 1)], [f"wait {wait}" for wait in range(12)])
at_once = goal_env.evaluate(lambda seen: 0, model)
print(f"sending at once: cost {at_once.cost:.4f}")
print(f"the optimum: cost {goal_env.solve(model).cost:.4f}")

model = model.replace(budget=0.1)  # This is one sample in ten slots.
print(f"the optimum within the budget: cost {goal_env.solve(model).cost:.4f}")
print(f"waiting at random: gap {goal_env.evaluate(baselines.RandomSampling(model), model).gap:.1%}")

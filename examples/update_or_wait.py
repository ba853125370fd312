"""Update or wait: why sending a fresh sample at once can keep the information older.

A sample takes the time 0 or 2 to arrive. When it has, the sender may wait before it takes the next.
The problem is that of Sun, Uysal-Biyikoglu, Yates, Koksal and Shroff, "Update or Wait".
"""

from typing import NamedTuple

import matplotlib.pyplot as plt
import numpy as np

import goal_env

WAITS = np.arange(17) / 4


class State(NamedTuple):
    delay: int  # This is the delay of the last sample, and so the age when it arrived.


def slot(state, action):
    """The cost is the area under the age, and the fifth entry is the time that the step takes."""
    for delay, p in (0, 0.5), (2, 0.5):
        time = WAITS[action] + delay
        yield p, State(delay), state.delay * time + time**2 / 2, 1, time


def age_along_a_run(wait):
    """Return the corners of the age against time, if the delays are 0, 0, 2, 2 over and over."""
    times, ages = [0.0], [0.0]
    for delay in [0, 2, 2, 0] * 4:
        time = wait * (ages[-1] == 0) + delay
        times += [times[-1] + time] * 2
        ages += [ages[-1] + time, delay]
    return times, ages


def waiting(action):
    """Return the policy that waits after a sample that arrived at once."""
    return lambda seen: action * (seen["delay"] == 0)


model = goal_env.Model(slot, [State(0)], [f"wait {wait:g}" for wait in WAITS])
best = goal_env.solve(model)
action = int(best.policy[model.states.index(State(0))].argmax())
ages = [goal_env.evaluate(waiting(a), model).cost for a in range(len(WAITS))]
print(f"sending at once: mean age {ages[0]:.4f}")
print(f"waiting {WAITS[action]:g} after a quick sample: mean age {best.cost:.4f}")

figure, axes = plt.subplot_mosaic("AC;BC", figsize=(9, 3.6), layout="constrained")
for key, wait, colour in ("A", 0, "C0"), ("B", WAITS[action], "C1"):
    axes[key].fill_between(*age_along_a_run(wait), color=colour, alpha=0.7)
    axes[key].set(xlim=(0, 16), ylabel="age")
axes["A"].set_title("At once: the sample after a quick one brings no news")
axes["B"].set(title="After a wait: it lowers the age", xlabel="time")
right = axes["C"]
right.plot(WAITS, ages, "o-", color="0.3", markersize=3)
right.plot([0], ages[0], "o", [WAITS[action]], best.cost, "o")
right.set(xlabel="wait after a quick sample", ylabel="mean age", title="A short wait is best")
figure.savefig("update_or_wait.png", dpi=150)

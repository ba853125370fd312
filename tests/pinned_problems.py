"""The links and networks on which release 2 was recorded. They are never to be changed.

Their figures are irregular, so that no choice of an agent is a tie for rounding to decide.
"""

import numpy as np

from goal_env import Age, Battery, Channel, Network, Scenario

PLAIN = Scenario(
    [[0.83, 0.12, 0.05], [0.21, 0.68, 0.11], [0.07, 0.19, 0.74]],
    [[0, 3.1, 7.3], [11.7, 0, 2.3], [29.3, 5.9, 0]],
    success_prob=0.77,
    budget=0.25,
    sample_cost=2,
    labels=["low", "middle", "high"],
)
PAIR = Scenario([[0.87, 0.13], [0.29, 0.71]], [[0.2, 4.3], [9.1, 0]], 0.63, budget=0.25)
#: Past 16 states, the features have another layout.
WIDE = Scenario(
    0.6 * np.eye(18) + 0.27 * np.roll(np.eye(18), 1, 1) + 0.13 * np.roll(np.eye(18), -1, 1),
    (np.arange(324).reshape(18, 18) ** 2 % 37 / 7 + 1) * (1 - np.eye(18)),
    0.71,
    delay=0,
)
_BURSTS = [[0.91, 0.09], [0.23, 0.77]], [0.93, 0.17]
_PARTS = {
    "age": Age("incorrect", 3),
    "channel": Channel(*_BURSTS),
    "battery": Battery(2, 0.31),
}

LINKS = {
    "plain": PLAIN,
    "no delay": PLAIN.replace(delay=0),
    "wide": WIDE,
    "information": PLAIN.replace(age=Age("information", 5)),
    "incorrect": PLAIN.replace(age=Age("incorrect", 4, "quadratic")),
    "consecutive": PLAIN.replace(age=Age("consecutive", 3, [0, 1, 2.7, 3.1])),
    "penalty table": PAIR.replace(
        age=Age("incorrect", 2, np.arange(12).reshape(2, 2, 3) / 5), delay=0
    ),
    "last channel": PLAIN.replace(channel=Channel(*_BURSTS)),
    "current channel": PLAIN.replace(channel=Channel(*_BURSTS, known="current")),
    "battery": PLAIN.replace(battery=Battery(3, 0.11), budget=2),
    "parts": PLAIN.replace(**_PARTS),
    "wide parts": WIDE.replace(**_PARTS),
}

_AGED = PAIR.replace(age=Age("information", 2), sample_cost=1.5)
_LIMITED = PAIR.replace(channel=_PARTS["channel"], battery=Battery(1, 0.43))
# With a round budget, a queue would come back to the very level at which an index ties.
NETWORKS = {
    "like": Network([PAIR], counts=[3]),
    "like budget": Network([PAIR], counts=[3], channels=2, budget=0.41371),
    "unlike": Network([PLAIN, _AGED, _LIMITED], channels=2),
    "unlike budget": Network([_AGED, _LIMITED], budget=0.37193),
    "uncontended": Network([PAIR, _AGED], counts=[2, 1], channels=3, budget=0.61379),
    "large": Network([PLAIN, _AGED, _LIMITED], counts=[5, 4, 3], channels=3, budget=2.31793),
}
PROBLEMS = LINKS | NETWORKS

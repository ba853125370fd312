"""The problems that ship with the package: three presets, and the named tasks of the suite.

A released task never changes: a new one gets a new version.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from goal_env._link.parts import Age, Battery, Channel
from goal_env._link.scenario import Scenario
from goal_env._model.model import Model
from goal_env._network.network import Network
from goal_env._tasks import durations, exploration, hidden, models, variations
from goal_env._tasks.sources import walk

# Fountoulakis, Pappas and Kountouris, "Goal-oriented Policies for Cost of Actuation Error
# Minimization in Wireless Autonomous Systems", section V.
_PAPER_COST = [[0, 10, 50, 30], [10, 0, 40, 20], [20, 10, 0, 10], [30, 20, 40, 0]]
_SLOW_SOURCE = [[0.8, 0.2, 0, 0], [0.1, 0.8, 0.1, 0], [0, 0.1, 0.8, 0.1], [0, 0, 0.2, 0.8]]
_FAST_SOURCE = [[0.2, 0.8, 0, 0], [0.4, 0.2, 0.4, 0], [0, 0.4, 0.2, 0.4], [0, 0, 0.8, 0.2]]

# Day-to-day transitions in 1,461 days of Seattle weather, from vega-datasets, which derived the
# labels from NOAA records (public domain). The costs are an illustration, not data.
_WEATHER_LABELS = ["sun", "fog", "drizzle", "rain", "snow"]
_WEATHER_COUNTS = np.array(
    [
        [436, 34, 16, 148, 5],
        [40, 28, 1, 32, 0],
        [15, 3, 16, 19, 0],
        [144, 36, 18, 432, 11],
        [5, 0, 1, 10, 10],
    ]
)
_WEATHER_COST = [
    [0, 3, 5, 8, 12],
    [4, 0, 4, 7, 11],
    [6, 5, 0, 4, 9],
    [10, 9, 7, 0, 6],
    [40, 36, 30, 20, 0],
]

#: The scenarios that have short names.
PRESETS = {
    "slow": Scenario(_SLOW_SOURCE, _PAPER_COST),
    "fast": Scenario(_FAST_SOURCE, _PAPER_COST),
    "weather": Scenario(
        _WEATHER_COUNTS / _WEATHER_COUNTS.sum(axis=1, keepdims=True),
        _WEATHER_COST,
        labels=_WEATHER_LABELS,
    ),
}
_SLOW, _FAST, _WEATHER = (PRESETS[name] for name in ("slow", "fast", "weather"))


class Task(NamedTuple):
    """A task of the suite: `probes` says what it tests in an agent, and `make` builds it."""

    probes: str
    make: Callable[[], Scenario | Network | Model]


def _rare_failure() -> Scenario:
    """Return a machine that wears out, and whose rare failure is costly to miss."""
    transition = [
        [0.9, 0.09, 0.01, 0, 0],
        [0.1, 0.86, 0.04, 0, 0],
        [0.05, 0.1, 0.8, 0.05, 0],
        [0, 0, 0.3, 0.5, 0.2],
        [0.1, 0, 0, 0, 0.9],
    ]
    cost = [
        [0, 1, 2, 4, 8],
        [1, 0, 1, 3, 8],
        [2, 1, 0, 2, 6],
        [6, 5, 3, 0, 3],
        [60, 60, 50, 20, 0],
    ]
    labels = ["new", "good", "worn", "cracked", "failed"]
    return Scenario(transition, cost, budget=0.05, labels=labels)


def _sticky() -> Scenario:
    """Return the paper's slow source, made ten times slower."""
    transition = [
        [0.98, 0.02, 0, 0],
        [0.01, 0.98, 0.01, 0],
        [0, 0.01, 0.98, 0.01],
        [0, 0, 0.02, 0.98],
    ]
    return _SLOW.replace(transition=transition, budget=0.02)


#: The tasks on single links, by name.
LINK_TASKS = {
    "slow-v0": Task("the paper's slow source", lambda: _SLOW),
    "weather-v0": Task("a source fitted to real data", lambda: _WEATHER),
    "tight-v0": Task(
        "a tight budget: one sample in 100 slots",
        lambda: Scenario(*walk(8), budget=0.01),
    ),
    "rare-v0": Task("a rare state that is costly to miss", _rare_failure),
    "sticky-v0": Task("a source that seldom moves", _sticky),
    "large-v0": Task(
        "a large source: 1,024 pairs of states", lambda: Scenario(*walk(32), budget=0.05)
    ),
    "information-v0": Task(
        "the age of information",
        lambda: _SLOW.replace(budget=0.05, age=Age("information", 60)),
    ),
    "incorrect-v0": Task(
        "the age of incorrect information",
        lambda: _SLOW.replace(budget=0.1, age=Age("incorrect", 30)),
    ),
    "consecutive-v0": Task(
        "the age of consecutive error",
        lambda: _SLOW.replace(budget=0.05, age=Age("consecutive", 30)),
    ),
    "bursty-v0": Task(
        "a channel with long bad spells",
        lambda: _SLOW.replace(budget=0.1, channel=Channel([[0.9, 0.1], [0.1, 0.9]], [0.8, 0.1])),
    ),
    "battery-v0": Task(
        "harvested energy, and no other budget",
        lambda: _SLOW.replace(budget=1, battery=Battery(3, 0.1)),
    ),
    "all-parts-v0": Task(
        "an age, a bursty channel, a battery and a budget together",
        lambda: _SLOW.replace(
            budget=0.08,
            age=Age("incorrect", 30),
            channel=Channel([[0.9, 0.1], [0.2, 0.8]], [0.95, 0.2]),
            battery=Battery(3, 0.15),
        ),
    ),
}
#: The tasks on networks.
NETWORK_TASKS = {
    "small-network-v0": Task(
        "three links on one channel, where every index policy falls short",
        lambda: Network([_SLOW], [3], 1, None),
    ),
    "large-network-v0": Task(
        "ten unlike links on one channel, with 4 × 10¹² joint states",
        lambda: Network([_SLOW, _FAST, _WEATHER], [4, 3, 3], 1, None),
    ),
}
#: The tasks beyond the paper's model. The suite runs them only if it is asked to.
VARIATION_TASKS = {
    "pull-v0": Task("a receiver that asks for samples, blind", variations.pulled_ring),
    "guess-v0": Task("a receiver that guesses between samples", variations.guessed_ring),
    "power-levels-v0": Task("a third action: low or high power", variations.power_levels),
    "hybrid-arq-v0": Task("retransmissions that add up", variations.hybrid_arq),
    "random-delay-v0": Task("a packet in flight", variations.random_delay),
    "closed-loop-v0": Task("an actuator that changes the source", variations.closed_loop),
    "pulled-network-v0": Task(
        "100 unlike pulled links on 10 channels, under a budget", variations.pulled_network
    ),
}
#: The tasks that only a `Model` can express.
MODEL_TASKS = {
    "sense-and-send-v0": Task("two budgets, and a forbidden action", models.sense_and_send),
    "alarm-v0": Task("a budget on missed alarms, which silence does not keep", models.alarm),
    "machines-v0": Task("six machines that share a repairer", models.machines),
}
#: The tasks with hidden fields.
HIDDEN_TASKS = {
    "unseen-channel-v0": Task("a channel that only a try reveals", hidden.unseen_channel),
    "noisy-sensor-v0": Task("a sensor whose readings may be wrong", hidden.noisy_sensor),
    "lost-ack-v0": Task("acknowledgements that are mostly lost", hidden.lost_acknowledgement),
}
#: The tasks in which a learner must explore.
EXPLORATION_TASKS = {
    "riverswim-v0": Task("a reward that is far upstream", exploration.riverswim),
    "rover-v0": Task("a short way through danger, or a long way round", exploration.rover),
}
#: The tasks whose steps take time.
DURATION_TASKS = {
    "update-or-wait-v0": Task(
        "random delays, after which it may pay to wait", durations.update_or_wait
    ),
    "delayed-link-v0": Task(
        "the slow source behind a random delay, under a budget",
        lambda: durations.delayed_link(_SLOW),
    ),
}
#: Each group of tasks, by the name that `--suite` takes.
GROUPS = {
    "links": LINK_TASKS,
    "networks": NETWORK_TASKS,
    "variations": VARIATION_TASKS,
    "models": MODEL_TASKS,
    "hidden": HIDDEN_TASKS,
    "exploration": EXPLORATION_TASKS,
    "durations": DURATION_TASKS,
}
TASKS = {name: task for tasks in GROUPS.values() for name, task in tasks.items()}

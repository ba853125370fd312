"""The scenarios that ship with the package."""

import numpy as np

from goal_env._model.scenario import Scenario

# Fountoulakis, Pappas and Kountouris, "Goal-oriented Policies for Cost of Actuation Error
# Minimization in Wireless Autonomous Systems", section V.
_PAPER_COST = [[0, 10, 50, 30], [10, 0, 40, 20], [20, 10, 0, 10], [30, 20, 40, 0]]
_SLOW = [[0.8, 0.2, 0, 0], [0.1, 0.8, 0.1, 0], [0, 0.1, 0.8, 0.1], [0, 0, 0.2, 0.8]]
_FAST = [[0.2, 0.8, 0, 0], [0.4, 0.2, 0.4, 0], [0, 0.4, 0.2, 0.4], [0, 0, 0.8, 0.2]]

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

PRESETS = {
    "slow": Scenario(_SLOW, _PAPER_COST),
    "fast": Scenario(_FAST, _PAPER_COST),
    "weather": Scenario(
        _WEATHER_COUNTS / _WEATHER_COUNTS.sum(axis=1, keepdims=True),
        _WEATHER_COST,
        labels=_WEATHER_LABELS,
    ),
}

"""Reference agents. Each has `predict`, as in Stable-Baselines3, and `reset`."""

from ._age import AgeThreshold
from ._drift import DriftPlusPenalty, LookaheadDPP
from ._schedulers import LPIndex, MaxAge, Myopic, RandomScheduling, RoundRobin, Whittle
from ._simple import OnChange, OnMismatch, Periodic, RandomSampling, TablePolicy
from ._value_iteration import ValueIteration

__all__ = [
    "AgeThreshold",
    "DriftPlusPenalty",
    "LPIndex",
    "LookaheadDPP",
    "MaxAge",
    "Myopic",
    "OnChange",
    "OnMismatch",
    "Periodic",
    "RandomSampling",
    "RandomScheduling",
    "RoundRobin",
    "TablePolicy",
    "ValueIteration",
    "Whittle",
]

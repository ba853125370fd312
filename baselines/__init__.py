"""Reference agents, and the learners that need no torch.

Each class has `predict`, as in Stable-Baselines3, and `reset`. The functions learn online, in
`goal_env.benchmark_online`.
"""

from ._age import AgeThreshold
from ._belief import BeliefPolicy
from ._drift import DriftPlusPenalty, LookaheadDPP
from ._model_based import ModelBased
from ._psrl import psrl
from ._q_learning import QLearning
from ._rvi_q import rvi_q
from ._schedulers import LPIndex, MaxAge, Myopic, RandomScheduling, RoundRobin, Whittle
from ._simple import OnChange, OnMismatch, Periodic, RandomSampling, TablePolicy
from ._threshold import Threshold
from ._ucrl import ucrl
from ._value_iteration import ValueIteration

__all__ = [
    "AgeThreshold",
    "BeliefPolicy",
    "DriftPlusPenalty",
    "LPIndex",
    "LookaheadDPP",
    "MaxAge",
    "ModelBased",
    "Myopic",
    "OnChange",
    "OnMismatch",
    "Periodic",
    "QLearning",
    "RandomSampling",
    "RandomScheduling",
    "RoundRobin",
    "TablePolicy",
    "Threshold",
    "ValueIteration",
    "Whittle",
    "psrl",
    "rvi_q",
    "ucrl",
]

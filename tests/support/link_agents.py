"""The reference agents of a single link, by name."""

from goal_env.baselines import (
    DriftPlusPenalty,
    LookaheadDPP,
    OnChange,
    OnMismatch,
    Periodic,
    RandomSampling,
    ValueIteration,
)

AGENTS = {
    "value-iteration": lambda s: ValueIteration(s, seed=1),
    "dpp": lambda s: DriftPlusPenalty(s, weight=5),
    "lookahead-dpp": lambda s: LookaheadDPP(s, weight=0.5),
    "on-mismatch": OnMismatch,
    "periodic": Periodic,
    "random": lambda s: RandomSampling(s, seed=1),
    "on-change": OnChange,
}

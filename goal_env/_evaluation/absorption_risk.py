"""The allowance for runs that part from the others for good, before they reach their usual states.

The long runs are too few to show a small probability of that. So where runs can begin outside the
states that were measured, thousands of short ones are followed until they *join* those states. One
that never does is a *stray*, and might cost anything from then on.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv

from goal_env._core.policy import Policy
from goal_env._core.problem import Target, figures_of
from goal_env._core.tabular import TabularProblem
from goal_env._support.types import Array

_SHORT_RUNS = 4096
_PATIENCE = 100  # A batch ends once no run has joined for this many slots, or for half its time.


class AbsorptionRisk(NamedTuple):
    """What the short runs have shown."""

    #: The share of runs that may part for good, at most, and the greatest regret there, per unit of
    #: time.
    risk: float = 0.0
    worst_regret: float = 0.0
    #: The share of runs that strayed, and their figures in their last slots.
    share: float = 0.0
    means: Mapping[str, float] = MappingProxyType({})


def absorption_risk(
    policy: Policy, optimum: Target, visits: Array, n_steps: int, seed: int
) -> AbsorptionRisk:
    """Make the short runs, of at most `n_steps` each. `visits` are those of the measured slots."""
    problem = policy.problem
    assert isinstance(problem, TabularProblem) and optimum.regret is not None
    is_usual, first = np.asarray(visits.any(axis=1)), problem.start_distribution()
    if not first[~is_usual].any():
        return AbsorptionRisk()
    generator, count = np.random.default_rng([seed, 4]), policy.runs if policy.batched else 1
    durations = np.ones(visits.shape) if problem.durations is None else problem.durations
    on_the_way, strays = np.zeros(visits.shape), []
    runs_made, slots_left = 0, 3 * n_steps * policy.runs
    while runs_made < _SHORT_RUNS and slots_left > 0:
        runs = policy.rollouts([generator] * count) if policy.batched else policy.rollout(generator)
        actor, is_out = policy.actor(int(generator.integers(2**31))), np.ones(count, bool)
        paid, last_join = [], 0
        for slot in range(n_steps):
            index = np.ravel(problem.space.index(runs.state))
            last_join = slot if (is_out & is_usual[index]).any() else last_join
            is_out &= ~is_usual[index]
            has_waited = slot > max(last_join + _PATIENCE, 2 * last_join) and is_out.mean() < 0.5
            if has_waited or not is_out.any():
                break
            action = actor(runs.state, runs.backlog)
            np.add.at(on_the_way, (index[is_out], np.ravel(action)[is_out]), 1)
            paid.append(np.reshape(figures_of(problem, runs.step(action)), (-1, count)))
        if is_out.any():
            *totals, time = np.sum(paid[len(paid) // 2 :], axis=0)
            strays += list((totals / np.maximum(time, durations.min())).T[is_out])
        runs_made, slots_left = runs_made + count, slots_left - count * (len(paid) + 1)

    outside = problem.space.at(np.flatnonzero(~is_usual))
    regrets = (
        optimum.regret(outside, a) / durations[~is_usual, a] for a in range(problem.n_actions)
    )
    worst = max(np.nanmax(own, initial=0) for own in regrets)
    risk = float(np.nan_to_num(betaincinv(len(strays) + 1, runs_made - len(strays), 0.99), nan=1))
    if strays:
        means = dict(zip(problem.figures, np.mean(strays, axis=0).tolist(), strict=True))
        return AbsorptionRisk(risk, worst, len(strays) / runs_made, means)
    # No run strayed, so one could only by a step to a state that none has met.
    is_unmet = ~is_usual & ~on_the_way.any(axis=1)
    exposure = (
        first @ is_unmet + np.vdot(on_the_way, problem.prob_of_entering(is_unmet)) / runs_made
    )
    return AbsorptionRisk(min(risk, 2 * float(exposure)), worst)

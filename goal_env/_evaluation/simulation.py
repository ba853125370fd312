"""Long-run averages by running the dynamics, for policies that have no exact chain."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np

from goal_env._evaluation.policy import Actor, Policy, simulated_runs, simulated_slots
from goal_env._evaluation.settling import Third, margin, why_unsettled
from goal_env._evaluation.warm_up import warm_up
from goal_env._model.dynamics import Rollout, Rollouts
from goal_env._problems.base import FIGURES, Problem, TabularProblem
from goal_env._types import Array

Interval: TypeAlias = tuple[float, float]

_RUNS_IN_TURN = 24  # A policy that takes one observation at a time is far slower, so has fewer.
_STRETCH = 500  # This many slots are summed up at a time.
_LENGTHS = (1, 4, 16)  # These multiples of the usual length are tried, until the runs settle.


@dataclass(frozen=True, eq=False)
class Measurement:
    """A policy's `FIGURES`. Those of a simulation have 95% intervals, and exact ones have none."""

    means: dict[str, float]
    #: The share of slots for each state and action, where the problem has tables.
    occupancy: Array | None
    intervals: dict[str, Interval] = field(default_factory=dict)
    #: The mean backlog in a simulation.
    backlog: float = math.nan
    #: Why the figures describe the simulated slots only, and not the long run. None if they do.
    doubt: str | None = None


def simulate(policy: Policy, steps: int | None, seed: int) -> Measurement:
    """Measure independent runs of `steps` slots. By default, lengthen them until they settle."""
    if steps is not None:
        return _simulate(policy, steps, seed)
    for multiple in _LENGTHS if policy.batched else _LENGTHS[:-1]:
        found = _simulate(policy, multiple * simulated_slots(policy.problem), seed)
        if found.doubt is None:
            break
    return found


def _simulate(policy: Policy, steps: int, seed: int) -> Measurement:
    """The first third of each run is the warm-up, and the other two are measured."""
    slots, visits, groups = steps // 3, _Visits(policy.problem), []
    for runs, actor in _groups(policy, seed):
        warm_up(policy, runs, actor, slots)
        groups.append([_measure(runs, actor, slots, visits) for _ in range(2)])
    middle, last = (_side_by_side(thirds) for thirds in zip(*groups, strict=True))

    doubt = why_unsettled(policy, middle, last, slots)
    is_controlled = doubt is None and policy.reads_queue and not policy.has_memory
    drifts = (middle.drift + last.drift) / 2 if is_controlled else None
    means, intervals = {}, {}
    for name, values in zip(FIGURES, (middle.figures + last.figures) / 2, strict=True):
        means[name], intervals[name] = _mean_and_interval(values, drifts)
    backlog = float((middle.backlog + last.backlog).mean() / 2)
    return Measurement(
        means, visits.occupancy(), intervals, backlog, doubt and f"{doubt} after {steps:,} steps"
    )


def _groups(policy: Policy, seed: int) -> Iterator[tuple[Rollouts | Rollout, Actor]]:
    """Yield all the runs together, or one after another, each with an actor."""
    count = simulated_runs(policy.problem)
    seeds = range(seed * count, (seed + 1) * count)
    if policy.batched:
        yield policy.rollouts([np.random.default_rng(one) for one in seeds]), policy.actor(seed)
        return
    for one in seeds[:_RUNS_IN_TURN]:
        yield policy.rollout(np.random.default_rng(one)), policy.actor(one)


class _Visits:
    """A count of the slots for each state and action, where the problem has tables."""

    def __init__(self, problem: Problem) -> None:
        self.space = problem.space if isinstance(problem, TabularProblem) else None
        if isinstance(problem, TabularProblem):
            self.counts = np.zeros((problem.space.size, problem.n_actions))

    def occupancy(self) -> Array | None:
        if self.space is None:
            return None
        return (self.counts / self.counts.sum()).reshape(*self.space.shape, -1)


def _measure(runs: Rollouts | Rollout, actor: Actor, slots: int, visits: _Visits) -> Third:
    """Advance the runs by a third of their length, and count their visits."""
    first_backlog, sums = runs.backlog, np.zeros((len(FIGURES) + 1, 1))
    for first in range(0, slots, _STRETCH):
        places, rows = [], []
        for _ in range(min(_STRETCH, slots - first)):
            action = actor(runs.state, runs.backlog)
            if visits.space:
                places.append((visits.space.index(runs.state), action))
            _, cost, spent, details = runs.step(action)
            rows.append((cost, spent, details["reconstruction_error"], runs.backlog))
        sums = sums + np.array(rows).sum(axis=0).reshape(len(sums), -1)
        if visits.space:
            np.add.at(visits.counts, tuple(np.array(places).swapaxes(0, 1)), 1)
    means = sums / slots
    return Third(means[:-1], means[-1], np.ravel(runs.backlog - first_backlog) / slots)


def _side_by_side(groups: tuple[Third, ...]) -> Third:
    return Third(*(np.concatenate(part, axis=-1) for part in zip(*groups, strict=True)))


def _mean_and_interval(values: Array, drifts: Array | None) -> tuple[float, Interval]:
    """Estimate a figure from each run's mean, with the drift of its queue as a control variate.

    A run in which the queue rose has spent more than the policy does in the long run, and so has
    cost less. A settled queue rises by 0 on average, so the figure is read where its regression
    on the drift meets 0. That is done only if 0 lies well among the drifts.
    """
    widening = 1.0
    if drifts is not None and abs(drifts.mean()) < drifts.std():
        count, centred = len(drifts), drifts - drifts.mean()
        values = values - drifts * (centred @ values) / (centred @ centred)
        widening = math.sqrt((1 + drifts.mean() ** 2 / drifts.var()) * (count - 1) / (count - 2))
    mean, half_width = float(values.mean()), widening * margin(values)
    return mean, (mean - half_width, mean + half_width)

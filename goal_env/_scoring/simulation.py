"""Long-run averages by running the environment, for policies that have no exact chain."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from goal_env._model.interfaces import new_run, new_runs
from goal_env._policies.base import FIGURE_KEYS, FIGURES, Actor, Policy, steps_for
from goal_env._policies.warm_up import warm_up
from goal_env._scoring.settling import Third, margin, why_unsettled
from goal_env._solvers.occupancy import Occupancy
from goal_env._types import Array

RUNS_IN_TURN = 24  # of a policy that takes one observation at a time, which is far slower
Interval = tuple[float, float]
_STRETCH = 500  # slots that are summed up at a time
_LENGTHS = (1, 4, 16)  # that are tried until the runs settle, as multiples of the default


@dataclass(frozen=True, eq=False)
class Measurement:
    """A policy's `FIGURES`. Those of a simulation have 95% intervals, and exact ones have none."""

    means: dict[str, float]
    #: Where a link's slots are spent.
    occupancy: Any
    intervals: dict[str, Interval]
    #: The mean of the environment's queue in a simulation.
    backlog: float = math.nan
    #: Why the figures describe the simulated slots only, and not the long run. None if they do.
    doubt: str | None = None


def simulate(policy: Policy, steps: int | None, seed: int) -> Measurement:
    """Measure independent runs of `steps` slots. By default, lengthen them until they settle."""
    policy = policy.for_simulation()
    if steps is not None:
        return _simulate(policy, steps, seed)
    for multiple in _LENGTHS if policy.batched else _LENGTHS[:-1]:
        found = _simulate(policy, multiple * steps_for(policy.scenario), seed)
        if found.doubt is None:
            break
    return found


def _simulate(policy: Policy, steps: int, seed: int) -> Measurement:
    """The first third of each run is the warm-up, and the other two are measured."""
    space, slots = getattr(policy.scenario, "_space", None), steps // 3
    counts, groups = np.zeros((2, space.size if space else 0)), []
    for runs, actor in _groups(policy, seed):
        warm_up(policy, runs, actor, slots)
        groups.append([_measure(runs, actor, slots, space, counts) for _ in range(2)])
    middle, last = (_side_by_side(thirds) for thirds in zip(*groups, strict=True))

    doubt = why_unsettled(policy, middle, last, slots)
    is_controlled = doubt is None and policy.reads_queue and policy.is_function_of_queue
    drifts = (middle.drift + last.drift) / 2 if is_controlled else None
    means, intervals = {}, {}
    for name, values in zip(FIGURES, (middle.figures + last.figures) / 2, strict=True):
        means[name], intervals[name] = _mean_and_interval(values, drifts)

    occupancy = None
    if space:
        counts = (counts / counts.sum()).reshape(2, *space.shape)
        occupancy = Occupancy(counts.sum(axis=0), counts[1])
    backlog = float((middle.backlog + last.backlog).mean() / 2)
    return Measurement(
        means, occupancy, intervals, backlog, doubt and f"{doubt} after {steps:,} steps"
    )


def _groups(policy: Policy, seed: int) -> Iterator[tuple[Any, Actor]]:
    """All the runs together, or one after another, each with an actor."""
    scenario, limit, start = policy.scenario, policy.queue_limit, {"queue": policy.first_backlog}
    seeds = range(seed * policy.copies, (seed + 1) * policy.copies)
    if policy.batched:
        runs = new_runs(scenario, policy.copies, limit)
        runs.restart(slice(None), [np.random.default_rng(one) for one in seeds], start)
        yield runs, policy.actor(seed)
        return
    run = new_run(scenario, limit)
    for one in seeds[:RUNS_IN_TURN]:
        run.restart(np.random.default_rng(one), start)
        yield run, policy.actor(one)


def _measure(runs: Any, actor: Actor, slots: int, space: Any, counts: Array) -> Third:
    """Advance the runs. On a link, add their slots to `counts`, which is indexed [sent, state]."""
    first_backlog = runs.queue
    sums: Any = 0.0
    for first in range(0, slots, _STRETCH):
        places, rows = [], []
        for _ in range(min(_STRETCH, slots - first)):
            if space:
                places.append(space.index(runs.state))
            _, info = runs.step(actor(runs.state, runs.queue))
            rows.append((*[info[key] for key in FIGURE_KEYS], runs.queue))
        figures = np.array(rows)
        sums += figures.sum(axis=0)
        if space:
            np.add.at(counts, ((figures[:, 1] > 0) * 1, np.array(places)), 1)
    means = np.reshape(sums, (len(FIGURES) + 1, -1)) / slots
    return Third(means[:-1], means[-1], np.ravel(runs.queue - first_backlog) / slots)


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

"""Long-run averages by running the environment, for policies that have no exact chain."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import stdtrit

from goal_env._errors import notice
from goal_env._exact.occupancy import Occupancy
from goal_env._model.interfaces import new_run, new_runs
from goal_env._policies.base import FIGURE_KEYS, FIGURES, Actor, Policy
from goal_env._types import Array

RUNS_IN_TURN = 24  # of a policy that takes one observation at a time, which is far slower
Interval = tuple[float, float]
_STRETCH = 500  # slots that are summed up at a time


@dataclass(frozen=True, eq=False)
class Measurement:
    """A policy's `FIGURES`. Those of a simulation have 95% intervals, and exact ones have none."""

    means: dict[str, float]
    #: Where a link's slots are spent.
    occupancy: Any
    intervals: dict[str, Interval]
    #: The mean of the environment's queue in a simulation.
    backlog: float = math.nan


def simulate(policy: Policy, steps: int, seed: int) -> Measurement:
    """Independent runs of `steps` slots, of which the first third is left out."""
    policy, backlog = policy.warmed_up()
    space, third = getattr(policy.scenario, "_space", None), steps // 3
    counts, all_sums, rises = np.zeros((2, space.size if space else 0)), [], []
    for runs, actor in _groups(policy, seed, backlog):
        sums: Any = [0.0] * 3
        for part in range(3):
            if part == 1:
                first_backlog = runs.queue
            for first in range(0, third, _STRETCH):
                places, figures = _advance(runs, actor, space, min(_STRETCH, third - first))
                sums[part] += figures.sum(axis=0)
                if part and space:
                    np.add.at(counts, ((figures[:, 1] > 0) * 1, places), 1)
        rises.append(np.ravel(runs.queue - first_backlog))
        all_sums.append(np.reshape(sums, (3, len(FIGURES) + 1, -1)))
    _, early, late = np.concatenate(all_sums, axis=-1) / third
    _warn_if_changing(early, late, steps, policy.reads_queue)
    means, intervals = _summarise((early + late) / 2, np.concatenate(rises) * policy.settles)
    occupancy = None
    if space:
        counts = (counts / counts.sum()).reshape(2, *space.shape)
        occupancy = Occupancy(counts.sum(axis=0), counts[1])
    return Measurement(means, occupancy, intervals, float((early + late)[-1].mean() / 2))


def _groups(policy: Policy, seed: int, backlog: float) -> Iterator[tuple[Any, Actor]]:
    """All the runs together, or one after another, each with an actor."""
    scenario, limit, start = policy.scenario, policy.queue_limit, {"queue": backlog}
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


def _advance(runs: Any, actor: Actor, space: Any, slots: int) -> tuple[Array, Array]:
    """For each slot: on a link, the state's index; and its `FIGURES`, then the queue."""
    places, figures = [], []
    for _ in range(slots):
        if space:
            places.append(space.index(runs.state))
        _, info = runs.step(actor(runs.state, runs.queue))
        figures.append((*[info[key] for key in FIGURE_KEYS], runs.queue))
    return np.array(places), np.array(figures)


def _warn_if_changing(early: Array, late: Array, steps: int, has_queue: bool) -> None:
    """From each run's mean `FIGURES` and queue over its middle third and its last."""
    trends = list(zip(FIGURES, late - early, late, strict=False))
    if has_queue:
        trends.append(("queue", late[-1] - early[-1], 50 * late[-1]))  # by over a twentieth
    for name, change, level in trends:
        if abs(change.mean()) > 2.5 * _margin(change) + 1e-3 * abs(level.mean()):
            notice(
                f"the simulated {name} was still changing after {steps:,} steps, so the figures "
                "are not yet long-run averages: pass more steps"
            )


def _summarise(runs: Array, rises: Array) -> tuple[dict[str, float], dict[str, Interval]]:
    """The means of the runs' `FIGURES`, with the rise of each run's queue as a control variate.

    A run in which the queue rose has spent more than the policy does in the long run, and so has
    cost less. A settled queue rises by 0 on average, so each figure is read where its regression
    on the rise meets 0. That is done only if 0 lies well among the rises.
    """
    count, centred = len(rises), rises - rises.mean()
    controlled = abs(rises.mean()) < rises.std()
    means, intervals = {}, {}
    for name, values in zip(FIGURES, runs, strict=False):
        widening = 1.0
        if controlled:
            values = values - rises * (centred @ values) / (centred @ centred)
            widening = math.sqrt((1 + rises.mean() ** 2 / rises.var()) * (count - 1) / (count - 2))
        means[name] = mean = float(values.mean())
        intervals[name] = mean - widening * _margin(values), mean + widening * _margin(values)
    return means, intervals


def _margin(values: Array) -> float:
    return float(stdtrit(len(values) - 1, 0.975) * values.std(ddof=1) / np.sqrt(len(values)))

"""Long-run averages by running the dynamics, for policies that have no exact chain.

This file runs the policy and decides for how long. `settling.py` tests whether the runs have
reached the long run, and `estimates.py` turns them into figures with intervals.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from goal_env._core.durations import per_step
from goal_env._core.dynamics import Rollout, Rollouts
from goal_env._core.policy import Actor, Policy, simulated_steps
from goal_env._core.problem import Target, figures_of
from goal_env._core.tabular import TabularProblem
from goal_env._evaluation.absorption_risk import absorption_risk
from goal_env._evaluation.estimates import (
    Interval,
    edge_effects,
    estimates,
    remembered,
    with_parting,
)
from goal_env._evaluation.memory_drift import MemoryWatch
from goal_env._evaluation.settling import (
    Third,
    halves_differ,
    keep_apart,
    rests_on_rare_slots,
    why_unsettled,
    without_ratio_bias,
)
from goal_env._evaluation.warm_up import warm_up
from goal_env._support.progress import progress, stage
from goal_env._support.types import Array

ALLOWANCE = 1.001  # An agent may spend this multiple of the budget, and still count as within it.
_UNEVEN = 0.05  # Times that should be alike may differ by this share.
_STRETCH = 500  # About this many slots are summed up at a time.
_LENGTHS = (1, 4, 16)  # These multiples of the usual length are tried, until the runs settle.
# For a policy that keeps the budget by its queue, runs are added until the gap's 95% interval is
# within ±(0.02 points + 5% of the gap), or until they have this many links in all.
_SHARP_POINTS, _SHARP_SHARE, _MOST_LINKS_ADDED = 2e-4, 0.05, 1024


@dataclass(frozen=True, eq=False)
class Measurement:
    """A policy's figures. Those of a simulation have 95% intervals, and exact ones have none."""

    means: dict[str, float]
    #: The share of time for each state and action, where the problem has tables.
    occupancy: Array | None
    intervals: dict[str, Interval] = field(default_factory=dict)
    #: The mean backlog in a simulation.
    backlog: float = math.nan
    #: Why the figures describe the simulated slots only, and not the long run. None if they do.
    doubt: str | None = None


def simulate(policy: Policy, steps: int | None, seed: int) -> Measurement:
    """Measure independent runs of `steps` slots each.

    By default they are lengthened until they settle, and more are added until the gap is sharp.
    """
    optimum, count = policy.problem.optimum(), policy.runs
    lengths = [multiple * simulated_steps(policy.problem) for multiple in _LENGTHS]
    may_fast_forward = True

    def begun(length: int) -> _Experiment:
        experiment = _Experiment(policy, optimum, length // 3, may_fast_forward=may_fast_forward)
        experiment.add_runs(range(seed * count, (seed + 1) * count), seed)
        return experiment

    for length in [steps] if steps else lengths[:-1] if policy.is_slow else lengths:
        if (experiment := begun(length)).fast_forward_may_matter():
            may_fast_forward = False
            experiment = begun(length)
        found = experiment.measurement()
        if found.doubt is None:
            break
    if steps is None and (more := _runs_lacking(policy, found, optimum)):
        # A policy with a memory may rely on the size of its batch, so that stays as it was.
        batches = [count] * math.ceil(more / count) if policy.has_memory else [more]
        for number, size in enumerate(batches, 1):
            seeds = np.random.SeedSequence([seed, 3, number]).generate_state(size).tolist()
            experiment.add_runs(seeds, seeds[0])
        found = experiment.measurement(is_known_to_settle=True)
    if found.doubt is None and found.occupancy is not None:
        visits = found.occupancy.reshape(-1, found.occupancy.shape[-1])
        apart = absorption_risk(policy, optimum, visits, length // 3, seed)
        means, intervals = with_parting(found.means, found.intervals, apart, policy, optimum)
        found = replace(found, means=means, intervals=intervals)
    return found


def _runs_lacking(policy: Policy, found: Measurement, optimum: Target) -> int:
    """Return how many more runs would make the gap sharp, if the policy is one for which it can."""
    problem, (low, high) = policy.problem, found.intervals["cost"]
    budget = problem.budget
    least, most = np.transpose(
        [found.intervals[name] for name in problem.constraints.priced_figures]
    )
    # Without a queue to hold it, what an agent spends is as noisy as what it costs.
    is_held = budget is None or (
        policy.reads_queue and all(least <= budget) and all(most <= ALLOWANCE * budget)
    )
    if found.doubt or not (is_held and policy.batched and optimum.regret):
        return 0
    excess = abs(found.means["cost"] - optimum.cost)
    wanted = _SHARP_POINTS * abs(optimum.cost) + _SHARP_SHARE * excess
    if (half_width := (high - low) / 2) <= 0.95 * wanted or wanted == 0:
        return 0
    lacking = policy.runs * ((half_width / (0.8 * wanted)) ** 2 - 1)
    affordable = _MOST_LINKS_ADDED // problem.n_links
    return math.ceil(min(lacking, affordable, 3 * policy.runs if policy.has_memory else math.inf))


class _Experiment:
    """Runs of one policy. The first third of each is its warm-up, and the others are measured."""

    def __init__(
        self, policy: Policy, optimum: Target, steps_in_a_third: int, *, may_fast_forward: bool
    ) -> None:
        self._may_fast_forward, self._has_fast_forwarded = may_fast_forward, False
        self._policy, self._optimum, self._n_steps = policy, optimum, steps_in_a_third
        durations = policy.problem.durations
        self._shortest = 1.0 if durations is None else float(durations.min())
        self._watch = MemoryWatch(steps_in_a_third)
        #: The greatest size of any slot's cost, and the root of the sum of their squares.
        self._largest_cost = self._cost_norm = 0.0
        self._groups: list[tuple[Third, Third]] = []
        #: For each third, the sums of its stretches, indexed [stretch, figure, run].
        self._sums: list[Array] = []
        # Stretches of unequal lengths end in all the phases of a periodic agent.
        ends = np.random.default_rng(0).integers(1, 2 * _STRETCH, steps_in_a_third).cumsum()
        self._lengths = np.diff([0, *ends[ends < steps_in_a_third], steps_in_a_third])
        self._tabular = policy.problem if isinstance(policy.problem, TabularProblem) else None
        if self._tabular is not None:
            self._visits = np.zeros((self._tabular.space.size, self._tabular.n_actions))

    def add_runs(self, seeds: range | list[int], actor_seed: int) -> None:
        """Run the policy once from each of these seeds."""
        stage("simulating")
        self._slots_done = 0
        self._slots_to_do = 3 * self._n_steps * (1 if self._policy.batched else len(seeds))
        for runs, actor in self._starts(seeds, actor_seed):
            self._has_fast_forwarded |= warm_up(
                self._policy,
                runs,
                actor,
                self._n_steps,
                self._note_progress,
                may_fast_forward=self._may_fast_forward,
            )
            self._groups.append(
                (self._third(runs, actor, 0), self._third(runs, actor, self._n_steps))
            )

    def fast_forward_may_matter(self) -> bool:
        """Return whether the runs ended in separate classes, by a climb that they did not make."""
        middle, last = self._thirds()
        # Among several queues, one that is slow to forget keeps the runs apart by itself.
        is_slow = len(last.backlog) > 1 and max(map(remembered, middle.backlog, last.backlog)) > 0.5
        if not self._has_fast_forwarded:
            return False
        are_apart = not is_slow and keep_apart(self._optimum, middle, last)
        return are_apart or halves_differ(self._optimum, middle, last)

    def _thirds(self) -> tuple[Third, Third]:
        each = zip(*self._groups, strict=True)
        return without_ratio_bias(*(Third.joined(thirds, np.hstack) for thirds in each))

    def measurement(self, *, is_known_to_settle: bool = False) -> Measurement:
        """Return what all the runs so far come to."""
        middle, last = self._thirds()
        policy, optimum, n_steps = self._policy, self._optimum, self._n_steps
        may_spread = (
            policy.problem.constraints.has_several_budgets
            and self._may_fast_forward
            and not policy.has_memory
        )
        doubt = why_unsettled(policy, optimum, middle, last, may_spread=may_spread)
        doubt = None if is_known_to_settle else doubt or self._other_doubt(middle, last)
        sums = np.concatenate([np.concatenate(self._sums[k::2], axis=-1) for k in (0, 1)])
        edges = edge_effects(last.means, sums)
        means, intervals = estimates(policy, optimum, middle, last, edges, settled=doubt is None)
        occupancy = None
        if self._tabular is not None:
            times = per_step(self._visits, policy.problem.durations)
            occupancy = (times / times.sum()).reshape(*self._tabular.space.shape, -1)
        doubt = doubt and f"{doubt} after {3 * n_steps:,} steps"
        return Measurement(
            means, occupancy, intervals, float(np.mean([middle.backlog, last.backlog])), doubt
        )

    def _starts(
        self, seeds: range | list[int], actor_seed: int
    ) -> Iterator[tuple[Rollouts | Rollout, Actor]]:
        """Yield all the runs together, or one after another, each with an actor."""
        policy, generators = self._policy, [np.random.default_rng(seed) for seed in seeds]
        if policy.batched:
            yield policy.rollouts(generators), policy.actor(actor_seed)
        else:
            yield from zip(map(policy.rollout, generators), map(policy.actor, seeds), strict=True)

    def _third(self, runs: Rollouts | Rollout, actor: Actor, measured: int) -> Third:
        """Advance the runs by a third, after so many `measured` slots, and return their means."""
        first_backlog, sums, regret_of = runs.backlog, [], self._optimum.regret
        problem, space = self._policy.problem, self._tabular and self._tabular.space
        queues, backlogs = len(problem.constraints.priced_figures), np.zeros_like(runs.backlog)
        for length in self._lengths:
            visits, rows = [], []
            for _ in range(length):
                self._watch.look(measured, self._policy.memory, runs.state)
                measured += 1
                state, action = runs.state, actor(runs.state, runs.backlog)
                *row, duration = figures_of(problem, runs.step(action))
                regret = regret_of(state, action) if regret_of else 0 * duration
                rows.append([*row, regret, duration])
                backlogs += runs.backlog
                if space:
                    visits.append((space.index(state), action))
            paid = np.array(rows)
            sums.append(paid.sum(axis=0).reshape(len(rows[0]), -1))
            self._note_costs(paid[:, 0])
            if space:
                np.add.at(self._visits, tuple(np.array(visits).swapaxes(0, 1)), 1)
            self._note_progress(len(rows))
        self._sums.append(np.array(sums))
        *totals, time = np.sum(sums, axis=0)
        time = np.maximum(time, self._shortest)
        means = dict(zip((*problem.figures, "regret"), totals / time, strict=True))
        backlog, rise = (
            np.reshape(x, (-1, queues)).T for x in (backlogs, runs.backlog - first_backlog)
        )
        return Third(means, backlog / self._n_steps, rise / time, time)

    def _note_costs(self, costs: Array) -> None:
        if largest := float(np.abs(costs).max()):  # The square of a steep penalty could overflow.
            self._largest_cost = max(self._largest_cost, largest)
            norm = largest * float(np.sqrt(np.square(costs / largest).sum()))
            self._cost_norm = math.hypot(self._cost_norm, norm)

    def _other_doubt(self, middle: Third, last: Third) -> str | None:
        """Return what shows that the runs have not settled, beside their means."""
        if part := self._watch.drifting():
            return f"{part} was still drifting"
        times = middle.time + last.time
        if (durations := self._policy.problem.durations) is not None:
            is_unexpected = abs(times.sum() / np.vdot(self._visits, durations) - 1) > _UNEVEN
            if is_unexpected or np.mean(abs(middle.time - last.time) / times) > _UNEVEN:
                return "the time still rested on a few long steps"
        n_steps = 2 * self._n_steps * len(times)
        mean = float(sum(third.means["cost"] @ third.time for third in (middle, last))) / n_steps
        root_mean_square = self._cost_norm / n_steps**0.5
        spread = root_mean_square * max(1 - (mean / (root_mean_square or 1.0)) ** 2, 0) ** 0.5
        if rests_on_rare_slots(self._largest_cost, mean, spread, n_steps):
            return "the mean cost still rested on a few rare slots"
        return None

    def _note_progress(self, n_steps: int) -> None:
        self._slots_done += n_steps
        progress(self._slots_done / self._slots_to_do)

"""Running a policy from the model's own start until its queue has had time to settle.

A short climb is simply run, since what happens on the way can last: a link that stops sending keeps
the estimate that it had. But a queue may take millions of slots to climb to where it settles.

It then crosses long ranges of backlogs in which the policy hardly changes, and there it only
drifts. So the warm-up holds the backlog still, runs the real dynamics to see which way it would
drift, and fast-forwards to just past the next real change in the policy. It does so until the drift
stops or turns. The queue thus stops at the first level that can hold it, as a plain run's would.
Bisection would not do: spending need not fall as the backlog grows, and a queue can have several
levels at which it stays.

Near that level the drift is too slight for short runs to show. There the policy's table at the
fixed backlog is solved exactly, where the problem has tables and the runs agree with the result.

Several queues are left to `ascent.py`.
"""

import bisect
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from goal_env._core.dynamics import Rollout, Rollouts
from goal_env._core.policy import Actor, Policy
from goal_env._core.state import State, stacked
from goal_env._core.tabular import TabularProblem
from goal_env._evaluation.ascent import ascend
from goal_env._support.errors import ConvergenceError
from goal_env._support.progress import unreported
from goal_env._support.types import Array, PerBudget, PerCopy

_SHORTEST_STRETCH = 64  # A drift is measured over at least this many slots.
_STRETCH_THAT_CHECKS = 256  # Runs of this many slots are enough to check an exact result against.
_MOST_SOLVED_STATES = 20_000
_REMEMBERED_SLOTS = 16  # A policy's choices at two backlogs are compared in this many slots.
# Within one fast-forward a policy may change this share of its sends, or this share of those by
# which it misses the budget, whichever is more.
_CHANGE_ALLOWED, _CHANGE_OF_EXCESS_ALLOWED = 0.03, 0.25
_MOST_WARM_UPS = 4  # Fast-forwarding stops once it has taken as long as this many plain warm-ups.
_LONGEST_QUEUE = 2.0**40  # In a queue of more budgets than this, rounding would distort the drain.


class _Stretch(NamedTuple):
    """Some slots at a fixed backlog: each run's mean spending, and some of the states met."""

    spent: Array
    states: State


def warm_up(
    policy: Policy,
    runs: Rollouts | Rollout,
    actor: Actor,
    n_steps: int,
    note_slots: Callable[[int], None] = lambda n_steps: None,
    *,
    may_fast_forward: bool = True,
) -> bool:
    """Bring the queue of `runs` to its level, and then advance them by `n_steps` slots.

    Return whether a part of the climb was fast-forwarded over.
    """
    has_fast_forwarded = False
    if (
        may_fast_forward
        and policy.reads_queue
        and not policy.has_memory
        and isinstance(runs, Rollouts)
    ):
        has_fast_forwarded = _fast_forward_queue(policy, runs, actor, n_steps)
    for slot in range(1, n_steps + 1):
        runs.step(actor(runs.state, runs.backlog))
        if slot % 100 == 0:
            note_slots(100)
    return has_fast_forwarded


def _fast_forward_queue(policy: Policy, runs: Rollouts, actor: Actor, n_steps: int) -> bool:
    """Move the queues to their levels, and return whether a plain run had not got there."""
    problem = policy.problem
    _run_while_drifting(runs, actor, n_steps)
    plain_state, plain_backlog, start = runs.state, runs.backlog, runs.time
    level = np.sort(plain_backlog, axis=0)[len(plain_backlog) // 2]
    if problem.constraints.has_several_budgets:
        ascend(policy, runs, actor, _MOST_WARM_UPS * n_steps)
    else:
        runs.put(slice(None), runs.state, level)
        _climb(policy, runs, actor, n_steps)
    distance = abs(np.median(runs.backlog, axis=0) - level)
    if (distance <= np.ptp(plain_backlog, axis=0) / 2 + problem.constraints.most_spent).all():
        runs.state, runs.backlog = plain_state, plain_backlog
        return False
    _set_phases(policy, runs, plain_backlog, runs.time - start)
    return True


def _set_phases(policy: Policy, runs: Rollouts, plain_backlog: Array, elapsed: PerCopy) -> None:
    """Move each queue to a nearby backlog that whole slots and whole samples can lead to.

    In a periodic model, the backlog's remainder after whole samples is tied to the time, and may
    decide what the policy does for good. The even runs get the remainder that they would have had,
    after the time that has `elapsed` since `plain_backlog`. The odd runs get that of another time.
    If the two halves then differ, the phase matters, and the simulation starts again without moving
    any queue.
    """
    random, count, queue = np.random.default_rng(0), len(plain_backlog), policy.queue
    problem = policy.problem
    sample = (
        problem.constraints.most_spent
        if problem.constraints.has_several_budgets
        else min(problem.constraints.amounts)
    )
    is_odd = (np.arange(count) % 2).reshape(-1, *[1] * np.ndim(queue.budget))
    later = is_odd * random.integers(1000, size=plain_backlog.shape)
    drained = (
        plain_backlog
        - (np.broadcast_to(elapsed, count).reshape(is_odd.shape) + later) * queue.budget
    )
    samples = np.round((runs.backlog - drained) / sample)
    backlog = drained + sample * (samples + is_odd * random.integers(-1, 2, samples.shape))
    runs.backlog = np.clip(backlog, 0, queue.limit)


def _run_while_drifting(runs: Rollouts, actor: Actor, n_steps: int) -> None:
    """Advance the runs for as long as their queues clearly drift, and at most by so many slots."""
    for _ in range(n_steps // _STRETCH_THAT_CHECKS):
        before = runs.backlog
        for _ in range(_STRETCH_THAT_CHECKS):
            runs.step(actor(runs.state, runs.backlog))
        if (abs((drift := runs.backlog - before).mean(axis=0)) <= 3 * _error(drift)).all():
            return


def _climb(policy: Policy, runs: Rollouts, actor: Actor, n_steps: int) -> None:
    """Fast-forward from level to level for as long as the queue is seen to drift the same way."""
    budget, slots_left = policy.queue.budget, _MOST_WARM_UPS * n_steps
    length, before, direction, last_level = _SHORTEST_STRETCH, None, 0.0, 0.0
    while length <= min(n_steps // 4, slots_left):
        stretch, level = _run_at_fixed_backlog(runs, actor, length), float(runs.backlog[0])
        slots_left -= length
        spent = None
        if before is not None and _is_steady(before.spent - budget, stretch.spent - budget):
            spent = float(stretch.spent.mean())
        elif length >= _STRETCH_THAT_CHECKS:
            spent = _exact_spending(policy, level, agreeing_with=stretch.spent)
        if spent is None:
            length, before = length if before is None else 2 * length, stretch
            continue
        if (spent - budget) * direction < 0:
            runs.put(slice(None), runs.state, _turning_level(policy, last_level, level))
            return
        direction, last_level = spent - budget, level
        next_level = _past_next_change(policy, stretch.states, level, spent)
        if next_level == level or abs(direction) <= 1e-9 * budget:
            return
        runs.put(slice(None), runs.state, next_level)
        length, before = max(length // 2, _SHORTEST_STRETCH), None


def _exact_spending(
    policy: Policy, level: float, agreeing_with: Array | None = None
) -> float | None:
    """Return what the policy would spend at a fixed backlog, if that is quickly found.

    It is from the model's start, and the runs may since have come to another closed class. So it is
    not returned if the runs' own spending is given, and says otherwise.
    """
    problem = policy.problem
    if not isinstance(problem, TabularProblem) or len(problem.reachable) > _MOST_SOLVED_STATES:
        return None
    if not policy.has_table:
        return None

    def probabilities(state: State, backlog: Array) -> Array:
        decisions = policy.decisions(state, backlog)
        return decisions if policy.gives_probabilities else np.eye(problem.n_actions)[decisions]

    try:
        with unreported():
            [table] = problem.tabulate(probabilities, np.array([level]))
        spent = problem.table_averages(table).means["resource"]
    except ConvergenceError:
        return None
    if agreeing_with is not None and abs(spent - agreeing_with.mean()) > 3 * _error(agreeing_with):
        return None
    return spent


def _turning_level(policy: Policy, start: float, end: float) -> float:
    """Return where the drift turns within the last fast-forward, or its end if that
    cannot be told.
    """
    step = math.copysign(min(policy.problem.constraints.amounts), end - start)

    def drift_onward(samples: int) -> float:
        spent = _exact_spending(policy, start + samples * step)
        return math.nan if spent is None else (spent - policy.queue.budget) * step

    most = round((end - start) / step)
    if not drift_onward(0) > 0 > drift_onward(most):
        return end
    return start + step * bisect.bisect(range(most), False, key=lambda k: drift_onward(k) <= 0)


def _run_at_fixed_backlog(runs: Rollouts, actor: Actor, n_steps: int) -> _Stretch:
    backlog, spent, states = runs.backlog, np.zeros(len(runs.backlog)), []
    start = runs.time
    for slot in range(n_steps):
        if slot % (n_steps // _REMEMBERED_SLOTS) == 0:
            states.append(runs.state)
        spent += runs.step(actor(runs.state, backlog))[2]
        runs.backlog = backlog
    return _Stretch(spent / (np.mean(runs.time - start) or 1.0), stacked(states))


def _is_steady(first: Array, second: Array) -> bool:
    """Return whether the runs clearly drifted in two stretches, and by about as much in each."""
    is_clear = all(abs(drift.mean()) > 3 * _error(drift) for drift in (first, second))
    change = second - first
    is_alike = abs(change.mean()) <= 2 * _error(change) + 0.1 * abs(second.mean())
    return is_clear and is_alike and (first.mean() > 0) == (second.mean() > 0)


def _error(values: Array) -> PerBudget:
    """Return the standard error of the runs' mean."""
    return values.std(axis=0, ddof=1) / len(values) ** 0.5


def _past_next_change(policy: Policy, states: State, level: float, spent: float) -> float:
    """Return the nearest backlog, the way that the queue drifts, at which the policy differs.

    It lies a whole number of samples from `level`, so that a plain run could reach it.
    """
    budget, sample_cost = policy.queue.budget, min(policy.problem.constraints.amounts)
    highest = min(policy.queue.limit, _LONGEST_QUEUE * (budget or sample_cost))
    step, room = (sample_cost, highest - level) if spent > budget else (-sample_cost, level)
    rows = max(len(part) for part in states if isinstance(part, np.ndarray))

    def sending(samples: int) -> Array:
        decisions = policy.decisions(states, np.full(rows, level + samples * step))
        return decisions[..., 1:] if policy.gives_probabilities else 1.0 * decisions

    now, excess = sending(0), abs(spent - budget) / max(spent, budget)
    allowed = max(_CHANGE_ALLOWED, _CHANGE_OF_EXCESS_ALLOWED * excess) * now.sum()
    samples = _first_that_holds(
        lambda samples: np.abs(sending(samples) - now).sum() > allowed, int(room / sample_cost)
    )
    return level + step * samples


def _first_that_holds(holds: Callable[[int], bool], most: int) -> int:
    """Return the first positive number that is found to hold, or `most` if none below it does."""
    fails, end = 0, 1
    while end < most and not holds(end):
        fails, end = end, 2 * end
    end = min(end, most)
    return bisect.bisect(range(end), False, fails + 1, key=holds) if fails < end else end

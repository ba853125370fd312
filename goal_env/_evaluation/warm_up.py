"""Running a policy from the model's own start until its queue has had time to settle.

A queue may take millions of slots to climb to where it settles. On the way it crosses long ranges
of backlogs in which the policy hardly changes, and there it only drifts. So the warm-up holds the
backlog still, runs the real dynamics to see which way it would drift, and leaps to just past the
next real change in the policy. It does so until the drift stops or turns. The queue thus stops at
the first level that can hold it, as a plain run's would. Bisection on the backlog would not do:
spending need not fall as the backlog grows, and a queue can have several levels at which it stays.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from goal_env._evaluation.policy import Actor, Policy
from goal_env._model.dynamics import Rollout, Rollouts
from goal_env._model.state import State, stacked
from goal_env._types import Array

_SHORTEST_STRETCH = 64  # A drift is measured over at least this many slots.
_REMEMBERED_SLOTS = 16  # A policy's choices at two backlogs are compared in this many slots.
# Within one leap a policy may change this share of its sends, or this share of those by which it
# misses the budget, whichever is more.
_CHANGE_ALLOWED, _CHANGE_OF_EXCESS_ALLOWED = 0.03, 0.25
_MOST_WARM_UPS = 4  # Leaping stops once it has taken as long as this many plain warm-ups.
_LONGEST_QUEUE = 2.0**40  # In a queue of more budgets than this, rounding would distort the drain.


class _Stretch(NamedTuple):
    """Some slots at a fixed backlog: each run's mean spending, and some of the states met."""

    spent: Array
    states: State


def warm_up(
    policy: Policy,
    runs: Rollouts | Rollout,
    actor: Actor,
    slots: int,
    note_slots: Callable[[int], None] = lambda slots: None,
) -> None:
    """Bring the queue of `runs` to its level, and then advance them by `slots` slots."""
    if policy.reads_queue and not policy.has_memory and isinstance(runs, Rollouts):
        _climb(policy, runs, actor, slots)
    for slot in range(1, slots + 1):
        runs.step(actor(runs.state, runs.backlog))
        if slot % 100 == 0:
            note_slots(100)


def _climb(policy: Policy, runs: Rollouts, actor: Actor, slots: int) -> None:
    """Leap from level to level for as long as the queue clearly drifts the same way."""
    budget, direction, slots_left = policy.queue.budget, 0.0, _MOST_WARM_UPS * slots
    length, before = _SHORTEST_STRETCH, None
    while length <= min(slots // 4, slots_left):
        stretch = _run_at_fixed_backlog(runs, actor, length)
        slots_left -= length
        if before is None or not _is_steady(before.spent - budget, stretch.spent - budget):
            length, before = length if before is None else 2 * length, stretch
            continue
        spent = float(stretch.spent.mean())
        if (spent - budget) * direction < 0:
            return
        direction, level = spent - budget, float(runs.backlog[0])
        next_level = _past_next_change(policy, stretch.states, level, spent)
        if next_level == level:
            return
        runs.put(slice(None), runs.state, next_level)
        length, before = max(length // 2, _SHORTEST_STRETCH), None


def _run_at_fixed_backlog(runs: Rollouts, actor: Actor, slots: int) -> _Stretch:
    backlog, spent, states = runs.backlog, np.zeros(len(runs.backlog)), []
    for slot in range(slots):
        if slot % (slots // _REMEMBERED_SLOTS) == 0:
            states.append(runs.state)
        spent += runs.step(actor(runs.state, backlog))[2]
        runs.backlog = backlog
    return _Stretch(spent / slots, stacked(states))


def _is_steady(first: Array, second: Array) -> bool:
    """Return whether the runs clearly drifted in two stretches, and by about as much in each."""

    def standard_error(values: Array) -> float:
        return float(values.std(ddof=1)) / len(values) ** 0.5

    is_clear = all(abs(drift.mean()) > 3 * standard_error(drift) for drift in (first, second))
    change = second - first
    is_alike = abs(change.mean()) <= 2 * standard_error(change) + 0.1 * abs(second.mean())
    return is_clear and is_alike and (first.mean() > 0) == (second.mean() > 0)


def _past_next_change(policy: Policy, states: State, level: float, spent: float) -> float:
    """Return the nearest backlog, the way that the queue drifts, at which the policy differs.

    It lies a whole number of samples from `level`, so that a plain run could reach it.
    """
    budget, sample_cost = policy.queue.budget, min(policy.problem.sample_costs)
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
    while end - fails > 1:
        middle = (fails + end) // 2
        fails, end = (fails, middle) if holds(middle) else (middle, end)
    return end

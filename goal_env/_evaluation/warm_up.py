"""Running a policy from the model's own start until its queue has had time to settle.

A queue may take millions of slots to climb to where it settles. On the way it crosses long ranges
of backlogs in which the policy does not change, and there it only drifts at a steady rate. The
warm-up leaps over such a range, and runs the real dynamics through every backlog at which the
policy does change. So the queue stops at the first level that can hold it, as a plain run's would.
Bisection on the backlog would not do: spending need not fall as the backlog grows, and a queue can
have several levels at which it would stay.
"""

from collections.abc import Callable

import numpy as np

from goal_env._evaluation.policy import Actor, Policy
from goal_env._model.dynamics import Rollout, Rollouts
from goal_env._model.state import State
from goal_env._types import Array

_SHORTEST_STRETCH = 64  # slots over which a drift is measured
_REMEMBERED_SLOTS = 32  # in which a policy's choices are compared between two backlogs
_CHANGE_ALLOWED = 0.03  # the share of its sends that a policy may change within one leap
_MOST_WARM_UPS = 3  # leaping stops once it has taken as long as this many plain warm-ups
_LONGEST_QUEUE = 2.0**40  # in budgets; in a longer one, rounding would distort a slot's drain

#: The states of all the runs in one slot, with their backlogs.
Visit = tuple[State, Array]


def warm_up(policy: Policy, runs: Rollouts | Rollout, actor: Actor, slots: int) -> None:
    """Advance `runs` until they have gone `slots` slots without a leap of the queue."""
    if policy.reads_queue and not policy.has_memory and isinstance(runs, Rollouts):
        slots -= _climb(policy, runs, actor, slots)
    for _ in range(slots):
        runs.step(actor(runs.state, runs.backlog))


def _climb(policy: Policy, runs: Rollouts, actor: Actor, slots: int) -> int:
    """Run and leap by turns, and return how many slots have been run since the last leap."""
    since_leap, total, stretch = 0, 0, _SHORTEST_STRETCH
    while since_leap + 2 * stretch <= slots and total < _MOST_WARM_UPS * slots:
        first_rises, _ = _run(runs, actor, stretch)
        rises, visits = _run(runs, actor, stretch)
        since_leap, total, stretch = since_leap + 2 * stretch, total + 2 * stretch, 2 * stretch
        if _is_steady(first_rises, rises):
            backlog = _end_of_drift(policy, visits, runs.backlog, rises.mean())
            if abs(backlog - runs.backlog.mean()) > 2 * abs(rises.mean()):
                runs.put(slice(None), runs.state, backlog)
                since_leap, stretch = 0, _SHORTEST_STRETCH
    return since_leap


def _run(runs: Rollouts, actor: Actor, slots: int) -> tuple[Array, list[Visit]]:
    """Advance the runs, and return how far each one's queue rose, and some of their slots."""
    before, visits = runs.backlog, []
    for slot in range(slots):
        if slot % (slots // _REMEMBERED_SLOTS) == 0:
            visits.append((runs.state, runs.backlog))
        runs.step(actor(runs.state, runs.backlog))
    return runs.backlog - before, visits


def _is_steady(first_rises: Array, rises: Array) -> bool:
    """Whether the queues clearly moved in two stretches, and by about as much in each."""

    def standard_error(values: Array) -> float:
        return float(values.std(ddof=1)) / len(values) ** 0.5

    moved = all(abs(each.mean()) > 4 * standard_error(each) for each in (first_rises, rises))
    change = rises - first_rises
    alike = abs(change.mean()) <= 2 * standard_error(change) + 0.1 * abs(rises.mean())
    return moved and alike and (first_rises.mean() > 0) == (rises.mean() > 0)


def _end_of_drift(policy: Policy, visits: list[Visit], queues: Array, drift: float) -> float:
    """The farthest backlog, the way that the queues drift, up to which the policy acts as it did.

    It lies a whole number of samples from one run's backlog, so that a plain run could reach it.
    """
    sample_cost = min(policy.problem.sample_costs)
    origin = float(np.sort(queues)[len(queues) // 2])
    highest = min(policy.queue.limit, _LONGEST_QUEUE * (policy.queue.budget or sample_cost))
    step = sample_cost if drift > 0 else -sample_cost
    room = highest - origin if drift > 0 else origin

    def sending(state: State, backlog: Array) -> Array:
        decisions = policy.decisions(state, backlog)
        return decisions[..., 1:] if policy.gives_probabilities else 1.0 * decisions

    taken = [sending(*visit) for visit in visits]
    allowed = _CHANGE_ALLOWED * sum(probabilities.sum() for probabilities in taken)

    def acts_alike(samples: int) -> bool:
        backlogs, changed = np.full(len(queues), origin + samples * step), 0.0
        for (state, _), before in zip(visits, taken, strict=True):
            changed += np.abs(sending(state, backlogs) - before).sum()
            if changed > allowed:
                return False
        return True

    return origin + step * _last_that_holds(acts_alike, int(room / sample_cost))


def _last_that_holds(holds: Callable[[int], bool], most: int) -> int:
    """The number, from 0 to `most`, after which `holds` is first found to fail."""
    good, bad = 0, 1
    while bad <= most and holds(bad):
        good, bad = bad, 2 * bad
    bad = min(bad, most + 1)
    while bad - good > 1:
        middle = (good + bad) // 2
        good, bad = (middle, bad) if holds(middle) else (good, middle)
    return good

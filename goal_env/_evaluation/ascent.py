"""Bringing several queues to the levels at which they settle, by dual ascent.

They have no one way to climb, as a single queue has. So all the runs' backlogs are shifted the way
that each queue drifts, by a stride that grows while it keeps its direction. That stops where the
runs together spend their budgets.

A drift may be far too slight for short runs to show. It is taken from the exact averages of the
table that has the runs' own shares of actions, which leaves out the noise of the source.
"""

from contextlib import suppress

import numpy as np

from goal_env._core.dynamics import Rollouts
from goal_env._core.policy import Actor, Policy
from goal_env._core.tabular import TabularProblem
from goal_env._support.errors import ConvergenceError
from goal_env._support.types import Array

_ROUND = 128  # slots
_CALM_ROUNDS = 24  # It ends once no queue has moved far in so many.
_MOST_SOLVED_STATES = 20_000
#: A stride is at most this share of a queue's limit, so as not to pass a level that would hold it.
_LONGEST_STRIDE = 0.01
#: A queue that nothing holds is left at so many slots of the most spending.
RUNAWAY = 2.0**36


def ascend(policy: Policy, runs: Rollouts, actor: Actor, n_steps: int) -> None:
    """Shift the queues of the runs, which are advanced by at most so many slots meanwhile."""
    problem, queue = policy.problem, policy.queue
    assert isinstance(problem, TabularProblem)
    shortest, highest = (
        0.1 * problem.constraints.most_spent,
        RUNAWAY * problem.constraints.most_spent,
    )
    strides, last, levels = shortest, 0 * shortest, list[Array]()
    # A state that the runs have not met lately keeps the actions that it last had.
    table = np.full((problem.space.size, problem.n_actions), 1 / problem.n_actions)
    for _ in range(n_steps // _ROUND):
        direction = np.sign(_spending(problem, runs, actor, table) - queue.budget)
        strides = strides * np.where(direction == last, 1.3, 0.5)
        strides = np.maximum(
            np.minimum(strides, _LONGEST_STRIDE * np.minimum(queue.limit, highest)), shortest
        )
        shifted = runs.backlog + direction * strides
        runs.backlog, last = np.clip(shifted, 0, np.minimum(queue.limit, highest)), direction
        levels = [*levels[-_CALM_ROUNDS:], runs.backlog.mean(axis=0)]
        if len(levels) > _CALM_ROUNDS and (np.ptp(levels, axis=0) < 20 * shortest).all():
            return


def _spending(problem: TabularProblem, runs: Rollouts, actor: Actor, table: Array) -> Array:
    """Advance the runs by a round, enter their actions in the table, and return what they spend."""
    visits, spent = np.zeros(table.shape), np.zeros(runs.backlog.shape)
    start = runs.time
    for _ in range(_ROUND):
        actions = actor(runs.state, runs.backlog)
        np.add.at(visits, (problem.space.index(runs.state), actions), 1)
        spent += runs.step(actions)[2]
    spent /= np.mean(runs.time - start) or 1.0
    is_met = visits.any(axis=1)
    table[is_met] = visits[is_met] / visits[is_met].sum(axis=1, keepdims=True)
    seen, error = spent.mean(axis=0), spent.std(axis=0) / len(spent) ** 0.5
    if len(table) <= _MOST_SOLVED_STATES:
        with suppress(ConvergenceError):
            means = problem.table_averages(table).means
            exact = np.array([means[name] for name in problem.constraints.priced_figures])
            # From the problem's start, that table may lead to other states than the runs are in.
            return np.where(np.abs(exact - seen) <= 4 * error, exact, seen)
    return seen

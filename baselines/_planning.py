"""The loop that `psrl` and `ucrl` share: count what happens, and now and then plan on a model."""

from bisect import bisect
from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from goal_env._core.constraints import budgets_by_key
from goal_env._core.load import load_problem
from goal_env._model.model import Model
from goal_env._support.errors import BudgetsInConflict, InputError
from goal_env._support.types import Array, Record

#: A plan is kept until a count has doubled, or the time has grown by this share.
_GROWTH = 0.1
#: Every state is given this share of each step, so that a plan has an action for all of them.
_EVERYWHERE = 1e-4
_OPTIMISM = 100
#: A debt against a budget is paid off over this share of the time so far, and so many steps.
_REPAYMENT, _GRACE = 0.3, 500
#: A debt of up to so many steps' budget is left standing, since exploring runs one up.
_TOLERATED = 300
_MOST_ENTRIES = 4 * 10**6


class Counts:
    """What has been seen of S states, A actions and R resources.

    Attributes:
        moves: how often each step was made, [S, A, S].
        costs: the total cost of each of those steps, [S, A, S].
        spent: the total of each resource, [S, A, R].
        times: the total duration, [S, A].
        allowed: False where an action is known to be forbidden, [S, A].
    """

    def __init__(self, states: int, actions: int, resources: int) -> None:
        if states**2 * actions > _MOST_ENTRIES:
            raise InputError(f"{states:,} states are too many for a learner that plans on counts")
        self.moves, self.costs = np.zeros((2, states, actions, states))
        self.spent = np.zeros((states, actions, resources))
        self.times = np.zeros((states, actions))
        self.allowed = np.ones((states, actions), bool)

    def means(self) -> tuple[Array, Array]:
        """Return the visits [S, A], and the cost and resources per unit of time, [S, A, 1 + R].

        An untried pair spends nothing. No bound on the costs is known, so it is taken to cost 0.
        Where rewards have been seen, as negative costs, it is taken to pay 100 times the greatest.
        """
        visits = self.moves.sum(axis=2)
        sums = np.dstack([self.costs.sum(axis=2), self.spent])
        means = sums / (np.maximum(visits, 1) * self.durations())[..., None]
        costs = means[..., 0]
        costs[visits == 0] = _OPTIMISM * costs.min(initial=0) if costs.any() else -1.0
        return visits, means

    def durations(self) -> Array:
        """Return the mean durations [S, A]. Each pair counts one more step, of the usual length."""
        visits = self.moves.sum(axis=2)
        usual = self.times.sum() / max(visits.sum(), 1) or 1.0
        return (self.times + usual) / (visits + 1)


def plan_and_act(
    make_env: Any,
    seed: int,
    budget: Any,
    model_of: Callable[[Counts, np.random.Generator], tuple[Array, Array]],
) -> NoReturn:
    """Act by the optimum of `model_of`, which gives moves [S, A, S] and means [S, A, 1 + R].

    Each plan's budgets are corrected by what has been overspent, or saved, so far.
    """
    env, random = make_env(observation="discrete", queue_levels=1), np.random.default_rng([seed, 1])
    limits = budgets_by_key(budget)
    counts = Counts(env.observation_space.n, env.action_space.n, len(limits))
    budgets, steps = np.array(list(limits.values())), 0
    state, info = env.reset()
    while True:
        length, time = int(_GROWTH * steps) + 1, counts.times.sum()
        usual = time / max(steps, 1) or 1.0  # This is the time that a step takes.
        debts = counts.spent.sum(axis=(0, 1)) - time * budgets
        debts -= np.clip(debts, 0, _TOLERATED * usual * budgets)
        corrected = np.clip(budgets - debts / (_REPAYMENT * time + _GRACE * usual), 0, 2 * budgets)
        cumulative = _plan(*model_of(counts, random), corrected, counts).cumsum(axis=1).tolist()
        visits_left = np.maximum(counts.moves.sum(axis=2), 1).tolist()
        for _ in range(length):
            action = bisect(cumulative[state], random.random() * cumulative[state][-1])
            if "action_mask" in info:
                counts.allowed[state] = info["action_mask"]
                if not counts.allowed[state, action]:
                    break
            after, reward, _, _, info = env.step(action)
            counts.moves[state, action, after] += 1
            counts.spent[state, action] += [info[key] for key in limits]
            counts.costs[state, action, after] -= reward
            counts.times[state, action] += info.get("duration", 1)
            visits_left[state][action] -= 1
            has_doubled, state, steps = not visits_left[state][action], after, steps + 1
            if has_doubled:
                break


def _plan(moves: Array, means: Array, budgets: Array, counts: Counts) -> Array:
    """Return the optimal table [S, A], or the one that spends least if none keeps the budgets."""
    moves = ((1 - _EVERYWHERE) * moves + _EVERYWHERE / len(moves)).swapaxes(0, 1)
    durations = counts.durations()
    cost, *spent = np.moveaxis(means, -1, 0) * durations
    known: Record = {"allowed": counts.allowed, "duration": durations}
    names = list(map(str, range(len(budgets))))
    resources, limits = (dict(zip(names, x, strict=True)) for x in (spent, budgets))
    try:
        model = Model.from_arrays(moves, cost, resources or 0 * cost, limits or None, **known)
        return np.asarray(load_problem(model).solve().policy)
    except BudgetsInConflict:
        model = Model.from_arrays(moves, sum(spent), 0 * cost, **known)
        return np.asarray(load_problem(model).solve().policy)

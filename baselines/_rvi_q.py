"""RVI Q-learning (Abounadi, Bertsekas and Borkar, 2001), with dual ascent (Borkar, 2005)."""

from __future__ import annotations

from typing import NoReturn

import numpy as np

from goal_env._core.constraints import budgets_by_key
from goal_env._model.model import Budget
from goal_env._support.types import MakeEnv

_EXPLORATION = 0.1
#: The nth update of a Q-value has the weight n to minus this power.
_STEP_DECAY = 0.6
#: A price moves more slowly than the values do: by this share of the range of the costs.
_PRICE_STEP = 1e-3


def rvi_q(make_env: MakeEnv, seed: int = 0, budget: Budget = None) -> NoReturn:
    """Learn online without a model, by average-cost Q-learning on the Lagrangian.

    With Q [S, A], the prices λ [R], and f(Q) the mean of the least Q-values along the run,

        Q(s, a) ← Q(s, a) + α · (cost + λ · resource + min Q(s') − f(Q) · τ − Q(s, a))
        λ ← max(λ + β · (resource − budget · duration), 0),

    where τ is the step's duration over the mean of all so far.

    Actions are ε-greedy, with ε = 0.1 · (1 + t / 1000)^(−1/2).

    Example:
        >>> rows = goal_env.benchmark_online("riverswim-v0", "rvi-q", steps=300, workers=1)
        >>> bool(rows["failed"].any())
        False
    """
    env, random = make_env(observation="discrete", queue_levels=1), np.random.default_rng([seed, 1])
    limits = budgets_by_key(budget)
    prices, most_spent = dict.fromkeys(limits, 0.0), dict.fromkeys(limits, 1e-300)
    values = np.zeros((env.observation_space.n, env.action_space.n))
    updates, reference = np.zeros(values.shape), 0.0
    least_cost, greatest_cost, steps, time = np.inf, -np.inf, 0, 0.0
    state, info = env.reset()
    while True:
        if "action_mask" in info:
            values[state, info["action_mask"] == 0] = np.inf
        action = values[state].argmin()
        if random.random() < _EXPLORATION / (1 + steps / 1000) ** 0.5:
            action = random.choice(np.flatnonzero(values[state] < np.inf))
        after, reward, _, _, info = env.step(action)

        priced = sum(prices[key] * info[key] for key in limits) - reward
        updates[state, action] += 1
        best_next, duration = min(values[after]), info.get("duration", 1)
        steps, time = steps + 1, time + duration
        length = duration and duration * steps / time
        error = priced + best_next - reference * length - values[state, action]
        values[state, action] += error / updates[state, action] ** _STEP_DECAY
        reference += (best_next - reference) / min(steps, 100)

        least_cost, greatest_cost = min(least_cost, -reward), max(greatest_cost, -reward)
        for key, limit in limits.items():
            most_spent[key] = max(most_spent[key], info[key], limit * duration)
            rate = _PRICE_STEP * (greatest_cost - least_cost) / most_spent[key]
            prices[key] = max(
                prices[key] + rate * (info[key] - limit * duration) / most_spent[key], 0.0
            )
        state = after

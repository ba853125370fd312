"""Constrained RL: a policy gradient that learns its own Lagrange multiplier.

The environment is made as a library for constrained RL wants it: the reward has no price in it,
`info["cost"]` is what the budget limits, and the action is continuous. The learner is a Gaussian
policy with a mean for each pair of source and estimate, and a table for its critic.
"""

import gymnasium
import numpy as np
from gymnasium.wrappers.vector import TransformAction
from scipy.special import ndtr

import goal_env

COPIES, SLOTS = 512, 6000

scenario = goal_env.load_scenario("slow", budget=0.1)
envs = gymnasium.make_vec(
    "RemoteActuation-v0", COPIES, scenario=scenario, multiplier=0, max_episode_steps=-1
)
continuous = gymnasium.spaces.Box(-1, 1, (1,))
envs = TransformAction(envs, lambda actions: actions[:, 0] > 0, single_action_space=continuous)

n, random = scenario.n_states, np.random.default_rng(0)
means, values = np.zeros((2, n * n))
multiplier = excess = 0.0
seen, _ = envs.reset(seed=0)
for slot in range(SLOTS):
    pace = 1 - slot / SLOTS
    pairs, noise = seen["source"] * n + seen["estimate"], random.normal(size=COPIES)
    seen, rewards, _, _, info = envs.step(np.clip(means[pairs] + noise, -1, 1)[:, None])

    # Dual ascent, aimed a hair under the budget. The second term damps the multiplier's swings.
    excess += 0.05 * (info["cost"].mean() - 0.99 * scenario.budget - excess)
    multiplier = max(multiplier + 0.5 * excess, 0)
    lagrangian = rewards - (multiplier + 200 * excess) * info["cost"]

    errors = lagrangian + values[seen["source"] * n + seen["estimate"]] - values[pairs]
    errors -= errors.mean()
    visits = np.bincount(pairs, minlength=n * n) + 10
    values += 0.1 * np.bincount(pairs, errors, n * n) / visits
    means += 0.01 * pace * np.bincount(pairs, errors * noise, n * n) / visits

report = goal_env.evaluate(ndtr(means).reshape(n, n), scenario)  # the chances of an action over 0
print(f"learnt multiplier {multiplier:.1f}, optimal {goal_env.solve(scenario).multiplier:.1f}")
print(f"gap {report.gap:.1%}, within budget: {report.feasible}")

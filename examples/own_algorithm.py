"""Take an algorithm of your own to both boards: regret while learning, and the final policy.

The algorithm is Q-learning on the Lagrangian, with dual ascent on the price of the resource.
"""

import argparse

import gymnasium
import numpy as np

import goal_env
from goal_env import plots

DISCRETE = {"observation": "discrete", "queue_levels": 1}


def learn(env, seed, steps, budget, callback=None):
    """Return how often each state took action 1 in the second half of the run."""
    rng = np.random.default_rng(seed)
    q, taken = np.zeros((2, env.observation_space.n, env.action_space.n))
    price, (state, _) = 0.0, env.reset(seed=seed)
    for step in range(1, steps + 1):
        action = rng.integers(2) if rng.random() < 0.02 else q[state].argmax()
        after, reward, _, truncated, info = env.step(action)
        # The reward is minus the cost, and info["cost"] is the resource that the budget limits.
        target = reward - price * info["cost"] + 0.9 * q[after].max()
        q[state, action] += 0.02 * (target - q[state, action])
        price = max(price + 0.01 * (info["cost"] - budget), 0.0)
        taken[state, action] += step > steps / 2
        state = env.reset()[0] if truncated else after
        if callback is not None and step % (steps // 4) == 0:
            callback(step, as_table(q.argmax(axis=1)))
    return as_table(taken[:, 1] / np.maximum(taken.sum(axis=1), 1))


def as_table(send):
    """A link's policy is a table of the probabilities of sending, [source, estimate]."""
    return send.reshape(2 * [round(len(send) ** 0.5)])


def online(make_env, seed, steps, budget):
    learn(make_env(**DISCRETE), seed, steps, budget)


def final(scenario, seed, steps, callback=None):
    env = gymnasium.make("RemoteActuation-v0", scenario=scenario, multiplier=0, **DISCRETE)
    return learn(env, seed, steps, scenario.budget, callback)


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--steps", type=int, default=100_000)
    how = {"steps": parser.parse_args().steps, "seeds": 1}
    tasks, shown = ["slow-v0", "weather-v0"], ["agent", "charged_gap"]

    rows = goal_env.benchmark_online(tasks, {"mine": online, "psrl": "psrl"}, **how)
    plots.plot_online(rows)[0].figure.savefig("online.png")
    print(goal_env.leaderboard(rows)[shown].to_csv(index=False), end="")

    rows = goal_env.benchmark(tasks, {"mine": final, "dpp": "dpp"}, **how)
    print(goal_env.leaderboard(rows)[shown].to_csv(index=False), end="")

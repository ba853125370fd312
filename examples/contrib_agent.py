"""A third algorithm, TRPO, which needs `pip install sb3-contrib`. From this folder:

goal-env benchmark --agents contrib_agent:trpo ppo dqn
"""

import argparse

from sb3_contrib import TRPO

import goal_env
from goal_env.agents import make_training_env


def trpo(scenario, seed=0, steps=500_000, callback=None):
    """The benchmark passes the keywords that a factory names. `callback` gives learning curves."""
    env = make_training_env(scenario, num_envs=64)
    model = TRPO(
        "MlpPolicy", env, n_steps=128, batch_size=2048, gamma=0.97, gae_lambda=0.7, seed=seed
    )
    return model.learn(steps, callback=callback)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Train TRPO on the slow source, and score it.")
    parser.add_argument("--steps", type=int, default=500_000)
    report = goal_env.evaluate(trpo("slow", steps=parser.parse_args().steps), "slow")
    print(f"gap {report.gap:.2%}, within budget: {report.feasible}")

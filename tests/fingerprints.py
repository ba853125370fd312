"""Digests of all that a plain link's users can see. data/release-1.json has those of release 1.

Run this file with that release installed to make them again.
"""

import hashlib
import json

import gymnasium
import numpy as np

import goal_env
from goal_env import baselines

ID = "RemoteActuation-v0"


def digest(value):
    def plain(item):
        return [str(item.dtype), item.tolist()]

    return hashlib.sha256(json.dumps(value, default=plain).encode()).hexdigest()[:16]


def trajectory(env, actions):
    return [env.reset(seed=5), *map(env.step, actions), env.reset(), *map(env.step, actions[:9])]


def fingerprints():
    from goal_env.agents import make_training_env

    found, actions = {}, np.random.default_rng(0).integers(0, 2, (300, 3))
    ring = np.roll(np.eye(18), 1, 0) / 2 + np.eye(18) / 2
    for name, s in {
        "weather": goal_env.load_scenario("weather", budget=0.25, sample_cost=2),
        "ring": goal_env.Scenario(ring, np.arange(324).reshape(18, 18) % 7, 0.5, delay=0),
    }.items():
        found[name] = s._digest
        for observation in ("dict", "one_hot", "triple"):
            shared = {"scenario": s, "observation": observation, "multiplier": 1.5}
            scalar = gymnasium.make(ID, **shared)
            vector = gymnasium.make_vec(ID, 3, max_episode_steps=70, **shared)
            runs = [trajectory(scalar, actions[:, 0]), trajectory(vector, actions)]
            found[f"{name}, {observation}"] = digest([str(scalar.observation_space), runs])
        env = make_training_env(s, 3, seed=1, max_episode_steps=20)
        agent = baselines.RandomSampling(s, seed=2)
        seen = [env.reset()]
        for _ in range(50):
            seen.append(env.step(agent.predict(seen[-1])[0])[0])
        found[f"{name}, training"] = digest(np.round(np.array(seen, float), 4))
    return found


if __name__ == "__main__":
    print(json.dumps(fingerprints(), indent=2))

"""Record the optimal policy as a Minari dataset, with each step's cost, for offline RL."""

import gymnasium
import minari
import numpy as np

import goal_env
from goal_env.baselines import TablePolicy

best = goal_env.solve("slow")
agent = TablePolicy("slow", best.policy, seed=0)
env = minari.DataCollector(gymnasium.make("RemoteActuation-v0"), record_infos=True)
for episode in range(20):
    observation, _ = env.reset(seed=episode)
    truncated = False
    while not truncated:
        observation, _, _, truncated, _ = env.step(agent.predict(observation)[0])
dataset = env.create_dataset("goal-env/optimal-v0", algorithm_name="the exact optimum")

# An episode's first info is that of its reset, which has only zeros.
spent = np.mean([episode.infos["cost"][1:] for episode in dataset])
print(f"{dataset.total_steps:,} steps spend {spent:.3f} a slot; the optimum spends {best.resource}")
assert abs(spent - best.resource) < 0.02

"""Score a Tianshou network, which returns its outputs together with a hidden state."""

import gymnasium
import numpy as np
import torch
from tianshou.algorithm.modelfree.dqn import DiscreteQLearningPolicy
from tianshou.data import Batch
from tianshou.utils.net.common import Net

import goal_env

torch.manual_seed(1)
envs = gymnasium.make_vec("RemoteActuation-v0", 256, observation="one_hot", max_episode_steps=-1)
net = Net(state_shape=envs.single_observation_space.shape, action_shape=2, hidden_sizes=[32])
for weights in net.parameters():  # These stand in for the weights that you have trained.
    torch.nn.init.normal_(weights)

report = goal_env.evaluate(lambda obs: net(obs)[0].argmax(-1), "slow", observation="one_hot")
print(report)

# Tianshou's own policy, run in the environment, costs what the report says.
policy = DiscreteQLearningPolicy(model=net, action_space=envs.single_action_space)
(observations, _), costs = envs.reset(seed=0), []
for _ in range(3000):
    observations, _, _, _, info = envs.step(policy(Batch(obs=observations, info={})).act)
    costs.append(info["actuation_cost"])
print(f"its rollouts cost {np.mean(costs[1000:]):.4f}")
assert abs(np.mean(costs[1000:]) / report.cost - 1) < 0.05

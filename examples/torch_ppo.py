"""PPO in plain torch, on the environment with `for_training=True`. From this folder:

python torch_ppo.py --task bursty-v0
goal-env benchmark --suite slow-v0 bursty-v0 --agents torch_ppo:ppo model-based
"""

import argparse
from dataclasses import dataclass

import gymnasium
import numpy as np
import torch
from torch import nn

import goal_env


@dataclass(frozen=True)
class Settings:
    copies: int = 64
    #: Slots in a rollout. An episode is a whole number of rollouts, so none ends inside one.
    slots: int = 16
    rollouts_per_episode: int = 8
    epochs: int = 2
    minibatches: int = 4
    gamma: float = 0.975
    #: Low, because the source's noise swamps the effect of one action on a long return.
    gae_lambda: float = 0.3
    reward_gain: float = 10.0
    clip: float = 0.2
    #: These two fall to 0 over the run.
    learning_rate: float = 3e-3
    entropy: float = 0.2


def mlp(inputs, outputs):
    layers = nn.Linear(inputs, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
    return nn.Sequential(*layers)


class Agent(nn.Module):
    """`evaluate` takes anything with `predict`, and reads the encoding from its space."""

    def __init__(self, space):
        super().__init__()
        self.observation_space = space
        self.actor, self.critic = mlp(space.shape[0], 2), mlp(space.shape[0], 1)

    def law(self, observations):
        return torch.distributions.Categorical(logits=self.actor(observations))

    @torch.no_grad()
    def predict(self, observations, state=None, **_):
        return self.actor(torch.as_tensor(observations)).argmax(-1).numpy(), state


@torch.no_grad()
def collect(envs, agent, observation, s):
    """One rollout, flattened, and the observation that it ends on."""
    seen, actions, rewards = [torch.as_tensor(observation)], [], []
    for _ in range(s.slots):
        actions.append(agent.law(seen[-1]).sample())
        observation, reward, *_ = envs.step(actions[-1].numpy())
        seen.append(torch.as_tensor(observation))
        rewards.append(s.reward_gain * reward)
    seen, actions = torch.stack(seen), torch.stack(actions)
    values = agent.critic(seen)[..., 0]  # the task never terminates, so the last value counts
    advantages = torch.tensor(np.array(rewards)).float() + s.gamma * values[1:] - values[:-1]
    for slot in reversed(range(s.slots - 1)):
        advantages[slot] += s.gamma * s.gae_lambda * advantages[slot + 1]
    chances = agent.law(seen[:-1]).log_prob(actions)
    parts = seen[:-1], actions, chances, advantages, advantages + values[:-1]
    return [part.flatten(0, 1) for part in parts], observation


def loss(agent, batch, entropy, s):
    seen, actions, old_chances, advantages, returns = batch
    law = agent.law(seen)
    ratio = (law.log_prob(actions) - old_chances).exp()
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    gain = torch.min(ratio * advantages, ratio.clamp(1 - s.clip, 1 + s.clip) * advantages)
    errors = agent.critic(seen)[:, 0] - returns
    return (errors**2 / 2 - gain - entropy * law.entropy()).mean()


def ppo(scenario, seed=0, steps=300_000):
    s = Settings()
    torch.manual_seed(seed)
    envs = gymnasium.make_vec(
        "RemoteActuation-v0", s.copies, scenario=scenario, for_training=True, max_episode_steps=-1
    )
    agent = Agent(envs.single_observation_space)
    optimiser = torch.optim.Adam(agent.parameters())
    rollouts = steps // (s.copies * s.slots)
    for number in range(rollouts):
        if number % s.rollouts_per_episode == 0:
            observation, _ = envs.reset(seed=None if number else seed * s.copies)
        data, observation = collect(envs, agent, observation, s)
        left = 1 - number / rollouts
        optimiser.param_groups[0]["lr"] = s.learning_rate * left
        for _ in range(s.epochs):
            for rows in torch.randperm(len(data[0])).chunk(s.minibatches):
                optimiser.zero_grad()
                loss(agent, [part[rows] for part in data], s.entropy * left**3, s).backward()
                nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
                optimiser.step()
    return agent


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", default="slow-v0")
    parser.add_argument("--steps", type=int, default=300_000)
    arguments = parser.parse_args()
    torch.set_num_threads(1)
    report = goal_env.evaluate(ppo(arguments.task, steps=arguments.steps), arguments.task)
    print(f"gap {report.gap:.2%}, within budget: {report.feasible}")

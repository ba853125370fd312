"""What PPO and DQN do on a link beyond their stock forms, so as to learn with γ near 1.

A smaller γ changes which policy is best. With a large one, values are slow to settle and drift
far from 0. So both carry errors back along a run by eligibility traces, and both take a share of
the mean value at that backlog off each reward, which leaves the states' differences as they are.
"""

from itertools import combinations_with_replacement
from typing import cast

import numpy as np
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.buffers import ReplayBuffer, RolloutBuffer
from stable_baselines3.common.noise import ActionNoise
from torch.nn import functional

from goal_env._support.types import Array, Record

from ._env import BY_BUDGET, TrainingEnv
from ._masked import MaskedDQNPolicy


def _mean_values(values: Array, observations: Array, queues: int) -> Array:
    """Return for each entry the mean value at its backlogs, by regression on the features of Z."""
    queue = observations[..., -2 * queues :].reshape(-1, 2 * queues)
    squares = (one * other for one, other in combinations_with_replacement(queue.T[queues:], 2))
    terms = np.column_stack([np.ones(len(queue)), queue, *squares])
    weights = np.linalg.lstsq(terms, values.ravel(), rcond=1e-6)[0]
    return (terms @ weights).reshape(values.shape).astype(np.float32)


def _queues(model: BaseAlgorithm) -> int:
    """Return how many backlogs a model from `train` observes, or 1 if none."""
    return np.size(vars(model)["goal_env_recipe"]["normalisation"]["queue_limit"])


class TwoTraceBuffer(RolloutBuffer):
    """PPO's critic learns from λ-returns with a λ of its own, and its actor by `gae_lambda`.

    It replaces the model's own buffer. Buffers are not saved, so the model stays stock.
    """

    def __init__(self, model: PPO, critic_lambda: float, centring: float) -> None:
        spaces = model.observation_space, model.action_space
        super().__init__(
            model.n_steps, *spaces, model.device, gamma=model.gamma, n_envs=model.n_envs
        )
        self._critic_lambda = critic_lambda
        self._actor_lambda = model.gae_lambda
        self._centring, self._queues = centring, _queues(model)

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Array) -> None:
        """Centre the rewards, and run the stock computation once with each λ."""
        self.rewards -= self._centring * _mean_values(self.values, self.observations, self._queues)
        self.gae_lambda = self._critic_lambda
        super().compute_returns_and_advantage(last_values, dones)
        returns = self.returns
        self.gae_lambda = self._actor_lambda
        super().compute_returns_and_advantage(last_values, dones)
        self.returns = returns


class NormedReLU(torch.nn.Module):
    """This is layer normalisation without weights, and then a ReLU. Saved models name it."""

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        """Return the activations of a batch."""
        return functional.layer_norm(inputs, inputs.shape[-1:]).relu()


class SpendingBuffer(ReplayBuffer):
    """This also keeps the resource that each slot spent. Saved models name it."""

    #: It is indexed as the rewards are, and then by the budget if there are several.
    spent: Array

    def add(
        self,
        obs: Array,
        next_obs: Array,
        action: Array,
        reward: Array,
        done: Array,
        infos: list[Record],
    ) -> None:
        """Store a slot of every copy."""
        spent = np.array([info.get(BY_BUDGET, info.get("cost", 0.0)) for info in infos])
        if not hasattr(self, "spent"):
            self.spent = np.zeros(self.rewards.shape + spent.shape[1:])
        self.spent[self.pos] = spent
        super().add(obs, next_obs, action, reward, done, infos)


class LinkDQN(DQN):
    """This is DQN with advantage learning, Watkins's Q(λ) on short runs, and a squared loss.

    A sample that is not sent now can be sent in the next slot, so the two actions' values differ
    by less than a network's error in fitting them. Advantage learning takes a share w of an
    action's shortfall from its reward, which widens that difference by 1 / (1 − w) and keeps the
    best action the best. See Bellemare et al., "Increasing the Action Gap: New Operators for
    Reinforcement Learning", AAAI 2016.

    The stock Huber loss fits medians where errors are large, and so overlooks rare costly slots.
    Only training differs from `DQN`, whose `load` opens a saved model.
    """

    goal_env_recipe: Record

    def _sample_action(
        self, learning_starts: int, action_noise: ActionNoise | None = None, n_envs: int = 1
    ) -> tuple[Array, Array]:
        """Explore, except on the steady copies of `FocusedEnv`, which must spend as the policy."""
        is_masked = isinstance(self.policy, MaskedDQNPolicy)
        if (is_early := self.num_timesteps < learning_starts) and not is_masked:
            return super()._sample_action(learning_starts, action_noise, n_envs)
        with torch.no_grad():  # The checks in `predict` would take longer than the network does.
            values = self.q_net(torch.as_tensor(self._last_obs, device=self.device))
        actions = values.argmax(dim=1).cpu().numpy()
        if is_early or np.random.rand() < self.exploration_rate:  # noqa: NPY002
            steady = 0 if is_early else getattr(self.env, "steady", 0)
            if is_masked:
                drawn = self.q_net.features_extractor.masked(torch.rand_like(values))  # type: ignore[operator]
                actions[steady:] = drawn.argmax(dim=1).cpu().numpy()[steady:]
            else:
                actions[steady:] = [self.action_space.sample() for _ in actions][steady:]
        return actions, actions

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        """Take so many steps of gradient descent, each on a batch of short stored runs."""
        settings = self.goal_env_recipe["hyperparameters"]
        self._update_learning_rate(self.policy.optimizer)
        for _ in range(gradient_steps):
            observations, actions, targets = self._targets(
                self._draw_runs(batch_size, settings), settings
            )
            loss = functional.mse_loss(self.q_net(observations).gather(-1, actions), targets)
            self.policy.optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
            self.policy.optimizer.step()
            self.logger.record("train/loss", loss.item())
        self._n_updates += gradient_steps
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")

    def _draw_runs(self, batch_size: int, settings: Record) -> tuple[Array, Array]:
        """Draw runs of consecutive slots of single copies, as indices [slot, run] and [run]."""
        buffer = cast(ReplayBuffer, self.replay_buffer)
        stored = buffer.size()
        length = min(settings["trace_steps"], stored, batch_size)
        # They are drawn from the global generator, which the model's seed sets.
        firsts, copies = np.random.randint(  # noqa: NPY002
            [stored - length + 1, buffer.n_envs], size=(batch_size // length, 2)
        ).T
        return (buffer.pos * buffer.full + firsts + np.arange(length)[:, None]) % stored, copies

    @torch.no_grad()
    def _targets(self, indices: tuple[Array, Array], settings: Record) -> list[torch.Tensor]:
        """Return the observations and actions at these indices, and the values to fit them to."""
        buffer = cast(ReplayBuffer, self.replay_buffer)
        observations, following = buffer.observations[indices], buffer.next_observations[indices]
        actions, rewards = buffer.actions[indices], buffer.rewards[indices]
        env = self.env
        if isinstance(buffer, SpendingBuffer) and isinstance(env, TrainingEnv) and env.steady:
            spent = buffer.spent[indices]
            env.focused.relabel(observations, following, rewards, spent, settings["relabel"])
        values, next_values = self._values(observations), self._values(following)
        taken = np.take_along_axis(values, actions, -1)[..., 0]
        best = values.max(axis=-1)
        rewards -= settings["advantage_weight"] * (best - taken)
        rewards -= settings["centring"] * _mean_values(best, observations, _queues(self))
        # Episodes are only ever truncated, so the next value always counts.
        errors = rewards + self.gamma * next_values.max(axis=-1) - taken
        # An error is carried back within an episode, and only across greedy actions.
        carried = (1 - buffer.dones[indices][:-1]) * (taken == best)[1:] * settings["trace_lambda"]
        for slot in reversed(range(len(carried))):
            errors[slot] += self.gamma * carried[slot] * errors[slot + 1]
        parts = observations, actions, (taken + errors)[..., None]
        return [buffer.to_torch(part).flatten(0, 1) for part in parts]

    def _values(self, observations: Array) -> Array:
        """Return the target network's values, indexed [slot, run, action]."""
        rows = torch.as_tensor(observations, device=self.device).flatten(0, 1)
        return self.q_net_target(rows).cpu().numpy().reshape(*observations.shape[:2], -1)

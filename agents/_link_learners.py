"""What PPO and DQN do on a link beyond their stock forms, so as to learn with γ near 1.

A shorter view changes which policy is best. With a long one, values are slow to settle and drift
far from 0. So both carry errors back along a run by eligibility traces, and both take a share of
the mean value at that backlog off each reward, which leaves the states' differences as they are.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.buffers import RolloutBuffer
from torch.nn import functional

from goal_env._compat import upgraded_dqn_settings
from goal_env._types import Array


def mean_values(values: Array, observations: Array) -> Array:
    """For each entry, the mean value at its backlog: a regression on the two features of Z."""
    queue = observations[..., -2:].reshape(-1, 2)
    terms = np.column_stack([np.ones(len(queue)), queue, queue[:, 1] ** 2])
    weights = np.linalg.lstsq(terms, values.ravel(), rcond=1e-6)[0]
    return (terms @ weights).reshape(values.shape).astype(np.float32)


class TwoTraceBuffer(RolloutBuffer):
    """PPO's critic learns from λ-returns with a λ of its own, and its actor by `gae_lambda`.

    It replaces the model's own buffer. Buffers are not saved, so the model stays stock.
    """

    def __init__(self, model: PPO, critic_lambda: float, centring: float) -> None:
        spaces = model.observation_space, model.action_space
        super().__init__(
            model.n_steps, *spaces, model.device, gamma=model.gamma, n_envs=model.n_envs
        )
        self._critic_lambda, self._actor_lambda = critic_lambda, model.gae_lambda
        self._centring = centring

    def compute_returns_and_advantage(self, last_values: torch.Tensor, dones: Array) -> None:
        self.rewards -= self._centring * mean_values(self.values, self.observations)
        self.gae_lambda = self._critic_lambda
        super().compute_returns_and_advantage(last_values, dones)
        returns, self.gae_lambda = self.returns, self._actor_lambda
        super().compute_returns_and_advantage(last_values, dones)
        self.returns = returns


class LinkDQN(DQN):
    """DQN with advantage learning, Watkins's Q(λ) on short stored runs, and a squared loss.

    A sample that is not sent now can be sent in the next slot, so the two actions' values differ
    by less than a network's error in fitting them. Advantage learning takes a share w of an
    action's shortfall from its reward, which widens that difference by 1 / (1 − w) and keeps the
    best action the best. See Bellemare et al., "Increasing the Action Gap: New Operators for
    Reinforcement Learning", AAAI 2016.

    The stock Huber loss fits medians where errors are large, and so overlooks rare costly slots.
    Only training differs from `DQN`, whose `load` opens a saved model.
    """

    goal_env_recipe: dict[str, Any]

    def _sample_action(self, learning_starts: int, *args: Any, **kwargs: Any) -> Any:
        """The steady copies of `FocusedEnv` are greedy, so as to spend as the policy would."""
        actions, _ = super()._sample_action(learning_starts, *args, **kwargs)
        if (steady := getattr(self.env, "steady", 0)) and self.num_timesteps >= learning_starts:
            seen: Any = self._last_obs
            actions[:steady] = self.policy.predict(seen[:steady])[0]
        return actions, actions

    def train(self, gradient_steps: int, batch_size: int = 100) -> None:
        settings = upgraded_dqn_settings(self.goal_env_recipe["hyperparameters"])
        loss_of = functional.smooth_l1_loss if settings.get("huber_loss") else functional.mse_loss
        self._update_learning_rate(self.policy.optimizer)
        for _ in range(gradient_steps):
            seen, actions, targets = self._targets(self._draw_runs(batch_size, settings), settings)
            loss = loss_of(self.q_net(seen).gather(-1, actions), targets)
            self.policy.optimizer.zero_grad()
            loss.backward()
            torch.nn.utils.clip_grad_norm_(self.policy.parameters(), self.max_grad_norm)
            self.policy.optimizer.step()
            self.logger.record("train/loss", loss.item())
        self._n_updates += gradient_steps
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")

    def _draw_runs(self, batch_size: int, settings: dict[str, Any]) -> tuple[Array, Array]:
        """Places in the buffer, as [slot, run] and [run]: consecutive slots of single copies."""
        buffer: Any = self.replay_buffer
        stored = buffer.size()
        length = min(settings["trace_steps"], stored, batch_size)
        # From the global generator, which the model's seed sets.
        firsts, copies = np.random.randint(  # noqa: NPY002
            [stored - length + 1, buffer.n_envs], size=(batch_size // length, 2)
        ).T
        return (buffer.pos * buffer.full + firsts + np.arange(length)[:, None]) % stored, copies

    @torch.no_grad()
    def _targets(self, places: tuple[Array, Array], settings: dict[str, Any]) -> list[torch.Tensor]:
        buffer: Any = self.replay_buffer
        seen, actions = buffer.observations[places], buffer.actions[places]
        values, onward = self._values(seen), self._values(buffer.next_observations[places])
        taken, best = np.take_along_axis(values, actions, -1)[..., 0], values.max(axis=-1)
        rewards = buffer.rewards[places] - settings["advantage_weight"] * (best - taken)
        rewards -= settings["centring"] * mean_values(best, seen)
        errors = rewards + self.gamma * onward.max(axis=-1) - taken  # episodes are only truncated
        carried = (1 - buffer.dones[places][:-1]) * (taken == best)[1:] * settings["trace_lambda"]
        for slot in reversed(range(len(carried))):
            errors[slot] += self.gamma * carried[slot] * errors[slot + 1]
        parts = seen, actions, (taken + errors)[..., None]
        return [buffer.to_torch(part).flatten(0, 1) for part in parts]

    def _values(self, observations: Array) -> Array:
        """By the target network, as [slot, run, action]."""
        rows = torch.as_tensor(observations, device=self.device).flatten(0, 1)
        return self.q_net_target(rows).cpu().numpy().reshape(*observations.shape[:2], -1)

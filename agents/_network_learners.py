"""PPO and DQN for a network, as Stable-Baselines3 algorithms.

Stable-Baselines3's own DQN takes one discrete action, and its PPO would have to treat the choice of
M senders as a Gaussian over scores. These two act on the sources' scores directly. They keep its
callbacks, logging, saving and loading.
"""

import copy
from abc import abstractmethod
from contextlib import suppress
from typing import Any, Self

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import MaybeCallback
from torch import Tensor

from goal_env._model.actions import highest_positive, written_as
from goal_env._model.network import layout_of
from goal_env._types import Array

from ._shared import SharedPolicy, perturbed


class _Stopped(Exception):
    """A callback has ended the training."""


class NetworkLearner(BaseAlgorithm):
    """`settings` are its hyperparameters. The learning rate falls linearly to 0."""

    shares_weights = True
    policy: SharedPolicy
    _samples: bool

    def __init__(
        self,
        policy: Any,
        env: Any,
        settings: dict[str, Any] | None = None,
        seed: int | None = None,
        device: str = "cpu",
        _init_setup_model: bool = True,
    ) -> None:
        self.settings = settings = settings or {}
        super().__init__(
            policy,
            env,
            settings.get("learning_rate", 0.0),
            seed=seed,
            device=device,
            support_multi_env=True,
        )
        if _init_setup_model:
            self._setup_model()

    def _setup_model(self) -> None:
        self.set_random_seed(self.seed)
        self._setup_lr_schedule()
        assert isinstance(self.observation_space, spaces.Box)
        rate, widths = self.settings["learning_rate"], list(self.settings["net_arch"])
        self.policy = SharedPolicy(
            self.observation_space, self.action_space, rate, widths, self._samples
        )

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "policy.optimizer"], []

    @abstractmethod
    def _train(self, callback: BaseCallback) -> None:
        """Until `_total_timesteps`."""

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int = 100,
        tb_log_name: str = "run",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        _, ready = self._setup_learn(
            total_timesteps, callback, reset_num_timesteps, tb_log_name, progress_bar
        )
        ready.on_training_start(locals(), globals())
        with suppress(_Stopped):
            self._train(ready)
        ready.on_training_end()
        return self

    @property
    def _channels(self) -> int:
        return layout_of(self.env.unwrapped.scenario).most_senders  # type: ignore[union-attr]

    @property
    def _time_left(self) -> float:
        return max(1 - self.num_timesteps / self._total_timesteps, 0.0)

    def _observed(self) -> Tensor:
        return torch.as_tensor(self._last_obs)

    def _step(self, senders: Array, callback: BaseCallback) -> tuple[Tensor, Tensor, bool]:
        """The rewards, the observations that followed, and whether the episodes then ended."""
        assert self.env is not None
        observed: Any
        actions = written_as(senders, scores=isinstance(self.action_space, spaces.Box))
        observed, rewards, dones, infos = self.env.step(actions)
        self._last_obs, self.num_timesteps = observed, self.num_timesteps + self.n_envs
        callback.update_locals(locals())
        if not callback.on_step():
            raise _Stopped
        if ended := bool(dones.all()):  # all copies start together, so they end together
            observed = np.array([info["terminal_observation"] for info in infos])
        return torch.as_tensor(rewards), torch.as_tensor(observed), ended

    def _descend(self, loss: Tensor) -> None:
        optimiser = self.policy.optimizer
        optimiser.param_groups[0]["lr"] = self.settings["learning_rate"] * self._time_left
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        self._n_updates += 1


class NetworkDQN(NetworkLearner):
    """Q is the sum of the sources' values and the senders' scores, fitted by the summed TD error.

    With a TD error for each source instead, it does no better than an index policy.
    """

    _samples = False

    def _train(self, callback: BaseCallback) -> None:
        settings, copies, first = self.settings, self.n_envs, self.num_timesteps
        target, shape = copy.deepcopy(self.policy), self._observed().shape[1:]
        size = max(settings["buffer_size"] // copies, 1) * copies
        observed, following = torch.empty(2, size, *shape)
        senders, rewards = torch.empty(size, shape[0]), torch.empty(size)
        while self.num_timesteps < self._total_timesteps:
            start = (self.num_timesteps - first) % size
            rows = slice(start, start + copies)
            observed[rows], chosen = self._observed(), self._explore()
            senders[rows] = torch.as_tensor(chosen)
            rewards[rows], following[rows], _ = self._step(chosen, callback)
            stored = self.num_timesteps - first
            if stored // copies % settings["train_freq"] == 0:
                batch = torch.randint(min(stored, size), (settings["batch_size"],))
                self._fit(target, observed[batch], senders[batch], rewards[batch], following[batch])
            if stored % settings["target_update_interval"] < copies:
                target.load_state_dict(self.policy.state_dict())

    def _explore(self) -> Array:
        """Greedy senders; in some copies, with one source's score redrawn, or with none sending."""
        with torch.no_grad():
            scores = self.policy._predict(self._observed(), deterministic=True)
        copies, links = scores.shape
        early = max(1 - (1 - self._time_left) / self.settings["exploration_fraction"], 0)
        rate = max(early, self.settings["exploration_final_eps"])
        redrawn = torch.rand(copies, links) < rate * self._channels / links
        forced = torch.where(torch.rand(copies, links) < 0.5, 1e9 * torch.rand(copies, links), -1.0)
        idle = torch.rand(copies, 1) < rate / (links + 1)
        scores = torch.where(idle, -1.0, torch.where(redrawn, forced, scores))
        return highest_positive(scores.numpy(), self._channels)

    def _fit(
        self,
        target: SharedPolicy,
        observed: Tensor,
        sent: Tensor,
        reward: Tensor,
        following: Tensor,
    ) -> None:
        def best(scores: Tensor) -> Tensor:
            return scores.topk(self._channels).values.clamp(min=0).sum(dim=-1)

        value, scores = self.policy(observed)
        taken = (scores * sent).sum(dim=-1)
        with torch.no_grad():
            next_value, next_scores = target(following)
            wanted = reward + self.settings["gamma"] * (next_value + best(next_scores))
            wanted -= self.settings["advantage_weight"] * (best(scores) - taken)
        self._descend((value + taken - wanted).square().mean())


class NetworkPPO(NetworkLearner):
    """Senders are drawn one after another by their logits, until silence is or M are."""

    _samples = True

    def _train(self, callback: BaseCallback) -> None:
        settings = self.settings
        while self.num_timesteps < self._total_timesteps:
            callback.on_rollout_start()
            rollout = self._rollout(callback)
            callback.on_rollout_end()
            for _ in range(settings["n_epochs"]):
                for batch in torch.randperm(len(rollout[0])).split(settings["batch_size"]):
                    self._fit(*(part[batch] for part in rollout))

    @torch.no_grad()
    def _rollout(self, callback: BaseCallback) -> list[Tensor]:
        """Observations, rankings, their log probabilities, advantages and returns."""
        gamma, steps = self.settings["gamma"], []
        value, logits = self.policy(self._observed())
        for _ in range(self.settings["n_steps"]):
            observed, scores = self._observed(), perturbed(logits)
            ranking = _with_silence(scores).argsort(dim=-1, descending=True)
            chance = self._log_probability(logits, ranking)[0]
            reward, following, ended = self._step(
                highest_positive(scores.numpy(), self._channels), callback
            )
            next_value, logits = self.policy(following)
            steps.append(
                [observed, ranking, chance, reward + gamma * next_value - value, value, ended]
            )
            value, logits = self.policy(self._observed()) if ended else (next_value, logits)
        advantage: Any = 0.0
        for step in reversed(steps):
            advantage = step[3] + (not step.pop()) * gamma * self.settings["gae_lambda"] * advantage
            step[3:] = advantage, step[4] + advantage
        return [torch.cat(parts) for parts in zip(*steps, strict=True)]

    def _log_probability(self, logits: Tensor, ranking: Tensor) -> tuple[Tensor, Tensor]:
        """Of the draws that mattered; and the entropy of the first draw."""
        ranked = _with_silence(logits).gather(-1, ranking)
        most = self._channels
        rest = ranked[:, most:].logsumexp(dim=-1, keepdim=True)
        left = torch.cat([ranked[:, :most], rest], dim=-1).flip(-1).logcumsumexp(dim=-1).flip(-1)
        silent = ranking[:, :most] == 0
        mattered = silent.cumsum(dim=-1) - silent.long() == 0
        first = ranked - left[:, :1]
        return ((ranked[:, :most] - left[:, :most]) * mattered).sum(dim=-1), -(
            first.exp() * first
        ).sum(dim=-1)

    def _fit(
        self, observed: Tensor, ranking: Tensor, before: Tensor, advantage: Tensor, returns: Tensor
    ) -> None:
        value, logits = self.policy(observed)
        chance, entropy = self._log_probability(logits, ranking)
        advantage = (advantage - advantage.mean()) / (advantage.std(correction=0) + 1e-8)
        ratio, clip = (chance - before).exp(), self.settings["clip_range"]
        gain = torch.minimum(ratio * advantage, ratio.clamp(1 - clip, 1 + clip) * advantage)
        bonus = self.settings["ent_coef"] * self._time_left**3 * entropy
        self._descend((value - returns).square().mean() - (gain + bonus).mean())


def _with_silence(logits: Tensor) -> Tensor:
    return torch.nn.functional.pad(logits, (1, 0))

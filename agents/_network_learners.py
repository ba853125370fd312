"""PPO and DQN for a network, as Stable-Baselines3 algorithms.

Stable-Baselines3's own DQN takes one discrete action, and its PPO would have to treat the choice of
M senders as a Gaussian over scores. These two act on the sources' scores directly. They keep its
callbacks, logging, saving and loading.
"""

import copy
import time
from abc import abstractmethod
from contextlib import suppress
from typing import NamedTuple, Self, cast

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.type_aliases import GymEnv, MaybeCallback
from torch import Tensor

from goal_env._network.actions import highest_scores, written_as
from goal_env._network.network import layout_of
from goal_env._support.types import Array, Record

from ._shared import SharedPolicy, perturbed


class _Stopped(Exception):
    """A callback has ended the training."""


class NetworkLearner(BaseAlgorithm):
    """This is what both learners share. `settings` are its hyperparameters."""

    shares_weights = True
    policy: SharedPolicy
    #: Whether the policy draws its actions at random.
    _samples: bool
    #: Whether exactly M sources must act. It is saved with the model.
    exactly = False

    def __init__(
        self,
        policy: type[SharedPolicy],
        env: GymEnv | None,
        settings: Record | None = None,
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
            self.exactly = self.env.unwrapped.scenario.exactly  # type: ignore[union-attr]
            self._setup_model()

    def _setup_model(self) -> None:
        self.set_random_seed(self.seed)
        self._setup_lr_schedule()
        assert isinstance(self.observation_space, spaces.Box)
        rate = self.settings["learning_rate"]
        widths = list(self.settings["net_arch"])
        self.policy = SharedPolicy(
            self.observation_space, self.action_space, rate, widths, self._samples, self.exactly
        )

    def _get_torch_save_params(self) -> tuple[list[str], list[str]]:
        return ["policy", "policy.optimizer"], []

    @abstractmethod
    def _train(self, callback: BaseCallback) -> None:
        """Act and learn until `_total_timesteps` is reached."""

    def learn(
        self,
        total_timesteps: int,
        callback: MaybeCallback = None,
        log_interval: int | None = 100,
        tb_log_name: str = "run",
        reset_num_timesteps: bool = True,
        progress_bar: bool = False,
    ) -> Self:
        """Train for so many steps, as any Stable-Baselines3 model does, and return the model."""
        _, callbacks = self._setup_learn(
            total_timesteps, callback, reset_num_timesteps, tb_log_name, progress_bar
        )
        self._log_interval, self._rollouts = log_interval, 0
        callbacks.on_training_start(locals(), globals())
        with suppress(_Stopped):
            self._train(callbacks)
        callbacks.on_training_end()
        return self

    def _end_rollout(self, callback: BaseCallback) -> None:
        """Tell the callback, and write to the logger after every `log_interval` rollouts."""
        callback.on_rollout_end()
        self._rollouts += 1
        if self._log_interval and self._rollouts % self._log_interval == 0:
            self.dump_logs()

    def dump_logs(self) -> None:
        """Write the recent episodes' means and the time so far, as the stock algorithms do."""
        if episodes := self.ep_info_buffer:
            self.logger.record("rollout/ep_rew_mean", np.mean([one["r"] for one in episodes]))
            self.logger.record("rollout/ep_len_mean", np.mean([one["l"] for one in episodes]))
        seconds = max((time.time_ns() - self.start_time) / 1e9, 1e-9)
        steps = self.num_timesteps - self._num_timesteps_at_start
        self.logger.record("time/fps", int(steps / seconds))
        self.logger.record("time/total_timesteps", self.num_timesteps, exclude="tensorboard")
        self.logger.dump(self.num_timesteps)

    @property
    def _channels(self) -> int:
        return layout_of(self.env.unwrapped.scenario).most_senders  # type: ignore[union-attr]

    @property
    def _time_left(self) -> float:
        """The share of the training that is still to come."""
        return max(1 - self.num_timesteps / self._total_timesteps, 0.0)

    def _observed(self) -> Tensor:
        return torch.as_tensor(self._last_obs)

    def _step(self, senders: Array, callback: BaseCallback) -> tuple[Tensor, Tensor, bool]:
        """Step all copies, and return the rewards, the next observations and an `ended` flag."""
        assert self.env is not None
        actions = written_as(senders, scores=isinstance(self.action_space, spaces.Box))
        observed, rewards, dones, infos = self.env.step(actions)
        self._last_obs = observed = cast(Array, observed)
        self.num_timesteps += self.n_envs
        callback.update_locals(locals())
        if not callback.on_step():
            raise _Stopped
        if ended := bool(dones.all()):  # All copies start together, so they end together.
            self._update_info_buffer(infos, dones)
            observed = np.array([info["terminal_observation"] for info in infos])
        return torch.as_tensor(rewards), torch.as_tensor(observed), ended

    def _descend(self, loss: Tensor) -> None:
        """Take a step of gradient descent, at a learning rate that falls linearly to 0."""
        optimiser = self.policy.optimizer
        optimiser.param_groups[0]["lr"] = self.settings["learning_rate"] * self._time_left
        optimiser.zero_grad()
        loss.backward()
        optimiser.step()
        self._n_updates += 1
        self.logger.record("train/loss", loss.item())
        self.logger.record("train/n_updates", self._n_updates, exclude="tensorboard")


class NetworkDQN(NetworkLearner):
    """Q is the sum of the sources' values and the senders' scores, fitted by the summed TD error.

    With a TD error for each source instead, it does no better than an index policy.
    """

    _samples = False

    def _train(self, callback: BaseCallback) -> None:
        settings = self.settings
        copies = self.n_envs
        first = self.num_timesteps
        target = copy.deepcopy(self.policy)
        # The replay buffer is four tensors, whose oldest rows are overwritten.
        shape = self._observed().shape[1:]
        size = max(settings["buffer_size"] // copies, 1) * copies
        observed, following = torch.empty(2, size, *shape)
        senders = torch.empty(size, shape[0])
        rewards = torch.empty(size)
        while self.num_timesteps < self._total_timesteps:
            start = (self.num_timesteps - first) % size
            if (self.num_timesteps - first) // copies % settings["train_freq"] == 0:
                callback.on_rollout_start()
            rows = slice(start, start + copies)
            observed[rows] = self._observed()
            chosen = self._explore()
            senders[rows] = torch.as_tensor(chosen)
            rewards[rows], following[rows], _ = self._step(chosen, callback)
            stored = self.num_timesteps - first
            if stored // copies % settings["train_freq"] == 0:
                self._end_rollout(callback)
                batch = torch.randint(min(stored, size), (settings["batch_size"],))
                self._fit(target, observed[batch], senders[batch], rewards[batch], following[batch])
            if stored % settings["target_update_interval"] < copies:
                target.load_state_dict(self.policy.state_dict())

    def _explore(self) -> Array:
        """Return the greedy senders, but now and then redraw a source's score, or send nothing."""
        with torch.no_grad():
            scores = self.policy.scores(self._observed())
        copies, links = scores.shape
        early = max(1 - (1 - self._time_left) / self.settings["exploration_fraction"], 0)
        rate = max(early, self.settings["exploration_final_eps"])
        redrawn = torch.rand(copies, links) < rate * self._channels / links
        lowest = -1e9 if self.exactly else -1.0
        forced = torch.where(
            torch.rand(copies, links) < 0.5, 1e9 * torch.rand(copies, links), lowest
        )
        idle = torch.rand(copies, 1) < rate / (links + 1) * (not self.exactly)
        scores = torch.where(idle, -1.0, torch.where(redrawn, forced, scores))
        return highest_scores(scores.numpy(), self._channels, exactly=self.exactly)

    def _fit(
        self,
        target: SharedPolicy,
        observed: Tensor,
        sent: Tensor,
        reward: Tensor,
        following: Tensor,
    ) -> None:
        """Take a gradient step on the squared TD error, with advantage learning as in `LinkDQN`."""

        def best(scores: Tensor) -> Tensor:
            highest = scores.topk(self._channels).values
            return (highest if self.exactly else highest.clamp(min=0)).sum(dim=-1)

        value, scores = self.policy(observed)
        taken = (scores * sent).sum(dim=-1)
        with torch.no_grad():
            next_value, next_scores = target(following)
            target_value = reward + self.settings["gamma"] * (next_value + best(next_scores))
            target_value -= self.settings["advantage_weight"] * (best(scores) - taken)
        self._descend((value + taken - target_value).square().mean())


class _Step(NamedTuple):
    """This is what PPO keeps of one step of all the copies."""

    observed: Tensor
    ranking: Tensor
    log_probability: Tensor
    value: Tensor
    td_error: Tensor
    ended: bool


class NetworkPPO(NetworkLearner):
    """This PPO draws senders one after another by their logits, until it draws silence or has M."""

    _samples = True

    def _train(self, callback: BaseCallback) -> None:
        settings = self.settings
        while self.num_timesteps < self._total_timesteps:
            callback.on_rollout_start()
            rollout = self._rollout(callback)
            self._end_rollout(callback)
            for _ in range(settings["n_epochs"]):
                for batch in torch.randperm(len(rollout[0])).split(settings["batch_size"]):
                    self._fit(*(part[batch] for part in rollout))

    @torch.no_grad()
    def _rollout(self, callback: BaseCallback) -> list[Tensor]:
        """Act for `n_steps`, and return the arguments of `_fit` for all that happened."""
        gamma = self.settings["gamma"]
        steps = []
        value, logits = self.policy(self._observed())
        for _ in range(self.settings["n_steps"]):
            observed = self._observed()
            scores = perturbed(logits)
            ranking = self._with_silence(scores).argsort(dim=-1, descending=True)
            log_probability, _ = self._log_probability(logits, ranking)
            senders = highest_scores(scores.numpy(), self._channels, exactly=self.exactly)
            reward, following, ended = self._step(senders, callback)
            next_value, logits = self.policy(following)
            td_error = reward + gamma * next_value - value
            steps.append(_Step(observed, ranking, log_probability, value, td_error, ended))
            value, logits = self.policy(self._observed()) if ended else (next_value, logits)

        rows = []
        advantage = torch.zeros(self.n_envs)
        for step in reversed(steps):
            decay = 0.0 if step.ended else gamma * self.settings["gae_lambda"]
            advantage = step.td_error + decay * advantage
            returns = step.value + advantage
            rows.append((step.observed, step.ranking, step.log_probability, advantage, returns))
        return [torch.cat(column) for column in zip(*reversed(rows), strict=True)]

    def _log_probability(self, logits: Tensor, ranking: Tensor) -> tuple[Tensor, Tensor]:
        """Return the log probability of a ranking's draws, and the entropy of its first draw.

        Only the draws that decide the action count: at most M, and none after silence.
        """
        ranked = self._with_silence(logits).gather(-1, ranking)
        most = self._channels
        rest = ranked[:, most:].logsumexp(dim=-1, keepdim=True)
        # At each draw, this is the log of the total weight of all that is not yet drawn.
        left = torch.cat([ranked[:, :most], rest], dim=-1).flip(-1).logcumsumexp(dim=-1).flip(-1)
        silent = ranking[:, :most] == 0
        counts = silent.cumsum(dim=-1) - silent.long() == 0
        first = ranked - left[:, :1]
        log_probability = ((ranked[:, :most] - left[:, :most]) * counts).sum(dim=-1)
        entropy = -(first.exp() * first).sum(dim=-1)
        return log_probability, entropy

    def _with_silence(self, logits: Tensor) -> Tensor:
        """Put silence's logit before those of the sources. It is 0, unless silence is forbidden."""
        return torch.nn.functional.pad(logits, (1, 0), value=-1e9 if self.exactly else 0.0)

    def _fit(
        self,
        observed: Tensor,
        ranking: Tensor,
        old_log_probability: Tensor,
        advantage: Tensor,
        returns: Tensor,
    ) -> None:
        """Take a gradient step on the clipped objective, the critic's error and the entropy."""
        value, logits = self.policy(observed)
        log_probability, entropy = self._log_probability(logits, ranking)
        advantage = (advantage - advantage.mean()) / (advantage.std(correction=0) + 1e-8)
        ratio = (log_probability - old_log_probability).exp()
        clip = self.settings["clip_range"]
        gain = torch.minimum(ratio * advantage, ratio.clamp(1 - clip, 1 + clip) * advantage)
        bonus = self.settings["ent_coef"] * self._time_left**3 * entropy
        self._descend((value - returns).square().mean() - (gain + bonus).mean())

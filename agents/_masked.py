"""Policies that take no forbidden action. They read which are allowed from a model's features.

Saved models refer to this module and its classes by name, so those stay as they are.
"""

from typing import Any

import torch
from stable_baselines3.common.distributions import Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import PyTorchObs
from stable_baselines3.dqn.policies import DQNPolicy, QNetwork

from ._charged import Rescale

_PENALTY = 1e8  # An infinite one would make the entropy NaN.


class ReadMask(Rescale):
    """This keeps the features of its last batch that come before Z. They end with the mask."""

    def forward(self, observed: torch.Tensor) -> torch.Tensor:
        """Return the rescaled features of a batch."""
        self._seen = observed[:, : -len(self._centre)]
        return super().forward(observed)

    def masked(self, scores: torch.Tensor) -> torch.Tensor:
        """Return that batch's logits or Q-values, with those of forbidden actions far below."""
        return scores - _PENALTY * (1 - self._seen[:, -scores.shape[1] :])


class MaskedPPOPolicy(ActorCriticPolicy):
    """This is PPO's policy on a model that forbids actions."""

    features_extractor: ReadMask

    def _get_action_dist_from_latent(self, latent_pi: torch.Tensor) -> Distribution:
        logits = self.features_extractor.masked(self.action_net(latent_pi))
        return self.action_dist.proba_distribution(logits)


class _MaskedQNetwork(QNetwork):
    features_extractor: ReadMask

    def forward(self, obs: PyTorchObs) -> torch.Tensor:
        return self.features_extractor.masked(super().forward(obs))


class MaskedDQNPolicy(DQNPolicy):
    """This is DQN's policy on such a model."""

    def make_q_net(self) -> QNetwork:
        """Return a network whose forbidden actions are never the best."""
        arguments: Any = self._update_features_extractor(self.net_args, features_extractor=None)
        return _MaskedQNetwork(**arguments).to(self.device)

"""Policies for a plain link of over 16 states, which work out the charge's features themselves.

Programs step a trained model in `make_training_env`, whose observation of such a link has no
charge. So the model keeps that space, and its first layer adds what `for_training=True` shows.
"""

from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.dqn.policies import DQNPolicy

from goal_env._model.features import FADING_CHARGES, Features, PresentCharge, charge_unit
from goal_env._model.scenario import Scenario
from goal_env._types import Array

_WIDTH = 2 * len(FADING_CHARGES)


class AddCharge(BaseFeaturesExtractor):
    """From `UnchargedFeatures` to `Features`. `charges` is indexed [source, estimate]."""

    def __init__(self, observation_space: spaces.Box, charges: Array) -> None:
        super().__init__(observation_space, observation_space.shape[0] + _WIDTH)
        self._charges = torch.tensor(charges, dtype=torch.float32)
        self._scales = torch.tensor(FADING_CHARGES, dtype=torch.float32)

    def forward(self, observed: torch.Tensor) -> torch.Tensor:
        n, device = len(self._charges), observed.device
        pairs = observed[:, : 2 * n].reshape(-1, 2, n).argmax(2)
        charges = self._charges.to(device)[pairs, pairs.flip(1)][..., None]  # and the opposite's
        faded = (charges / (charges + self._scales.to(device))).flatten(1)
        return torch.hstack([observed[:, :-2], faded, observed[:, -2:]])


class _TakesBoth(BasePolicy):
    """It also acts on the observations of `for_training=True`."""

    def _uncharged(self, observation: Any) -> Any:
        assert self.observation_space.shape is not None
        if np.shape(observation)[-1:] != (self.observation_space.shape[0] + _WIDTH,):
            return observation
        return np.delete(observation, np.s_[-2 - _WIDTH : -2], axis=-1)

    def obs_to_tensor(self, observation: Any) -> Any:
        return super().obs_to_tensor(self._uncharged(observation))

    def is_vectorized_observation(self, observation: Any) -> bool:
        return super().is_vectorized_observation(self._uncharged(observation))


class ChargedPPOPolicy(_TakesBoth, ActorCriticPolicy):
    pass


class ChargedDQNPolicy(_TakesBoth, DQNPolicy):
    pass


def with_charge(algorithm: str, link: Scenario, arguments: dict[str, Any]) -> dict[str, Any]:
    """A model's arguments, with one of these policies if the link needs it."""
    if link._parts or link.n_states <= Features.MOST_PAIRED:
        return arguments
    charges = PresentCharge([link], None, charge_unit(link))(link._space.grid())
    extractor = {
        "features_extractor_class": AddCharge,
        "features_extractor_kwargs": {"charges": charges.astype(np.float32)},
    }
    return arguments | {
        "policy": ChargedPPOPolicy if algorithm == "ppo" else ChargedDQNPolicy,
        "policy_kwargs": arguments["policy_kwargs"] | extractor,
    }

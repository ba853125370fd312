"""What a link's model does to its observation before the first layer.

Saved models refer to this module, its classes and their arguments by name, so those stay as they
are. In them, a *charge* is the cost of a state as it stands, C[X, X̂].
"""

from collections.abc import Sequence

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.type_aliases import PyTorchObs
from stable_baselines3.dqn.policies import DQNPolicy

from goal_env._core.features import COST_SCALES
from goal_env._link.features import Features
from goal_env._types import Array, Observation

_N_COST_FEATURES = 2 * len(COST_SCALES)


class Rescale(BaseFeaturesExtractor):
    """This multiplies the state's features by `gain`, and takes `centre` off the two of each Z.

    A policy loses by the swings of its price with Z, most of all where the queue settles low. So
    with a `stretch` above 1, a low backlog is shown as that many times lower. The queue then
    settles higher, where a sample moves the price less. A full queue is still shown as full, so
    the policy can reach every price that it could before.
    """

    stretch: float | list[float] = (
        1.0  # A model that was pickled whole may be older than this attribute.
    )

    def __init__(
        self,
        observation_space: spaces.Box,
        gain: float = 1.0,
        centre: Sequence[float] = (0, 0),
        stretch: float = 1.0,
    ) -> None:
        super().__init__(observation_space, observation_space.shape[0])
        self._gain = gain
        self._centre = torch.tensor(centre, dtype=torch.float32)
        self._full = torch.tensor(observation_space.high[-len(centre) // 2 :])
        self.stretch = stretch

    def forward(self, observed: torch.Tensor) -> torch.Tensor:
        """Return the rescaled features of a batch."""
        width = len(self._centre)
        queue = observed[:, -width:]
        if self.stretch != 1:
            linear = queue[:, width // 2 :]
            stretch, full = (torch.as_tensor(x).to(linear) for x in (self.stretch, self._full))
            linear = torch.lerp(linear / stretch, linear, (linear / full) ** 4)
            logarithmic = torch.log1p(linear * (Features.LINEAR_UNIT / Features.LOG_UNIT))
            queue = torch.hstack([logarithmic, linear])
        queue = queue - self._centre.to(observed.device)
        return torch.hstack([self._gain * observed[:, :-width], queue])


def set_queue_stretch(model: BaseAlgorithm, stretch: float | list[float]) -> None:
    """Set `Rescale.stretch` in a model's networks, and in the arguments that it is saved with."""
    model.policy_kwargs["features_extractor_kwargs"]["stretch"] = stretch
    for module in model.policy.modules():
        if isinstance(module, Rescale):
            module.stretch = stretch


class AddCharge(Rescale):
    """This first turns `LearnerFeatures` into `Features`. `charges` is indexed [source, estimate].

    Programs step a trained model in `make_training_env`, whose observation of a plain link of over
    16 states leaves the costs out. So the model keeps that space, and adds the costs itself.
    """

    def __init__(
        self,
        observation_space: spaces.Box,
        charges: Array,
        gain: float = 1.0,
        centre: Sequence[float] = (0, 0),
        stretch: float = 1.0,
    ) -> None:
        super().__init__(observation_space, gain, centre, stretch)
        self._features_dim += _N_COST_FEATURES
        n = len(charges)
        table = torch.tensor(charges, dtype=torch.float32)
        # A pair's features come from its own cost, and from that of the opposite mistake.
        both = torch.stack([table, table.T], dim=-1)[..., None]
        self._cost_features = (both / (both + torch.tensor(COST_SCALES).float())).reshape(
            n * n, _N_COST_FEATURES
        )
        # These weights turn the one-hot source and estimate into the number of their pair.
        self._pair_weights = torch.cat([n * torch.arange(n), torch.arange(n)]).float()

    def forward(self, observed: torch.Tensor) -> torch.Tensor:
        """Put the cost features before those of Z, and rescale the whole."""
        weights = self._pair_weights.to(observed.device)
        cost_features = self._cost_features.to(observed.device)
        pairs = (observed[:, : len(weights)] @ weights).long().clamp(0, len(cost_features) - 1)
        return super().forward(
            torch.hstack([observed[:, :-2], cost_features[pairs], observed[:, -2:]])
        )


class _AcceptsCostFeatures(BasePolicy):
    """Such a policy also acts on the observations of `for_training=True`, which have the costs."""

    def _without_costs(self, observation: Observation) -> Observation:
        """Drop the cost features from an observation that has them."""
        assert self.observation_space.shape is not None
        if np.shape(observation)[-1:] != (self.observation_space.shape[0] + _N_COST_FEATURES,):
            return observation
        return np.delete(observation, np.s_[-2 - _N_COST_FEATURES : -2], axis=-1)

    def obs_to_tensor(self, observation: Observation) -> tuple[PyTorchObs, bool]:
        return super().obs_to_tensor(self._without_costs(observation))

    def is_vectorized_observation(self, observation: Observation) -> bool:
        return super().is_vectorized_observation(self._without_costs(observation))


class ChargedPPOPolicy(_AcceptsCostFeatures, ActorCriticPolicy):
    """This is PPO's policy on a link that needs `AddCharge`."""


class ChargedDQNPolicy(_AcceptsCostFeatures, DQNPolicy):
    """This is DQN's policy on a link that needs `AddCharge`."""

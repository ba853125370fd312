"""What a link's model does to its observation before the first layer.

Stable-Baselines3's own `load` finds `Rescale` by this module's path, so that stays as it is.
"""

from collections.abc import Sequence

import torch
from gymnasium import spaces
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from goal_env._link.features import Features


class Rescale(BaseFeaturesExtractor):
    """This multiplies the state's features by `gain`, and takes `centre` off the two of each Z.

    A policy loses by the swings of its price with Z, most of all where the queue settles low. So
    with a `stretch` above 1, a low backlog is shown as that many times lower. The queue then
    settles higher, where a sample moves the price less. A full queue is still shown as full, so
    the policy can reach every price that it could before.
    """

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
        self.stretch: float | list[float] = stretch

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

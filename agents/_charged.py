"""What a link's model does to its observation before the first layer.

Saved models refer to this module, its classes and their arguments by name, so those stay as they
are. In them, a *charge* is the cost of a state as it stands, C[X, X̂].
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.dqn.policies import DQNPolicy

from goal_env._model.scenario import Scenario, parts_of, state_space
from goal_env._observations.features import COST_SCALES, Features, PresentCost, feature_cost_unit
from goal_env._types import Array

_WIDTH = 2 * len(COST_SCALES)
_USUAL_QUEUE = (1.3, 0.4)  # the two features of Z, at about the median start


class Rescale(BaseFeaturesExtractor):
    """Multiplies the state's features by `gain`, and takes `centre` off the two of Z."""

    def __init__(
        self, observation_space: spaces.Box, gain: float = 1.0, centre: Sequence[float] = (0, 0)
    ) -> None:
        super().__init__(observation_space, observation_space.shape[0])
        self._gain, self._centre = gain, torch.tensor(centre, dtype=torch.float32)

    def forward(self, observed: torch.Tensor) -> torch.Tensor:
        queue = observed[:, -2:] - self._centre.to(observed.device)
        return torch.hstack([self._gain * observed[:, :-2], queue])


class AddCharge(Rescale):
    """From `LearnerFeatures` to `Features` first. `charges` is indexed [source, estimate].

    Programs step a trained model in `make_training_env`, whose observation of a plain link of over
    16 states leaves the costs out. So the model keeps that space, and adds the costs itself.
    """

    def __init__(self, observation_space: spaces.Box, charges: Array, **scaling: Any) -> None:
        super().__init__(observation_space, **scaling)
        self._features_dim += _WIDTH
        n, table = len(charges), torch.tensor(charges, dtype=torch.float32)
        both = torch.stack([table, table.T], dim=-1)[..., None]  # and the opposite mistake's
        self._faded = (both / (both + torch.tensor(COST_SCALES).float())).reshape(n * n, _WIDTH)
        self._places = torch.cat([n * torch.arange(n), torch.arange(n)]).float()

    def forward(self, observed: torch.Tensor) -> torch.Tensor:
        places, faded = self._places.to(observed.device), self._faded.to(observed.device)
        pairs = (observed[:, : len(places)] @ places).long().clamp(0, len(faded) - 1)
        return super().forward(torch.hstack([observed[:, :-2], faded[pairs], observed[:, -2:]]))


class _TakesBoth(BasePolicy):
    """It also acts on the observations of `for_training=True`."""

    def _without_costs(self, observation: Any) -> Any:
        assert self.observation_space.shape is not None
        if np.shape(observation)[-1:] != (self.observation_space.shape[0] + _WIDTH,):
            return observation
        return np.delete(observation, np.s_[-2 - _WIDTH : -2], axis=-1)

    def obs_to_tensor(self, observation: Any) -> Any:
        return super().obs_to_tensor(self._without_costs(observation))

    def is_vectorized_observation(self, observation: Any) -> bool:
        return super().is_vectorized_observation(self._without_costs(observation))


class ChargedPPOPolicy(_TakesBoth, ActorCriticPolicy):
    pass


class ChargedDQNPolicy(_TakesBoth, DQNPolicy):
    pass


def with_inputs(
    algorithm: str, link: Scenario, gain: float, arguments: dict[str, Any]
) -> dict[str, Any]:
    """A model's arguments, with the extractor and the policy that the link needs."""
    extractor: type[Rescale] = Rescale
    settings: dict[str, Any] = {"gain": gain, "centre": _USUAL_QUEUE}
    if not parts_of(link) and link.n_states > Features.MOST_PAIRED:
        charges = PresentCost([link], None, feature_cost_unit(link))(state_space(link).grid())
        extractor, settings["charges"] = AddCharge, charges.astype(np.float32)
        arguments = arguments | {
            "policy": ChargedPPOPolicy if algorithm == "ppo" else ChargedDQNPolicy
        }
    inputs = {"features_extractor_class": extractor, "features_extractor_kwargs": settings}
    return arguments | {"policy_kwargs": arguments["policy_kwargs"] | inputs}

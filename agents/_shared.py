"""The neural network that a network's learners share across its sources.

Each source's row of features is embedded by the same weights. Its outputs come from that
embedding and the mean of all the embeddings, so it sees how pressing the other sources are, and
neither the order nor the number of sources matters.

Saved models name `SharedPolicy` by this module's path, so it must stay here.
"""

from collections.abc import Sequence

import numpy as np
import torch
from gymnasium import spaces
from stable_baselines3.common.policies import BasePolicy
from torch import Tensor, nn

from goal_env._network.actions import highest_scores, written_as
from goal_env._support.errors import InputError
from goal_env._support.types import Action, Array, Observation


class NeedsLoadRun(InputError, TypeError):
    """A stock algorithm was asked to open a network's learner."""


class SharedNetwork(nn.Module):
    """This maps [..., source, feature] to [..., source, output]."""

    def __init__(self, features: int, widths: list[int], outputs: int) -> None:
        super().__init__()
        layers: list[nn.Module] = []
        for before, after in zip([features, *widths], widths[:-1] or widths, strict=False):
            layers += [nn.Linear(before, after), nn.ReLU()]
        self.embed = nn.Sequential(*layers)
        embedding = (widths[:-1] or widths)[-1]
        self.own = nn.Linear(embedding, widths[-1])
        self.others = nn.Linear(embedding, widths[-1], bias=False)
        self.head = nn.Linear(widths[-1], outputs)

    def forward(self, rows: Tensor) -> Tensor:
        """Return each source's outputs, from its own embedding and the mean of all."""
        embedded = self.embed(rows)
        context = self.others(embedded.mean(dim=-2, keepdim=True))
        return self.head(torch.relu(self.own(embedded) + context))


class SharedPolicy(BasePolicy):
    """This policy gives each source a value and a score. The highest positive scores send.

    The network's value is the sum of its sources'. For DQN a score is what sending that source
    adds to the value, and for PPO it is a logit beside silence's 0. `samples` is true for PPO,
    whose actions are drawn at random. With `exactly`, the highest scores send whatever their signs.
    """

    def __init__(
        self,
        observation_space: spaces.Box,
        action_space: spaces.Space[Action],
        learning_rate: float,
        net_arch: Sequence[int] = (),
        samples: bool = False,
        exactly: bool = False,
        **stock_arguments: object,
    ) -> None:
        if stock_arguments or not net_arch:  # This is how a stock algorithm's `load` calls it.
            raise NeedsLoadRun(
                "this model was trained on a network, by a learner that is not Stable-Baselines3's "
                "own: open its folder with goal_env.agents.load_run"
            )
        super().__init__(observation_space, action_space)
        self._features = observation_space.shape[-1]
        self._samples, self._exactly = samples, exactly
        # A policy gradient would drown the critic's fit, so PPO keeps the two apart.
        outputs = (1, 1) if samples else (2,)
        self.nets = nn.ModuleList(SharedNetwork(self._features, list(net_arch), n) for n in outputs)
        self.optimizer = torch.optim.Adam(self.parameters(), learning_rate, fused=True)

    def forward(self, rows: Tensor) -> tuple[Tensor, Tensor]:
        """Return the network's value, and each source's score."""
        outputs = [net(rows) for net in self.nets]
        return outputs[0][..., 0].sum(dim=-1), outputs[-1][..., -1]

    def scores(self, rows: Tensor) -> Tensor:
        """Return each source's score alone."""
        return self.nets[-1](rows)[..., -1]

    def _predict(self, observation: Observation, deterministic: bool = False) -> Tensor:
        scores = self.scores(observation)
        return scores if deterministic or not self._samples else perturbed(scores)

    def predict(
        self,
        observation: Observation,
        state: object = None,
        episode_start: object = None,
        deterministic: bool = False,
    ) -> tuple[Array, None]:
        """Return actions of the default kind. The features tell any network's channels."""
        rows = np.asarray(observation)
        if rows.ndim not in (2, 3) or rows.shape[-1] != self._features:
            raise InputError(
                f'the model observes "features" with {self._features} for each source, not the '
                f"shape {rows.shape}: it runs on the kinds of link that it was trained on"
            )
        with torch.no_grad():
            scores = self._predict(
                torch.as_tensor(rows, dtype=torch.float32), deterministic
            ).numpy()
        channels = round(float(rows.flat[-1]) * rows.shape[-2])
        senders = highest_scores(scores, channels, exactly=self._exactly)
        if rows.shape[-2] == 1 and isinstance(self.action_space, spaces.Box):
            # One link's features do not tell its channels. Either kind of action can be 0 or 1.
            return senders.astype(np.float32), None
        return written_as(senders, scores=channels > 1), None


def perturbed(logits: Tensor) -> Tensor:
    """Return scores whose ranking, with silence at 0, is a draw without replacement by logits."""
    noise = -torch.empty(*logits.shape[:-1], logits.shape[-1] + 1).exponential_().log()
    return logits + noise[..., 1:] - noise[..., :1]

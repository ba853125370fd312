"""The learners' hyperparameters: one set for each algorithm, for all scenarios.

A few follow the scenario's own figures, and none its solution. Names that are not explained
here are Stable-Baselines3's.
"""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from goal_env._envs.training import horizon
from goal_env._errors import real, unknown, whole
from goal_env._model.network import Links
from goal_env._model.scenario import Scenario

_MOST_COPIES = 256


@dataclass(frozen=True, kw_only=True)
class Hyperparameters:
    #: Copies of the environment. Short runs take fewer, so as still to make many updates.
    num_envs: int
    #: 1 − 1 / (2 · horizon). A shorter view changes which policy is best, and a longer one
    #: makes it harder to find.
    gamma: float
    batch_size: int
    #: At the start. It falls linearly to 0, so that the last policy is a settled one.
    learning_rate: float = 2e-3
    net_arch: tuple[int, ...] = (64, 64)


@dataclass(frozen=True, kw_only=True)
class PPOHyperparameters(Hyperparameters):
    max_episode_steps: int = 128
    #: Multiplies the training environment's reward. Large, so that the critic's own noise is
    #: small beside the differences between actions.
    reward_gain: float = 10.0
    n_steps: int = 32
    n_epochs: int = 2
    #: Low, because the source's noise swamps the effect of one action on a long return.
    gae_lambda: float = 0.3
    #: At the start. It keeps both actions alive until the critic has learnt what a sample is
    #: worth, then falls fast: what is best beside random actions is not best without them.
    ent_coef: float = 0.4


@dataclass(frozen=True, kw_only=True)
class DQNHyperparameters(Hyperparameters):
    buffer_size: int
    learning_starts: int
    #: In steps of single copies. Often, because each update carries values one slot further.
    target_update_interval: int
    learning_rate: float = 4e-3
    #: See `_advantage.py`; 0 is plain DQN. Nearer 1, an early mistake is never unlearnt.
    advantage_weight: float = 0.85
    #: Short, so that many steps are in the mismatches that exploring starts make.
    max_episode_steps: int = 12
    #: Small, so that errors stay where the Huber loss is quadratic. Beyond, it fits medians and
    #: overlooks rare events, such as a delivery on a poor channel.
    reward_gain: float = 1.0
    train_freq: int = 2
    exploration_fraction: float = 0.1
    #: High, so that both actions keep being compared in every state. Scores are greedy.
    exploration_final_eps: float = 0.4


@dataclass(frozen=True, kw_only=True)
class NetworkPPOHyperparameters(Hyperparameters):
    learning_rate: float = 3e-3
    net_arch: tuple[int, ...] = (48, 48)
    max_episode_steps: int = 256
    reward_gain: float = 1.0
    n_steps: int = 8
    n_epochs: int = 1
    #: The other sources' noise swamps the effect of one choice on any longer return.
    gae_lambda: float = 0.0
    #: At the start. With much more, it settles on an index policy.
    ent_coef: float = 0.03
    clip_range: float = 0.2


@dataclass(frozen=True, kw_only=True)
class NetworkDQNHyperparameters(Hyperparameters):
    buffer_size: int
    target_update_interval: int
    learning_rate: float = 3e-3
    net_arch: tuple[int, ...] = (48, 48)
    advantage_weight: float = 0.5
    max_episode_steps: int = 128
    reward_gain: float = 1.0
    train_freq: int = 2
    exploration_fraction: float = 0.1
    exploration_final_eps: float = 0.3


ALGORITHMS = {"ppo": PPOHyperparameters, "dqn": DQNHyperparameters}
NETWORK_ALGORITHMS = {"ppo": NetworkPPOHyperparameters, "dqn": NetworkDQNHyperparameters}
_SHARES = (
    "gamma",
    "gae_lambda",
    "advantage_weight",
    "exploration_fraction",
    "exploration_final_eps",
)


def hyperparameters(
    algorithm: str, scenario: Scenario, steps: int, observation_size: int, chosen: dict[str, Any]
) -> Hyperparameters:
    """The defaults for this scenario and length of run, with the user's choices in their place."""
    kinds = {field.name: field.type for field in fields(ALGORITHMS[algorithm])}
    chosen = {name: _checked(name, value, kinds) for name, value in chosen.items()}
    copies = chosen.get("num_envs", min(max(steps // 2000, 8), _MOST_COPIES))
    derived: dict[str, Any] = {"num_envs": copies, "gamma": 1 - 0.5 / horizon(scenario)}
    if algorithm == "ppo":
        derived["batch_size"] = 8 * copies
    else:
        derived["batch_size"] = 4 * copies
        derived["buffer_size"] = max(min(steps, 10**6, 10**8 // observation_size), copies)
        derived["learning_starts"] = steps // 100
        derived["target_update_interval"] = 8 * copies
    return ALGORITHMS[algorithm](**derived | chosen)


def network_hyperparameters(
    algorithm: str, network: Links, steps: int, observation_size: int, chosen: dict[str, Any]
) -> Hyperparameters:
    """The same for a network, where `observation_size` covers all its sources."""
    kinds = {field.name: field.type for field in fields(NETWORK_ALGORITHMS[algorithm])}
    chosen = {name: _checked(name, value, kinds) for name, value in chosen.items()}
    most = min(_MOST_COPIES, max(10 * _MOST_COPIES // network.n_links, 2))
    copies = chosen.get("num_envs", min(max(steps // 2000, 8), most))
    derived: dict[str, Any] = {"num_envs": copies, "gamma": 0.975, "batch_size": 2 * copies}
    if algorithm == "dqn":
        derived["gamma"] = 0.96
        derived["buffer_size"] = max(min(steps, 3 * 10**7 // observation_size), copies)
        derived["target_update_interval"] = 16 * copies
    return NETWORK_ALGORITHMS[algorithm](**derived | chosen)


def _checked(name: str, value: Any, kinds: dict[str, Any]) -> Any:
    if name not in kinds:
        raise unknown("hyperparameter", name, kinds)
    if kinds[name] is float:
        return real(name, value, 0, 1 if name in _SHARES else np.inf, above=name == "reward_gain")
    if kinds[name] is int:
        return whole(name, value, 0 if name == "learning_starts" else 1)
    return tuple(whole(name, width, 1) for width in np.atleast_1d(value).tolist())

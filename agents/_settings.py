"""The learners' hyperparameters: one set for each algorithm, for all scenarios.

A few follow the scenario's own figures, and none its solution. Names that are not explained
here are Stable-Baselines3's.
"""

from dataclasses import dataclass
from typing import get_type_hints

import numpy as np

from goal_env._core.load import load_tabular
from goal_env._link.scenario import Scenario
from goal_env._model.model import Model
from goal_env._network.network import Network
from goal_env._support.errors import InputError, real, shown, unknown, whole
from goal_env._support.types import Record

_MOST_COPIES = 256


@dataclass(frozen=True, kw_only=True)
class Hyperparameters:
    """Every learner has these hyperparameters."""

    #: The number of copies. Short runs take fewer, so as still to make many updates.
    num_envs: int
    #: On a link it is 1 − 1 / (4 · horizon). Looking half as far ahead, the best discounted policy
    #: of `battery-v0` is 2.8% above the optimum.
    gamma: float
    batch_size: int
    #: The rate at the start. It falls linearly to 0, so that the last policy is a settled one.
    learning_rate: float = 3e-3
    net_arch: tuple[int, ...] = (64, 64)


@dataclass(frozen=True, kw_only=True)
class LinkHyperparameters(Hyperparameters):
    """Both learners have these on a link."""

    #: The share of the mean value that is taken off each reward. See `_link_learners.py`.
    centring: float
    #: The share of episodes that start near the queue's working level. See `_focus.py`.
    focus: float = 0.8
    #: This multiplies the state's features, so that near states' values part sooner.
    input_gain: float = 4.0
    #: The finished model's queue is up to so many times longer; 1 is none. See `Rescale`.
    queue_stretch: float = 4.0


@dataclass(frozen=True, kw_only=True)
class PPOHyperparameters(LinkHyperparameters):
    """These are PPO's on a link."""

    #: The λ of the critic's returns, which look about a tenth of the horizon ahead.
    critic_lambda: float
    learning_rate: float = 5e-3
    #: Episodes are short, so that many steps are in the mismatches that exploring starts make.
    max_episode_steps: int = 48
    #: This multiplies the training environment's reward. It is large, so that the critic's own
    #: noise is small beside the differences between actions.
    reward_gain: float = 30.0
    n_steps: int = 16
    n_epochs: int = 2
    #: In effect there is none: clipping would discount the rare batches with a costly slot in them.
    max_grad_norm: float = 1e4
    #: The actor's λ. The source's noise swamps the effect of one action on any longer return.
    gae_lambda: float = 0.0
    #: The bonus at the start. It keeps both actions alive until the critic has learnt what a sample
    #: is worth, then falls fast: what is best beside random actions is not best without them.
    ent_coef: float = 0.35


@dataclass(frozen=True, kw_only=True)
class DQNHyperparameters(LinkHyperparameters):
    """These are DQN's on a link."""

    buffer_size: int
    learning_starts: int
    #: It is in steps of single copies, and short, since an update carries values only a little way.
    target_update_interval: int
    #: This plays the part of PPO's `critic_lambda`.
    trace_lambda: float
    #: The length of the runs that a batch is made of.
    trace_steps: int = 8
    learning_rate: float = 4e-3
    #: See `LinkDQN`; 0 is none. Nearer 1, an early mistake is never unlearnt.
    advantage_weight: float = 0.6
    max_episode_steps: int = 32
    reward_gain: float = 10.0
    #: The share of replayed runs that are moved to another backlog. See `FocusedEnv.relabel`.
    relabel: float = 0.85
    #: Whether each hidden layer is normalised.
    layer_norm: bool = True
    #: Whether the optimiser is SOAP, or else AdamW. See `_optimizers.py`.
    soap: bool = True
    #: It keeps a large source's one-hot states from fitting noise. Much more biases the values.
    weight_decay: float = 0.03
    train_freq: int = 4
    exploration_fraction: float = 0.1
    #: It is high, so that both actions keep being compared in every state. Scores are greedy.
    exploration_final_eps: float = 0.15


@dataclass(frozen=True, kw_only=True)
class NetworkPPOHyperparameters(Hyperparameters):
    """These are PPO's on a network."""

    net_arch: tuple[int, ...] = (48, 48)
    max_episode_steps: int = 256
    reward_gain: float = 1.0
    n_steps: int = 8
    n_epochs: int = 1
    #: The other sources' noise swamps the effect of one choice on any longer return.
    gae_lambda: float = 0.0
    #: The bonus at the start, which falls with the cube of the time left. A source that is left
    #: alone may stay in its worst state for good, as a worn machine does. With a smaller bonus, PPO
    #: may stop serving it early on, and then never learns better.
    ent_coef: float = 0.3
    clip_range: float = 0.2


@dataclass(frozen=True, kw_only=True)
class NetworkDQNHyperparameters(Hyperparameters):
    """These are DQN's on a network."""

    buffer_size: int
    target_update_interval: int
    net_arch: tuple[int, ...] = (48, 48)
    advantage_weight: float = 0.5
    max_episode_steps: int = 128
    reward_gain: float = 1.0
    train_freq: int = 2
    exploration_fraction: float = 0.1
    exploration_final_eps: float = 0.3


_ON_LINKS = {"ppo": PPOHyperparameters, "dqn": DQNHyperparameters}
_ON_NETWORKS = {"ppo": NetworkPPOHyperparameters, "dqn": NetworkDQNHyperparameters}
# These hyperparameters must lie between 0 and 1.
_SHARES = (
    "gamma",
    "gae_lambda",
    "critic_lambda",
    "trace_lambda",
    "centring",
    "focus",
    "relabel",
    "advantage_weight",
    "exploration_fraction",
    "exploration_final_eps",
)


def link_hyperparameters(
    algorithm: str, scenario: Scenario | Model, steps: int, observation_size: int, chosen: Record
) -> Hyperparameters:
    """Return the defaults for this link and length of run, with the user's choices in place."""
    chosen = _checked(chosen, _ON_LINKS[algorithm])
    copies = chosen.get("num_envs", min(8 + steps // 8000, _MOST_COPIES))
    n_steps = load_tabular(scenario).for_agents.horizon()
    trace = max(1 - 10 / n_steps, 0.3)
    derived: Record = {"num_envs": copies, "batch_size": 4 * copies}
    derived |= {"gamma": 1 - 0.25 / n_steps, "centring": 1.5 / n_steps}
    if algorithm == "ppo":
        derived["critic_lambda"] = trace
    else:
        derived["trace_lambda"] = trace
        derived["buffer_size"] = max(min(steps, 10**6, 10**8 // observation_size), copies)
        derived["learning_starts"] = steps // 100
        derived["target_update_interval"] = 4 * copies
        # Below a few hundred slots, a smaller batch saves hardly any time.
        derived["batch_size"] = max(8 * copies, 400)
    return _ON_LINKS[algorithm](**derived | chosen)


def network_hyperparameters(
    algorithm: str, network: Network, steps: int, observation_size: int, chosen: Record
) -> Hyperparameters:
    """Return the same for a network, where `observation_size` covers all its sources."""
    chosen = _checked(chosen, _ON_NETWORKS[algorithm])
    most = min(_MOST_COPIES, max(10 * _MOST_COPIES // network.n_links, 2))
    copies = chosen.get("num_envs", min(max(steps // 2000, 8), most))
    derived: Record = {"num_envs": copies, "gamma": 0.975, "batch_size": 2 * copies}
    if algorithm == "dqn":
        derived["gamma"] = 0.96
        derived["buffer_size"] = max(min(steps, 3 * 10**7 // observation_size), copies)
        derived["target_update_interval"] = 16 * copies
    return _ON_NETWORKS[algorithm](**derived | chosen)


def _checked(chosen: Record, defaults: type[Hyperparameters]) -> Record:
    """Check each of a user's choices by the type of the field that it replaces."""
    kinds = get_type_hints(defaults)
    checked: Record = {}
    for name, value in chosen.items():
        if name not in kinds:
            raise unknown("hyperparameter", name, kinds)
        if kinds[name] is float:
            highest = 1 if name in _SHARES else np.inf
            lowest = 1 if name == "queue_stretch" else 0
            checked[name] = real(name, value, lowest, highest, above=name.endswith("_gain"))
        elif kinds[name] is bool:
            if not isinstance(value, bool | np.bool_):
                raise InputError(f"{name} must be True or False, not {shown(value)}")
            checked[name] = bool(value)
        elif kinds[name] is int:
            checked[name] = whole(name, value, 0 if name == "learning_starts" else 1)
        else:
            checked[name] = tuple(whole(name, width, 1) for width in np.atleast_1d(value).tolist())
    return checked

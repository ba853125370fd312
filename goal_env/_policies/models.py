"""A Stable-Baselines3 model as a policy. This module never imports torch itself."""

import sys
from typing import Any

from goal_env._errors import InputError
from goal_env._model.interfaces import Interface, LinkInterface
from goal_env._model.state import State
from goal_env._policies.base import Policy
from goal_env._policies.network_scoring import NetworkReactive
from goal_env._policies.predictors import Predictor
from goal_env._policies.provenance import check_provenance
from goal_env._policies.reactive import Reactive
from goal_env._policies.witness import repeats_itself, sample_states
from goal_env._types import Array

_KNOWN_CODE = ("stable_baselines3.", "sb3_contrib.", "goal_env.agents.")
_WATCH, _LONG_WATCH = 16, 2000  # batches


def is_model(agent: Any) -> bool:
    base = sys.modules.get("stable_baselines3.common.base_class")
    return base is not None and isinstance(agent, base.BaseAlgorithm)


def model_policy(model: Any, interface: Interface, deterministic: bool) -> Policy:
    """Exact only if it is seen to repeat its answers as it acts."""
    if not getattr(model, "shares_weights", False):
        if model.action_space != interface.action_space():
            raise InputError(
                f"the model's actions are {model.action_space}, not {interface.action_space()}: "
                "pass a function that calls the model and converts them, as your wrapper does"
            )
        check_provenance(model, interface)
    normaliser, on_link = model.get_vec_normalize_env(), isinstance(interface, LinkInterface)

    def prepare(observation: Any) -> Any:
        return observation if normaliser is None else normaliser.normalize_obs(observation)

    def chances(state: State, queue: Array) -> Array:
        observed = prepare(interface.encoding.batch(state, queue))
        if on_link:
            return _chances(model, observed, deterministic)
        return interface.senders(model.predict(observed, deterministic=True)[0], len(queue)) * 1.0

    policy = Reactive(interface, chances) if on_link else NetworkReactive(interface, chances)
    if not hasattr(model.policy, "lstm_actor") and _acts_as_usual(model):
        exact = (deterministic or on_link) and repeats_itself(policy, _WATCH)
    else:  # its own code may sample by any law, and may carry a state from slot to slot
        observed = prepare(interface.encoding.batch(*sample_states(interface)))
        exact = deterministic and model.predict(observed, deterministic=True)[1] is None
        exact = exact and repeats_itself(policy, _LONG_WATCH)
    return policy if exact else Predictor(model, interface, deterministic, prepare)


def _acts_as_usual(model: Any) -> bool:
    """Whether it acts by the library's own code, whose law `_chances` knows."""
    methods = (model.predict, model.policy.predict, model.policy._predict)
    return all(
        str(getattr(method, "__module__", "")).startswith(_KNOWN_CODE)
        and not hasattr(method, "__wrapped__")
        for method in methods
    )


def _chances(model: Any, observation: Any, deterministic: bool) -> Array:
    if not deterministic and hasattr(model.policy, "get_distribution"):
        model.policy.set_training_mode(False)
        tensor, _ = model.policy.obs_to_tensor(observation)
        return model.policy.get_distribution(tensor).distribution.probs[:, 1].detach().cpu().numpy()
    greedy = model.predict(observation, deterministic=True)[0]
    explore = 0.0 if deterministic else getattr(model, "exploration_rate", 0.0)
    return (1 - explore) * greedy + explore / 2

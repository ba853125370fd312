"""Whatever a user brings to be scored on a network, as a kind of policy."""

from typing import Any

import numpy as np
from gymnasium import spaces

from goal_env._errors import InputError
from goal_env._model.interfaces import NetworkInterface
from goal_env._model.network import Links
from goal_env._model.network_encodings import NetworkEncoding, NetworkFeatures
from goal_env._model.network_runs import network_queue_limit
from goal_env._model.scenario import Scenario
from goal_env._policies.base import Policy
from goal_env._policies.functions import function_policy
from goal_env._policies.models import is_model, model_policy
from goal_env._policies.options import network_encoding, warn_if_overruled
from goal_env._policies.predictors import Predictor
from goal_env._policies.provenance import own_observation, own_queue_limit


class _EitherAction(NetworkInterface):
    """For an agent that does not say which kind of action it gives."""

    def senders(self, actions: Any, count: int) -> Any:
        return self.chances(actions, count) > 0


def as_network_policy(
    agent: Any,
    network: Links,
    deterministic: bool,
    observation: Any,
    queue_limit: float | None,
    steps: int,
) -> Policy:
    if getattr(agent, "shares_weights", False):
        encoding = _shared_features(agent, network, queue_limit)
        warn_if_overruled(network, observation, encoding)
        return model_policy(agent, NetworkInterface(network, encoding), deterministic)
    queue_limit = own_queue_limit(agent) if queue_limit is None else queue_limit
    own = own_observation(agent, observation)
    encoding = network_encoding(network, own, queue_limit)
    if own is not observation:
        warn_if_overruled(network, observation, encoding)
    if is_model(agent):
        action = "scores" if isinstance(agent.action_space, spaces.Box) else "discrete"
        return model_policy(agent, NetworkInterface(network, encoding, action), deterministic)
    if hasattr(agent, "predict"):
        return Predictor(agent, _EitherAction(network, encoding), deterministic)
    if not callable(agent):
        raise InputError(
            "a network's policy must be an agent with predict, or a function from observations to "
            f"actions, not {type(agent).__name__ if np.ndim(agent) else repr(agent)[:60]}"
        )
    return function_policy(agent, NetworkInterface(network, encoding), steps)


def _shared_features(model: Any, network: Links, queue_limit: float | None) -> NetworkEncoding:
    """One of our learners runs on any number of the kinds of link that it was trained on."""
    recipe = model.goal_env_recipe
    own = recipe["scenario"]
    sources = [Scenario(**source) for source in own["sources"]]
    trained = Links(sources, own["counts"], own["channels"], own.get("budget"))
    for k, link in enumerate(network._without_budgets):
        if link not in trained._kinds:
            raise InputError(f"sources[{k}] is none of the kinds that the model was trained on")
    if (trained.budget is None) != (network.budget is None):
        has = "without" if trained.budget is None else "with"
        raise InputError(f"the model was trained {has} a budget, and runs only {has} one")
    if queue_limit is None:
        per_slot = recipe["normalisation"]["queue_limit"] / trained._dearest_slot
        queue_limit = per_slot * network._dearest_slot
    return NetworkFeatures(network, network_queue_limit(network, queue_limit), list(trained._kinds))

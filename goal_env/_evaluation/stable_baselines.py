"""A Stable-Baselines3 model as a policy. This module never imports torch itself."""

import sys
from typing import Any

import numpy as np

from goal_env._core.encodings import Encoding
from goal_env._core.load import load_problem
from goal_env._core.problem import Problem
from goal_env._core.state import State
from goal_env._evaluation.black_boxes import Function, Memoryless
from goal_env._evaluation.caller import Caller
from goal_env._evaluation.environments import Environment, read_environment
from goal_env._evaluation.functions import asked_policy
from goal_env._evaluation.probes import repeats_itself
from goal_env._support.errors import InputError
from goal_env._support.types import Array

_KNOWN_CODE = ("stable_baselines3.", "sb3_contrib.", "goal_env.agents.")


def is_model(agent: object) -> bool:
    """Return whether the agent is a Stable-Baselines3 algorithm."""
    base = sys.modules.get("stable_baselines3.common.base_class")
    return base is not None and isinstance(agent, base.BaseAlgorithm)


def departs_from_recipe(model: Any) -> bool:
    """Return whether a model from `train` has since been trained by other means than `resume`."""
    return model._n_updates != getattr(model, "goal_env_updates", model._n_updates)


def environment_of(model: Any) -> Environment:
    """Return a model's own environment. One from `train` has a recipe that declares it."""
    if (env := model.get_env()) is not None:
        return read_environment(env)
    if not hasattr(model, "goal_env_recipe") or departs_from_recipe(model):
        raise InputError(
            "the model has no environment, so nothing says what it observes and what its actions "
            f"mean. Open it with {type(model).__name__}.load(path, env=env), or pass env=. Give "
            "it the arguments and wrappers of training, and any VecNormalize its statistics"
        )
    problem = load_problem(model.goal_env_recipe["scenario"])
    limit = problem.constraints.queue_limit(model.goal_env_recipe["normalisation"]["queue_limit"])
    return Environment(problem, problem.encodings.named("features", limit))


def model_policy(
    caller: Caller, problem: Problem, encoding: Encoding, deterministic: bool, memoryless: bool
) -> Function:
    """Return a model's policy. Its distribution is known where it acts by the library's code."""
    model, wrapped, caller.gives_actions = caller.agent, caller.wrapped, True
    methods = model.predict, model.policy.predict, model.policy._predict
    if hasattr(model.policy, "lstm_actor") or not all(map(_is_known, methods)):
        return asked_policy(caller, problem, encoding, memoryless)
    if wrapped and wrapped.wrappers:
        # Its greedy actions show whether the wrappers draw or remember anything.
        is_greedy = deterministic or wrapped.changes_actions
        asked = (
            caller if is_greedy else Caller(model, caller.encoding, caller.actions, True, wrapped)
        )
        found = asked_policy(asked, problem, encoding, memoryless and deterministic, model.policy)
        if is_greedy:
            return found
        if found.has_memory:
            return Function(problem, encoding, caller.single, batched=False, caller=caller)
    if deterministic:
        policy = Memoryless(problem, encoding, caller.batch)
    elif caller.actions.answers_are_probabilities:
        policy = Memoryless(problem, encoding, lambda *batch: _probabilities(caller, *batch))
    if (deterministic or caller.actions.answers_are_probabilities) and repeats_itself(policy, 16):
        return policy
    return Function(problem, encoding, caller.batch, caller=caller)


def _is_known(method: object) -> bool:
    module = str(getattr(method, "__module__", ""))
    return module.startswith(_KNOWN_CODE) and not hasattr(method, "__wrapped__")


def _probabilities(caller: Caller, state: State, backlog: Array) -> Array:
    """Return the probability of each discrete action that a model draws from, for a batch."""
    model, observed = caller.agent, caller.encoding.encode(state, backlog)
    if not hasattr(model.policy, "get_distribution"):  # It is ε-greedy.
        count, epsilon = model.action_space.n, getattr(model, "exploration_rate", 0.0)
        greedy = np.eye(count)[model.predict(observed, deterministic=True)[0]]
        return (1 - epsilon) * greedy + epsilon / count
    model.policy.set_training_mode(False)
    tensor, _ = model.policy.obs_to_tensor(observed)
    distribution = model.policy.get_distribution(tensor, **caller.masks(state)).distribution
    probs = distribution.probs.detach().cpu().numpy().astype(float)
    # Single precision misses the sum 1. The first action that can be drawn makes up for that.
    first = np.arange(len(probs)), (probs > 0).argmax(axis=1)
    probs[first] = 0
    probs[first] = np.maximum(1 - probs.sum(axis=1), 0)
    return probs

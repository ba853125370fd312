"""A Stable-Baselines3 model as a policy, and checks that it is scored on what it was trained on.

The evidence for those is the note on its spaces, the wrappers of its environment if that is still
open, and the last observation of its training, which is saved with it. The library keeps some of
that in private attributes, which are read here. This module never imports torch itself.
"""

from __future__ import annotations

import sys
from abc import ABC
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np

from goal_env._core.actions import OWN_STEP, Actions
from goal_env._core.encodings import Encoding, FlattenedIndex, Index, OneHot
from goal_env._core.load import load_problem
from goal_env._core.origin import Origin, origin_of
from goal_env._core.policy import Policy
from goal_env._core.problem import Problem
from goal_env._core.state import State
from goal_env._core.tabular import TabularProblem
from goal_env._errors import InputError, NoExactChain, notice
from goal_env._evaluation.black_boxes import Memoryless, Predictor, takes_masks
from goal_env._evaluation.memory_chain import Lattice
from goal_env._evaluation.probes import (
    choose_batching,
    repeats_in_every_state,
    repeats_itself,
    sample_states,
)
from goal_env._text import numbers_text
from goal_env._types import Array, Observation, Record

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecNormalize

_KNOWN_CODE = ("stable_baselines3.", "sb3_contrib.", "goal_env.agents.")
_FORMS: dict[type, str] = {
    gymnasium.spaces.Box: "scores",
    gymnasium.spaces.MultiDiscrete: "choices",
}
_WATCH, _LONG_WATCH = 16, 2000  # These are numbers of batches.
_ATTACH = (
    "If it was trained under VecNormalize, attach the statistics that were saved with it: "
    "model.set_env(VecNormalize.load(path, venv)). If under another wrapper of observations, "
    "pass a function that applies the wrapper and calls the model"
)


def is_model(agent: object) -> bool:
    """Return whether the agent is a Stable-Baselines3 algorithm."""
    base = sys.modules.get("stable_baselines3.common.base_class")
    return base is not None and isinstance(agent, base.BaseAlgorithm)


def _actions_of(model: BaseAlgorithm, problem: Problem) -> Actions:
    """Return the way in which a model writes its actions."""
    form = _FORMS.get(type(model.action_space), "discrete")
    return problem.actions(None if shares_weights(model) else form)


def check_model(model: BaseAlgorithm, problem: Problem, encoding: Encoding) -> None:
    """Refuse a model that cannot act in the problem, and warn if it was trained otherwise."""
    if shares_weights(model):
        return
    if model.action_space != (space := _actions_of(model, problem).space()):
        raise InputError(
            f"the model's actions are {model.action_space}, not {space}: "
            "pass a function that calls the model and converts them, as your wrapper does"
        )
    _check_training(model, problem, encoding)


def model_policy(
    model: BaseAlgorithm,
    problem: Problem,
    encoding: Encoding,
    deterministic: bool,
    memoryless: bool,
) -> Policy:
    """Return the model as a memoryless policy if it is seen to repeat its answers as it acts."""
    actions, normaliser = _actions_of(model, problem), model.get_vec_normalize_env()

    def normalise(observation: Observation) -> Observation:
        return observation if normaliser is None else normaliser.normalize_obs(observation)

    is_usual = not hasattr(model.policy, "lstm_actor") and _acts_as_usual(model)

    is_masked = takes_masks(model)

    def ask(state: State, backlog: Array) -> Array:
        observed = normalise(encoding.encode(state, backlog))
        masks: Record = {"action_masks": actions.mask(state)} if is_masked else {}
        if (
            actions.answers_are_probabilities
            and not deterministic
            and hasattr(model.policy, "get_distribution")
        ):
            return _sampling_law(model, observed, masks)
        chosen = actions.decode(
            model.predict(observed, deterministic=True, **masks)[0], len(backlog)
        )
        if not actions.answers_are_probabilities:
            return chosen
        count = model.action_space.n  # type: ignore[attr-defined]
        explore = 0.0 if deterministic else getattr(model, "exploration_rate", 0.0)
        greedy = np.eye(count)[chosen]
        return (1 - explore) * greedy + explore / count if explore else greedy

    policy = Memoryless(problem, encoding, ask)
    if is_usual:
        law_is_known = deterministic or actions.answers_are_probabilities
        is_memoryless = law_is_known and repeats_itself(policy, _WATCH)
    else:  # Its own code may sample by any law, and may carry a state from slot to slot.
        observed = normalise(encoding.encode(*sample_states(problem, encoding)))
        is_stateless = deterministic and model.predict(observed, deterministic=True)[1] is None
        is_memoryless = is_stateless and (
            memoryless
            or (repeats_itself(policy, _LONG_WATCH) and repeats_in_every_state(policy, 0))
        )
    if is_memoryless:
        return policy
    return choose_batching(
        Predictor(model, problem, encoding, actions, actions.decode, deterministic, normalise)
    )


def _acts_as_usual(model: BaseAlgorithm) -> bool:
    """Return whether it acts by the library's own code, whose law is known."""
    return all(map(_is_known, (model.predict, model.policy.predict, model.policy._predict)))


def _is_known(method: object) -> bool:
    module = str(getattr(method, "__module__", ""))
    return module.startswith(_KNOWN_CODE) and not hasattr(method, "__wrapped__")


def _sampling_law(model: Any, observation: Observation, masks: Record) -> Array:
    """Return the probability of each of the discrete actions that a model's policy draws from."""
    model.policy.set_training_mode(False)
    tensor, _ = model.policy.obs_to_tensor(observation)
    law = model.policy.get_distribution(tensor, **masks).distribution.probs.detach().cpu().numpy()
    law = law.astype(float)
    # Single precision misses the sum 1. The first action that can be drawn makes up for that.
    first = np.arange(len(law)), (law > 0).argmax(axis=1)
    law[first] = 0
    law[first] = np.maximum(1 - law.sum(axis=1), 0)
    return law


# Our own learners for networks.


def shares_weights(agent: object) -> bool:
    """Return whether the agent is one of our learners that share their weights across links."""
    return bool(getattr(agent, "shares_weights", False))


def shared_features(model: Any, problem: Problem, queue_limit: float | None) -> Encoding:
    """Return what such a learner observes. It runs on any number of the sources that it knows."""
    recipe = model.goal_env_recipe
    trained = load_problem(recipe["scenario"])
    if queue_limit is None:
        slots = recipe["normalisation"]["queue_limit"] / trained.most_spent
        queue_limit = slots * problem.most_spent
    return problem.shared_features(trained, queue_limit)


# What was it trained on?


def origin_of_model(model: Any) -> Origin | None:
    """Return the environment that a model was trained in, if that is known."""
    if not is_model(model):
        return None
    if noted := origin_of(model.observation_space, model.action_space):
        return noted
    # Up to release 3, spaces had no note.
    if recipe := getattr(model, "goal_env_recipe", None):
        return Origin(
            load_problem(recipe["scenario"]), recipe["normalisation"]["queue_limit"], True
        )
    return origin_of(getattr(model.env, "action_space", None))


def last_observation(model: Any) -> Observation | None:
    """Return the last observation of a model's training as the environment gave it, if known."""
    original = getattr(model, "_last_original_obs", None)
    return getattr(model, "_last_obs", None) if original is None else original


def warn_of_unknown_limit(encoding: Encoding) -> None:
    """Warn if a model's space does not tell its queue's limit, which nothing else has told."""
    if type(encoding) in (OneHot, Index, FlattenedIndex):
        notice(
            f"the model has no open environment, so its queue_limit is taken to be the default, "
            f"{numbers_text(encoding.queue_limit)}: pass queue_limit= if it was another"
        )


def _check_training(model: BaseAlgorithm, problem: Problem, encoding: Encoding) -> None:
    origin = origin_of_model(model)
    if origin is not None and (differences := origin.problem.differences(problem)):
        notice(f"the model was trained on another scenario, with {'; '.join(differences)}")
    _warn_of_wrappers(model)
    if takes_masks(model) and not problem.forbids:
        notice(
            f"the model takes masks, but this {problem.kind} forbids nothing, so it is scored with "
            "all actions allowed. If it had masks of its own, give them to Model as allowed="
        )
    normaliser = model.get_vec_normalize_env()
    if normaliser is None:
        known = origin or Origin(problem, encoding.queue_limit, False)
        _check_observations(model, known, encoding.original)
    elif not _may_be_its_own(model, normaliser):
        notice(
            f"the model was trained for {model.num_timesteps:,} steps, but its VecNormalize "
            f"has the statistics of {_steps_seen(normaliser):,}, so it may be scored on other "
            "observations than it knows. Attach the statistics that were saved with it: "
            "model.set_env(VecNormalize.load(path, venv)). If there are none, leave "
            "VecNormalize out"
        )


def _steps_seen(normaliser: VecNormalize) -> int:
    statistics = normaliser.obs_rms if normaliser.norm_obs else normaliser.ret_rms
    each = statistics.values() if isinstance(statistics, dict) else [statistics]
    return round(min((one.count for one in each), default=normaliser.ret_rms.count))


def _may_be_its_own(model: BaseAlgorithm, normaliser: VecNormalize) -> bool:
    """Statistics that were gathered in training have counted every step of it."""
    if _steps_seen(normaliser) >= model.num_timesteps:
        return True
    # A model may be trained on frozen statistics. Attaching others erases its last observation.
    return not normaliser.training and model._last_obs is not None and "old_obs" in vars(normaliser)


def _check_observations(model: BaseAlgorithm, origin: Origin, encoding: Encoding) -> None:
    # Only under VecNormalize does an on-policy model keep the observation as it was before.
    was_normalised = hasattr(model, "rollout_buffer") and model._last_original_obs is not None
    if (last := model._last_obs) is None:
        if was_normalised:
            notice(f"the model may be scored on other observations than it knows. {_ATTACH}")
        return
    is_raw = encoding.could_give(last)
    if is_raw and _queue_could_arise(origin, encoding, last):
        return
    if not is_raw or was_normalised:
        raise InputError(
            "the model was trained on other observations than this problem gives: on transformed "
            f"ones, or on the features of a problem that it does not name. {_ATTACH}"
        )
    notice(
        "the last queue that the model saw cannot arise here, so it was probably trained with "
        f"another budget or queue_limit, or on transformed observations. {_ATTACH}"
    )


def _queue_could_arise(origin: Origin, encoding: Encoding, batch: Observation) -> bool:
    """Return whether a queue that starts at 0 can take these values, as far as that can be told."""
    # Levels tell nothing, and training on "features" starts the queue anywhere.
    problem = origin.problem
    tells_nothing = isinstance(encoding, (Index, problem.encodings.classes["features"]))
    if tells_nothing or origin.for_training or not isinstance(problem, TabularProblem):
        return True
    try:
        lattice = Lattice.of(problem, problem.queue(encoding.queue_limit))
    except NoExactChain:
        return True
    units = encoding.decode(batch)[1] / lattice.unit
    return bool((np.abs(units - np.rint(units)) <= 1e-3 + 1e-6 * units).all())


# What stood between it and the plain environment in training, and is absent from a score?

_LIBRARIES = ("gymnasium.", "stable_baselines3.")
# The libraries' classes whose steps pass observations and actions on as they are.
_TRANSPARENT = {
    "Autoreset",
    "HumanRendering",
    "Monitor",
    "NormalizeReward",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "RewardWrapper",
    "TimeLimit",
    "Wrapper",
}
_ADVICE = (
    "and is scored without it. If that changes observations or actions, pass a function that "
    "does the same and calls the model"
)


def _may_interfere(cls: type) -> bool:
    """Return whether this class may change observations, actions or masks."""
    if "action_masks" in vars(cls) and not cls.__module__.startswith("goal_env."):
        return True
    owner = next((base for base in cls.__mro__ if "step" in vars(base)), cls)
    if owner.__module__.startswith(_LIBRARIES):
        flattens = issubclass(cls, gymnasium.wrappers.FlattenObservation)
        return not flattens and owner.__name__ not in _TRANSPARENT
    return not owner.__module__.startswith("goal_env.")


class _Interfering(ABC):  # noqa: B024
    """Every wrapper that may interfere counts as a subclass, so that a worker can look for one."""

    @classmethod
    def __subclasshook__(cls, other: type) -> bool:
        return _may_interfere(other)


def _warn_of_wrappers(model: BaseAlgorithm) -> None:
    """Warn of each wrapper or subclass that may have changed what the model saw or did."""
    found = list(_layers(model))
    if subclass := getattr(model.action_space, OWN_STEP, None):
        found.append(_own_step(subclass))
    for layer in dict.fromkeys(found):
        notice(f"the model was trained {layer}, {_ADVICE}")


def _own_step(name: str) -> str:
    return f"on {name}, which has a step of its own"


def _layers(model: BaseAlgorithm) -> Iterator[str]:
    """Describe the layers of the model's environment that may interfere, if it has one."""
    vector = model.env
    while vector is not None and "venv" in vars(vector):
        steps = (vector.step, vector.step_async, vector.step_wait)
        if not all(getattr(step, "__module__", "").startswith(_LIBRARIES) for step in steps):
            yield f"behind the wrapper {type(vector).__name__}"
        vector = vars(vector)["venv"]
    if vector is None or vars(vector).get("closed"):
        return
    for env in vars(vector).get("envs", ()):
        while isinstance(env, gymnasium.Wrapper):
            if _may_interfere(type(env)) or "step" in vars(env):
                yield f"behind the wrapper {type(env).__name__}"
            env = env.env
        if _may_interfere(type(env)) or "step" in vars(env):
            yield _own_step(type(env).__name__)
    try:
        if "remotes" in vars(vector) and any(vector.env_is_wrapped(_Interfering)):  # type: ignore[arg-type]
            yield f"behind a wrapper with a step of its own, in {vector.env_method('__str__')[0]}"
    except (OSError, EOFError):  # its workers have gone
        return

"""What a Stable-Baselines3 model was trained on, beside what it is about to be scored on.

The evidence is the recipe that `train` leaves, the model's environment if that is still open, and
the last observation of its training, which is saved with it.
"""

import weakref
from contextlib import suppress
from typing import TYPE_CHECKING, Any

import numpy as np

from goal_env._errors import InputError, notice
from goal_env._model.encodings import Encoding, FlattenedIndex, Index, Observer, OneHot
from goal_env._model.features import Features
from goal_env._model.interfaces import Interface
from goal_env._model.network import NETWORK_KEYS, Links, Problem, problem_as_dict
from goal_env._model.recognition import is_observation
from goal_env._model.scenario import KEYS, Scenario
from goal_env._policies.wrappers import warn_of_wrappers
from goal_env._solvers.memory import Lattice, NoExactChain

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm
    from stable_baselines3.common.vec_env import VecNormalize

_told: weakref.WeakKeyDictionary[Any, dict[str, Any]] = weakref.WeakKeyDictionary()
_ATTACH = (
    "If it was trained under VecNormalize, attach the statistics that were saved with it: "
    "model.set_env(VecNormalize.load(path, venv)). If under another wrapper of observations, "
    "pass a function that applies the wrapper and calls the model"
)


def from_environment(agent: Any, name: str) -> Any:
    """An attribute of the environment that an agent holds, or None if it has none to give.

    What was once told is remembered, since worker processes tell nothing after they are closed.
    """
    env = getattr(agent, "env", None)
    if env is None or not hasattr(env, "has_attr"):
        return None
    told = _told.setdefault(env.unwrapped, {})
    with suppress(OSError, EOFError):
        if not _is_closed(env) and env.has_attr(name):
            told[name] = env.get_attr(name, [0])[0]
    return told.get(name)


def _is_closed(env: Any) -> bool:
    return env is not None and bool(vars(env.unwrapped).get("closed"))


def warn_of_unknown_limit(model: Any, encoding: Encoding) -> None:
    if type(encoding) in (OneHot, Index, FlattenedIndex) and _is_closed(model.env):
        notice(
            f"the model's environment is closed, so its queue_limit is taken to be the default, "
            f"{encoding.queue_limit:g}: pass queue_limit= if it was another"
        )


def own_queue_limit(agent: Any) -> float | None:
    """The one that an agent was trained with, where the agent or its environment tells."""
    limit = getattr(agent, "queue_limit", None)
    return from_environment(agent, "queue_limit") if limit is None else limit


def own_observation(agent: Any, asked: Any) -> Any:
    """An agent's `observation_space`, if it has one. A function's gives way to `observation=`."""
    if hasattr(agent, "predict") or (callable(agent) and asked == "dict"):
        return getattr(agent, "observation_space", asked)
    return asked


def check_provenance(model: Any, interface: Interface) -> None:
    scenario, encoding = interface.problem, interface.encoding
    _check_scenario(model, scenario)
    warn_of_wrappers(model)
    normaliser = model.get_vec_normalize_env()
    if normaliser is None:
        _check_observations(model, scenario, encoding)
    elif not _may_be_its_own(model, normaliser):
        notice(
            f"the model was trained for {model.num_timesteps:,} steps, but its VecNormalize "
            f"has the statistics of {_steps_seen(normaliser):,}, so it may be scored on other "
            "observations than it knows. Attach the statistics that were saved with it: "
            "model.set_env(VecNormalize.load(path, venv)). If there are none, leave "
            "VecNormalize out"
        )


def _steps_seen(normaliser: "VecNormalize") -> int:
    statistics = normaliser.obs_rms if normaliser.norm_obs else normaliser.ret_rms
    each = statistics.values() if isinstance(statistics, dict) else [statistics]
    return round(min((one.count for one in each), default=normaliser.ret_rms.count))


def _may_be_its_own(model: "BaseAlgorithm", normaliser: "VecNormalize") -> bool:
    """Statistics that were gathered in training have counted every step of it."""
    if _steps_seen(normaliser) >= model.num_timesteps:
        return True
    # A model may be trained on frozen statistics. Attaching others erases its last observation.
    return not normaliser.training and model._last_obs is not None and "old_obs" in vars(normaliser)


def _was_normalised(model: "BaseAlgorithm") -> bool:
    """Only under VecNormalize does an on-policy model keep the observation as it was before."""
    return hasattr(model, "rollout_buffer") and model._last_original_obs is not None


def _trained_on(model: Any) -> dict[str, Any] | None:
    if recipe := getattr(model, "goal_env_recipe", None):
        return recipe.get("scenario")
    own = from_environment(model, "scenario") or from_environment(model, "network")
    return problem_as_dict(own) if isinstance(own, Scenario | Links) else None


def _check_scenario(model: Any, scenario: Problem) -> None:
    if (trained := _trained_on(model)) is None:
        return
    scored = problem_as_dict(scenario)
    keys = dict.fromkeys((*KEYS, *NETWORK_KEYS))
    if changed := [k for k in keys if k != "labels" and trained.get(k) != scored.get(k)]:
        differences = (
            f"{key} {trained[key]:g}, not {scored[key]:g}"
            if all(isinstance(values.get(key), int | float) for values in (trained, scored))
            else f"another {key}"
            for key in changed
        )
        notice(f"the model was trained on another scenario, with {'; '.join(differences)}")


def _check_observations(model: Any, scenario: Problem, encoding: Observer) -> None:
    last, normalised = model._last_obs, _was_normalised(model)
    if last is None:
        if normalised:
            notice(f"the model may be scored on other observations than it knows. {_ATTACH}")
        return
    raw = is_observation(encoding, last)
    if raw and _on_lattice(scenario, encoding, last):
        return
    if not raw or normalised:
        raise InputError(f"the model was trained on transformed observations. {_ATTACH}")
    if _trained_on(model) is None:
        notice(
            "the last queue that the model saw cannot arise here, so it was probably trained with "
            f"another budget or queue_limit, or on transformed observations. {_ATTACH}"
        )


def _on_lattice(scenario: Problem, encoding: Observer, batch: Any) -> bool:
    """Whether a queue that starts at 0 can take these values, as far as that can be told."""
    if isinstance(encoding, Index | Features) or not isinstance(scenario, Scenario):
        return True  # levels tell nothing, and training starts the queue anywhere
    try:
        lattice = Lattice.of(scenario.sample_cost, scenario.budget, encoding.queue_limit)
    except NoExactChain:
        return True
    units = encoding.read(batch)[1] / lattice.unit
    return bool((np.abs(units - np.rint(units)) <= 1e-3 + 1e-6 * units).all())

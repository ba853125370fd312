"""The environments behind `RemoteActuationModel-v0`."""

from __future__ import annotations

from typing import Any

from gymnasium.vector import AutoresetMode

from goal_env._envs.loading import load_for
from goal_env._envs.scalar import ScalarEnv
from goal_env._envs.settings import Multiplier, Settings
from goal_env._envs.specs import Fixed
from goal_env._envs.vector import BatchedEnv
from goal_env._model.files import ModelLike, load_model
from goal_env._model.model import Budget
from goal_env._model.problem import ModelProblem
from goal_env._model.render import ModelRenderer
from goal_env._model.view import warn_of_names
from goal_env._types import Record


class RemoteActuationModelEnv(ScalarEnv):
    """The environment of a `Model`. Each step draws one whole outcome of the state and the action.

    ## Action Space

    `Discrete(model.n_actions)`. In place of a forbidden action, the lowest allowed one is played.
    `action_masks()` says which are allowed now.

    ## Observation Space

    The *fields* are those of the states, if they are named tuples of whole numbers from 0 up.
    States that are plain numbers come under `value`, unless they are 0, 1, 2, ... in that order.
    Otherwise there is the one field `state`, which is the index in `model.states`.

    | `observation=` | Space |
    |---|---|
    | `"dict"` | a `Discrete` for each field; `queue`: `Box(0, queue_limit, (1,))` |
    | `"one_hot"` | a flat `Box`: each field one-hot, then Z / queue_limit |
    | `"triple"` | a flat `Box`: each field as a number, then Z |
    | `"discrete"` | `Discrete`: level of Z · n_states + the place in `model.states` |
    | `"features"` | a flat `Box`: the state, its fields, its cost, and Z on two scales |

    Hidden fields are left out of all these, and `"features"` then shows the belief. Two more are:

    | `observation=` | Space |
    |---|---|
    | `"belief"` | `"dict"`, and `belief`: the probability of each of `model.hidden_values` |
    | `"history"` | a flat `Box`: the last 8 slots' fields and actions one-hot, then `"one_hot"` |

    Without a budget there is no Z, though `"features"` keeps its two entries at 0. With several,
    each has a Z of its own, and they come in the order of `model.budget`.

    ## Rewards

    −(cost + λ·(resource − budget)), where λ = 0 without a budget. `info` has the drawn outcome's
    cost as `actuation_cost`, its resource as `cost`, and λ as `multiplier`.

    With several budgets each adds such a term, λ is an array, and `cost` is their resources' sum.
    `cost_<name>` is what was spent of each named resource. If the model has `allowed`, then
    `forbidden` says whether the action was, and `action_mask` is for the next one.

    ## Starting State

    It is drawn from the model's `start`, and Z = 0. `reset(options=...)` sets fields, and `queue`.

    ## Episode End

    The task never terminates. `gymnasium.make` truncates it at 1,000 steps.

    ## Arguments

    - `model`: a `Model`, or the path of a model file.
    - `budget` overrides the model's own.
    - The others are as for a link, with the most that a slot can spend in place of c.
      `multiplier` and `queue_limit` may be dicts, with a number for each named budget.
    """

    model = Fixed()

    def __init__(
        self,
        model: ModelLike | None = None,
        *,
        observation: str | None = None,
        multiplier: Multiplier = "queue",
        queue_limit: Budget = None,
        queue_levels: int | None = None,
        for_training: bool = False,
        render_mode: str | None = None,
        **overrides: Budget,
    ) -> None:
        problem = _problem(model, overrides)
        settings = Settings(
            problem, observation, multiplier, queue_limit, for_training, queue_levels=queue_levels
        )
        warn_of_names(problem.definition, settings.observation)
        super().__init__(settings, render_mode, ModelRenderer)


class RemoteActuationModelVectorEnv(BatchedEnv):
    """Copies of `RemoteActuationModelEnv` that advance together, as arrays.

    It is to that environment what `RemoteActuationVectorEnv` is to a link's.
    """

    model = Fixed()

    def __init__(
        self,
        num_envs: int = 1,
        model: ModelLike | None = None,
        *,
        observation: str | None = None,
        multiplier: Multiplier = "queue",
        queue_limit: Budget = None,
        queue_levels: int | None = None,
        for_training: bool = False,
        max_episode_steps: int | None = 1000,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        **overrides: Budget,
    ) -> None:
        problem = _problem(model, overrides)
        settings = Settings(
            problem, observation, multiplier, queue_limit, for_training, queue_levels=queue_levels
        )
        warn_of_names(problem.definition, settings.observation)
        super().__init__(settings, num_envs, max_episode_steps, autoreset_mode, render_mode)


def _problem(model: ModelLike | None, overrides: Record) -> ModelProblem:
    return load_for(ModelProblem, load_model, model, overrides)


def from_spec(*, max_episode_steps: int | None = -1, **arguments: Any) -> BatchedEnv:
    """`make_vec` calls this, with the limit of its spec if that has one. Stored specs name it."""
    return RemoteActuationModelVectorEnv(max_episode_steps=max_episode_steps, **arguments)

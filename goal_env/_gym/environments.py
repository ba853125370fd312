"""The Gymnasium environments. `_envs` has how they step."""

from __future__ import annotations

import functools

from gymnasium.vector import AutoresetMode

from goal_env._envs.loading import settings_for
from goal_env._envs.scalar import ScalarEnv
from goal_env._envs.settings import Multiplier
from goal_env._envs.specs import Fixed
from goal_env._envs.vector import BatchedEnv
from goal_env._link.files import ScenarioLike
from goal_env._link.problem import LinkProblem
from goal_env._model.files import ModelLike
from goal_env._model.model import Budget
from goal_env._model.problem import ModelProblem
from goal_env._model.view import warn_of_names
from goal_env._network.files import NetworkLike
from goal_env._network.problem import NetworkProblem
from goal_env._network.render import NetworkRenderer

_THREE_LINKS = {"sources": ["slow"], "counts": [3]}


class RemoteActuationEnv(ScalarEnv):
    """A sensor watches a Markov source and chooses when to update a remote actuator.

    The source X moves by the matrix P. The actuator acts on its estimate X̂, which becomes X when
    a sample is sent and gets through. Acting on j while the source is at i costs C[i, j]. Sending
    costs c, and the queue Z' = max(Z − c_max, 0) + a·c keeps the debt against the budget c_max.
    A scenario may add an age Δ, a channel state S and a battery level B.

    ## Action Space

    `Discrete(2)`: 0 stays silent, 1 sends a sample.

    ## Observation Space

    | `observation=` | Space |
    |---|---|
    | `"dict"` | `source` and `estimate`: `Discrete(n)`; `queue`: `Box(0, queue_limit, (1,))` |
    | `"one_hot"` | `Box(0, 1, (2n + 1,))`: both states one-hot, then Z / queue_limit |
    | `"triple"` | `Box((3,))`: X, X̂, Z |
    | `"discrete"` | `Discrete(queue_levels · n²)`: (level of Z · n + X) · n + X̂ |
    | `"features"` | a flat `Box`: (X, X̂) one-hot, Z on two scales, and with parts the cost |

    The `age`, `channel` and `battery` that a scenario has follow the estimate, in the same form.
    So do `sample` and `sample_age`, if the receiver pulls or guesses. A puller sees no `source`.

    ## Rewards

    −(actuation cost + λ·(a·c − c_max)). `info` has the parts, as floats: `actuation_cost`,
    `cost` (a·c), `multiplier` (λ), `reconstruction_error` and `delivered`. `reset` gives the same
    keys, each as 0.

    ## Starting State

    X is drawn from the stationary distribution, X̂ = X and Z = 0. `reset(options=...)` sets any of
    `source`, `estimate` (an index or a label), `queue`, and the scenario's parts. The age starts
    at the least that the estimate allows, the channel from its stationary distribution, and the
    battery full. An age that cannot arise with the source and the estimate gets a warning.

    ## Episode End

    The task never terminates. `gymnasium.make` truncates it at 1,000 steps.

    ## Arguments

    - `scenario`: a `Scenario`, the name of a preset or a task, or the path of a scenario file.
    - `observation`: see above; by default `"dict"`.
    - `for_training`: `True` gives what our own learners train on: `"features"`, a reward that is
      centred and scaled, a `queue_limit` of 400·c, and starts from any state and any Z. `info`
      keeps your units.
    - `multiplier`: `"queue"` for λ = Λ·Z / queue_limit, where Λ bounds the optimal multiplier;
      a number; or `"optimal"` for the multiplier of `solve`.
    - `queue_limit`: where Z saturates; by default 100·c, and 400·c with `"features"`.
    - `queue_levels`: how many even levels of Z `"discrete"` tells apart; by default 10.
    - `render_mode`: `"ansi"`, `"rgb_array"` or `"human"`.
    - Any argument of `Scenario`, such as `budget`, overrides the scenario's own.

    Example:
        >>> env = goal_env.RemoteActuationEnv("slow")
        >>> observation, info = env.reset(seed=0)
        >>> sorted(observation)
        ['estimate', 'queue', 'source']
        >>> observation, reward, terminated, truncated, info = env.step(1)
        >>> info["cost"]
        1.0
    """

    scenario = Fixed()

    def __init__(
        self,
        scenario: ScenarioLike = "slow",
        *,
        observation: str | None = None,
        multiplier: Multiplier = "queue",
        queue_limit: float | None = None,
        queue_levels: int | None = None,
        for_training: bool = False,
        render_mode: str | None = None,
        **overrides: object,
    ) -> None:
        settings = settings_for(
            LinkProblem,
            scenario,
            overrides,
            observation,
            multiplier,
            queue_limit,
            for_training,
            queue_levels=queue_levels,
        )
        super().__init__(settings, render_mode)


class RemoteActuationVectorEnv(BatchedEnv):
    """Copies of `RemoteActuationEnv` that advance together, as arrays.

    It gives what `SyncVectorEnv` gives over the scalar environment, seed for seed: copy k takes
    `seed + k`, or its entry in a list of seeds. It takes the scalar environment's arguments, and:

    - `max_episode_steps`: where episodes are truncated; −1 for never.
    - `autoreset_mode`: any of Gymnasium's three. `reset(options={"reset_mask": mask})` restarts
      some copies and leaves the others as they are.

    It does not render; `vectorization_mode="sync"` does.

    Example:
        >>> envs = goal_env.RemoteActuationVectorEnv(3)
        >>> observations, infos = envs.reset(seed=0)
        >>> envs.step(np.array([0, 1, 1]))[4]["cost"]
        array([0., 1., 1.])
    """

    scenario = Fixed()

    def __init__(
        self,
        num_envs: int = 1,
        scenario: ScenarioLike = "slow",
        *,
        observation: str | None = None,
        multiplier: Multiplier = "queue",
        queue_limit: float | None = None,
        queue_levels: int | None = None,
        for_training: bool = False,
        max_episode_steps: int | None = 1000,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        **overrides: object,
    ) -> None:
        settings = settings_for(
            LinkProblem,
            scenario,
            overrides,
            observation,
            multiplier,
            queue_limit,
            for_training,
            queue_levels=queue_levels,
        )
        super().__init__(settings, num_envs, max_episode_steps, autoreset_mode, render_mode)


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
    | `"discrete"` | `Discrete`: level of Z · n_states + the index in `model.states` |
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

    Example:
        >>> env = goal_env.RemoteActuationModelEnv("hybrid-arq-v0")
        >>> observation, info = env.reset(seed=0)
        >>> sorted(observation)
        ['age', 'failures', 'queue']
        >>> observation, reward, terminated, truncated, info = env.step(1)
        >>> info["cost"]
        1.0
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
        settings = settings_for(
            ModelProblem,
            model,
            overrides,
            observation,
            multiplier,
            queue_limit,
            for_training,
            queue_levels=queue_levels,
        )
        warn_of_names(settings.problem.definition, settings.observation)
        super().__init__(settings, render_mode)


class RemoteActuationModelVectorEnv(BatchedEnv):
    """Copies of `RemoteActuationModelEnv` that advance together, as arrays.

    It is to that environment what `RemoteActuationVectorEnv` is to a link's.

    Example:
        >>> envs = goal_env.RemoteActuationModelVectorEnv(3, "hybrid-arq-v0")
        >>> observations, infos = envs.reset(seed=0)
        >>> envs.step(np.array([0, 1, 1]))[4]["cost"]
        array([0., 1., 1.])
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
        settings = settings_for(
            ModelProblem,
            model,
            overrides,
            observation,
            multiplier,
            queue_limit,
            for_training,
            queue_levels=queue_levels,
        )
        warn_of_names(settings.problem.definition, settings.observation)
        super().__init__(settings, num_envs, max_episode_steps, autoreset_mode, render_mode)


class RemoteActuationNetworkEnv(ScalarEnv):
    """N links share M channels, so at most M of their sensors send in a slot: a restless bandit.

    Each link is as in its own environment, and moves independently of the others. The network may
    have a budget on all sending together, with one queue Z. The sources' own budgets play no part.

    ## Action Space

    | `action=` | Space | Meaning |
    |---|---|---|
    | `"discrete"` | `Discrete(N + 1)` | 0 is silence, and i + 1 sends source i |
    | `"scores"` | `Box(-1, 1, (N,))` | the M highest positive scores send; in a tie, the first |
    | `"choices"` | `MultiDiscrete` | each source's action; if too many act, the first M do |

    The default is `"discrete"` for one channel, and `"scores"` for more. If a model has more than
    two actions, only `"choices"` will do. In place of a forbidden action, a model stays passive.
    With `exactly=True`, the M highest scores send whatever their signs, and if too few sources are
    chosen, the first of the others take action 1.

    ## Observation Space

    | `observation=` | Space |
    |---|---|
    | `"dict"` | the link's keys, each a `MultiDiscrete` over the sources; and `queue` |
    | `"features"` | `Box(0, 1, (N, F))`: a row for each source, for networks that share weights |

    A part is there if any source has it, and is 0 for those that lack it. `queue` needs a budget.
    The same holds for the fields of models.

    ## Rewards

    −(summed actuation cost + λ·(spent − budget)). Without a budget, λ = 0. `info` has the link's
    keys, summed over the links, and `actuation_costs` with an entry for each. With a model
    among them, it has neither `reconstruction_error` nor `delivered`.

    ## Starting State

    Each link starts as it does alone, and Z = 0. `reset(options=...)` sets any part of the state,
    with an entry for each source, and `queue`.

    ## Episode End

    The task never terminates. `gymnasium.make` truncates it at 1,000 steps.

    ## Arguments

    - `network`: a `Network`, a task's name, or the path of a network file. By default three `slow`
      links on one channel.
    - `observation`, `action`: see above.
    - `multiplier`, `render_mode`, `for_training`: as for a link.
    - `queue_limit`: where Z saturates; by default 100 times the most that a slot can spend,
      and 400 times with `"features"`.
    - Any argument of `Network`, such as `channels`, overrides the network's own.

    Example:
        >>> env = goal_env.RemoteActuationNetworkEnv("small-network-v0")
        >>> observation, info = env.reset(seed=0)
        >>> sorted(observation)
        ['estimate', 'source']
        >>> observation, reward, terminated, truncated, info = env.step(2)
        >>> info["cost"]
        1.0
    """

    network = Fixed()

    def __init__(
        self,
        network: NetworkLike | None = None,
        *,
        observation: str | None = None,
        action: str | None = None,
        multiplier: Multiplier = "queue",
        queue_limit: float | None = None,
        for_training: bool = False,
        render_mode: str | None = None,
        **overrides: object,
    ) -> None:
        settings = settings_for(
            NetworkProblem,
            _THREE_LINKS if network is None else network,
            overrides,
            observation,
            multiplier,
            queue_limit,
            for_training,
            action=action,
        )
        super().__init__(settings, render_mode, NetworkRenderer)


class RemoteActuationNetworkVectorEnv(BatchedEnv):
    """Copies of `RemoteActuationNetworkEnv` that advance together, as arrays.

    It is to that environment what `RemoteActuationVectorEnv` is to a link's.

    Example:
        >>> envs = goal_env.RemoteActuationNetworkVectorEnv(3)
        >>> observations, infos = envs.reset(seed=0)
        >>> envs.step(np.array([0, 1, 1]))[4]["cost"]
        array([0., 1., 1.])
    """

    network = Fixed()

    def __init__(
        self,
        num_envs: int = 1,
        network: NetworkLike | None = None,
        *,
        observation: str | None = None,
        action: str | None = None,
        multiplier: Multiplier = "queue",
        queue_limit: float | None = None,
        for_training: bool = False,
        max_episode_steps: int | None = 1000,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        **overrides: object,
    ) -> None:
        settings = settings_for(
            NetworkProblem,
            _THREE_LINKS if network is None else network,
            overrides,
            observation,
            multiplier,
            queue_limit,
            for_training,
            action=action,
        )
        super().__init__(settings, num_envs, max_episode_steps, autoreset_mode, render_mode)


# `make_vec` calls these, with the limit on an episode's steps if its spec has one.
link_vector = functools.partial(RemoteActuationVectorEnv, max_episode_steps=-1)
model_vector = functools.partial(RemoteActuationModelVectorEnv, max_episode_steps=-1)
network_vector = functools.partial(RemoteActuationNetworkVectorEnv, max_episode_steps=-1)

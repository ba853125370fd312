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

    ## Description

    The source X moves by the matrix P. The actuator acts on its estimate X̂, which becomes X when a
    sample is sent and gets through. Acting on j while the source is at i costs C[i, j]. The aim is
    the least long-run mean of that *actuation cost*.

    Sending spends c of a *resource*, whose mean must stay within the budget c_max. The *queue* Z is
    the running debt against that budget: Z' = max(Z − c_max, 0) + a·c, where a is the action. A
    `Scenario` holds these figures, and may add an age, a Markov channel and a battery.

    With one seed, any two policies meet the same source path and channel, so comparisons are
    paired.

    ## Action Space

    `Discrete(2)`: 0 stays silent, and 1 sends a sample.

    ## Observation Space

    The source has n states. Z saturates at `queue_limit`, so the observation is bounded and Markov.

    | `observation=` | Space |
    |---|---|
    | `"dict"` | `source` and `estimate`: `Discrete(n)`; `queue`: `Box(0, queue_limit, (1,))` |
    | `"one_hot"` | `Box(0, 1, (2n + 1,))`: both states one-hot, then Z / queue_limit |
    | `"triple"` | `Box((3,))`: X, X̂, Z |
    | `"discrete"` | `Discrete(queue_levels · n²)`: (level of Z · n + X) · n + X̂ |
    | `"features"` | a flat `Box`: the pair (X, X̂) one-hot, and Z on two scales |

    Any `age`, `channel` and `battery` follow the estimate, in the same form. So do `sample` and
    `sample_age`, if the receiver pulls or guesses. A receiver that pulls sees no `source`.

    ## Rewards

    The reward is −(actuation cost + λ·(a·c − c_max)). By default the multiplier λ grows with Z, so
    the reward already prices the resource. Pass `multiplier=0` if your algorithm keeps the budget
    itself.

    | `info` | Is |
    |---|---|
    | `cost` | the resource spent, a·c, as libraries for constrained RL expect |
    | `actuation_cost` | the cost that is to be minimised |
    | `multiplier` | λ |
    | `reconstruction_error` | 1 if the estimate is wrong |
    | `delivered` | 1 if a sample got through |

    `reset` gives the same keys, each as 0.

    ## Starting State

    X is drawn from its stationary distribution, X̂ = X and Z = 0. An age starts at its least value,
    a channel from its stationary distribution, and a battery full. `reset(options=...)` sets any
    field of the dict observation. A state may be given by its label.

    ## Episode End

    The task never terminates. `gymnasium.make` truncates it at 1,000 steps.

    ## Arguments

    | Argument | Is |
    |---|---|
    | `scenario` | a scenario, or the name or file of one; by default `"slow"` |
    | `observation` | see above; by default `"dict"` |
    | `multiplier` | `"queue"` (default) for a λ in proportion to Z; a number; or `"optimal"` |
    | `for_training` | `True` for `"features"`, a scaled reward and varied starts |
    | `queue_limit` | by default 100·c, and 400·c for training or with `"features"` |
    | `queue_levels` | how many even levels of Z `"discrete"` tells apart; by default 10 |
    | `render_mode` | `"ansi"`, `"rgb_array"` or `"human"` |
    | `budget` and others | any argument of the scenario, which it overrides |

    `gymnasium.make_vec` steps thousands of copies as arrays, and gives what `SyncVectorEnv` gives,
    seed for seed. It renders only with `vectorization_mode="sync"`. A planner that copies an
    environment gives the copy a future of its own by setting `unwrapped.np_random`.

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
    """The environment of a constrained MDP that you have written.

    ## Description

    Each step draws one outcome of a `Model` for the state and the action. The aim is the least
    long-run mean cost, with the mean of each *resource* within its budget. Each budget has a
    *queue* Z, which is the running debt against it: Z' = max(Z − budget · duration, 0) + resource.
    A step's duration is 1, unless the model gives another.

    ## Action Space

    `Discrete(model.n_actions)`. In place of a forbidden action, the lowest allowed one is played.
    `action_masks()` says which are allowed now.

    ## Observation Space

    The *fields* are those of the states, if they are named tuples of whole numbers from 0 up.
    States that are plain numbers come under `value`, unless they are 0, 1, 2, ... in that order.
    Otherwise there is the one field `state`, which is the index in `model.states`. It is called
    `index` if the states have a field named `state`.

    | `observation=` | Space |
    |---|---|
    | `"dict"` | a `Discrete` for each field; `queue`: a `Box` with an entry for each budget |
    | `"one_hot"` | a flat `Box`: each field one-hot, then Z / queue_limit |
    | `"triple"` | a flat `Box`: each field as a number, then Z |
    | `"discrete"` | `Discrete`: level of Z · n_states + the index in `model.states` |
    | `"features"` | a flat `Box`: the state, its fields, its cost, any mask, and Z on two scales |

    Without a budget there is no Z, though `"features"` keeps its two entries at 0.
    Stable-Baselines3's `MultiInputPolicy` fails on a field whose name torch uses, such as `type`.

    Hidden fields are left out, and `"features"` then shows the belief. Such a model has two more:

    | `observation=` | Space |
    |---|---|
    | `"belief"` | `"dict"`, and `belief`: the probability of each of `model.hidden_values` |
    | `"history"` | a flat `Box`: the last 8 slots' fields and actions one-hot, then `"one_hot"` |

    ## Rewards

    The reward is −(cost + λ·(resource − budget · duration)), with such a term for each budget. By
    default λ grows with Z, so the reward already prices the resource.

    | `info` | Is |
    |---|---|
    | `cost` | the resource spent, summed over those that have budgets |
    | `actuation_cost` | the cost that is to be minimised |
    | `multiplier` | λ, which is an array if there are several budgets |
    | `cost_NAME` | what was spent of each named resource |
    | `duration` | the time that the step took, if the model gives durations |
    | `forbidden`, `action_mask` | whether this action was forbidden, and which are allowed next |

    ## Starting State

    The state is drawn from the model's `start`, and Z = 0. `reset(options=...)` sets fields and
    `queue`.

    ## Episode End

    The task never terminates. `gymnasium.make` truncates it at 1,000 steps.

    ## Arguments

    `model` is a model, or the name or file of one, and `budget` overrides its own. The others are
    those of `RemoteActuation-v0`, with the most that a step can spend in place of c. `multiplier`
    and `queue_limit` may be dicts, with a number for each named budget.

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
    """N sources share M channels, so at most M of them act in a slot: a restless bandit.

    ## Description

    Each source of a `Network` is a link or a model, and moves independently of the others. The aim
    is the least long-run mean of their summed costs. The network may have a budget on the
    *resource* that they spend together, with one *queue* Z of the debt against it. The sources' own
    budgets play no part.

    ## Action Space

    | `action=` | Space | Meaning |
    |---|---|---|
    | `"discrete"` | `Discrete(N + 1)` | 0 is silence, and i + 1 serves source i |
    | `"scores"` | `Box(-1, 1, (N,))` | the M highest positive scores act; in a tie, the first |
    | `"choices"` | `MultiDiscrete` | each source's action; if too many act, the first M do |

    The default is `"discrete"` for one channel, and `"scores"` for more. If a model has more than
    two actions, only `"choices"` will do.

    A source with an empty battery or a forbidden action stays passive, and its channel stays idle.
    With `exactly=True`, the M highest scores act whatever their signs. If too few sources are
    chosen, the first of the others take action 1.

    `info["action_mask"]` fits `action_space.sample(mask=)`, so with `"choices"` it is a tuple. In a
    vector environment it is flat, as `action_masks()` is.

    ## Observation Space

    | `observation=` | Space |
    |---|---|
    | `"dict"` | each field as a `MultiDiscrete` over the sources; and `queue` under a budget |
    | `"features"` | `Box(0, 1, (N, F))`: a row for each source, for learners that share weights |

    A field is there if any source has it, and is 0 for those that lack it. F depends on the kinds
    of source, and not on their counts.

    ## Rewards

    The reward is −(summed cost + λ·(resource − budget)), and λ = 0 without a budget. `info` has the
    keys of `RemoteActuation-v0`, summed over the sources, so `cost` is the resource.
    `actuation_costs` has each source's own cost. With a model among them, there is no
    `reconstruction_error` or `delivered`.

    ## Starting State

    Each source starts as it does alone, and Z = 0. `reset(options=...)` sets `queue`, and any field
    with an entry for each source.

    ## Episode End

    The task never terminates. `gymnasium.make` truncates it at 1,000 steps.

    ## Arguments

    | Argument | Is |
    |---|---|
    | `network` | a network, or the name or file of one; by default three `slow` links |
    | `observation`, `action` | see above; the default observation is `"dict"` |
    | `multiplier`, `for_training`, `render_mode` | as for a link |
    | `queue_limit` | by default 100 times the most that a slot spends, or 400 with `"features"` |
    | `channels` and others | any argument of the network, which it overrides |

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

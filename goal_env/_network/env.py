"""The environments behind `RemoteActuationNetwork-v0`."""

from __future__ import annotations

from typing import Any

from gymnasium.vector import AutoresetMode

from goal_env._envs.loading import load_for
from goal_env._envs.scalar import ScalarEnv
from goal_env._envs.settings import Multiplier, Settings
from goal_env._envs.specs import Fixed
from goal_env._envs.vector import BatchedEnv
from goal_env._network.files import NetworkLike, load_network
from goal_env._network.problem import NetworkProblem
from goal_env._network.render import NetworkRenderer
from goal_env._types import Record

_DEFAULT = {"sources": ["slow"], "counts": [3]}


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
        problem = _problem(network, overrides)
        settings = Settings(
            problem, observation, multiplier, queue_limit, for_training, action=action
        )
        super().__init__(settings, render_mode, NetworkRenderer)


class RemoteActuationNetworkVectorEnv(BatchedEnv):
    """Copies of `RemoteActuationNetworkEnv` that advance together, as arrays.

    It is to that environment what `RemoteActuationVectorEnv` is to a link's.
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
        problem = _problem(network, overrides)
        settings = Settings(
            problem, observation, multiplier, queue_limit, for_training, action=action
        )
        super().__init__(settings, num_envs, max_episode_steps, autoreset_mode, render_mode)


def _problem(network: NetworkLike | None, overrides: Record) -> NetworkProblem:
    network = _DEFAULT if network is None else network
    return load_for(NetworkProblem, load_network, network, overrides, "action")


def from_spec(*, max_episode_steps: int | None = -1, **arguments: Any) -> BatchedEnv:
    """`make_vec` calls this, with the limit of its spec if that has one. Stored specs name it."""
    return RemoteActuationNetworkVectorEnv(max_episode_steps=max_episode_steps, **arguments)

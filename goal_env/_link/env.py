"""The environments behind `RemoteActuation-v0`."""

from __future__ import annotations

from typing import Any

from gymnasium.vector import AutoresetMode

from goal_env._envs.loading import load_for
from goal_env._envs.scalar import ScalarEnv
from goal_env._envs.settings import Multiplier, Settings
from goal_env._envs.specs import Fixed
from goal_env._envs.vector import BatchedEnv
from goal_env._link.files import ScenarioLike, load_scenario
from goal_env._link.problem import LinkProblem
from goal_env._link.render import LinkRenderer
from goal_env._types import Record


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

    X is drawn from the stationary law, X̂ = X and Z = 0. `reset(options=...)` sets any of
    `source`, `estimate` (an index or a label), `queue`, and the scenario's parts. The age starts
    at the least that the estimate allows, the channel from its stationary law, and the battery
    full. An age that cannot arise with the source and the estimate gets a warning.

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
        problem = _problem(scenario, overrides)
        settings = Settings(
            problem, observation, multiplier, queue_limit, for_training, queue_levels=queue_levels
        )
        super().__init__(settings, render_mode, LinkRenderer)


class RemoteActuationVectorEnv(BatchedEnv):
    """Copies of `RemoteActuationEnv` that advance together, as arrays.

    It gives what `SyncVectorEnv` gives over the scalar environment, seed for seed: copy k takes
    `seed + k`, or its entry in a list of seeds. It takes the scalar environment's arguments, and:

    - `max_episode_steps`: where episodes are truncated; −1 for never.
    - `autoreset_mode`: any of Gymnasium's three. `reset(options={"reset_mask": mask})` restarts
      some copies and leaves the others as they are.

    It does not render; `vectorization_mode="sync"` does.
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
        problem = _problem(scenario, overrides)
        settings = Settings(
            problem, observation, multiplier, queue_limit, for_training, queue_levels=queue_levels
        )
        super().__init__(settings, num_envs, max_episode_steps, autoreset_mode, render_mode)


def _problem(scenario: ScenarioLike, overrides: Record) -> LinkProblem:
    return load_for(LinkProblem, load_scenario, scenario, overrides)


def from_spec(*, max_episode_steps: int | None = -1, **arguments: Any) -> RemoteActuationVectorEnv:
    """`make_vec` calls this, with the limit of its spec if that has one. Stored specs name it."""
    return RemoteActuationVectorEnv(max_episode_steps=max_episode_steps, **arguments)

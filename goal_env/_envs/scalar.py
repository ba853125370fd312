"""The environment behind `gymnasium.make("RemoteActuation-v0")`."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from goal_env._envs.render import FRAMES_PER_SECOND, RENDER_MODES, Renderer
from goal_env._envs.settings import Settings
from goal_env._envs.specs import Fixed, StoredSpec
from goal_env._files.scenarios import ScenarioLike
from goal_env._model.runs import Run, checked_actions, new_key

_INTEGERS = frozenset({int, np.int64, bool})
_SENDS = {0: False, 1: True}


class RemoteActuationEnv(gymnasium.Env[Any, Any]):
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

    The `age`, `channel` and `battery` that a scenario has follow the estimate, in the same form.

    ## Rewards

    −(actuation cost + λ·(a·c − c_max)). `info` has the parts, as floats: `actuation_cost`,
    `cost` (a·c), `multiplier` (λ), `reconstruction_error` and `delivered`.

    ## Starting State

    X is drawn from the stationary law, X̂ = X and Z = 0. `reset(options=...)` sets any of
    `source`, `estimate` (an index or a label), `queue`, and the scenario's parts. The age starts
    at its least, the channel from its stationary law, and the battery full.

    ## Episode End

    The task never terminates. `gymnasium.make` truncates it at 1,000 steps.

    ## Arguments

    - `scenario`: a `Scenario`, the name of a preset, or the path of a scenario file.
    - `observation`: see above.
    - `multiplier`: `"queue"` for λ = Λ·Z / queue_limit, where Λ bounds the optimal multiplier;
      a number; or `"optimal"` for the multiplier of `solve`.
    - `queue_limit`: where Z saturates; by default 100·c.
    - `queue_levels`: how many even levels of Z `"discrete"` tells apart; by default 10.
    - `render_mode`: `"ansi"`, `"rgb_array"` or `"human"`.
    - Any argument of `Scenario`, such as `budget`, overrides the scenario's own.
    """

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": FRAMES_PER_SECOND}  # noqa: RUF012
    spec, scenario, queue_limit = StoredSpec(), Fixed(), Fixed()

    def __init__(
        self,
        scenario: ScenarioLike = "slow",
        *,
        observation: str = "dict",
        multiplier: str | float = "queue",
        queue_limit: float | None = None,
        queue_levels: int | None = None,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        settings = Settings(scenario, overrides, observation, multiplier, queue_limit, queue_levels)
        self.scenario, self.queue_limit = settings.scenario, settings.queue_limit
        self.observation_space = settings.encoding.space()
        self.action_space = gymnasium.spaces.Discrete(2)
        self.render_mode = render_mode
        self._settings, self._encoding = settings, settings.encoding
        self._run = Run(self.scenario, self.queue_limit, settings.price)
        self._renderer = None if render_mode is None else Renderer(self.scenario, render_mode)
        self._keyed_by: Any = False  # the generator that the run's future was drawn from

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        chosen, run = self._settings.chosen_start(options), self._run
        super().reset(seed=seed)
        run.restart(self.np_random, chosen)
        self._keyed_by = self._np_random
        if self._renderer is not None:
            self._renderer.start(run.state, run.queue)
        return self._encoding.one(run.state, run.queue), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        send = _SENDS.get(action) if type(action) in _INTEGERS else None
        if send is None:
            send = bool(checked_actions(action, 1)[0])
        run = self._run
        if self._np_random is not self._keyed_by:
            self._rekey()
        reward, info = run.step(send)
        if self._renderer is not None:
            self._renderer.add(run.state, run.queue, info)
        return self._encoding.one(run.state, run.queue), reward, False, False, info

    def _rekey(self) -> None:
        """A planner gives each copy of an environment a new `np_random`, for a new future."""
        if self._keyed_by is False:
            raise ResetNeeded("call reset before step")
        self._run.rekey(new_key(self.np_random))
        self._keyed_by = self._np_random

    def render(self) -> Any:
        if self._renderer is None:
            gymnasium.logger.warn("render needs a render_mode, given when the environment is made")
            return None
        return self._renderer.render()

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()

"""One copy of a link or a network, as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from goal_env._envs.render import FRAMES_PER_SECOND, RENDER_MODES, Renderer
from goal_env._envs.settings import Settings
from goal_env._envs.specs import Fixed, StoredSpec, note_own_step
from goal_env._envs.starts import with_fitting_age
from goal_env._model.interfaces import new_run

_INTEGERS = frozenset({int, np.int64, bool})


class SingleEnv(gymnasium.Env[Any, Any]):
    metadata = {"render_modes": list(RENDER_MODES), "render_fps": FRAMES_PER_SECOND}  # noqa: RUF012
    spec, queue_limit = StoredSpec(), Fixed()

    def __init__(
        self, settings: Settings, render_mode: str | None, renderer: Renderer | None
    ) -> None:
        self.queue_limit, self.render_mode = settings.queue_limit, render_mode
        self._interface, self._encoding = settings.interface, settings.interface.encoding
        self.observation_space = self._encoding.space()
        self.action_space = self._interface.action_space()
        note_own_step(type(self), SingleEnv, self.action_space)
        self._settings, self._conditioning = settings, settings.conditioning
        self._run = new_run(settings.problem, settings.queue_limit, settings.price)
        self._renderer = renderer
        self._known_actions: dict[int, Any] = {}  # what common actions mean, to save checking them
        self._keyed_by: Any = False  # the generator that the run's future was drawn from

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        chosen, run = self._settings.chosen_start(options), self._run
        super().reset(seed=seed)
        run.restart(self.np_random, chosen)
        if (conditioning := self._conditioning) is not None:
            coins = conditioning.coins(self.np_random)
            run.put(*conditioning.explore(run.state, coins, self.queue_limit, chosen))
        if chosen.keys() - {"queue"}:
            run.put(with_fitting_age(self._settings.problem, run.state, chosen), run.queue)
        self._keyed_by = self._np_random
        if self._renderer is not None:
            self._renderer.start(run.state, run.queue)
        return self._encoding.one(run.state, run.queue), {}

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        send = self._known_actions.get(action) if type(action) in _INTEGERS else None
        if send is None:
            send = self._interface.first(self._interface.senders(action, 1))
        run = self._run
        if self._np_random is not self._keyed_by:
            self._rekey()
        reward, info = run.step(send)
        if (conditioning := self._conditioning) is not None:
            reward = (reward + conditioning.reward_offset) / conditioning.reward_scale
        if self._renderer is not None:
            self._renderer.add(run.state, run.queue, send, info)
        return self._encoding.one(run.state, run.queue), reward, False, False, info

    def _rekey(self) -> None:
        """A planner gives each copy of an environment a new `np_random`, for a new future."""
        if self._keyed_by is False:
            raise ResetNeeded("call reset before step")
        self._run.rekey(self.np_random)
        self._keyed_by = self._np_random

    def render(self) -> Any:
        if self._renderer is None:
            gymnasium.logger.warn("render needs a render_mode, given when the environment is made")
            return None
        return self._renderer.render()

    def close(self) -> None:
        if self._renderer is not None:
            self._renderer.close()

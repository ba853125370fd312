"""What every scalar environment has beside `reset` and `step`: spaces, a spec, and rendering."""

from __future__ import annotations

import gymnasium
from gymnasium.error import ResetNeeded

from goal_env._envs.render import FRAMES_PER_SECOND, RENDER_MODES, Renderer
from goal_env._envs.settings import Settings
from goal_env._envs.specs import Fixed, StoredSpec, note_own_step
from goal_env._model.dynamics import DrawStream
from goal_env._model.state import State
from goal_env._problems.base import Regret
from goal_env._problems.origin import note_origin
from goal_env._types import Action, Array, Observation


class ScalarEnv(gymnasium.Env[Observation, Action]):
    """One copy of a problem. `RemoteActuationEnv` has its `reset` and `step`."""

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": FRAMES_PER_SECOND}  # noqa: RUF012
    spec, queue_limit = StoredSpec(), Fixed()
    _state: State
    _backlog: float
    _draws: DrawStream

    def __init__(self, settings: Settings, render_mode: str | None, view: type[Renderer]) -> None:
        problem = settings.problem
        setattr(self, problem.argument, problem.definition)
        self.queue_limit, self.render_mode = settings.queue_limit, render_mode
        self.observation_space = settings.encoding.space()
        self.action_space = settings.actions.space()
        note_own_step(type(self), self.action_space)
        note_origin(settings.origin, self.observation_space, self.action_space)
        self._settings, self._dynamics = settings, problem.dynamics(None)
        self._encoding, self._actions = settings.encoding, settings.actions
        self._queue, self._price, self._training = settings.queue, settings.price, settings.training
        self._renderer = None if render_mode is None else view(problem.definition, render_mode)
        #: The generator that decided this episode's future, or False before the first reset.
        self._future_from: object = False
        self._regret: Regret | None = None

    def record_regret(self) -> None:
        """Add `info["regret"]` to each later step. `RecordRegret` calls this."""
        self._regret = self._settings.regret()

    def _follow(self, key: Array) -> None:
        """Let this key, which was drawn from `np_random`, decide all the slots to come."""
        self._draws, self._future_from = DrawStream(self._dynamics, key), self._np_random

    def _draw_new_future(self) -> None:
        """A planner gives each copy of an environment a new `np_random`, for a new future."""
        if self._future_from is False:
            raise ResetNeeded("call reset before step")
        self._follow(self._dynamics.new_keys([self.np_random]))

    def render(self) -> str | Array | None:
        """Show the recent slots, as text or as a picture, by the environment's `render_mode`."""
        if self._renderer is None:
            gymnasium.logger.warn("render needs a render_mode, given when the environment is made")
            return None
        return self._renderer.render()

    def close(self) -> None:
        """Close the window, if one was opened."""
        if self._renderer is not None:
            self._renderer.close()

"""One copy of any problem, as a Gymnasium environment."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded

from goal_env._core.dynamics import DrawStream, one_backlog
from goal_env._core.problem import Regret
from goal_env._core.state import State, one_copy
from goal_env._envs.render import FRAMES_PER_SECOND, RENDER_MODES, Renderer
from goal_env._envs.settings import Settings, first_info
from goal_env._envs.specs import Fixed, StoredSpec
from goal_env._support.types import Action, Array, Observation, PerBudget, Record


class ScalarEnv(gymnasium.Env[Observation, Action]):
    """One copy of any problem."""

    metadata = {"render_modes": list(RENDER_MODES), "render_fps": FRAMES_PER_SECOND}  # noqa: RUF012
    spec, queue_limit = StoredSpec(), Fixed()
    _state: State
    _backlog: PerBudget
    _draws: DrawStream

    def __init__(
        self, settings: Settings, render_mode: str | None, renderer: type[Renderer] = Renderer
    ) -> None:
        problem = settings.problem
        setattr(self, problem.kind.argument, problem.definition)
        self.queue_limit, self.render_mode = settings.queue_limit, render_mode
        self.observation_space = settings.observation_space()
        self.action_space = settings.actions.space()
        self.settings, self._dynamics = settings, settings.dynamics(None)
        self._encoding, self._actions = settings.encoding, settings.actions
        self._queue, self._price, self._training = settings.queue, settings.price, settings.training
        self._has_several_budgets, self._forbids = (
            problem.constraints.has_several_budgets,
            problem.constraints.forbids,
        )
        self._renderer = None if render_mode is None else renderer(problem, render_mode)
        #: The generator that decided this episode's future, or False before the first reset.
        self._future_from: object = False
        self._regret: Regret | None = None

    def reset(
        self, *, seed: int | None = None, options: Record | None = None
    ) -> tuple[Observation, Record]:
        """Start an episode. `options` may set fields of its first state, and its `queue`."""
        chosen = self.settings.checked_options(options)
        super().reset(seed=seed)
        states, backlogs, key = self.settings.start(self._dynamics, [self.np_random], chosen)
        self._state, self._backlog = one_copy(states), one_backlog(backlogs)
        self._follow(key)
        if self._renderer is not None:
            self._renderer.start(self._state, self._backlog)
        info = first_info(self.settings.problem, self._dynamics, self._regret)
        if self._forbids:
            info["action_mask"] = self._actions.mask_for_sampling(self._state)
        return self._encoding.encode_one(self._state, self._backlog), info

    def step(self, action: Action) -> tuple[Observation, float, bool, bool, Record]:
        """Play one slot. What happens in it is in the `slot.py` of the problem's own folder."""
        action = self._actions.decode_one(action)
        if self._np_random is not self._future_from:  # It was not reset, or has a new generator.
            self._draw_new_future()
        state, cost, spent, details = self._dynamics.slot(self._state, action, self._draws.next())

        # The reward is minus the Lagrangian, at the price that the queue had before the slot.
        multiplier = self._price.fixed + self._price.per_backlog * self._backlog
        duration = details.get("duration")
        paid_for = self._queue.budget if duration is None else self._queue.drain(duration)
        unspent, total = multiplier * (paid_for - spent), spent
        if self._has_several_budgets:
            unspent, total = float(unspent.sum()), float(spent.sum())
        reward = unspent - cost
        if self._training is not None:
            reward = self._training.rescaled(reward)
        # In `info`, "cost" is the resource spent, as libraries for constrained RL expect.
        info = {"actuation_cost": cost, "cost": total, "multiplier": multiplier, **details}
        if self._regret is not None:
            info["regret"] = float(self._regret(self._state, action))

        self._state, self._backlog = state, self._queue.after(self._backlog, spent, duration)
        if self._forbids:
            info["action_mask"] = self._actions.mask_for_sampling(self._state)
        if self._renderer is not None:
            self._renderer.add(state, self._backlog, action, info)
        return self._encoding.encode_one(state, self._backlog), reward, False, False, info

    def action_masks(self) -> Array:
        """Return whether each action is allowed now, as sb3-contrib's `MaskablePPO` asks."""
        if self._future_from is False:
            raise ResetNeeded("call reset before action_masks")
        return self._actions.mask(self._state)

    @property
    def has_own_step(self) -> bool:
        """Whether a subclass overrides `step`. A score asks this of a copy in another process."""
        return type(self).step is not ScalarEnv.step

    @contextmanager
    def borrowed(self) -> Iterator[Callable[[State, PerBudget], None]]:
        """Yield a function that sets the state and the backlog, and afterwards put them back.

        A score applies a wrapper in states of its own choice, and the wrapper may ask about those.
        """
        before = getattr(self, "_state", None), getattr(self, "_backlog", None), self._future_from

        def put(state: Any, backlog: PerBudget, future_from: object = True) -> None:
            self._state, self._backlog, self._future_from = state, backlog, future_from

        try:
            yield put
        finally:
            put(*before)

    def record_regret(self) -> None:
        """Add `info["regret"]` to each later step. `RecordRegret` calls this."""
        self._regret = self.settings.regret()

    def go_on_from(self, other: ScalarEnv) -> Observation:
        """Take up another environment's state, backlog and future, and return the observation."""
        self._state, self._draws, self._future_from = other._state, other._draws, self._np_random
        self._backlog = one_backlog(np.minimum([other._backlog], self.queue_limit))
        return self._encoding.encode_one(self._state, self._backlog)

    def relative_value(self) -> float:
        """Return the optimal relative value of the present state, or NaN if there is none."""
        return self.settings.regret().value(self._state)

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

"""Copies of a link or a network that advance together, as a Gymnasium vector environment."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from goal_env._envs.settings import Settings
from goal_env._envs.specs import Fixed, StoredSpec, note_own_step
from goal_env._envs.starts import with_fitting_age
from goal_env._errors import InputError, unknown, whole
from goal_env._model.interfaces import new_runs
from goal_env._model.state import select
from goal_env._types import Array


class BatchedEnv(VectorEnv[Any, Any, Any]):
    spec, queue_limit = StoredSpec(), Fixed()

    def __init__(
        self,
        settings: Settings,
        num_envs: int,
        max_episode_steps: int | None,
        autoreset_mode: AutoresetMode | str,
        render_mode: None,
    ) -> None:
        if render_mode is not None:
            raise InputError('to render a vector environment, pass vectorization_mode="sync"')
        self.num_envs = count = whole("num_envs", num_envs, 1)
        if max_episode_steps is None:  # as in gymnasium.make, None asks for the default
            max_episode_steps = 1000
        endless = max_episode_steps == -1
        self._length = 2**62 if endless else whole("max_episode_steps", max_episode_steps, 1)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = [mode.value for mode in AutoresetMode]
            raise unknown("autoreset_mode", autoreset_mode, modes) from None
        self.metadata = {"render_modes": [], "autoreset_mode": self.autoreset_mode}
        self.queue_limit = settings.queue_limit
        self._settings, self._interface = settings, settings.interface
        self.single_observation_space = self._interface.encoding.space()
        self.single_action_space = self._interface.action_space()
        note_own_step(type(self), BatchedEnv, self.single_action_space)
        self.observation_space = batch_space(self.single_observation_space, count)
        self.action_space = batch_space(self.single_action_space, count)
        self._randoms: dict[int, np.random.Generator] = {}
        self._runs = new_runs(settings.problem, count, self.queue_limit, settings.price)
        self._keyed_by: Any = None  # the `np_random` that the copies' generators go with
        self._mask_keys: list[str] = []
        self._clock = 0  # steps so far
        self._ends = np.zeros(count, np.int64)  # the clock at which each episode is truncated
        self._first_end = 0

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[Any, dict[str, Any]]:
        options = dict(options or {})  # a wrapper may still want to read the caller's mask
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be an array of {self.num_envs} booleans")
        if not self._randoms and not mask.all():
            raise ResetNeeded("the first reset must include every copy")
        chosen, seeds = self._settings.chosen_start(options), self._seeds(seed)
        if self._np_random is not self._keyed_by:
            self._rekey()
        super().reset(seed=seeds[0])
        self._keyed_by = self.np_random
        for copy in np.flatnonzero(mask).tolist():
            if seeds[copy] is not None or copy not in self._randoms:
                self._randoms[copy] = np.random.default_rng(seeds[copy])
        self._restart(mask, chosen)
        return self._observe(), {}

    def _seeds(self, seed: Any) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:
            first = whole("seed", seed)
            return list(range(first, first + self.num_envs))
        if len(seed) != self.num_envs:
            raise InputError(f"a list of seeds must have {self.num_envs} entries, not {len(seed)}")
        return [None if one is None else whole("seed", one) for one in seed]

    def _restart(self, mask: Array, chosen: Mapping[str, Any]) -> None:
        copies = np.flatnonzero(mask).tolist()
        runs, randoms = self._runs, [self._randoms[copy] for copy in copies]
        if copies:
            runs.restart(mask, randoms, chosen)
            if (conditioning := self._settings.conditioning) is not None:
                state, coins = (
                    select(runs.state, mask),
                    np.array(list(map(conditioning.coins, randoms))),
                )
                runs.put(mask, *conditioning.explore(state, coins, self.queue_limit, chosen))
            if chosen.keys() - {"queue"}:
                state = with_fitting_age(self._settings.problem, select(runs.state, mask), chosen)
                runs.put(mask, state, runs.queue[mask])
        self._ends[mask] = self._clock + self._length
        self._first_end = int(self._ends.min())

    def _rekey(self) -> None:
        """A planner gives each copy of an environment a new `np_random`, for a new future."""
        seeds = self.np_random.integers(2**63, size=self.num_envs)
        self._randoms = dict(enumerate(map(np.random.default_rng, seeds)))
        self._runs.rekey(slice(None), list(self._randoms.values()))
        self._keyed_by = self._np_random

    def _observe(self) -> Any:
        return self._interface.encoding.batch(self._runs.state, self._runs.queue)

    def step(self, actions: Any) -> tuple[Any, Array, Array, Array, dict[str, Any]]:
        if not self._randoms:
            raise ResetNeeded("call reset before step")
        overdue = self._first_end <= self._clock
        if overdue and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded('reset the truncated copies first, with options={"reset_mask": ...}')
        send = self._interface.senders(actions, self.num_envs)
        if self._np_random is not self._keyed_by:
            self._rekey()
        reward, info = self._runs.step(send)
        self._clock += 1
        if (conditioning := self._settings.conditioning) is not None:
            reward = (reward + conditioning.reward_offset) / conditioning.reward_scale
        if not self._mask_keys:
            self._mask_keys = [f"_{key}" for key in info]
            self._everywhere = np.ones((len(info), self.num_envs), bool)
        info.update(zip(self._mask_keys, self._everywhere.copy(), strict=False))
        terminated, truncated = np.zeros(self.num_envs, bool), np.zeros(self.num_envs, bool)
        if overdue:
            restarted = self._ends < self._clock
            reward[restarted] = 0
            self._restart(restarted, {})
            info = _without(info, restarted)
        if self._first_end <= self._clock:
            truncated = self._ends == self._clock
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                info = _without(info, truncated) | self._final(info, truncated)
                self._restart(truncated, {})
        return self._observe(), reward, terminated, truncated, info

    def _final(self, info: dict[str, Any], ended: Array) -> dict[str, Any]:
        last = np.full(self.num_envs, None, dtype=object)
        for copy in np.flatnonzero(ended):
            state = select(self._runs.state, copy)
            last[copy] = self._interface.encoding.one(state, self._runs.queue[copy])
        return {
            "final_obs": last,
            "_final_obs": ended.copy(),
            "final_info": _without(info, ~ended),
            "_final_info": ended.copy(),
        }


def _without(info: dict[str, Any], copies: Array) -> dict[str, Any]:
    """The info with some copies' entries blanked and masked out, as Gymnasium does it."""
    return {key: (values.T * ~copies).T for key, values in info.items()}

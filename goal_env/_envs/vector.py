"""Copies of any problem that advance together, as a Gymnasium vector environment."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from goal_env._core.dynamics import Chosen, Rollouts
from goal_env._core.problem import Regret
from goal_env._core.state import select
from goal_env._envs.settings import Settings, first_info
from goal_env._envs.specs import Fixed, StoredSpec
from goal_env._support.errors import InputError, unknown, whole
from goal_env._support.types import Action, Array, Observation, Record

_USUAL_EPISODE = 1000
_ENDLESS = 2**62


class BatchedEnv(VectorEnv[Observation, Action, Array]):
    """It gives what `SyncVectorEnv` gives over the scalar environment, seed for seed."""

    spec, queue_limit = StoredSpec(), Fixed()

    def __init__(
        self,
        settings: Settings,
        num_envs: int,
        max_episode_steps: int | None,
        autoreset_mode: AutoresetMode | str,
        render_mode: None = None,
    ) -> None:
        if render_mode is not None:
            raise InputError('to render a vector environment, pass vectorization_mode="sync"')
        problem = settings.problem
        setattr(self, problem.kind.argument, problem.definition)
        self.num_envs = count = whole("num_envs", num_envs, 1)
        self._episode_length = _episode_length(max_episode_steps)
        try:
            self.autoreset_mode = AutoresetMode(autoreset_mode)
        except ValueError:
            modes = [mode.value for mode in AutoresetMode]
            raise unknown("autoreset_mode", autoreset_mode, modes) from None
        self.metadata = {"render_modes": [], "autoreset_mode": self.autoreset_mode}
        self.queue_limit = settings.queue_limit
        self.single_observation_space = settings.observation_space()
        self.single_action_space = settings.actions.space()
        self.observation_space = batch_space(self.single_observation_space, count)
        self.action_space = batch_space(self.single_action_space, count)
        self.settings = settings
        placeholders = [np.random.default_rng(0)] * count  # The first reset replaces these starts.
        self._rollouts = Rollouts(settings.dynamics(count), settings.queue, placeholders)
        self._generators: dict[int, np.random.Generator] = {}
        self._future_from: object = None  # This is the `np_random` that the generators go with.
        self._mask_keys: list[str] = []
        self._clock = 0  # This counts all the steps so far.
        self._ends = np.zeros(count, np.int64)  # Each episode is truncated at this time.
        self._first_end = 0
        self._regret: Regret | None = None

    def record_regret(self) -> None:
        """Add `info["regret"]` to each later step. `RecordRegret` calls this."""
        self._regret, self._mask_keys = self.settings.regret(), []

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Record | None = None
    ) -> tuple[Observation, Record]:
        """Start an episode in every copy, or in those that `options["reset_mask"]` marks."""
        options = dict(options or {})  # A wrapper may still want to read the caller's mask.
        mask = np.asarray(options.pop("reset_mask", np.ones(self.num_envs, bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be an array of {self.num_envs} booleans")
        if not self._generators and not mask.all():
            raise ResetNeeded("the first reset must include every copy")
        chosen, seeds = self.settings.checked_options(options), self._seeds(seed)
        if self._np_random is not self._future_from:
            self._draw_new_futures()
        super().reset(seed=seeds[0])
        self._future_from = self.np_random
        for copy in np.flatnonzero(mask).tolist():
            if seeds[copy] is not None or copy not in self._generators:
                self._generators[copy] = np.random.default_rng(seeds[copy])
        self._restart(mask, chosen)
        return self._observe(), self._first_info(mask)

    def step(self, actions: Action) -> tuple[Observation, Array, Array, Array, Record]:
        """Play one slot in every copy, as the scalar environment's `step` does in one."""
        if not self._generators:
            raise ResetNeeded("call reset before step")
        some_have_ended = self._first_end <= self._clock
        if some_have_ended and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded('reset the truncated copies first, with options={"reset_mask": ...}')
        settings, rollouts = self.settings, self._rollouts
        actions = settings.actions.decode(actions, self.num_envs)
        if self._np_random is not self._future_from:
            self._draw_new_futures()

        # This is `ScalarEnv.step`'s price and reward, in place, which saves a large batch time.
        multiplier = settings.price.per_backlog * rollouts.backlog
        if settings.problem.constraints.has_several_budgets or settings.price.fixed:
            multiplier += settings.price.fixed
        regret = self._regret and self._regret(rollouts.state, actions)
        _, cost, spent, details = rollouts.step(actions)
        reward = settings.queue.drain(details.get("duration")) - spent
        reward *= multiplier
        reward, spent = (
            settings.problem.constraints.total(reward),
            settings.problem.constraints.total(spent),
        )
        reward -= cost
        if settings.training is not None:
            reward = settings.training.rescaled(reward)
        info = {"actuation_cost": cost, "cost": spent, "multiplier": multiplier, **details}
        if regret is not None:
            info["regret"] = regret
        info |= self._action_mask()
        info |= self._all_present(info)

        self._clock += 1
        terminated, truncated = np.zeros(self.num_envs, bool), np.zeros(self.num_envs, bool)
        if some_have_ended:  # For those copies, this step only starts the next episode.
            restarted = self._ends < self._clock
            reward[restarted] = 0
            self._restart(restarted, {})
            info = _blanked(info, restarted) | self._action_mask()
        if self._first_end <= self._clock:
            truncated = self._ends == self._clock
            if self.autoreset_mode is AutoresetMode.SAME_STEP:
                info = _blanked(info, truncated) | self._final(info, truncated)
                self._restart(truncated, {})
                info |= self._action_mask()
        return self._observe(), reward, terminated, truncated, info

    def action_masks(self) -> Array:
        """Return whether each action is allowed now, with a row for each copy."""
        if not self._generators:
            raise ResetNeeded("call reset before action_masks")
        return self.settings.actions.mask(self._rollouts.state)

    def _action_mask(self) -> Record:
        """Return the entry of the info that has those, if any action may be forbidden."""
        forbids = self.settings.problem.constraints.forbids
        return {"action_mask": self.action_masks().astype(np.int8)} if forbids else {}

    def _observe(self) -> Observation:
        return self.settings.encoding.encode(self._rollouts.state, self._rollouts.backlog)

    def _first_info(self, started: Array) -> Record:
        """Return the info of a reset, with masks that say which copies it started."""
        zeros = first_info(self.settings.problem, self._rollouts.dynamics, self._regret)
        info = {key: np.zeros((self.num_envs, *np.shape(zero))) for key, zero in zeros.items()}
        info |= _without(self._action_mask(), ~started)
        return info | {f"_{key}": started.copy() for key in info} if started.any() else {}

    def _all_present(self, info: Record) -> Record:
        """Return Gymnasium's masks, which say that every copy has each entry of the info."""
        if not self._mask_keys:
            self._mask_keys = [f"_{key}" for key in info]
            self._masks = np.ones((len(info), self.num_envs), bool)
        return dict(zip(self._mask_keys, self._masks.copy(), strict=True))

    def _seeds(self, seed: int | Sequence[int | None] | None) -> list[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if np.ndim(seed) == 0:  # type: ignore[arg-type]
            first = whole("seed", seed)
            return list(range(first, first + self.num_envs))
        seeds = list(seed)  # type: ignore[arg-type]
        if len(seeds) != self.num_envs:
            raise InputError(f"a list of seeds must have {self.num_envs} entries, not {len(seeds)}")
        return [None if one is None else whole("seed", one) for one in seeds]

    def _restart(self, mask: Array, chosen: Chosen) -> None:
        if generators := [self._generators[copy] for copy in np.flatnonzero(mask).tolist()]:
            rollouts = self._rollouts
            states, backlogs, keys = self.settings.start(rollouts.dynamics, generators, chosen)
            rollouts.put(mask, states, backlogs)
            rollouts.keys[mask] = keys
        self._ends[mask] = self._clock + self._episode_length
        self._first_end = int(self._ends.min())

    def _draw_new_futures(self) -> None:
        """A planner gives each copy of an environment a new `np_random`, for a new future."""
        seeds = self.np_random.integers(2**63, size=self.num_envs)
        self._generators = dict(enumerate(map(np.random.default_rng, seeds)))
        self._rollouts.keys = self._rollouts.dynamics.new_keys(list(self._generators.values()))
        self._future_from = self._np_random

    def _final(self, info: Record, ended: Array) -> Record:
        """Return the entries of the info that keep the last step of the episodes that ended."""
        last, rollouts = np.full(self.num_envs, None, dtype=object), self._rollouts
        for copy in np.flatnonzero(ended).tolist():
            state = select(rollouts.state, copy)
            last[copy] = self.settings.encoding.encode_one(state, rollouts.backlog[copy])
        return {
            "final_obs": last,
            "_final_obs": ended.copy(),
            "final_info": _without(info, ~ended),
            "_final_info": ended.copy(),
        }


def _episode_length(max_episode_steps: int | None) -> int:
    """As in `gymnasium.make`, None asks for the default and −1 for no limit."""
    if max_episode_steps is None:
        return _USUAL_EPISODE
    return _ENDLESS if max_episode_steps == -1 else whole("max_episode_steps", max_episode_steps, 1)


def _without(info: Record, copies: Array) -> Record:
    """Return the info with some copies' entries blanked and masked out, as Gymnasium does it."""
    return {key: (values.T * ~copies).T for key, values in info.items()}


def _blanked(info: Record, copies: Array) -> Record:
    """Return the info in which these copies have the zeros of a reset. They are still present."""
    return info | _without({key: info[key] for key in info if key[0] != "_"}, copies)

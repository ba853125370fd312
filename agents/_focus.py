"""Training episodes that start near the backlog at which the learner keeps its budget.

In the long run a policy meets only the prices near that level, and the choices there are close
ones. So once the level is known, most experience is gathered there. It is found from the learner's
own spending, by dual ascent, and never from the solver.
"""

from collections.abc import Sequence

import numpy as np
from gymnasium.vector import AutoresetMode

from goal_env._core.dynamics import Chosen
from goal_env._core.features import WithQueueFeatures
from goal_env._core.state import select
from goal_env._envs.settings import Settings
from goal_env._envs.vector import BatchedEnv
from goal_env._support.types import Array, Observation, PerBudget, PerCopy, Record

# Levels are log(Z / limit + _SHIFT): relative changes matter, but Z = 0 can be reached.
_SHIFT = 0.0375
_FIRST_LEVEL = np.log(0.15)  # This is the median of the starts of `for_training=True`.
_SPREAD = 0.27  # This is the standard deviation of the focused starts about the level.
_STEP = 0.25  # One round moves the level by at most this.
# A round of dual ascent lasts until the budget has paid for so many samples, and so many slots.
_ROUND_SAMPLES, _ROUND_SLOTS = 25, 2500
_ROUNDS_TO_TRUST = 10  # A short run never has that many, and keeps its starts spread out.
_STRETCHED_LEVEL = 0.4  # A stretched queue should settle near this share of its limit.


class FocusedEnv(BatchedEnv):
    """With `focus` above 0, up to that share of episodes start near the working level of Z.

    Exploring starts need more samples than the long run does, so they cannot show the level.
    The *steady* copies do: when an episode ends they keep their state, and only their Z is put
    back to the level. How far it had drifted is what they spent over the budget. With several
    budgets, each has a level of its own.
    """

    def __init__(
        self, settings: Settings, num_envs: int, max_episode_steps: int, focus: float
    ) -> None:
        super().__init__(settings, num_envs, max_episode_steps, AutoresetMode.SAME_STEP)
        self._focus = focus
        #: The time that every step takes, or None for one slot.
        self._duration = settings.slices and settings.slices.length
        #: How many of the first copies are steady. There are none unless a queue sets the price.
        self.steady = self.num_envs // 4 if focus and np.any(settings.price.per_backlog) else 0

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: Record | None = None
    ) -> tuple[Observation, Record]:
        """Start all episodes afresh, and the search for the level too."""
        self._level = np.full(np.shape(self.queue_limit), _FIRST_LEVEL)
        # Each queue counts its rounds, and in the present one the slots and the excess spending.
        self._rounds, self._slots, self._excess = (0 * self._level for _ in range(3))
        self._steady_starts: Array | None = None
        return super().reset(seed=seed, options=options)

    def room_to_stretch(self, most: float) -> float | list[float]:
        """Return how many times longer the queue can be, up to `most`, and settle well within."""
        share = np.maximum(self._backlog(self._level) / self.queue_limit, _STRETCHED_LEVEL / most)
        return np.maximum(_STRETCHED_LEVEL / share, 1.0).tolist()

    def relabel(
        self, seen: Array, seen_next: Array, rewards: Array, spent: Array, share: float
    ) -> None:
        """Move a share of some runs, in place, to backlogs near the level. All are [slot, run].

        Z changes only the price of what is spent, so the same slots could have been met at any
        backlog. Then all experience tells of the prices that matter, and the network cannot use Z
        to tell one run's luck from another's.
        """
        settings, encoding = self.settings, self.settings.encoding
        assert settings.training is not None and isinstance(encoding, WithQueueFeatures)
        old = encoding.backlog(seen)
        near = self._near_level(old.shape[1])
        backlogs = [np.where(self.np_random.random(old.shape[1]) < share, near.T, old[0].T).T]
        for amounts in spent:
            backlogs.append(settings.queue.after(backlogs[-1], amounts, self._duration))
        new = np.array(backlogs)
        dearer = settings.price.per_backlog * (new[:-1] - old)
        gained = settings.problem.constraints.total(
            dearer * (settings.queue.drain(self._duration) - spent)
        )
        rewards += gained / settings.training.reward_scale
        encoding.put_queue(seen, new[:-1])
        encoding.put_queue(seen_next, new[1:])

    def _restart(self, mask: Array, chosen: Chosen) -> None:
        """Restart all copies together, and then move the steady and focused ones to the level."""
        runs = self._rollouts
        steady = slice(self.steady)
        state = select(runs.state, steady)
        backlogs = runs.backlog[steady]
        super()._restart(mask, chosen)
        if not self.steady:
            return
        if self._steady_starts is not None:
            self._ascend(np.sum(backlogs - self._steady_starts, axis=0))
            runs.put(steady, state, self._backlog(self._level))
            share = self._focus * min(self._rounds.min() / _ROUNDS_TO_TRUST, 1)
            near = self.np_random.random(self.num_envs) < share
            near[steady] = False
            runs.put(near, select(runs.state, near), self._near_level(near.sum()))
        self._steady_starts = runs.backlog[steady]

    def _ascend(self, drift: PerBudget) -> None:
        """Count an episode's drift of Z, and take a step of dual ascent if that ends a round."""
        excess, slots = self._excess + drift, self._slots + self.steady * self._episode_length
        allowed = slots * self.settings.queue.drain(self._duration)
        ends = (slots >= _ROUND_SLOTS) & (
            allowed >= _ROUND_SAMPLES * self.settings.problem.constraints.most_spent
        )
        level = self._level + ends * _STEP * np.minimum(excess / allowed, 1)
        self._level, self._rounds = np.clip(level, np.log(_SHIFT), 0), self._rounds + ends
        self._excess, self._slots = excess * ~ends, slots * ~ends

    def _near_level(self, count: int) -> Array:
        """Draw backlogs near the level for so many copies."""
        shape = count, *np.shape(self._level)
        return self._backlog(self.np_random.normal(self._level, _SPREAD, shape))

    def _backlog(self, level: PerCopy) -> PerCopy:
        """Return the backlog Z at a level."""
        return self.queue_limit * np.clip(np.exp(level) - _SHIFT, 0, 1)

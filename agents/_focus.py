"""Training episodes that start near the backlog at which the learner keeps its budget.

In the long run a policy meets only the prices near that level, and the choices there are close
ones. So once the level is known, most experience is gathered there. It is found from the learner's
own spending, by dual ascent, and never from the solver.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from goal_env._envs.link import RemoteActuationVectorEnv
from goal_env._model.state import select
from goal_env._types import Array

# Levels are log(Z / limit + _SHIFT): relative changes matter, but Z = 0 can be reached.
_SHIFT = 0.0375
_FIRST_LEVEL = np.log(0.15)  # the median of the starts of `for_training=True`
_SPREAD = 0.27  # of the focused starts about the level
_STEP = 0.25  # the most that one round moves the level
# A round of dual ascent lasts until the budget has paid for so many samples, and so many slots.
_ROUND_SAMPLES, _ROUND_SLOTS = 25, 2500
_ROUNDS_TO_TRUST = 10  # a short run never has that many, and keeps its starts spread out


class FocusedEnv(RemoteActuationVectorEnv):
    """With `focus` above 0, up to that share of episodes start near the working level of Z.

    Exploring starts need more samples than the long run does, so they cannot show the level.
    The *steady* copies do: when an episode ends they keep their state, and only their Z is put
    back to the level. How far it had drifted is what they spent over the budget.
    """

    focus = 0.0

    def reset(self, **arguments: Any) -> tuple[Any, dict[str, Any]]:
        self._level, self._rounds, self._excess, self._slots = _FIRST_LEVEL, 0, 0.0, 0
        self._steady_starts: Array | None = None
        return super().reset(**arguments)

    @property
    def steady(self) -> int:
        """How many of the first copies are steady. There are none unless a queue sets the price."""
        return self.num_envs // 4 if self.focus and self._settings.price.slope else 0

    def _restart(self, mask: Array, chosen: Mapping[str, Any]) -> None:
        """All copies restart together."""
        runs, steady = self._runs, slice(self.steady)
        state, queue = select(runs.state, steady), runs.queue[steady]
        super()._restart(mask, chosen)
        if not self.steady:
            return
        if self._steady_starts is not None:
            self._ascend(float(np.sum(queue - self._steady_starts)))
            runs.put(steady, state, self._backlog(self._level))
            share = self.focus * min(self._rounds / _ROUNDS_TO_TRUST, 1)
            near = self.np_random.random(self.num_envs) < share
            near[steady] = False
            levels = self.np_random.normal(self._level, _SPREAD, near.sum())
            runs.put(near, select(runs.state, near), self._backlog(levels))
        self._steady_starts = runs.queue[steady]

    def _ascend(self, drift: float) -> None:
        link = self._settings.problem
        self._excess += drift
        self._slots += self.steady * self._length
        allowed = self._slots * link.budget
        if self._slots >= _ROUND_SLOTS and allowed >= _ROUND_SAMPLES * link.sample_cost:
            level = self._level + _STEP * min(self._excess / allowed, 1)
            self._level = float(np.clip(level, np.log(_SHIFT), 0))
            self._rounds, self._excess, self._slots = self._rounds + 1, 0.0, 0

    def _backlog(self, level: Any) -> Any:
        return self.queue_limit * np.clip(np.exp(level) - _SHIFT, 0, 1)

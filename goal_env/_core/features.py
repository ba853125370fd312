"""What the observation "features" has in every problem with tables. Saved models depend on it."""

from typing import Self

import numpy as np
from gymnasium import Space, spaces

from goal_env._core.encodings import Encoding
from goal_env._core.views import TabularView, View
from goal_env._types import Array, Observation

# A quantity x is shown on a scale s as x / (x + s).
AGE_SCALES = np.array([1.0, 4.0, 16.0])  # These are in slots.
COST_SCALES = np.array([1 / 8, 1 / 2, 2, 8])  # These are in a cost of the problem's own.


class WithQueueFeatures(Encoding):
    """Features that end with Z, counted in the most that a slot spends, on two scales."""

    LOG_UNIT, LINEAR_UNIT = 16, 128
    view: TabularView

    @classmethod
    def resembling(cls, space: Space[object], view: View, queue_limit: float) -> Self | None:
        assert isinstance(view, TabularView)
        if not isinstance(space, spaces.Box) or not 0 < space.high.flat[-1] < np.inf:
            return None
        samples = float(str(np.float32(space.high.flat[-1]) * np.float32(cls.LINEAR_UNIT)))
        return cls(view, samples * view.most_spent)

    def space(self) -> Space[object]:
        high = self.encode_one(self.view.space.at(0), self.queue_limit)
        high[:-2] = 1
        return spaces.Box(0, high)

    def put_queue(self, observed: Array, backlog: Array) -> None:
        samples = backlog / self.view.most_spent
        observed[..., -2] = np.log1p(samples / self.LOG_UNIT)
        observed[..., -1] = samples / self.LINEAR_UNIT

    def backlog(self, observation: Observation) -> Array:
        return observation[..., -1] * self.LINEAR_UNIT * self.view.most_spent

"""What the observation "features" has in every problem with tables. Saved models depend on it."""

import numpy as np
from gymnasium import Space, spaces

from goal_env._core.encodings import Encoding
from goal_env._core.views import TabularView
from goal_env._support.types import Array, Observation

# A quantity x is shown on a scale s as x / (x + s).
AGE_SCALES = np.array([1.0, 4.0, 16.0])  # These are in slots.
COST_SCALES = np.array([1 / 8, 1 / 2, 2, 8])  # These are in a cost of the problem's own.


class WithQueueFeatures(Encoding):
    """Features that end with Z, counted in the most that a slot spends, on two scales.

    With several budgets, all the logarithmic ones come before all the linear ones.
    """

    LOG_UNIT, LINEAR_UNIT = 16, 128
    view: TabularView

    @property
    def queue_width(self) -> int:
        """How many entries the backlogs take."""
        return 2 * max(self.view.n_queues, 1)

    def space(self) -> Space[object]:
        high = self.encode_one(self.view.space.at(0), self.queue_limit)
        high[: -self.queue_width] = 1
        return spaces.Box(0, high)

    def put_queue(self, observed: Array, backlog: Array) -> None:
        samples, count = backlog / self.view.most_spent, self.queue_width // 2
        samples = samples if self.view.queue_shape else np.asarray(samples)[..., None]
        observed[..., -2 * count : -count] = np.log1p(samples / self.LOG_UNIT)
        observed[..., -count:] = samples / self.LINEAR_UNIT

    def backlog(self, observation: Observation) -> Array:
        linear = self.view.backlog_in(observation[..., -self.queue_width // 2 :])
        return linear * self.LINEAR_UNIT * self.view.most_spent

"""A link's decision process has units of its own, in which no tolerance depends on the user's."""

import numpy as np
from scipy.linalg import lapack

from goal_env._link.costs import after_delay, base_costs, cost_sizes
from goal_env._link.scenario import Scenario, pulls, state_space
from goal_env._mdp.process import STEEP, Randomised
from goal_env._mdp.tabular import TabularMDP
from goal_env._support.types import Array


class LinkMDP(TabularMDP):
    """Its resource counts samples. Its costs leave out `base_costs`, which no action changes."""

    def _measure(self, link: Scenario) -> None:
        """Set the units, and all else that follows from the link alone."""
        self.link, self.base, sizes = link, base_costs(link), cost_sizes(link)
        self.floor, self.unit = float(link.stationary @ self.base), sizes.unit
        self.small = sizes.small / sizes.unit or 1.0
        self.resource_units = np.array([link.sample_cost])
        self.table_shape, self.at_cap = state_space(link).shape, 0.0
        # A puller's silence meets its other policies only at the cap, after a long run of lost
        # packets. One table would take ages to show its averages there.
        self.may_idle_late = pulls(link)
        self.why_hard += f"; the source's rarest has probability {link.stationary.min():.1g}"
        if link.age is not None and sizes.largest > STEEP**3 * sizes.small:
            self.why_hard = (
                "This happens when age.penalty is so steep that ages which are almost never "
                "reached decide the cost. Lower age.cap"
            )

    def averages(self, policy: Randomised) -> tuple[float, Array]:
        """A link's table has only the probability of sending, so silence is rounded
        as it is there.
        """
        send = policy.prob_of(1)
        return super().averages(
            Randomised(np.indices((2, *send.shape))[0], np.array([1 - send, send]))
        )

    def values_left_out(self) -> Array | float:
        if not np.ptp(self.base):
            return 0.0
        link = self.link
        fundamental = np.eye(link.n_states) - link.transition + link.stationary
        own = lapack.dgesv(fundamental, after_delay(link, self.base) - self.floor)[2]
        return own.reshape(-1, *[1] * (len(self.table_shape) - 1))

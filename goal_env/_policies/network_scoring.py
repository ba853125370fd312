"""The ways in which a network's policies find their averages."""

from collections.abc import Callable

import numpy as np

from goal_env._errors import InputError
from goal_env._model.network import Links
from goal_env._model.scenario import Scenario
from goal_env._model.state import State
from goal_env._policies.base import FIGURES, Averages, Policy
from goal_env._policies.reactive import Unpredictable
from goal_env._solvers.joint import JointChain, fits
from goal_env._solvers.memory import NoExactChain
from goal_env._types import Array

MOST_SCORED_STATES = 2**17


def joint_averages(network: Links, choose: Callable[[State], Array]) -> Averages:
    """Those of a deterministic function of the joint state."""
    if not fits(network, MOST_SCORED_STATES):
        raise NoExactChain
    chain = JointChain(network)
    takes = chain.table(choose).__eq__
    return Averages(chain.averages(chain.long_run(takes), takes))


def summed_averages(network: Links, policy_of: Callable[[Scenario], Policy]) -> Averages:
    """Those of a policy under which each link, seen alone, follows a policy of its own."""
    try:
        parts = [
            (count, policy_of(link).averages().means) for link, count in network._kinds.items()
        ]
    except InputError:  # a link that is too large to solve
        raise NoExactChain from None
    return Averages({key: sum(count * means[key] for count, means in parts) for key in FIGURES})


class NetworkReactive(Unpredictable):
    """One whose senders depend on the present observation alone."""

    is_function_of_queue = True
    #: Set if it is seen not to read the queue that it is shown.
    known_averages: Averages | None = None

    def averages(self) -> Averages:
        if self.reads_queue and self.known_averages is None:
            raise NoExactChain
        return self.known_averages or self.averages_at_no_backlog()

    def averages_at_no_backlog(self) -> Averages:
        return joint_averages(self.scenario, lambda s: self.chances(s, np.zeros(len(s.source))) > 0)

    def send_probabilities(self, state: State, queue: Array) -> Array:
        return self.chances(state, queue)

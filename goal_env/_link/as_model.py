"""A link, written out as a `Model`."""

from collections import namedtuple

import numpy as np

from goal_env._link.kernel import check_listable, kernel_of
from goal_env._link.scenario import Scenario, state_space
from goal_env._model.arrays import read_arrays
from goal_env._model.model import Model, model_of
from goal_env._model.outcomes import check_limits


def link_as_model(link: Scenario) -> Model:
    """Return the model of a link's reachable states. Each outcome has the slot's mean cost."""
    check_listable(link)
    kernel, space = kernel_of(link), state_space(link)
    kept = kernel.reachable
    halves = [half[kept] for half in kernel.transmit]
    successors = np.diff(kernel.advance.indptr)
    check_limits(len(kept), 2, sum(int(successors[half.indices].sum()) for half in halves))
    outcomes, *_ = read_arrays(
        kernel.reachable_steps(),
        np.column_stack([half @ kernel.cost for half in halves]),
        np.outer(kernel.can_send[kept], [0, link.sample_cost]),
    )
    cls = namedtuple("State", space.names)  # type: ignore[misc]
    states = np.column_stack(np.unravel_index(kept, space.shape)).tolist()
    return model_of(list(map(cls._make, states)), kernel.start[kept], outcomes, link.budget)

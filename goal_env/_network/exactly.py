"""A source of a network in which exactly M sources act.

That is two limits: at most M act, and at most N − M rest. Each has a price from 0 up, and the price
of a channel is their difference, which may be negative. A link is turned into a model for this,
since its own solver relies on a send never being paid for.
"""

import copy

import numpy as np

from goal_env._mdp.tabular import TabularMDP
from goal_env._model.problem import ModelProblem
from goal_env._network.model_source import ModelSource, with_channel_budgets
from goal_env._network.source import Source
from goal_env._support.types import Array


def exact_arm(member: Source) -> tuple[TabularMDP, Array]:
    """Return what `Source.arm` does, with resting as a third resource."""
    mdp = copy.copy(with_channel_budgets(member.as_model(), channel=1, resource=1, rest=1).mdp())
    mdp.table_shape, mdp.indices = member.problem.space.shape, member.problem.reachable
    return mdp, np.diag(mdp.resource_units)


def at_exact_share(member: Source, acts: float, spent: float | None) -> ModelProblem:
    """Return a source's problem if it must act just so often, and may spend so much."""
    return with_channel_budgets(
        member.as_model(), channel=acts, resource=spent, rest=max(1 - acts, 0)
    )


def signed_whittle(member: Source) -> tuple[Array, str | None]:
    """Return what `Source.whittle` does, with the negative indices of a link too."""
    index, fault = ModelSource(member.as_model()).whittle()
    table = np.zeros(member.problem.space.size)
    table[member.problem.reachable] = index
    return table.reshape(member.problem.space.shape), fault

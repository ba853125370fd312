"""The decision process that serves a link: the closed form if it is plain, and else a list."""

import functools
import math
from dataclasses import replace

import numpy as np
from scipy import sparse

from goal_env._core.discrete_actions import by_action
from goal_env._core.problem import FIGURES
from goal_env._link.costs import (
    SlotMeans,
    after_delay,
    base_costs,
    cost_sizes,
    mean_costs,
    mean_errors,
)
from goal_env._link.kernel import check_listable, kernel_of
from goal_env._link.plain_mdp import PlainMDP
from goal_env._link.plain_systems import band_order
from goal_env._link.scenario import Scenario, is_plain, never_delivers, pulls, state_space
from goal_env._link.slot import SEND, SILENT, can_send
from goal_env._link.units import LinkMDP
from goal_env._mdp.iteration import PolicyIteration
from goal_env._mdp.listed import ListedMDP
from goal_env._mdp.process import EvaluatedPolicy
from goal_env._mdp.tabular import TabularMDP
from goal_env._support.types import Array


class ListedLink(LinkMDP, ListedMDP):
    """The decision process of any link, on the states that can be reached."""

    is_communicating = True

    def __init__(self, link: Scenario) -> None:
        kernel, space = kernel_of(link), state_space(link)
        kept, spends = kernel.reachable, np.outer([0.0, 1.0], kernel.can_send[kernel.reachable])
        base = after_delay(link, base_costs(link))[space.at(np.arange(space.size)).source]
        mid_slot = (kernel.cost - base) / cost_sizes(link).unit
        cost = np.array([(half @ mid_slot)[kept] for half in kernel.transmit])
        super().__init__(kernel.reachable_steps(), cost, spends[None], kernel.start[kept])
        self._measure(link)
        self.indices = kept
        if link.age is not None:
            self.at_cap = space.at(kept).age == link.age.cap

    def known_idle(self) -> EvaluatedPolicy | None:
        """A puller asks in every slot until it has a sample that is worth keeping."""
        if not pulls(self.link):
            return None
        idle = PolicyIteration(self, keep_ties=True).evaluate(np.zeros(len(self.start), int))
        sample = state_space(self.link).at(self.indices).sample
        asks = np.isin(sample, sample[idle.actions > 0]) & (self.resources[0, SEND] > 0)
        # Of samples that are as good, the commonest is met soonest by a policy that is mixed in.
        kept = sample[(self.link.stationary[sample] * (idle.stationary > 0)).argmax()]
        stationary = idle.stationary * (sample == kept)
        return replace(idle, actions=asks * 1, stationary=stationary / stationary.sum())


#: The last one is kept, since it is slow to make and is used again and again.
_listed = functools.lru_cache(maxsize=1)(ListedLink)


class _Uncontrolled(ListedMDP):
    """A link that never delivers, as a process of one state in which sending changes nothing.

    Its own process has a gain for each first estimate, and so no one optimum.
    """

    def __init__(self, link: Scenario) -> None:
        nowhere, spends = sparse.csr_array((1, 1)), np.array([[[0.0], [1.0]]])
        super().__init__([nowhere] * 2, np.zeros((2, 1)), spends, np.ones(1))
        own, shape = mdp_of(link), state_space(link).shape
        stationary = own.stationary_distribution(
            np.stack([np.ones(own.start.shape), 0 * own.start])
        )
        self.floor = own.in_user_units(np.vdot(stationary, own.cost[0]))
        self.at_cap, self.resource_units = (stationary * own.at_cap).sum(), own.resource_units
        self.table_shape, self.indices = shape, slice(None)

    def values_left_out(self) -> float:
        return math.nan


def _has_closed_form(link: Scenario) -> bool:
    return is_plain(link) and link.n_states > 1


def mdp_of(link: Scenario) -> TabularMDP:
    """Return the quickest decision process that has the link's own chain."""
    return PlainMDP(link) if _has_closed_form(link) else _listed(link)


def solvable_mdp(link: Scenario) -> TabularMDP:
    """Return a decision process that has the link's optimum."""
    return _Uncontrolled(link) if never_delivers(link) else mdp_of(link)


def check_solvable(link: Scenario) -> None:
    """Refuse a link that is past the size limits, before any memory is taken."""
    if _has_closed_form(link):
        band_order(link.transition)
    else:
        check_listable(link)


def link_averages(link: Scenario, occupancy: Array) -> dict[str, float]:
    """Return the `FIGURES` that an occupancy of states and actions comes to."""
    sends = occupancy[..., SEND] * can_send(link, state_space(link).grid())

    def mean(means: SlotMeans) -> float:
        silent = occupancy[..., SILENT] + (occupancy[..., SEND] - sends)
        return float(np.vdot(silent, means.silent) + np.vdot(sends, means.sending))

    figures = mean(mean_costs(link)), float(sends.sum()) * link.sample_cost, mean(mean_errors(link))
    return dict(zip(FIGURES, figures, strict=True))


def sending_averages(link: Scenario, send: Array) -> tuple[float, float]:
    """Return the long-run cost and resource of a table of send probabilities."""
    means = link_averages(link, mdp_of(link).occupancy(by_action(send)))
    return means["cost"], means["resource"]

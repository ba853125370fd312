"""The decision process that serves a link, and the long-run averages of a policy on it."""

import functools
from dataclasses import dataclass

import numpy as np

from goal_env._errors import ConvergenceError
from goal_env._markov.chains import allowed_loss
from goal_env._model.costs import SlotMeans, cost_sizes, mean_costs, mean_errors
from goal_env._model.policies import Mixture, TableOrMixture
from goal_env._model.scenario import Scenario, is_plain, pulls, state_space
from goal_env._model.slot import can_send
from goal_env._solvers.mdp import LinkMDP
from goal_env._solvers.plain_mdp import PlainMDP
from goal_env._solvers.plain_systems import narrow_order
from goal_env._solvers.sparse_mdp import SparseMDP, check_renewals
from goal_env._types import Array

_LEAST_OVERLAP = 1e-3  # This share of the slots is common to tables that are worth blending.
#: The last one is cached, since it is slow to make and is used again and again.
cached_sparse_mdp = functools.lru_cache(maxsize=1)(SparseMDP)


def _suits_plain_mdp(scenario: Scenario) -> bool:
    """Return whether `PlainMDP` can serve the link."""
    return is_plain(scenario) and scenario.n_states > 1


def mdp_of(scenario: Scenario) -> LinkMDP:
    """Return the quickest kind of decision process that can serve the link."""
    return PlainMDP(scenario) if _suits_plain_mdp(scenario) else cached_sparse_mdp(scenario)


def check_solvable(scenario: Scenario) -> None:
    """Refuse a link that is past the size limits, before any memory is taken."""
    if _suits_plain_mdp(scenario):
        narrow_order(scenario.transition)
    else:
        check_renewals(scenario)


@dataclass(frozen=True, eq=False)
class Occupancy:
    """Tables of the long-run share of slots spent in each state, and spent sending there."""

    slots: Array
    sends: Array

    def cost(self, scenario: Scenario) -> float:
        """Return the long-run mean actuation cost."""
        return self._mean(mean_costs(scenario))

    def reconstruction_error(self, scenario: Scenario) -> float:
        """Return the long-run share of slots in which the estimate is wrong."""
        return self._mean(mean_errors(scenario))

    def resource(self, scenario: Scenario) -> float:
        """Return the long-run mean sending cost."""
        return float(self.sends.sum()) * scenario.sample_cost

    def _mean(self, means: SlotMeans) -> float:
        silent = self.slots - self.sends
        return float(np.vdot(silent, means.silent) + np.vdot(self.sends, means.sending))


def table_occupancy(scenario: Scenario, table: Array) -> Occupancy:
    """Return the occupancy of a policy table, from the environment's start."""
    slots = mdp_of(scenario).long_run_slots(table)
    # No policy changes the source's own law, so a difference from it is time that rounding lost.
    # A puller's table has no axis for the source, so only its total can be checked.
    by_source = slots.reshape(len(slots), -1).sum(axis=1)
    lost = slots.sum() - 1 if pulls(scenario) else by_source - scenario.stationary
    if not np.abs(lost).max() <= allowed_loss(slots.size) * 100:
        raise ConvergenceError(
            "the policy's averages are beyond double precision, since the source has states that "
            "are almost never reached, or almost never left"
        )
    return Occupancy(slots, slots * table * can_send(scenario, state_space(scenario).grid()))


def blend(scenario: Scenario, mixture: Mixture, parts: list[Occupancy]) -> TableOrMixture:
    """Return one table with the averages of `mixture`, or else the mixture itself.

    `parts` are the occupancies of its tables. The table sends in each state as often as the
    mixture does there. That has the same averages unless the tables live in separate classes.

    A puller's silence meets its other policies only at the cap, after a long run of lost packets.
    One table would take ages to show its averages there, so the mixture is kept.
    """
    if pulls(scenario) and np.min([part.slots for part in parts], axis=0).sum() < _LEAST_OVERLAP:
        return mixture
    target = Occupancy(
        np.average([part.slots for part in parts], axis=0, weights=mixture.weights),
        np.average([part.sends for part in parts], axis=0, weights=mixture.weights),
    )
    visited = target.slots > 0
    table = mixture.tables[0].astype(float)
    table[visited] = np.clip(target.sends[visited] / target.slots[visited], 0, 1)
    reached = table_occupancy(scenario, table)
    cost, resource = target.cost(scenario), target.resource(scenario)
    allowed = 1e-10 * abs(cost) + 1e-13 * cost_sizes(scenario).small
    same = abs(reached.cost(scenario) - cost) <= allowed
    return table if same and abs(reached.resource(scenario) / resource - 1) <= 1e-9 else mixture

"""Where a policy spends its slots in the long run, and what that comes to."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from goal_env._model.costs import SlotMeans, cost_sizes, mean_costs, mean_errors
from goal_env._model.policies import Mixture, TableOrMixture
from goal_env._model.scenario import Scenario, state_space
from goal_env._model.slot import can_send
from goal_env._solvers.links import mdp_of
from goal_env._types import Array


@dataclass(frozen=True, eq=False)
class Occupancy:
    """Tables of the long-run share of slots spent in each state, and spent sending there."""

    slots: Array
    sends: Array

    def cost(self, scenario: Scenario) -> float:
        return self._mean(mean_costs(scenario))

    def reconstruction_error(self, scenario: Scenario) -> float:
        return self._mean(mean_errors(scenario))

    def resource(self, scenario: Scenario) -> float:
        return float(self.sends.sum()) * scenario.sample_cost

    def _mean(self, means: SlotMeans) -> float:
        silent = self.slots - self.sends
        return float(np.vdot(silent, means.silent) + np.vdot(self.sends, means.sending))


def table_occupancy(scenario: Scenario, table: Array) -> Occupancy:
    slots = mdp_of(scenario).long_run_slots(table)
    return Occupancy(slots, slots * table * can_send(scenario, state_space(scenario).grid()))


def weighted(parts: list[Occupancy], weights: Any) -> Occupancy:
    return Occupancy(
        np.average([part.slots for part in parts], axis=0, weights=weights),
        np.average([part.sends for part in parts], axis=0, weights=weights),
    )


def blend(scenario: Scenario, mixture: Mixture, parts: list[Occupancy]) -> TableOrMixture:
    """One table with the averages of `mixture`, or the mixture itself where none is found.

    `parts` are the occupancies of its tables. The table sends in each state as often as the
    mixture does there. That has the same averages unless the tables live in separate classes.
    """
    target = weighted(parts, mixture.weights)
    visited = target.slots > 0
    table = mixture.tables[0].astype(float)
    table[visited] = np.clip(target.sends[visited] / target.slots[visited], 0, 1)
    reached = table_occupancy(scenario, table)
    cost, resource = target.cost(scenario), target.resource(scenario)
    allowed = 1e-10 * abs(cost) + 1e-13 * cost_sizes(scenario).small
    same = abs(reached.cost(scenario) - cost) <= allowed
    return table if same and abs(reached.resource(scenario) / resource - 1) <= 1e-9 else mixture

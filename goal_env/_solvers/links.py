"""Which decision process serves a link."""

import functools

from goal_env._model.scenario import Scenario, parts_of
from goal_env._solvers.blocks import narrow_order
from goal_env._solvers.listed import ListedMDP, check_renewals
from goal_env._solvers.mdp import LinkMDP
from goal_env._solvers.plain import PlainMDP

_listed = functools.lru_cache(maxsize=1)(ListedMDP)  # slow to make, and used again and again


def _is_plain(scenario: Scenario) -> bool:
    return not parts_of(scenario) and scenario.n_states > 1


def mdp_of(scenario: Scenario) -> LinkMDP:
    return PlainMDP(scenario) if _is_plain(scenario) else _listed(scenario)


def check_solvable(scenario: Scenario) -> None:
    """Refuse a link that is past the size limits, before any memory is taken."""
    if _is_plain(scenario):
        narrow_order(scenario.transition)
    else:
        check_renewals(scenario)

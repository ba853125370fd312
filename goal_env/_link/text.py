"""A link's policy table as text."""

import itertools

import numpy as np

from goal_env._link.kernel import kernel_of
from goal_env._link.scenario import Scenario, is_plain, state_space
from goal_env._link.state import LABELLED
from goal_env._text import matrix_table, table
from goal_env._types import Array

_MOST_ROWS = 200
_MOST_SPANS = 8  # A longer row is cut short, and --json has all of it.


def policy_text(scenario: Scenario, policy: Array) -> str:
    """Return a matrix for a plain link, or with parts a list of the states that are reached."""
    if is_plain(scenario):
        return matrix_table("source \\ estimate", scenario.labels, policy, ".4g")
    space = state_space(scenario)
    labels = scenario.labels
    reached = np.zeros(space.shape, bool)
    reached.flat[kernel_of(scenario).reached(policy.ravel())] = True
    # The values of the first field that is no state of the source run along a row. There is a row
    # for each value of the others.
    named = sum(name in LABELLED for name in space.names)
    along = space.names[named]
    others = [name for name in space.names if name != along]
    reached = np.moveaxis(reached, named, -1)
    policy = np.moveaxis(policy, named, -1)
    places = np.argwhere(reached.any(axis=-1))
    if len(places) > _MOST_ROWS:
        return f"({reached.sum():,} reached states are too many to show: --json gives the table)"
    rows = []
    for place in map(tuple, places.tolist()):
        spans = _spans(np.flatnonzero(reached[place]).tolist(), policy[place])
        rows.append([*(labels[k] for k in place[:named]), *map(str, place[named:]), spans])
    lines = table([*others, f"{along}: probability"], rows, left=(*range(named), len(others)))
    return f"{lines}\nStates that the policy never reaches are left out."


def _spans(values: list[int], chances: Array) -> str:
    """Return text such as "1-3: 0   4: 0.25   5-100: 1". A span covers only listed values."""
    spans = []
    # Consecutive values are those that are equally far ahead of their places in the list.
    for (_, chance), group in itertools.groupby(
        enumerate(values), lambda pair: (pair[1] - pair[0], f"{chances[pair[1]]:.4g}")
    ):
        first, *rest = (value for _, value in group)
        spans.append(f"{first}-{rest[-1]}: {chance}" if rest else f"{first}: {chance}")
    if len(spans) > _MOST_SPANS:
        spans[_MOST_SPANS - 1 : -1] = ["..."]
    return "   ".join(spans)

"""A policy table as text."""

import itertools

import numpy as np

from goal_env._cli.output import matrix_table
from goal_env._model.kernel import kernel_of
from goal_env._model.scenario import Scenario, parts_of, state_space
from goal_env._text import table
from goal_env._types import Array

_MOST_ROWS = 200


def policy_text(scenario: Scenario, policy: Array) -> str:
    """Return a matrix for a plain link, or with parts a list of the states that are reached."""
    if not parts_of(scenario):
        return matrix_table("source \\ estimate", scenario.labels, policy, ".4g")
    space = state_space(scenario)
    labels = scenario.labels
    reached = np.zeros(space.shape, bool)
    reached.flat[kernel_of(scenario).reached(policy.ravel())] = True
    # The values of the first part run along a row. There is a row for each value of the others.
    along = space.names[2]
    others = [*space.names[:2], *space.names[3:]]
    reached = np.moveaxis(reached, 2, -1)
    policy = np.moveaxis(policy, 2, -1)
    places = np.argwhere(reached.any(axis=-1))
    if len(places) > _MOST_ROWS:
        return f"({reached.sum():,} reached states are too many to show: --json gives the table)"
    rows = []
    for source, estimate, *rest in places.tolist():
        place = (source, estimate, *rest)
        spans = _spans(np.flatnonzero(reached[place]).tolist(), policy[place])
        rows.append([labels[source], labels[estimate], *map(str, rest), spans])
    lines = table([*others, f"{along}: probability"], rows, left=(0, 1, len(others)))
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
    return "   ".join(spans)

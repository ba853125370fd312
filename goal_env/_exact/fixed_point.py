"""Iterating a map whose error never grows, such as a Bellman operator, with leaps ahead.

Each sweep goes part of the way, which makes a periodic chain aperiodic. After every few, the
iterates are combined into the one with the least change (reduced rank extrapolation), which is
kept only if it is better. That removes the slow modes of a sticky source. A change that stays
the same from sweep to sweep, as while one closed class slowly overtakes another, is followed in
ever longer strides.
"""

from collections.abc import Callable

import numpy as np

from goal_env._errors import ConvergenceError
from goal_env._types import Array

_DAMPING = 0.85
_CYCLE = 12  # sweeps between leaps


def fixed_point(
    change_of: Callable[[Array], Array],
    start: Array,
    *,
    error: Callable[[Array], float],
    tolerance: Callable[[Array], float],
    most_sweeps: int,
    up_to_a_constant: bool = False,
    report: Callable[[float], None] = lambda share: None,
) -> tuple[Array, Array]:
    """A point at which the `error` of the change is within its `tolerance`, and that change.

    `report` is told the share of the needed digits that it has so far.
    """
    point, change, stride = start, change_of(start), 4.0 * _CYCLE
    steps, first_error = np.empty((_CYCLE, len(start))), error(change)
    for _ in range(max(most_sweeps // _CYCLE, 1)):
        if error(change) > tolerance(change) and first_error > tolerance(change):
            digits = np.log(first_error / np.array([error(change), tolerance(change)]))
            report(digits[0] / digits[1])
        for step in steps:
            if error(change) <= tolerance(change):
                return point, change
            np.subtract(change, change.mean() * up_to_a_constant, out=step)
            step *= _DAMPING
            point = point + step
            change = change_of(point)
        drifting = np.abs(steps[-1] - steps[-2]).max() < 0.1 / stride * np.abs(steps[-1]).max()
        drifting = drifting and up_to_a_constant
        leap = point + stride * steps[-1] if drifting else _extrapolated(point, steps)
        change_there = change_of(leap)
        if better := error(change_there) < error(change) * (1.01 if drifting else 1):
            point, change = leap, change_there
        if drifting:
            stride = 2 * stride if better else max(stride / 4, _CYCLE)
    raise ConvergenceError(
        f"iteration on the joint chain did not settle in {most_sweeps:,} sweeps, as it mixes slowly"
    )


def _extrapolated(point: Array, steps: Array) -> Array:
    """The mean of the iterates before `point`, weighted so that the mean step is least."""
    products = steps @ steps.T
    products += 1e-13 * np.trace(products) * np.eye(len(steps)) + 1e-300
    weights = np.linalg.solve(products, np.ones(len(steps)))
    # Iterate k lies behind `point` by the steps from k on. Each takes one more step.
    return point - np.append(0, np.cumsum(weights / weights.sum())[:-1]) @ steps

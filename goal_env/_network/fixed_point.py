"""Iterating a map whose error never grows, such as a Bellman operator, with extrapolation.

Each sweep goes part of the way, which makes a periodic chain aperiodic. After every few, the
iterates are combined into the one with the least change (reduced rank extrapolation), which is
kept only if it is better. That removes the slow modes of a sticky source. A change that stays
the same from sweep to sweep, as while one closed class slowly overtakes another, is followed in
ever longer strides.

With a steep penalty the entries lie hundreds of orders of magnitude apart. Each one's change is
then measured against a scale of its own, which is set anew before every extrapolation.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from goal_env._support.errors import ConvergenceError
from goal_env._support.types import Array

_DAMPING = 0.85
_SWEEPS_PER_EXTRAPOLATION = 12
# After so many extrapolations that do not halve the error, iteration is slow, has stalled, or is
# hopeless.
_SLOW, _STALLED, _HOPELESS = 10, 200, 10_000


class FixedPointMap(ABC):
    """A map, and the measure of how far a point is from being fixed by it."""

    #: Whether a change that is the same in every entry counts as none.
    up_to_a_constant = False
    #: What each entry's change is divided by, or None while all are measured alike.
    scales: Array | None = None
    #: The error that will do if the iteration stalls. The caller must then check the answer.
    stalled_error = 1.0

    @abstractmethod
    def change(self, point: Array) -> Array:
        """Return the point's image, less the point."""

    @abstractmethod
    def calibrate(self, point: Array, change: Array) -> None:
        """Fit `scales` and `error` to this point. It may be shifted in place by a constant."""

    @abstractmethod
    def error(self, change: Array) -> float:
        """Return the size of a change, as a multiple of what is tolerated."""

    def level(self, point: Array, change: Array) -> float:
        """Return the constant part of a change, which is not followed."""
        return 0.0


class _DriftFollower:
    """This follows a long drift by repeating the whole way that it has come.

    A stride multiplies the rounding in one step, which limits its length. This does not.
    """

    def __init__(self) -> None:
        self._origin: Array | None = None
        self._share = 1.0

    @property
    def begun(self) -> bool:
        """Whether a drift is being followed."""
        return self._origin is not None

    def extended(
        self, mapping: FixedPointMap, point: Array, error: float
    ) -> tuple[Array, Array] | None:
        """Return a point further on and its change, unless the drift ends before it."""
        if self._origin is None:
            self._origin = point.copy()
            self._share = 1.0
            return None
        extrapolated = point + self._share * (point - self._origin)
        change = mapping.change(extrapolated)
        if mapping.error(change) < 1.001 * error:
            return extrapolated, change
        self._share /= 2
        if self._share < 1e-3:
            self._origin = None
        return None


def fixed_point(
    mapping: FixedPointMap,
    start: Array,
    most_sweeps: int,
    report: Callable[[float], None] = lambda share: None,
) -> tuple[Array, Array]:
    """Return a point at which the change is within its tolerance, and that change.

    `report` is told the share of the needed digits that it has so far.
    """
    point = start.copy()
    change = mapping.change(start)
    steps = np.empty((_SWEEPS_PER_EXTRAPOLATION, len(start)))
    stride = 4.0 * _SWEEPS_PER_EXTRAPOLATION
    follower = _DriftFollower()
    worst_error = 1.0
    # The error when it last halved or doubled, and the cycle in which it did.
    milestone, reached_at = np.inf, 0
    for cycle in range(max(most_sweeps // _SWEEPS_PER_EXTRAPOLATION, 1)):
        mapping.calibrate(point, change)
        error = mapping.error(change)
        if not milestone / 2 < error < 2 * milestone:
            milestone, reached_at = error, cycle
        waited = cycle - reached_at
        if error <= (mapping.stalled_error if waited > _STALLED else 1):
            return point, change
        if waited > _HOPELESS and mapping.scales is not None:
            raise ConvergenceError("iteration on the joint chain stalled, on costs far apart")
        if np.isnan(error):
            raise ConvergenceError("iteration on the joint chain went beyond double precision")
        worst_error = max(worst_error, error)
        if np.isfinite(worst_error):
            report(1 - np.log(error) / np.log(worst_error))

        for step in steps:
            np.subtract(change, mapping.level(point, change), out=step)
            step *= _DAMPING
            point = point + step
            change = mapping.change(point)
            error = mapping.error(change)
            if error <= 1:
                break
        if error <= 1:
            continue  # The next cycle checks it against fresh scales.

        # Extrapolate: along the drift if the steps hardly bend, and otherwise by extrapolation.
        scaled = steps if mapping.scales is None else steps / mapping.scales
        bend = np.abs(scaled[-1] - scaled[-2]).max()
        pace = np.abs(scaled[-1]).max()
        long_drift = mapping.up_to_a_constant and (waited > _SLOW or follower.begun)
        if long_drift and bend < 1e-4 * pace:
            further = follower.extended(mapping, point, error)
            if further is not None:
                point, change = further
                continue
        drifting = mapping.up_to_a_constant and bend < 0.1 / stride * pace
        extrapolated = (
            point + stride * steps[-1] if drifting else _extrapolated(point, steps, scaled)
        )
        change_there = mapping.change(extrapolated)
        better = mapping.error(change_there) < error * (1.01 if drifting else 1)
        if better:
            point, change = extrapolated, change_there
        if drifting:
            stride = 2 * stride if better else max(stride / 4, _SWEEPS_PER_EXTRAPOLATION)
    raise ConvergenceError(
        f"iteration on the joint chain did not settle in {most_sweeps:,} sweeps, as it mixes slowly"
    )


def _extrapolated(point: Array, steps: Array, scaled: Array) -> Array:
    """Return the mean of the recent iterates, weighted so that the mean scaled step is least."""
    products = scaled @ scaled.T
    if not np.isfinite(np.trace(products)):
        return point
    products += 1e-13 * np.trace(products) * np.eye(len(steps)) + 1e-300
    weights = np.linalg.solve(products, np.ones(len(steps)))
    # Iterate k lies behind `point` by the steps from k on. Each takes one more step.
    return point - np.append(0, np.cumsum(weights / weights.sum())[:-1]) @ steps

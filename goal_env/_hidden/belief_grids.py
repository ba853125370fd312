"""The ways of putting any belief on a countable set of points.

A belief [H] becomes one point, or a mix of points whose mean it is. The regular grid is
Freudenthal's triangulation (Lovejoy, 1991).
"""

from typing import NamedTuple, Protocol

import numpy as np

from goal_env._support.types import Array


class Spread(NamedTuple):
    """Some beliefs as mixes of points. There is an entry for each belief and each of its points."""

    row: Array
    weight: Array
    point: Array
    #: Whole numbers that are the same for the same point, and for no other.
    key: Array


class Net(Protocol):
    """A set of points among the beliefs."""

    @property
    def tolerance(self) -> float:
        """By how much rounding may move a belief."""

    def spread(self, beliefs: Array) -> Spread:
        """Return the points of a batch of beliefs, in the order of those."""


class Merging(NamedTuple):
    """Each belief is its own point, and those that round alike are one.

    A probability that is not 0 never rounds to 0, so that nothing possible is held impossible. The
    points are only the memories of a controller: `bracket.py` has to prove what that is worth.
    """

    tolerance: float

    def spread(self, beliefs: Array) -> Spread:
        key = np.maximum(np.rint(beliefs / self.tolerance), beliefs > 0)
        return Spread(np.arange(len(beliefs)), np.ones(len(beliefs)), beliefs, key)


class Unrounded(NamedTuple):
    """Each belief is its own point. Only those that agree in 13 digits of every entry are one."""

    @property
    def tolerance(self) -> float:
        return 1e-13

    def spread(self, beliefs: Array) -> Spread:
        bits = np.ascontiguousarray(beliefs).view(np.int64)
        key = np.maximum((bits + 2**8) >> 9, beliefs > 0)
        return Spread(np.arange(len(beliefs)), np.ones(len(beliefs)), beliefs, key)


class Grid(NamedTuple):
    """The points are the beliefs in multiples of 1 / `resolution`, in Freudenthal's triangulation.

    A belief is the mean of the corners of its cell. To be told which corner is to know more, so the
    model on the grid can only do better (Lovejoy 1991; Yu and Bertsekas 2004, for average costs).
    """

    resolution: int

    @property
    def tolerance(self) -> float:
        return 1e-14

    def spread(self, beliefs: Array) -> Spread:
        # In these coordinates, a cell's corners come from rounding up one entry after another.
        tails = beliefs[:, ::-1].cumsum(axis=1)[:, ::-1]
        tails = tails / tails[:, :1] * self.resolution
        whole = np.rint(tails)
        tails = np.where(np.abs(tails - whole) < self.tolerance * whole, whole, tails)
        fractions = tails - (floors := np.floor(tails))
        levels = -np.sort(-fractions, axis=1)
        above = np.column_stack([np.ones(len(levels)), levels[:, :-1]])
        row, corner = np.nonzero(above > levels)
        corners = floors[row] + (fractions[row] > levels[row, corner, None])
        corners[:, :-1] -= corners[:, 1:].copy()
        return Spread(row, (above - levels)[row, corner], corners / self.resolution, corners)

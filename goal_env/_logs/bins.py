"""Bins of a numeric trace. Their labels hold their edges exactly, so a scenario file does too."""

import itertools
import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from goal_env._link.plain_systems import MOST_BANDED
from goal_env._logs.values import MISSING, number_label
from goal_env._support.errors import InputError, real, whole
from goal_env._support.types import Array

_NUMBER = r"(-?\d+(?:\.\d+)?(?:e[+-]\d+)?)"
_LABEL = re.compile(rf"< {_NUMBER}|\[{_NUMBER}, {_NUMBER}\)|>= {_NUMBER}")


def checked_bins(bins: float | Sequence[float]) -> int | list[float]:
    """Check and return a number of bins, or the values at which to cut."""
    if np.ndim(bins) == 0 or not isinstance(bins, Iterable):
        return whole("bins", bins, 2, MOST_BANDED)
    cuts = [real("a cut between bins", cut, -math.inf) for cut in bins]
    if not 0 < len(cuts) < MOST_BANDED or sorted(set(cuts)) != cuts:
        raise InputError(f"bins needs from 1 to {MOST_BANDED - 1:,} cuts, in increasing order")
    return cuts


def bin_labels(values: Array, bins: int | list[float]) -> list[str]:
    """Label the bins. A number of bins divides the range evenly, and the outer two are open."""
    if isinstance(bins, int):
        present = values[~np.isnan(values)]
        low, high = (float(present.min()), float(present.max())) if len(present) else (0.0, 0.0)
        if not (width := high / bins - low / bins) > 0:
            raise InputError("the column has fewer than two different readings")
        digits = 4 - math.floor(math.log10(width))
        bins = sorted({round(low + k * width, digits) for k in range(1, bins)})
    cuts = [number_label(cut) for cut in bins]
    inner = (f"[{low}, {high})" for low, high in itertools.pairwise(cuts))
    return [f"< {cuts[0]}", *inner, f">= {cuts[-1]}"]


def bin_edges(labels: Sequence[str]) -> Array | None:
    """Return the (low, high) of each label, or None unless all of them are bins."""
    edges = []
    for label in labels:
        if (match := _LABEL.fullmatch(label)) is None:
            return None
        edges.append([float(match[2] or match[4] or "-inf"), float(match[1] or match[3] or "inf")])
    return np.array(edges)


def binned(values: Array, edges: Array) -> Array:
    """Return the bin of each value, or `MISSING` for a value that is in none."""
    order = np.argsort(edges[:, 0]).astype(np.int32)
    codes = order[np.maximum(np.searchsorted(edges[order, 0], values, side="right") - 1, 0)]
    codes[~((edges[codes, 0] <= values) & (values < edges[codes, 1]))] = MISSING
    return codes

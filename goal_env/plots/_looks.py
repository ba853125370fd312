"""The colour, marker and dashes of each agent."""

import itertools
from collections.abc import Iterable
from typing import Any

from goal_env._benchmark.registry import NAMES
from goal_env._drawing import COLOURS

_MARKERS = "os^DvPX*<>"
_DASHES = ("-", "--", ":", "-.")


def looks(names: Iterable[str]) -> dict[str, dict[str, Any]]:
    """A look for each series. Each of our agents has the same one in every picture."""
    names, ours = list(names), NAMES
    free = (k for k in itertools.count() if k >= len(ours) or ours[k] not in names)
    return {name: _look(ours.index(name) if name in ours else next(free)) for name in names}


def _look(k: int) -> dict[str, Any]:
    """Markers are hollow, so that those that coincide all show."""
    return {
        "color": COLOURS[k % len(COLOURS)],
        "marker": _MARKERS[k % len(_MARKERS)],
        "linestyle": _DASHES[k % len(_DASHES)],
        "markerfacecolor": "none",
        "markersize": 4.5,
        "linewidth": 1.1,
    }

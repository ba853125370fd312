"""Where a network's episodes start, with `for_training=True`."""

import numpy as np

from goal_env._core.state import State, select
from goal_env._core.training import ExploringStarts
from goal_env._network.network import Layout
from goal_env._support.types import Array


class NetworkStarts(ExploringStarts):
    """A network's links start from any estimate, but those that keep a sample by `StaleStarts`.

    From X̂ = X, a sticky source would hardly ever show the mismatches that cost most. Its models
    start as they do alone.
    """

    def __init__(self, layout: Layout) -> None:
        self._n_states = layout.sizes.get("source")
        each = zip(
            (one.exploring_starts() for one in layout.members), layout.links_by_source, strict=True
        )
        self._stale = [(starts, columns) for starts, columns in each if starts is not None]
        self._per_link = max((starts.n_draws for starts, _ in self._stale), default=1)
        self.n_draws = len(layout.source_of) * self._per_link

    def states(self, plain: State, uniform: Array) -> State:
        uniform = uniform.reshape(len(uniform), -1, self._per_link)
        states = plain
        if self._n_states is not None:
            states = plain._replace(estimate=(uniform[..., 0] * self._n_states).astype(int))
        for starts, columns in self._stale:
            own = starts.states(select(plain, (slice(None), columns)), uniform[:, columns])
            for name, own_values in own._asdict().items():
                if isinstance(values := getattr(states, name), np.ndarray):
                    values[:, columns] = own_values
        return states

    def backlog_shares(self, uniform: Array) -> Array:
        """They are more often low than high."""
        return uniform**3

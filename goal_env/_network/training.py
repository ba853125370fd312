"""Where a network's episodes start, with `for_training=True`."""

import numpy as np

from goal_env._core.state import State, select
from goal_env._link.scenario import receiver_of
from goal_env._link.training import StaleStarts, UniformStarts
from goal_env._network.network import Layout
from goal_env._types import Array


class NetworkStarts(UniformStarts):
    """A network's links start from any estimate, but those that keep a sample by `StaleStarts`."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout.sizes["source"])
        self._stale = [
            (StaleStarts(link), columns)
            for link, columns in zip(layout.distinct, layout.links_by_source, strict=True)
            if receiver_of(link)
        ]
        self._per_link = StaleStarts.n_draws if self._stale else 1
        self.n_draws *= self._per_link

    def states(self, plain: State, uniform: Array) -> State:
        uniform = uniform.reshape(len(uniform), -1, self._per_link)
        states = super().states(plain, uniform[..., 0])
        for starts, columns in self._stale:
            own = starts.states(select(plain, (slice(None), columns)), uniform[:, columns])
            for values, own_values in zip(states, own, strict=True):
                if isinstance(values, np.ndarray):
                    values[:, columns] = own_values
        return states

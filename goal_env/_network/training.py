"""Where a network's episodes start, with `for_training=True`."""

import numpy as np

from goal_env._core.state import State, select
from goal_env._core.training import ExploringStarts
from goal_env._link.scenario import receiver_of
from goal_env._link.training import StaleStarts, UniformStarts
from goal_env._model.training import UsualStarts
from goal_env._network.network import Layout
from goal_env._types import Array


class NetworkStarts(UniformStarts):
    """A network's links start from any estimate, but those that keep a sample by `StaleStarts`.

    Its models start as they do alone.
    """

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout.sizes.get("source", np.ones(len(layout.source_of), int)))
        self._stale: list[tuple[ExploringStarts, Array]] = [
            (StaleStarts(link), layout.links_by_source[which])
            for which, link in layout.links.items()
            if receiver_of(link)
        ]
        for which, member in layout.models.items():
            self._stale.append((UsualStarts(member.model), layout.links_by_source[which]))
        self._per_link = max((starts.n_draws for starts, _ in self._stale), default=1)
        self.n_draws *= self._per_link

    def states(self, plain: State, uniform: Array) -> State:
        uniform = uniform.reshape(len(uniform), -1, self._per_link)
        states = super().states(plain, uniform[..., 0]) if np.ndim(plain.source) else plain
        for starts, columns in self._stale:
            own = starts.states(select(plain, (slice(None), columns)), uniform[:, columns])
            for name, own_values in own._asdict().items():
                if isinstance(values := getattr(states, name), np.ndarray):
                    values[:, columns] = own_values
        return states

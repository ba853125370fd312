"""One slot of a network: each link plays its own, and their costs and resources add up.

A network's action has an integer for each link, and no more of them send than there are channels.
"""

from collections.abc import Hashable

import numpy as np

from goal_env._core.draws import Draws
from goal_env._core.dynamics import Chosen, Dynamics, Generators, Step
from goal_env._core.problem import FIGURES
from goal_env._core.state import State, batch_of_one, one_copy
from goal_env._network.network import Layout
from goal_env._network.source import GroupSlot, NetworkState
from goal_env._support.types import Array, PerCopy


class NetworkDynamics(Dynamics):
    """The dynamics of a fixed number of copies. Each field of the state is indexed [copy, link]."""

    def __init__(self, layout: Layout, copies: int) -> None:
        self._layout, self._ones = layout, np.ones(len(layout.source_of))
        alike: dict[Hashable, list[int]] = {}
        for which, member in enumerate(layout.members):
            alike.setdefault(member.group_key, []).append(which)
        #: The columns of each group of links, and their slot.
        self._groups: list[tuple[Array, GroupSlot]] = []
        for distinct in alike.values():
            columns = np.flatnonzero(np.isin(layout.source_of, distinct))
            members = [layout.members[which] for which in distinct]
            own = np.searchsorted(distinct, layout.source_of[columns])
            self._groups.append((columns, members[0].group(members, own, copies)))
        #: The details of a step that are sums over the links.
        self._summed = layout.figures[2:] + ("delivered",) * (layout.figures == FIGURES)

    def slot(self, state: State, action: PerCopy, draws: Draws) -> Step:
        links = self._link_slots(state, action, *draws)
        next_state = NetworkState(**{name: links[name] for name in self._layout.sizes})
        spent = links.get("spent", 0.0) + links.get("sent", 0) * self._layout.sample_costs
        details = {name: links[name] @ self._ones for name in self._summed}
        details["actuation_costs"] = links["cost"]
        spent = _row_sums(spent)
        return next_state, _row_sums(links["cost"]), spent, details

    def blank_details(self) -> dict[str, PerCopy]:
        return {**dict.fromkeys(self._summed, 0.0), "actuation_costs": 0 * self._ones}

    def _link_slots(self, state: State, action: Array, keys: Array) -> dict[str, Array]:
        if len(self._groups) == 1:
            return self._groups[0][1](state, action, keys)
        links: dict[str, Array] = {}
        for columns, slot in self._groups:
            own = slice(None), columns
            fields = {name: getattr(state, name)[own] for name in self._layout.sizes}
            for name, values in slot(NetworkState(**fields), action[own], keys[own]).items():
                if name not in links:
                    links[name] = np.zeros(action.shape, values.dtype)
                links[name][own] = values
        return links

    def draws(self, keys: Array) -> Draws:
        """Return the keys themselves, since each group of links makes its own draws of them."""
        return (keys,)

    def new_keys(self, generators: Generators) -> Array:
        return np.array([one.bit_generator.random_raw(len(self._ones)) for one in generators])

    def start(self, generators: Generators, chosen: Chosen) -> tuple[State, Array]:
        layout, links = self._layout, len(self._ones)
        uniform = np.array([one.random((2, links)) for one in generators])
        keys = self.new_keys(generators)
        fields = {name: np.zeros((len(generators), links), np.int64) for name in layout.sizes}
        for member, columns in zip(layout.members, layout.links_by_source, strict=True):
            own_chosen = {name: values[columns] for name, values in chosen.items()}
            own = member.first_state(uniform[..., columns], own_chosen, keys[:, columns])
            for name in fields.keys() & own._fields:
                fields[name][:, columns] = getattr(own, name)
        return NetworkState(**fields), keys


class SingleNetworkDynamics(NetworkDynamics):
    """The dynamics of one copy, in which each field of the state has an entry for each link."""

    def __init__(self, layout: Layout) -> None:
        super().__init__(layout, 1)

    def draws_ahead(self, key: Array) -> list[Draws]:
        return [self.draws(key)]

    def slot(self, state: State, action: PerCopy, draws: Draws) -> Step:
        states, cost, spent, details = super().slot(batch_of_one(state), action[None], draws)
        details = {key: v[0] if v.ndim > 1 else v.item() for key, v in details.items()}
        return one_copy(states), cost.item(), spent.item(), details


def _row_sums(values: Array) -> Array:
    """Sum short rows quickly. Unlike a matrix product, this rounds alike in any size of batch."""
    return np.einsum("ij->i", values)

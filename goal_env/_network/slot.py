"""One slot of a network: each link plays its own, and their costs and resources add up.

A network's action has an integer for each link, and no more of them send than there are channels.
"""

from collections.abc import Hashable

import numpy as np

from goal_env._core.chance import Draws
from goal_env._core.dynamics import Chosen, Dynamics, Generators, Step
from goal_env._core.state import State, batch_of_one, one_copy
from goal_env._link.batch import LinkBatch, structure_of
from goal_env._link.chance import LinkChance
from goal_env._link.scenario import field_sizes
from goal_env._link.slot import LinkSlot, draw_first_state, with_chosen
from goal_env._link.state import LinkState
from goal_env._model.slot import ModelDynamics, ModelState, first_places
from goal_env._network.network import Layout
from goal_env._network.sources import NetworkState
from goal_env._types import Array, PerCopy


class NetworkDynamics(Dynamics):
    """The dynamics of a fixed number of copies. Each field of the state is indexed [copy, link]."""

    def __init__(self, layout: Layout, copies: int) -> None:
        self._layout, self._ones = layout, np.ones(len(layout.source_of))
        by_structure: dict[Hashable, list[int]] = {}
        for which, link in layout.links.items():
            by_structure.setdefault(structure_of(link), []).append(which)
        self._groups: list[_Group | _ModelGroup] = [
            *(_Group(layout, distinct, copies) for distinct in by_structure.values()),
            *(_ModelGroup(layout, which) for which in layout.models),
        ]

    def slot(self, state: State, action: PerCopy, draws: Draws) -> Step:
        links = self._link_slots(state, action, *draws)
        next_state = NetworkState(**{name: links[name] for name in self._layout.sizes})
        spent = links.get("spent", 0.0) + links.get("sent", 0) * self._layout.sample_costs
        details = {key: links[name] @ self._ones for key, name in self._summed().items()}
        details["actuation_costs"] = links["cost"]
        spent = _row_sums(spent)
        return next_state, _row_sums(links["cost"]), spent, details

    def blank_details(self) -> dict[str, PerCopy]:
        return {**dict.fromkeys(self._summed(), 0.0), "actuation_costs": 0 * self._ones}

    def _summed(self) -> dict[str, str]:
        """Return the details that are sums over the links, and what a group calls each."""
        if self._layout.models:
            return {name: name for name in self._layout.figures[2:]}
        return {"reconstruction_error": "wrong", "delivered": "delivered"}

    def _link_slots(self, state: State, action: Array, keys: Array) -> dict[str, Array]:
        if len(self._groups) == 1:
            return self._groups[0].slot(state, action, keys)
        links: dict[str, Array] = {}
        for group in self._groups:
            for name, values in group.slot(state, action, keys).items():
                if name not in links:
                    links[name] = np.zeros(action.shape, values.dtype)
                links[name][:, group.columns] = values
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
        for which, member in layout.models.items():
            columns = layout.links_by_source[which]
            fields["place"][:, columns] = first_places(member.model, uniform[:, 0, columns])
        for which, link in layout.links.items():
            columns = layout.links_by_source[which]
            own = draw_first_state(link, uniform[:, 0, columns], uniform[:, 1, columns])
            own_chosen = {
                name: values[columns]
                for name, values in chosen.items()
                if name in LinkState._fields and name in fields
            }
            own = with_chosen(link, own, own_chosen, keys[:, columns])
            for name in fields.keys() - {"place"}:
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


class _Group:
    """The links that have one structure, in every copy, as one flat batch."""

    def __init__(self, layout: Layout, distinct: list[int], copies: int) -> None:
        links = list(layout.distinct)
        columns = np.flatnonzero(np.isin(layout.source_of, distinct))
        own_distinct = np.searchsorted(distinct, layout.source_of[columns])
        batch = LinkBatch([links[which] for which in distinct], np.tile(own_distinct, copies))
        self._chance, self._halves = LinkChance(batch), LinkSlot(batch)
        self._fields = tuple(field_sizes(batch.first))
        adjacent = columns[-1] - columns[0] + 1 == len(columns)
        self.columns = slice(columns[0], columns[-1] + 1) if adjacent else columns

    def slot(self, state: State, action: Array, keys: Array) -> dict[str, Array]:
        """Return the fields of the links' next states, and what happened on each link."""

        def own(values: Array) -> Array:
            return values[:, self.columns].ravel()

        before = LinkState(**{name: own(getattr(state, name)) for name in self._fields})
        events = self._chance.events(before, self._chance.draws(own(keys)))
        middle, sent, delivered = self._halves.transmit(before, own(action), *events[:2])
        after, cost, wrong = self._halves.advance(middle, *events[2:])
        found = {"sent": sent, "delivered": delivered, "cost": cost, "wrong": wrong}
        found |= {name: getattr(after, name) for name in self._fields}
        return {name: values.reshape(len(action), -1) for name, values in found.items()}


class _ModelGroup:
    """The links that are one model, in every copy."""

    def __init__(self, layout: Layout, which: int) -> None:
        self._dynamics = ModelDynamics(layout.models[which].model)
        self.columns = layout.links_by_source[which]

    def slot(self, state: State, action: Array, keys: Array) -> dict[str, Array]:
        """Return the same as for links."""
        place, action, keys = (values[:, self.columns] for values in (state.place, action, keys))
        after, cost, spent, details = self._dynamics.slot(
            ModelState(place), action, self._dynamics.draws(keys)
        )
        return {"place": after.place, "cost": cost, "spent": spent, **details}


def _row_sums(values: Array) -> Array:
    """Sum short rows quickly. Unlike a matrix product, this rounds alike in any size of batch."""
    return np.einsum("ij->i", values)

"""A network's observation "features", which saved models depend on."""

from collections.abc import Sequence

import numpy as np
from gymnasium import Space, spaces

from goal_env._core.encodings import Encoding
from goal_env._core.features import AGE_SCALES
from goal_env._core.state import State
from goal_env._core.views import View
from goal_env._link.features import AGE_FIELDS, ONE_HOT, PART_WIDTHS, PresentCost, feature_cost_unit
from goal_env._link.scenario import Scenario, digest_of, field_sizes
from goal_env._link.state import LinkState
from goal_env._model.model import Model
from goal_env._model.slot import ModelState
from goal_env._model.view import ModelFeatures
from goal_env._network.model_source import ModelSource
from goal_env._network.source import Described, NetworkState
from goal_env._network.view import NetworkView
from goal_env._support.types import Array, Observation


class NetworkFeatures(Encoding):
    """A row for each link, whose layout depends on the distinct source but not on their counts.

    A row has: (which source, X, X̂) one-hot; whether X̂ is wrong; the present cost; the parts that
    any source has, as in `Features`; under a budget, Z / limit and its square root; and M / N.
    Where the first would be too long, it gives way to X and X̂ one-hot, after which source it is if
    there are few.
    """

    MOST_JOINED = 256
    view: NetworkView

    def __init__(
        self, view: View, queue_limit: float, distinct: Sequence[Scenario] | None = None
    ) -> None:
        """`distinct` are the sources that a model knows, if the network has fewer."""
        super().__init__(view, queue_limit)
        layout = self.view.layout
        distinct = sorted(distinct or layout.distinct, key=digest_of)
        index = {link: k for k, link in enumerate(distinct)}
        self._which = layout.per_link([index[link] for link in layout.distinct])
        pairs = [link.n_states**2 for link in distinct]
        self._joined = sum(pairs) <= self.MOST_JOINED
        self._offsets = np.cumsum([0, *pairs])[self._which]
        self._n = max(link.n_states for link in distinct)
        widths = {"pair": sum(pairs)}
        if not self._joined:
            few = len(distinct) <= self.MOST_JOINED
            widths = {"which": len(distinct) if few else 0, "source": self._n, "estimate": self._n}
        widths |= {"wrong": 1, "cost": 1}
        for name in LinkState._fields[2:]:
            most = max(field_sizes(link).get(name, 0) for link in distinct)
            widths[name] = most and PART_WIDTHS.get(name, most)
        widths |= {"queue": 2 if view.has_queue else 0, "load": 1}
        ends = np.cumsum(list(widths.values())).tolist()
        self._first = {k: end - w for (k, w), end in zip(widths.items(), ends, strict=True) if w}
        self.width = ends[-1]
        unit = max(map(feature_cost_unit, distinct))
        self._cost = PresentCost(list(layout.distinct), layout.source_of, unit)

    def space(self) -> Space[object]:
        return spaces.Box(0, 1, (len(self._which), self.width))

    def encode(self, state: State, backlog: Array) -> Observation:
        first, sizes, state = self._first, self.view.layout.sizes, self.view.known(state)
        observed = np.zeros((*state.source.shape, self.width), np.float32)
        rows = np.arange(0, observed.size, self.width).reshape(state.source.shape)

        def mark(name: str, values: Array) -> None:
            if name in first:
                observed.ravel()[rows + (first[name] + values)] = 1

        if self._joined:
            mark("pair", self._offsets + state.source * sizes["source"] + state.estimate)
        else:
            mark("which", self._which)
            mark("source", state.source)
            mark("estimate", state.estimate)
        for name in ONE_HOT:
            mark(name, getattr(state, name))
        observed[..., first["wrong"]] = state.source != state.estimate
        cost = self._cost(state)
        observed[..., first["cost"]] = cost / (cost + 4)
        for name in filter(sizes.__contains__, AGE_FIELDS):
            age, at = getattr(state, name)[..., None], first[name]
            observed[..., at] = age[..., 0] / np.maximum(sizes[name] - 1, 1)
            observed[..., at + 1 : at + 1 + len(AGE_SCALES)] = age / (age + AGE_SCALES)
        if "battery" in sizes:
            observed[..., first["battery"]] = state.battery / np.maximum(sizes["battery"] - 1, 1)
            observed[..., first["battery"] + 1] = (sizes["battery"] > 1) / (1 + state.battery)
        if self.view.has_queue:
            observed[..., first["queue"]] = share = backlog[:, None] / self.queue_limit
            observed[..., first["queue"] + 1] = np.sqrt(share)
        observed[..., first["load"]] = self.view.layout.most_senders / len(self._which)
        return observed

    def decode(self, observation: Observation) -> tuple[list[Array], Array]:
        first, sizes, rows = self._first, self.view.layout.sizes, np.asarray(observation)

        def marked(name: str, width: int) -> Array:
            return rows[..., first[name] : first[name] + width].argmax(axis=-1)

        if self._joined:
            pairs = marked("pair", first["wrong"]) - self._offsets
            fields = list(np.divmod(pairs, sizes["source"]))
        else:
            fields = [marked("source", self._n), marked("estimate", self._n)]
        for name in list(sizes)[2:]:
            if name in ONE_HOT:
                fields.append(marked(name, sizes[name].max()))
            else:
                fields.append(np.rint(rows[..., first[name]] * (sizes[name] - 1.0)))
        share = rows[..., 0, first["queue"]] if self.view.has_queue else np.zeros(rows.shape[:-2])
        return self.view.fields(
            LinkState(**dict(zip(sizes, fields, strict=True)))
        ), share * self.queue_limit


class MixedFeatures(Encoding):
    """The same for a network with models. Each distinct model has columns of its own.

    Those have its `ModelFeatures` without the queue. After them come the columns that the links
    have, which in a model's row are 0 but for the queue and M / N.
    """

    view: NetworkView

    def __init__(
        self, view: View, queue_limit: float, distinct: Sequence[Described] | None = None
    ) -> None:
        super().__init__(view, queue_limit)
        layout, known = self.view.layout, distinct or list(self.view.layout.distinct)
        # In the links' columns, one of the links stands in for each model.
        links = [one for one in known if isinstance(one, Scenario)] or [
            Scenario([[1]], [[0]], budget=1)
        ]
        sources = [one if isinstance(one, Scenario) else links[0] for one in layout.sources]
        stand_in = NetworkView(self.view.network.replace(sources=sources))
        self._links = NetworkFeatures(stand_in, queue_limit, links)
        self._is_link = layout.per_link([member.view is None for member in layout.members])
        columns_of = dict(zip(layout.distinct, layout.links_by_source, strict=True))
        #: For each model that is here, its features, its links, and its columns.
        self._models: list[tuple[ModelFeatures, Array, slice]] = []
        self._first = 0
        members = (ModelSource(one) for one in known if isinstance(one, Model))
        for member in sorted(members, key=ModelSource.digest):
            features = ModelFeatures(member.problem.encodings.view, 1.0)
            columns = slice(self._first, self._first + features.length - features.queue_width)
            if member.described in columns_of:
                self._models.append((features, columns_of[member.described], columns))
            self._first = columns.stop

    def space(self) -> Space[object]:
        return spaces.Box(0, 1, (len(self._is_link), self._first + self._links.width))

    def encode(self, state: State, backlog: Array) -> Observation:
        shape = len(backlog), len(self._is_link)
        observed = np.zeros((*shape, self._first + self._links.width), np.float32)
        of_links = NetworkState(*(np.broadcast_to(field, shape) for field in state))
        observed[..., self._first :] = self._links.encode(of_links, backlog)
        observed[:, ~self._is_link, : -1 - 2 * self.view.has_queue] = 0
        for features, links, columns in self._models:
            indices = state.state_index[:, links].ravel()
            rows = features.encode(ModelState(indices), np.zeros(len(indices)))
            observed[:, links, columns] = rows[:, : -features.queue_width].reshape(
                shape[0], len(links), -1
            )
        return observed

    def decode(self, observation: Observation) -> tuple[list[Array], Array]:
        rows = np.asarray(observation)
        fields, backlog = self._links.decode(rows[..., self._first :])
        named = {k: x * self._is_link for k, x in zip(self._links.view.sizes, fields, strict=True)}
        index = np.zeros(rows.shape[:-1], np.int64)
        for features, links, columns in self._models:
            index[..., links] = features.index_in(rows[..., links, columns.start])
        return self.view.fields(NetworkState(**named, state_index=index)), backlog

"""What an agent sees of a network, and its observation "features", which saved models depend on."""

from collections.abc import Mapping, Sequence

import numpy as np
from gymnasium import Space, spaces
from numpy.typing import ArrayLike

from goal_env._core.encodings import Encoding
from goal_env._core.features import AGE_SCALES
from goal_env._core.state import State
from goal_env._core.views import View
from goal_env._errors import InputError
from goal_env._link.features import AGE_FIELDS, ONE_HOT, PART_WIDTHS, PresentCost, feature_cost_unit
from goal_env._link.scenario import Scenario, digest_of, field_sizes, pulls
from goal_env._link.state import LinkState
from goal_env._network.network import Network, layout_of
from goal_env._types import Array, Observation, PerCopy


class NetworkView(View):
    """A network's scheduler sees of each link what its own agent would.

    A field that a link lacks or hides shows as 0, and is left out if that is so on every link.
    """

    def __init__(self, network: Network) -> None:
        self.network, self.layout = network, layout_of(network)
        self.sizes = sizes = dict(self.layout.sizes)
        self.has_queue, self.description = network.budget is not None, str(network)
        self._hidden = self.layout.per_link([pulls(link) for link in self.layout.distinct])
        self._hides_any = bool(self._hidden.any())
        sizes["source"] = np.where(self._hidden, 1, sizes["source"])
        if self._hidden.all():
            del sizes["source"]

    def known(self, state: State) -> State:
        return self._with_hidden_sources(state, state.sample)

    def _with_hidden_sources(self, state: State, shown: PerCopy) -> State:
        if not self._hides_any:
            return state
        return state._replace(source=np.where(self._hidden, shown, state.source))

    def seen(self, fields: Mapping[str, Array]) -> State:
        return LinkState(**fields)

    def settable(self) -> tuple[str, ...]:
        return tuple(self.layout.sizes)

    def fields(self, state: State) -> list[PerCopy]:
        return super().fields(self._with_hidden_sources(state, 0))

    def batch_as_dict(self, state: State) -> dict[str, Array]:
        return super().batch_as_dict(self._with_hidden_sources(state, 0))

    def field_space(self, name: str) -> Space[object]:
        return spaces.MultiDiscrete(self.sizes[name])

    def is_one_copy(self, state: State) -> bool:
        return max(map(np.ndim, state)) == 1

    def state(self, fields: Sequence[ArrayLike]) -> State:
        checked = {}
        for (name, sizes), field in zip(self.sizes.items(), map(np.asarray, fields), strict=True):
            if field.ndim not in (1, 2) or field.shape[-1] != len(sizes):
                raise InputError(
                    f"the observed {name} needs an entry for each of the {len(sizes)} sources, "
                    f"not the shape {field.shape}"
                )
            with np.errstate(invalid="ignore"):
                checked[name] = numbers = field.astype(np.int64)
            if (wrong := (numbers != field) | (numbers < 0) | (numbers >= sizes)).any():
                link = np.argwhere(wrong)[0, -1]
                raise InputError(
                    f"the {name} of source {link} must be a state from 0 to {sizes[link] - 1}"
                )
        return self.known(LinkState(**checked))


class NetworkFeatures(Encoding):
    """A row for each link, whose layout depends on the distinct source but not on their counts.

    A row has: (which source, X, X̂) one-hot; whether X̂ is wrong; the present cost; the parts that
    any source has, as in `Features`; under a budget, Z / limit and its square root; and M / N.
    Where the first would be too long, it gives way to X and X̂ one-hot, after which source it is if
    there
    are
    few.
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
        place = {link: k for k, link in enumerate(distinct)}
        self._which = layout.per_link([place[link] for link in layout.distinct])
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

"""The ways a network's state and its queue Z are shown to an agent, and read back."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from goal_env._errors import InputError, unknown
from goal_env._model.encodings import Observer
from goal_env._model.features import FADING_AGES, PresentCharge, charge_unit
from goal_env._model.network import Links
from goal_env._model.scenario import Scenario
from goal_env._model.state import State, select
from goal_env._types import Array


class NetworkEncoding(Observer):
    def __init__(self, network: Links, queue_limit: float) -> None:
        self.network, self.queue_limit = network, queue_limit
        self._sizes, self._has_queue = network._sizes, network.budget is not None

    def one(self, state: State, queue: float) -> Any:
        batch = self.batch(select(state, None), np.array([queue]))
        return (
            {key: rows[0] for key, rows in batch.items()} if isinstance(batch, dict) else batch[0]
        )

    def checked(self, parts: Sequence[Any]) -> State:
        checked = {}
        for (name, sizes), part in zip(self._sizes.items(), map(np.asarray, parts), strict=True):
            if part.ndim not in (1, 2) or part.shape[-1] != len(sizes):
                raise InputError(
                    f"the observed {name} needs an entry for each of the {len(sizes)} sources, "
                    f"not the shape {part.shape}"
                )
            with np.errstate(invalid="ignore"):
                checked[name] = whole = part.astype(np.int64)
            if (wrong := (whole != part) | (whole < 0) | (whole >= sizes)).any():
                link = np.argwhere(wrong)[0, -1]
                raise InputError(
                    f"the {name} of source {link} must be a state from 0 to {sizes[link] - 1}"
                )
        return State(**checked)


class NetworkDict(NetworkEncoding):
    def space(self) -> spaces.Space[Any]:
        parts: dict[str, Any] = {k: spaces.MultiDiscrete(sizes) for k, sizes in self._sizes.items()}
        if self._has_queue:
            parts["queue"] = spaces.Box(0, np.float32(self.queue_limit).item(), (1,))
        return spaces.Dict(**parts)

    def batch(self, state: State, queue: Array) -> Any:
        observed = {name: getattr(state, name).copy() for name in self._sizes}
        if self._has_queue:
            observed["queue"] = queue.astype(np.float32)[:, None]
        return observed

    def read(self, observation: Any) -> tuple[list[Array], Array]:
        for name in self._sizes:
            if name not in observation:
                raise InputError(f"a dict observation of this network needs the key {name!r}")
        parts = [np.asarray(observation[name]) for name in self._sizes]
        queue = observation.get("queue", np.zeros((*parts[0].shape[:-1], 1)))
        return parts, np.asarray(queue)[..., 0]


class NetworkFeatures(NetworkEncoding):
    """A row for each source, whose layout depends on the kinds of link but not on their counts.

    A row has: (kind, X, X̂) one-hot; whether X̂ is wrong; the present charge; the parts that any
    kind has, as in `Features`; under a budget, Z / limit and its square root; and M / N. Where the
    first would be too long, it gives way to X and X̂ one-hot, after the kind if there are few.

    Saved models depend on this layout, so it must not change.
    """

    MOST_JOINED = 256

    def __init__(
        self, network: Links, queue_limit: float, kinds: Sequence[Scenario] | None = None
    ) -> None:
        """`kinds` are those that a model knows, if they are more than the network's own."""
        super().__init__(network, queue_limit)
        kinds = sorted(kinds or network._kinds, key=lambda link: link._digest)
        place = {link: k for k, link in enumerate(kinds)}
        self._kind = network._each([place[link] for link in network._kinds])
        pairs = [link.n_states**2 for link in kinds]
        self._joined = sum(pairs) <= self.MOST_JOINED
        self._offsets = np.cumsum([0, *pairs])[self._kind]
        self._n = max(link.n_states for link in kinds)
        widths = {"pair": sum(pairs)}
        if not self._joined:
            few = len(kinds) <= self.MOST_JOINED
            widths = {"kind": len(kinds) * few, "source": self._n, "estimate": self._n}
        widths |= {"wrong": 1, "charge": 1}
        for name in ("age", "channel", "battery"):
            most = max(link._space.sizes.get(name, 0) for link in kinds)
            widths[name] = most and {"age": 1 + len(FADING_AGES), "battery": 2}.get(name, most)
        widths |= {"queue": 2 * self._has_queue, "load": 1}
        ends = np.cumsum(list(widths.values())).tolist()
        self._first = {k: end - w for (k, w), end in zip(widths.items(), ends, strict=True) if w}
        self.width = ends[-1]
        unit = max(map(charge_unit, kinds))
        self._charge = PresentCharge(list(network._kinds), network._kind_of, unit)

    def space(self) -> spaces.Space[Any]:
        return spaces.Box(0, 1, (self.network.n_links, self.width))

    def batch(self, state: State, queue: Array) -> Any:
        first, sizes = self._first, self._sizes
        observed = np.zeros((*state.source.shape, self.width), np.float32)
        rows = np.arange(0, observed.size, self.width).reshape(state.source.shape)

        def mark(name: str, values: Any) -> None:
            if name in first:
                observed.ravel()[rows + (first[name] + values)] = 1

        if self._joined:
            mark("pair", self._offsets + state.source * sizes["source"] + state.estimate)
        else:
            for name, values in (("kind", self._kind), *zip(sizes, state[:2], strict=False)):
                mark(name, values)
        mark("channel", state.channel)
        observed[..., first["wrong"]] = state.source != state.estimate
        charge = self._charge(state)
        observed[..., first["charge"]] = charge / (charge + 4)
        if "age" in sizes:
            age, at = state.age[..., None], first["age"]
            observed[..., at] = state.age / np.maximum(sizes["age"] - 1, 1)
            observed[..., at + 1 : at + 1 + len(FADING_AGES)] = age / (age + FADING_AGES)
        if "battery" in sizes:
            observed[..., first["battery"]] = state.battery / np.maximum(sizes["battery"] - 1, 1)
            observed[..., first["battery"] + 1] = (sizes["battery"] > 1) / (1 + state.battery)
        if self._has_queue:
            observed[..., first["queue"]] = share = queue[:, None] / self.queue_limit
            observed[..., first["queue"] + 1] = np.sqrt(share)
        observed[..., first["load"]] = self.network._senders / self.network.n_links
        return observed

    def read(self, observation: Any) -> tuple[list[Array], Array]:
        first, sizes, rows = self._first, self._sizes, np.asarray(observation)
        if rows.shape[-2:] != (shape := (self.network.n_links, self.width)):
            raise InputError(f"shape {rows.shape} is no observation of this network, as {shape} is")

        def marked(name: str, width: int) -> Array:
            return rows[..., first[name] : first[name] + width].argmax(axis=-1)

        if self._joined:
            parts = list(np.divmod(marked("pair", first["wrong"]) - self._offsets, sizes["source"]))
        else:
            parts = [marked("source", self._n), marked("estimate", self._n)]
        for name in list(sizes)[2:]:
            if name == "channel":
                parts.append(marked(name, sizes[name].max()))
            else:
                parts.append(np.rint(rows[..., first[name]] * (sizes[name] - 1.0)))
        share = rows[..., 0, first["queue"]] if self._has_queue else np.zeros(rows.shape[:-2])
        return parts, share * self.queue_limit


NETWORK_ENCODINGS: dict[str, Any] = {"dict": NetworkDict, "features": NetworkFeatures}


def named_network_encoding(name: str, network: Links, queue_limit: float) -> NetworkEncoding:
    if not isinstance(name, str) or name not in NETWORK_ENCODINGS:
        raise unknown("observation", name, NETWORK_ENCODINGS)
    return NETWORK_ENCODINGS[name](network, queue_limit)


def network_encoding_of(space: Any, network: Links, queue_limit: float) -> NetworkEncoding:
    """The encoding that has this space. Only a dict tells its own queue limit."""
    if isinstance(space, spaces.Dict) and isinstance(queue := space.get("queue"), spaces.Box):
        top = np.float32(queue.high[0])
        queue_limit = queue_limit if top == np.float32(queue_limit) else float(str(top))
    kind = NetworkDict if isinstance(space, spaces.Dict) else NetworkFeatures
    if (encoding := kind(network, queue_limit)).space() != space:
        raise InputError(f"the agent observes {space!s:.120}, which is no encoding of {network}")
    return encoding

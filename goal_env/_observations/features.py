"""The observation "features", which our learners train on.

Saved models depend on these layouts, so they must not change.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np
from gymnasium import Space, spaces

from goal_env._model.costs import cost_unit, least_costs
from goal_env._model.link_batch import LinkBatch
from goal_env._model.parts import penalty_table
from goal_env._model.scenario import Scenario, digest_of, field_sizes, pulls, receiver_of
from goal_env._model.state import State
from goal_env._observations.encodings import Encoding
from goal_env._observations.views import LinkView, NetworkView, TabularView, View
from goal_env._types import Array, Observation

# A quantity x is shown on a scale s as x / (x + s).
AGE_SCALES = np.array([1.0, 4.0, 16.0])  # These are in slots.
COST_SCALES = np.array([1 / 8, 1 / 2, 2, 8])  # These are in the unit of `feature_cost_unit`.
_AGES, _ONE_HOT = ("age", "sample_age"), ("channel", "sample")
_PART_WIDTHS = dict.fromkeys(_AGES, 1 + len(AGE_SCALES)) | {"battery": 2}


class WithQueueFeatures(Encoding):
    """Features that end with Z, counted in sample costs, on a logarithmic and a linear scale."""

    LOG_UNIT, LINEAR_UNIT = 16, 128
    view: TabularView

    @classmethod
    def resembling(cls, space: Space[object], view: View, queue_limit: float) -> Self | None:
        assert isinstance(view, TabularView)
        if not isinstance(space, spaces.Box) or not 0 < space.high.flat[-1] < np.inf:
            return None
        samples = float(str(np.float32(space.high.flat[-1]) * np.float32(cls.LINEAR_UNIT)))
        return cls(view, samples * view.sample_cost)

    def space(self) -> Space[object]:
        high = self.encode_one(State(0, 0), self.queue_limit)
        high[:-2] = 1
        return spaces.Box(0, high)

    def put_queue(self, observed: Array, backlog: Array) -> None:
        samples = backlog / self.view.sample_cost
        observed[..., -2] = np.log1p(samples / self.LOG_UNIT)
        observed[..., -1] = samples / self.LINEAR_UNIT

    def backlog(self, observation: Observation) -> Array:
        return observation[..., -1] * self.LINEAR_UNIT * self.view.sample_cost


class Features(WithQueueFeatures):
    """A link's pair (X, X̂) one-hot, its present cost, its parts, and Z on two scales.

    Past `MOST_PAIRED` states the pair is too long, and gives way to both states one-hot and a
    flag for their match. The present cost, C[X, X̂]·f(Δ), comes on four scales, unless the pair
    already tells it. Without the pair, so does the cost of the opposite mistake, which tells too
    high from too low in whatever order the states come. The age comes as a share of its cap, then
    on three shorter scales; the channel one-hot; the battery as a share of its capacity, then as
    1 / (1 + B).

    A receiver's sample comes one-hot, and its age as any age does. For a puller, the sample takes
    the place of X, and the present cost is the expected one.
    """

    MOST_PAIRED = 16
    shows_cost_of_plain_link = True
    view: LinkView

    def __init__(self, view: View, queue_limit: float) -> None:
        super().__init__(view, queue_limit)
        link = self.view.link
        self._n = link.n_states
        self._paired = self._n <= self.MOST_PAIRED
        self._parts = self.view.others
        groups = self._parts
        if groups or (self.shows_cost_of_plain_link and not self._paired):
            self._cost = PresentCost([link], None, feature_cost_unit(link))
            groups = ["cost", *groups] if self._paired else ["cost", "opposite", *groups]
        widths = {**view.sizes, **_PART_WIDTHS, "cost": len(COST_SCALES)}
        widths["opposite"] = widths["cost"]
        self._first: dict[str, int] = {}  # This has the first column of each optional group.
        self.length = self._n**2 if self._paired else 2 * self._n + 1
        for name in groups:
            self._first[name] = self.length
            self.length += widths[name]
        self.length += 2

    def encode(self, state: State, backlog: Array) -> Observation:
        n, rows, sizes = self._n, np.arange(len(backlog)), self.view.sizes
        state, observed = self.view.known(state), np.zeros((len(backlog), self.length), np.float32)

        def on_scales(first: int, values: Array, scales: Array) -> None:
            observed[:, first : first + len(scales)] = values[:, None] / (values[:, None] + scales)

        if self._paired:
            observed[rows, state.source * n + state.estimate] = 1
        else:
            observed[rows, state.source] = observed[rows, n + state.estimate] = 1
            observed[:, 2 * n] = state.source == state.estimate
        if first := self._first.get("cost"):
            on_scales(first, self._cost(state), COST_SCALES)
        if first := self._first.get("opposite"):
            swapped = state._replace(source=state.estimate, estimate=state.source)
            on_scales(first, self._cost(swapped), COST_SCALES)
        for name in self._parts:
            first, values = self._first[name], getattr(state, name)
            if name in _AGES:
                observed[:, first] = values / (sizes[name] - 1)
                on_scales(first + 1, values, AGE_SCALES)
            elif name in _ONE_HOT:
                observed[rows, first + values] = 1
        if first := self._first.get("battery"):
            observed[:, first] = state.battery / (sizes["battery"] - 1)
            observed[:, first + 1] = 1 / (1 + state.battery)
        self.put_queue(observed, backlog)
        return observed

    def decode(self, observation: Observation) -> tuple[list[Array], Array]:
        n = self._n
        if self._paired:
            fields = list(np.divmod(observation[..., : n * n].argmax(-1), n))
        else:
            fields = [observation[..., :n].argmax(-1), observation[..., n : 2 * n].argmax(-1)]
        if "source" not in self.view.sizes:
            del fields[0]
        for name in self._parts:
            first, size = self._first[name], self.view.sizes[name]
            if name in _ONE_HOT:
                fields.append(observation[..., first : first + size].argmax(-1))
            else:
                fields.append(np.rint(observation[..., first] * (size - 1.0)))
        return fields, self.backlog(observation)


class LearnerFeatures(Features):
    """What a model from `train` observes. It differs only on a plain link of over 16 states.

    There it leaves the costs out, and the model's first layer puts them back in. So all such
    models, of whatever release, share one space with each other and with `make_training_env`.
    """

    shows_cost_of_plain_link = False


class NetworkFeatures(Encoding):
    """A row for each link, whose layout depends on the kinds of link but not on their counts.

    A row has: (kind, X, X̂) one-hot; whether X̂ is wrong; the present cost; the parts that any
    kind has, as in `Features`; under a budget, Z / limit and its square root; and M / N. Where the
    first would be too long, it gives way to X and X̂ one-hot, after the kind if there are few.
    """

    MOST_JOINED = 256
    view: NetworkView

    def __init__(
        self, view: View, queue_limit: float, kinds: Sequence[Scenario] | None = None
    ) -> None:
        """`kinds` are those that a model knows, if they are more than the network's own."""
        super().__init__(view, queue_limit)
        layout = self.view.layout
        kinds = sorted(kinds or layout.kinds, key=digest_of)
        place = {link: k for k, link in enumerate(kinds)}
        self._kind = layout.per_link([place[link] for link in layout.kinds])
        pairs = [link.n_states**2 for link in kinds]
        self._joined = sum(pairs) <= self.MOST_JOINED
        self._offsets = np.cumsum([0, *pairs])[self._kind]
        self._n = max(link.n_states for link in kinds)
        widths = {"pair": sum(pairs)}
        if not self._joined:
            few = len(kinds) <= self.MOST_JOINED
            widths = {"kind": len(kinds) if few else 0, "source": self._n, "estimate": self._n}
        widths |= {"wrong": 1, "cost": 1}
        for name in State._fields[2:]:
            most = max(field_sizes(link).get(name, 0) for link in kinds)
            widths[name] = most and _PART_WIDTHS.get(name, most)
        widths |= {"queue": 2 if view.has_queue else 0, "load": 1}
        ends = np.cumsum(list(widths.values())).tolist()
        self._first = {k: end - w for (k, w), end in zip(widths.items(), ends, strict=True) if w}
        self.width = ends[-1]
        unit = max(map(feature_cost_unit, kinds))
        self._cost = PresentCost(list(layout.kinds), layout.kind_of, unit)

    def space(self) -> Space[object]:
        return spaces.Box(0, 1, (len(self._kind), self.width))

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
            mark("kind", self._kind)
            mark("source", state.source)
            mark("estimate", state.estimate)
        for name in _ONE_HOT:
            mark(name, getattr(state, name))
        observed[..., first["wrong"]] = state.source != state.estimate
        cost = self._cost(state)
        observed[..., first["cost"]] = cost / (cost + 4)
        for name in filter(sizes.__contains__, _AGES):
            age, at = getattr(state, name)[..., None], first[name]
            observed[..., at] = age[..., 0] / np.maximum(sizes[name] - 1, 1)
            observed[..., at + 1 : at + 1 + len(AGE_SCALES)] = age / (age + AGE_SCALES)
        if "battery" in sizes:
            observed[..., first["battery"]] = state.battery / np.maximum(sizes["battery"] - 1, 1)
            observed[..., first["battery"] + 1] = (sizes["battery"] > 1) / (1 + state.battery)
        if self.view.has_queue:
            observed[..., first["queue"]] = share = backlog[:, None] / self.queue_limit
            observed[..., first["queue"] + 1] = np.sqrt(share)
        observed[..., first["load"]] = self.view.layout.most_senders / len(self._kind)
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
            if name in _ONE_HOT:
                fields.append(marked(name, sizes[name].max()))
            else:
                fields.append(np.rint(rows[..., first[name]] * (sizes[name] - 1.0)))
        share = rows[..., 0, first["queue"]] if self.view.has_queue else np.zeros(rows.shape[:-2])
        return self.view.fields(
            State(**dict(zip(sizes, fields, strict=True)))
        ), share * self.queue_limit


def feature_cost_unit(link: Scenario) -> float:
    """Return the cost that counts as 1 in the features."""
    return cost_unit(link) or float(np.ptp(link.cost)) or 1.0


class PresentCost:
    """What a state costs as it stands, C[X, X̂]·f(Δ), above the least for X and in some unit.

    For a puller it is the mean of that under its belief, and X is not read.
    """

    def __init__(self, links: Sequence[Scenario], kinds: Array | None, unit: float) -> None:
        batch, self._unit = LinkBatch(links, kinds), unit
        penalties = [penalty_table(link.age) if link.age else np.ones(1) for link in links]
        self._n = batch.per_row([link.n_states for link in links])
        self._ages_per_pair = batch.per_row([p.shape[-1] if p.ndim == 3 else 0 for p in penalties])
        self._cost = batch.look_up([link.cost for link in links])
        self._penalty = batch.look_up(penalties)
        self._least = batch.look_up([least_costs(link) for link in links])
        self._pulls = batch.per_row([pulls(link) for link in links])
        self._sample_ages = batch.per_row(
            [field_sizes(link).get("sample_age", 0) for link in links]
        )
        self._expected = batch.look_up([_expected_costs(link) for link in links])

    def __call__(self, state: State) -> Array:
        pair = state.source * self._n + state.estimate
        cost = self._cost(pair) * self._penalty(pair * self._ages_per_pair + state.age)
        excess = np.maximum(cost - self._least(state.source), 0)
        if np.any(self._pulls):
            expected = self._expected(state.sample * self._sample_ages + state.sample_age)
            excess = np.where(self._pulls, expected, excess)
        return excess / self._unit


def _expected_costs(link: Scenario) -> Array:
    """Return the mean excess cost for each sample and age, or one 0 if the link keeps no sample."""
    if (receiver := receiver_of(link)) is None:
        return np.zeros(1)
    excess = link.cost - least_costs(link)[:, None]
    return (receiver.beliefs * excess.T[receiver.estimates]).sum(axis=-1)

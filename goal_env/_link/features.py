"""The observation "features", which our learners train on.

Saved models depend on these layouts, so they must not change.
"""

from collections.abc import Sequence

import numpy as np

from goal_env._core.features import AGE_SCALES, COST_SCALES, WithQueueFeatures
from goal_env._core.state import State
from goal_env._core.views import View
from goal_env._link.batch import LinkBatch
from goal_env._link.costs import cost_unit, least_costs
from goal_env._link.parts import penalty_table
from goal_env._link.scenario import Scenario, field_sizes, pulls, receiver_of
from goal_env._link.view import LinkView
from goal_env._support.types import Array, Observation

AGE_FIELDS, ONE_HOT = ("age", "sample_age"), ("channel", "sample")
PART_WIDTHS = dict.fromkeys(AGE_FIELDS, 1 + len(AGE_SCALES)) | {"battery": 2}


class Features(WithQueueFeatures):
    """A link's pair (X, X̂) one-hot, its present cost, its parts, and Z on two scales.

    Past `MOST_PAIRED` states the pair is too long, and gives way to both states one-hot and a
    flag for their match. The present cost, C[X, X̂]·f(Δ), comes on four scales, unless the pair
    already tells it. Without the pair, so does the cost of the opposite mistake, which tells too
    high from too low in whatever order the states come. The age comes as a share of its cap, then
    on three shorter scales; the channel one-hot; the battery as a share of its capacity, then as
    1 / (1 + B).

    A receiver's sample comes one-hot, and its age as any age does. For a puller, the sample takes
    the index of X, and the present cost is the expected one.
    """

    MOST_PAIRED = 16
    view: LinkView

    def __init__(self, view: View, queue_limit: float) -> None:
        super().__init__(view, queue_limit)
        link = self.view.link
        self._n = link.n_states
        self._paired = self._n <= self.MOST_PAIRED
        self._parts = self.view.others
        groups = self._parts
        if groups or not self._paired:
            self._cost = PresentCost([link], None, feature_cost_unit(link))
            groups = ["cost", *groups] if self._paired else ["cost", "opposite", *groups]
        widths = {**view.sizes, **PART_WIDTHS, "cost": len(COST_SCALES)}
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
            if name in AGE_FIELDS:
                observed[:, first] = values / (sizes[name] - 1)
                on_scales(first + 1, values, AGE_SCALES)
            elif name in ONE_HOT:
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
            if name in ONE_HOT:
                fields.append(observation[..., first : first + size].argmax(-1))
            else:
                fields.append(np.rint(observation[..., first] * (size - 1.0)))
        return fields, self.backlog(observation)


def feature_cost_unit(link: Scenario) -> float:
    """Return the cost that counts as 1 in the features."""
    return cost_unit(link) or float(np.ptp(link.cost)) or 1.0


class PresentCost:
    """What a state costs as it stands, C[X, X̂]·f(Δ), above the least for X and in some unit.

    For a puller it is the mean of that under its belief, and X is not read.
    """

    def __init__(self, links: Sequence[Scenario], distinct: Array | None, unit: float) -> None:
        batch, self._unit = LinkBatch(links, distinct), unit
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

"""The observation that learners train on."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from goal_env._model.batches import Batch
from goal_env._model.costs import cost_unit, least_costs
from goal_env._model.encodings import Encoding
from goal_env._model.scenario import Scenario
from goal_env._model.state import State
from goal_env._types import Array

FADING_AGES = np.array([1.0, 4.0, 16.0])  # slots
FADING_CHARGES = np.array([1 / 8, 1 / 2, 2, 8])  # in the unit of `charge_unit`


class Features(Encoding):
    """The pair (X, X̂) one-hot, the present charge, the parts, then Z on a log and a linear scale.

    Past `MOST_PAIRED` states the pair is too long, and gives way to both states one-hot and a
    flag for their match. The charge, C[X, X̂]·f(Δ), comes on four scales, unless the pair already
    tells it. Without the pair, so does the charge of the opposite mistake, which tells too high
    from too low in whatever order the states come. The age comes as a share of its cap, then on
    three shorter scales; the channel one-hot; the battery as a share of its capacity, then as
    1 / (1 + B). Z is counted in sample costs, and the space's bound gives its limit.

    Saved models depend on this layout, so it must not change.
    """

    MOST_PAIRED = 16
    LINEAR_UNIT = 128
    _charged = True

    def __init__(self, scenario: Scenario, queue_limit: float) -> None:
        super().__init__(scenario, queue_limit)
        self._n, self._sample_cost = n, _ = scenario.n_states, scenario.sample_cost
        self._paired = n <= self.MOST_PAIRED
        self._first: dict[str, int] = {}  # the first column of each optional group
        self.length = n * n if self._paired else 2 * n + 1
        names = list(self.states.names[2:])
        if names or (self._charged and not self._paired):
            self._charge = PresentCharge([scenario], None, charge_unit(scenario))
            names = ["charge", *["opposite"] * (not self._paired), *names]
        widths = dict.fromkeys(("charge", "opposite"), len(FADING_CHARGES))
        widths |= {"age": 1 + len(FADING_AGES), "battery": 2}
        for name in names:
            self._first[name] = self.length
            self.length += (self.states.sizes | widths)[name]
        self.length += 2

    def space(self) -> spaces.Space[Any]:
        high = self.one(State(0, 0), self.queue_limit)
        high[:-2] = 1
        return spaces.Box(0, high)

    def batch(self, state: State, queue: Array) -> Any:
        n, rows, sizes = self._n, np.arange(len(queue)), self.states.sizes
        observed = np.zeros((len(queue), self.length), np.float32)

        def fading(first: int, values: Array, scales: Array) -> None:
            observed[:, first : first + len(scales)] = values[:, None] / (values[:, None] + scales)

        if self._paired:
            observed[rows, state.source * n + state.estimate] = 1
        else:
            observed[rows, state.source] = observed[rows, n + state.estimate] = 1
            observed[:, 2 * n] = state.source == state.estimate
        if first := self._first.get("charge"):
            fading(first, self._charge(state), FADING_CHARGES)
        if first := self._first.get("opposite"):
            swapped = state._replace(source=state.estimate, estimate=state.source)
            fading(first, self._charge(swapped), FADING_CHARGES)
        if first := self._first.get("age"):
            observed[:, first] = state.age / (sizes["age"] - 1)
            fading(first + 1, state.age, FADING_AGES)
        if first := self._first.get("channel"):
            observed[rows, first + state.channel] = 1
        if first := self._first.get("battery"):
            observed[:, first] = state.battery / (sizes["battery"] - 1)
            observed[:, first + 1] = 1 / (1 + state.battery)
        samples = queue / self._sample_cost
        observed[:, -2] = np.log1p(samples / 16)
        observed[:, -1] = samples / self.LINEAR_UNIT
        return observed

    def read(self, observation: Any) -> tuple[list[Array], Array]:
        n = self._n
        if self._paired:
            parts = list(np.divmod(observation[..., : n * n].argmax(-1), n))
        else:
            parts = [observation[..., :n].argmax(-1), observation[..., n : 2 * n].argmax(-1)]
        for name in self.states.names[2:]:
            first, size = self._first[name], self.states.sizes[name]
            if name == "channel":
                parts.append(observation[..., first : first + size].argmax(-1))
            else:
                parts.append(np.rint(observation[..., first] * (size - 1.0)))
        return parts, observation[..., -1] * self.LINEAR_UNIT * self._sample_cost


class UnchargedFeatures(Features):
    """Release 1's layout. It differs only on a plain link of over 16 states: it has no charge."""

    _charged = False


def charge_unit(link: Scenario) -> float:
    return cost_unit(link) or float(np.ptp(link.cost)) or 1.0


class PresentCharge:
    """What a state costs as it stands, C[X, X̂]·f(Δ), above the least for X and in some unit."""

    def __init__(self, links: Sequence[Scenario], kinds: Array | None, unit: float) -> None:
        batch, self._unit = Batch(links, kinds), unit
        weights = [link.age._weights if link.age else np.ones(1) for link in links]
        self._n = batch.each(lambda link: link.n_states)
        self._per_pair = batch.by_row([w.shape[-1] if w.ndim == 3 else 0 for w in weights])
        tables = ([link.cost for link in links], weights, list(map(least_costs, links)))
        self._tables = [batch.stack(table) for table in tables]

    def __call__(self, state: State) -> Array:
        pair = state.source * self._n + state.estimate
        places = (pair, pair * self._per_pair + state.age, state.source)
        cost, weight, least = (
            look_up(place if offsets is None else place + offsets)
            for (look_up, offsets), place in zip(self._tables, places, strict=True)
        )
        return np.maximum(cost * weight - least, 0) / self._unit

"""The random side of a slot, drawn: the channel, the source's step and the harvest.

Each episode has a 64-bit key, and slot t's draw is a function of the key and t alone (SplitMix64,
Steele, Lea and Flood, 2014). So actions never shift the source, channel or harvest, and
thousands of copies with seeds of their own advance in a few array operations, which NumPy's
generators cannot do. Probabilities are resolved to 2⁻³².
"""

from typing import Any

import numpy as np

from goal_env._model.batches import Batch
from goal_env._model.scenario import channel_of
from goal_env._model.state import State
from goal_env._types import Array

STRIDE = np.uint64(0x9E3779B97F4A7C15)  # what a key advances by in each slot
_SECOND_STREAM = np.uint64(0xD1B54A32D192ED03)  # sets a key apart for the optional parts
_ONE = 2**32
# As arrays, which NumPy takes more quickly than numbers.
_27, _30, _31, _32, _FIRST_FACTOR, _SECOND_FACTOR = (
    np.array(value, np.uint64) for value in (27, 30, 31, 32, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


class Chance:
    """`coins` needs only the keys, so it can run ahead. `outcome` reads them in a given state."""

    def __init__(self, batch: Batch) -> None:
        first, channels = batch.first, [channel_of(link) for link in batch.links]
        self._source = _AliasTable(batch, [link.transition for link in batch.links])
        chains = [channel.transition for channel in channels]
        self._channel = _AliasTable(batch, chains) if first.channel else None
        self._known_late = channels[0].known == "last"
        success = [np.round(channel.success_prob * _ONE).astype(np.int64) for channel in channels]
        self._success, self._success_offsets = batch.stack(success)
        self._first_success = batch.by_row([int(chances[0]) for chances in success])
        self._harvest = None
        if first.battery is not None:
            self._harvest = batch.each(lambda link: round(link.battery.harvest_prob * _ONE))
        self._second_stream = first.channel is not None or first.battery is not None

    def coins(self, keys: Array) -> tuple[Array, ...]:
        """Uniform whole numbers for each key."""
        high, packet = _halves(keys)
        coins = (packet, *self._source.toss(high))
        if not self._second_stream:
            return coins
        high, harvest = _halves(keys ^ _SECOND_STREAM)
        return (*coins, harvest, *(self._channel.toss(high) if self._channel else ()))

    def outcome(self, state: State, coins: tuple[Any, ...]) -> tuple[Any, Any, Any, Any]:
        """The next channel state, whether a packet gets through, the next source, the harvest."""
        next_channel, success = 0, self._first_success
        if self._channel is not None:
            next_channel = self._channel.step(state.channel, coins[4], coins[5])
            met, offsets = (
                next_channel if self._known_late else state.channel,
                self._success_offsets,
            )
            success = self._success(met if offsets is None else met + offsets)
        harvest = 0 if self._harvest is None else coins[3] < self._harvest
        next_source = self._source.step(state.source, coins[1], coins[2])
        return next_channel, coins[0] < success, next_source, harvest


def _halves(keys: Array) -> tuple[Array, Array]:
    """The high and the low 32 bits of each key's hash."""
    bits = keys >> _30
    bits ^= keys
    bits *= _FIRST_FACTOR
    bits ^= bits >> _27
    bits *= _SECOND_FACTOR
    bits ^= bits >> _31
    low = bits.astype(np.uint32)
    bits >>= _32
    return bits.view(np.int64), low


class _AliasTable:
    """Walker's alias tables for a Markov chain, so that a step costs the same at any size.

    Each row has `width` cells, which lie side by side on a line. A point of that line in cell k
    leads to `outcomes[2k]` if it is below `cuts[k]`, and to `outcomes[2k + 1]` otherwise.
    """

    def __init__(self, batch: Batch, chains: list[Array]) -> None:
        widths = [int(np.count_nonzero(chain, axis=1).max()) for chain in chains]
        cuts, outcomes = [], []
        for chain, width in zip(chains, widths, strict=True):
            own_cuts, own_outcomes = zip(*(_alias_row(row, width) for row in chain), strict=True)
            cuts.append(np.array(own_cuts) + np.arange(width) * _ONE)
            outcomes.append(np.array(own_outcomes))
        self._width = batch.by_row(widths)
        self._cuts, self._offsets = batch.stack(cuts)
        self._outcomes, _ = batch.stack(outcomes)

    def toss(self, bits: Array) -> tuple[Array, Array]:
        """A cell and a point in it, from 32 random bits. Those are overwritten."""
        bits *= self._width
        return bits >> 32, bits

    def step(self, row: Any, cell: Any, point: Any) -> Any:
        entry = row * self._width
        entry += cell
        if self._offsets is not None:
            entry += self._offsets
        beyond = point >= self._cuts(entry)
        entry += entry
        entry += beyond
        return self._outcomes(entry)


def _alias_row(row: Array, width: int) -> tuple[Array, Array]:
    states = np.argsort(-row, kind="stable")[:width]
    mass = (row[states] * width).tolist()
    cut, other = [1.0] * width, [0] * width
    light = [k for k in range(width) if mass[k] < 1]
    heavy = [k for k in range(width) if mass[k] >= 1]
    while light and heavy:
        k, donor = light.pop(), heavy[-1]
        cut[k], other[k] = mass[k], donor
        mass[donor] -= 1 - mass[k]
        if mass[donor] < 1:
            light.append(heavy.pop())
    cuts = np.round(np.array(cut) * _ONE).astype(np.int64)
    return cuts, np.column_stack([states, states[other]]).ravel().astype(np.int64)

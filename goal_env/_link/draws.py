"""What chance decides in a link's slot, from the draws of `_core/probability.py`."""

from collections.abc import Sequence
from functools import cached_property
from typing import TypeAlias

import numpy as np

from goal_env._core.draws import Draws, random_bits
from goal_env._core.state import State
from goal_env._link.batch import LinkBatch
from goal_env._link.scenario import channel_of
from goal_env._support.types import Array, PerCopy

#: The next channel state, whether a packet would get through, the next source, and the harvest.
Events: TypeAlias = tuple[PerCopy, PerCopy, PerCopy, PerCopy]

_SECOND_STREAM = np.uint64(0xD1B54A32D192ED03)  # This sets a key apart for the optional parts.
_SPARE_STREAM = np.uint64(0x8CB92BA72F3D8DD7)
_ONE = 2**32


class LinkChance:
    """What chance decides in a link's slot: the channel, the source's step and the harvest."""

    def __init__(self, batch: LinkBatch) -> None:
        links, channels = batch.links, [channel_of(link) for link in batch.links]
        self._source = AliasTable(batch, [link.transition for link in links])
        self._channel = None
        if batch.first.channel is not None:
            self._channel = AliasTable(batch, [channel.transition for channel in channels])
        self._meets_next_channel = channels[0].known == "last"
        success = [np.round(channel.success_prob * _ONE).astype(np.int64) for channel in channels]
        self._success_by_channel = batch.look_up(success)
        self._success = batch.per_row([int(by_channel[0]) for by_channel in success])
        self._success_cuts = np.unique(np.concatenate([[0], *success]))
        self._harvest = None
        if batteries := [link.battery for link in links if link.battery]:
            self._harvest = batch.per_row([round(b.harvest_prob * _ONE) for b in batteries])

    def draws(self, keys: Array) -> Draws:
        """Return the draws for each key. They do not depend on the state, so can be made ahead."""
        high, packet = random_bits(keys)
        draws = (packet, *self._source.draws(high))
        if self._channel is None and self._harvest is None:
            return draws
        high, harvest = random_bits(keys ^ _SECOND_STREAM)
        return (*draws, harvest, *(self._channel.draws(high) if self._channel else ()))

    def rounded(self, draws: Draws) -> Draws:
        """Lower each draw to the least that means the same in every state, so that cases recur."""
        packet, cell, point, *others = draws
        rounded = [_lowered(packet, self._success_cuts), cell, self._source.rounded(point)]
        if others:
            rounded.append(_lowered(others[0], np.array([0, self._harvest or 0])))
        if self._channel is not None:
            rounded += [others[1], self._channel.rounded(others[2])]
        return tuple(rounded)

    def events(self, state: State, draws: Draws) -> Events:
        """Return what these draws mean in this state."""
        next_channel, success = 0, self._success
        if self._channel is not None:
            next_channel = self._channel.step(state.channel, draws[4], draws[5])
            met = next_channel if self._meets_next_channel else state.channel
            success = self._success_by_channel(met)
        harvest = 0 if self._harvest is None else draws[3] < self._harvest
        next_source = self._source.step(state.source, draws[1], draws[2])
        return next_channel, draws[0] < success, next_source, harvest


def _lowered(draws: Array, cuts: Array) -> Array:
    """Lower each draw to the nearest of the sorted cuts, of which the first is 0."""
    return cuts[cuts.searchsorted(draws, "right") - 1]


def spare_uniform(keys: Array) -> Array:
    """Return for each key a uniform number that no slot uses, and so shifts no other draw."""
    return random_bits(keys ^ _SPARE_STREAM)[1] / _ONE


class AliasTable:
    """Walker's alias tables for a Markov chain, with which a step costs the same at any size.

    Each row has `width` cells, which lie side by side on a line. A point of that line in cell k
    leads to `outcomes[2k]` if it is below `cuts[k]`, and to `outcomes[2k + 1]` otherwise.
    """

    def __init__(self, batch: LinkBatch, chains: Sequence[Array]) -> None:
        widths = [int(np.count_nonzero(chain, axis=1).max()) for chain in chains]
        cuts, outcomes = [], []
        for chain, width in zip(chains, widths, strict=True):
            own_cuts, own_outcomes = zip(*(_alias_row(row, width) for row in chain), strict=True)
            cuts.append(np.array(own_cuts) + np.arange(width) * _ONE)
            outcomes.append(np.array(own_outcomes))
        self._cuts_by_link, self._width = cuts, batch.per_row(widths)
        self._cuts, self._outcomes = batch.look_up(cuts), batch.look_up(outcomes)

    def draws(self, bits: Array) -> tuple[Array, Array]:
        """Turn 32 random bits, which are overwritten, into a cell and a point in it."""
        bits *= self._width
        return bits >> 32, bits

    def rounded(self, points: Array) -> Array:
        """Lower each point to the least that leads to the same states."""
        return _lowered(points, self._distinct_cuts)

    @cached_property
    def _distinct_cuts(self) -> Array:
        return np.unique(np.concatenate([[0], *self._cuts_by_link], axis=None))

    def step(self, row: PerCopy, cell: PerCopy, point: PerCopy) -> PerCopy:
        """Return the state that follows `row`."""
        entry = row * self._width
        entry += cell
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

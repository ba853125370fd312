"""A network's actions, which have an integer for each link."""

import numpy as np
from gymnasium import Space, spaces
from numpy.typing import ArrayLike

from goal_env._core.actions import Actions, NotOnePerRow, as_integers, as_numbers
from goal_env._errors import InputError, unknown
from goal_env._network.network import Network
from goal_env._text import counted
from goal_env._types import Array

NETWORK_ACTIONS = ("discrete", "scores")


class NetworkActions(Actions):
    """Either an index, where 0 is silence and i + 1 sends on link i, or a score for each link.

    `form` is "discrete" or "scores"; by default the first for one channel, and the second for more.
    A function may answer with actions of either form, since their shape tells them apart.
    """

    answers_are_probabilities = False

    def __init__(self, network: Network, form: str | None = None) -> None:
        self._links, self._channels = network.n_links, network.channels
        if form is None:
            form = "discrete" if network.channels == 1 else "scores"
        if form not in NETWORK_ACTIONS:
            raise unknown("action", form, NETWORK_ACTIONS)
        if form == "discrete" and network.channels > 1:
            raise InputError(
                f'action="discrete" names one sender, but there are {network.channels} channels'
            )
        self._scores = form == "scores"

    def space(self) -> Space[object]:
        links = self._links
        return spaces.Box(-1, 1, (links,)) if self._scores else spaces.Discrete(links + 1)

    def decode(self, given: ArrayLike, count: int) -> Array:
        values = as_numbers(given)
        if not self._scores:
            return self._from_index(values, count)
        if self._links == 1 and values.ndim < 2 and values.size == count:
            values = values.reshape(count, 1)  # One link's score needs no axis.
        return self._from_scores(values, count)

    def encode(self, actions: Array) -> Array:
        return written_as(actions, scores=self._scores)

    def answer(self, given: ArrayLike, count: int) -> Array:
        shape = tuple(np.shape(given))
        if shape == (count, self._links) or (count, shape) == (1, (self._links,)):
            return self._from_scores(as_numbers(given), count)
        if shape in ((count,), (count, 1)) or (count, shape) == (1, ()):
            return self._from_index(as_numbers(given), count)
        raise NotOnePerRow(
            f"for each of the {count} observations in a batch, the policy must return one action "
            f"or {self._links} scores, not an array of shape {shape}"
        )

    def at_random(self, random: np.random.Generator, rates: Array) -> Array:
        scores = random.random((len(rates), self._links))
        is_busy = random.random(len(rates)) < rates
        return highest_positive(scores * is_busy[:, None], self._channels)

    def _from_index(self, values: Array, count: int) -> Array:
        links = self._links
        if values.size != count:
            raise InputError(
                f"expected {counted(count, 'action')} from 0 to {links}, "
                f"not an array of {values.shape}. "
                'For a score for each source, pass action="scores"'
            )
        values = values.reshape(count)
        if (wrong := ~((values >= 0) & (values <= links) & (values == np.floor(values)))).any():
            raise InputError(
                f"an action must be 0 (silent) or 1 to {links} (a source), not {values[wrong][0]}"
            )
        actions = np.zeros((count, links + 1), np.int8)
        actions[np.arange(count), values.astype(int)] = 1
        return actions[:, 1:]

    def _from_scores(self, scores: Array, count: int) -> Array:
        links = self._links
        if scores.shape != (count, links) and (count, scores.shape) != (1, (links,)):
            copies = f" in each of {count} copies" if count > 1 else ""
            raise InputError(
                f"expected a score for each of the {links} sources{copies}, "
                f"not an array of {scores.shape}"
            )
        scores = scores.reshape(count, links)
        if scores.dtype.kind == "f" and np.isnan(scores.min()):
            link = np.argwhere(np.isnan(scores))[0, 1]
            raise InputError(f"the score of source {link} is not a number")
        return highest_positive(scores, self._channels)


def highest_positive(scores: Array, most: int) -> Array:
    """Return the actions that send on the `most` highest positive scores of each row.

    Ties go to the lower index.
    """
    links = scores.shape[-1]
    if most >= links:
        return as_integers(scores > 0)
    if most == 1:
        return as_integers((np.arange(links) == scores.argmax(axis=-1)[..., None]) & (scores > 0))
    ordered = np.sort(scores, axis=-1)  # NumPy sorts about as quickly as it partitions.
    last = ordered[..., -most, None]
    chosen = (scores >= last) & (scores > 0)
    if ((ordered[..., -most - 1, None] == last) & (last > 0)).any():
        tied, places = scores == last, most - (scores > last).sum(axis=-1, keepdims=True)
        chosen &= ~tied | (tied.cumsum(axis=-1) <= places)
    return as_integers(chosen)


def written_as(actions: Array, *, scores: bool) -> Array:
    """Write a network's actions as scores, or else as the index of the one link that sends."""
    if scores:
        return np.where(actions, np.float32(1), np.float32(-1))
    return np.asarray((actions.argmax(axis=-1) + 1) * actions.any(axis=-1))

"""A network's actions, which have an integer for each link."""

import numpy as np
from gymnasium import Space, spaces
from numpy.typing import ArrayLike

from goal_env._core.actions import Actions, NotOnePerRow, as_integers, as_numbers
from goal_env._core.state import State
from goal_env._network.network import Network, layout_of
from goal_env._support.errors import InputError, unknown
from goal_env._support.text import counted
from goal_env._support.types import Array

NETWORK_ACTIONS = ("discrete", "scores", "choices")


class NetworkActions(Actions):
    """An index, where 0 is silence and i + 1 sends on link i; or a score or an action for each.

    `form` is "discrete", "scores" or "choices". By default it is the last if a source has more than
    two actions, and otherwise the first for one channel and the second for more. A function may
    answer with an index or with scores, since their shape tells them apart, unless it must choose.

    Where exactly M must act, the M highest scores do so whatever their signs. If an index or the
    choices name too few, the first of the others take action 1.
    """

    #: How many actions each source has, if they are written as choices.
    _choices: Array | None = None
    answers_are_probabilities = False

    def __init__(self, network: Network, form: str | None = None) -> None:
        self._links, self._channels = network.n_links, network.channels
        self._network, layout = network, layout_of(network)
        if form is None and layout.n_actions > 2:
            form = "choices"
        if form is None:
            form = "discrete" if network.channels == 1 else "scores"
        if form not in NETWORK_ACTIONS:
            raise unknown("action", form, NETWORK_ACTIONS)
        if form == "choices":
            self._choices = layout.per_link([one.problem.n_actions for one in layout.members])
        elif layout.n_actions > 2:
            raise InputError(f'action="{form}" needs {layout.two_actions}: use "choices"')
        if form == "discrete" and network.channels > 1:
            raise InputError(
                f'action="discrete" names one sender, but there are {network.channels} channels'
            )
        self._scores = form == "scores"

    def space(self) -> Space[object]:
        links = self._links
        if self._choices is not None:
            return spaces.MultiDiscrete(self._choices)
        return spaces.Box(-1, 1, (links,)) if self._scores else spaces.Discrete(links + 1)

    def decode(self, given: ArrayLike, count: int) -> Array:
        values = as_numbers(given)
        if self._choices is not None:
            return self._from_choices(values, count, self._choices)
        if not self._scores:
            return self._from_index(values, count)
        if self._links == 1 and values.ndim < 2 and values.size == count:
            values = values.reshape(count, 1)  # One link's score needs no axis.
        return self._from_scores(values, count)

    def encode(self, actions: Array) -> Array:
        if self._choices is not None:
            return super().encode(actions)
        return written_as(actions, scores=self._scores)

    def mask(self, state: State) -> Array:
        """With scores, each source has one flag, which says whether it may act."""
        layout = layout_of(self._network)
        may_act = (
            layout.allowed(state)
            if layout.has_choices
            else np.ones((*layout.shape(state), 1), bool)
        )
        if self._choices is not None:
            exists = np.arange(layout.n_actions) < self._choices[:, None]
            return np.insert(may_act, 0, True, axis=-1)[..., exists]
        if self._scores:
            return may_act[..., 0]
        return np.insert(may_act[..., 0], 0, not self._network.exactly, axis=-1)

    def mask_for_sampling(self, state: State) -> Array | tuple[Array, ...]:
        mask = self.mask(state).astype(np.int8)
        return mask if self._choices is None else tuple(np.split(mask, self._choices.cumsum()[:-1]))

    def answer(self, given: ArrayLike, count: int) -> Array:
        shape = tuple(np.shape(given))
        if shape == (count, self._links) or (count, shape) == (1, (self._links,)):
            if self._choices is not None:
                return self.decode(given, count)
            return self._from_scores(as_numbers(given), count)
        if self._choices is not None:
            raise NotOnePerRow(
                f"for each of the {count} observations in a batch, the policy must return an "
                f"action for each of the {self._links} sources, not an array of shape {shape}"
            )
        if shape in ((count,), (count, 1)) or (count, shape) == (1, ()):
            return self._from_index(as_numbers(given), count)
        raise NotOnePerRow(
            f"for each of the {count} observations in a batch, the policy must return one action "
            f"or {self._links} scores, not an array of shape {shape}"
        )

    def at_random(self, random: np.random.Generator, rates: Array) -> Array:
        scores = random.random((len(rates), self._links))
        is_busy = random.random(len(rates)) < rates
        acts = senders_of(self._network, scores * is_busy[:, None])
        return (
            acts if self._choices is None else acts * random.integers(1, self._choices, acts.shape)
        )

    def _from_choices(self, values: Array, count: int, choices: Array) -> Array:
        """If too many sources act, the lowest win."""
        if values.shape != (count, self._links) and (count, values.shape) != (1, (self._links,)):
            raise InputError(
                f"expected an action for each of the {self._links} sources"
                f"{f' in each of {count} copies' * (count > 1)}, not an array of {values.shape}"
            )
        values = values.reshape(count, self._links)
        if (wrong := ~((values >= 0) & (values < choices) & (values == np.floor(values)))).any():
            link = np.argwhere(wrong)[0, 1]
            raise InputError(
                f"the action of source {link} must be a whole number from 0 to "
                f"{choices[link] - 1}, not {values[wrong][0]}"
            )
        acts = (values > 0).cumsum(axis=1) <= self._channels
        return self._filled(values.astype(np.int64) * acts)

    def _filled(self, actions: Array) -> Array:
        """Give action 1 to the first passive sources, if more must act."""
        if not self._network.exactly:
            return actions
        is_passive, lacking = actions == 0, self._channels - (actions > 0).sum(axis=1)
        return actions + (is_passive & (is_passive.cumsum(axis=1) <= lacking[:, None]))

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
        return self._filled(actions[:, 1:])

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
        return senders_of(self._network, scores)


def senders_of(network: Network, scores: Array) -> Array:
    """Return the actions that a score for each of a network's sources stands for."""
    return highest_scores(scores, network.channels, exactly=network.exactly)


def highest_scores(scores: Array, most: int, *, exactly: bool = False) -> Array:
    """Return the actions that send on the `most` highest scores of each row.

    Only positive ones send, unless `exactly` so many must. Ties go to the lower index.
    """
    links, may_send = scores.shape[-1], (scores > 0) | exactly
    if most >= links:
        return as_integers(may_send)
    if most == 1:
        return as_integers((np.arange(links) == scores.argmax(axis=-1)[..., None]) & may_send)
    ordered = np.sort(scores, axis=-1)  # NumPy sorts about as quickly as it partitions.
    last = ordered[..., -most, None]
    chosen = (scores >= last) & may_send
    if ((ordered[..., -most - 1, None] == last) & ((last > 0) | exactly)).any():
        tied, indices = scores == last, most - (scores > last).sum(axis=-1, keepdims=True)
        chosen &= ~tied | (tied.cumsum(axis=-1) <= indices)
    return as_integers(chosen)


def written_as(actions: Array, *, scores: bool) -> Array:
    """Write a network's actions as scores, or else as the index of the one link that sends."""
    if scores:
        return np.where(actions, np.float32(1), np.float32(-1))
    return np.asarray((actions.argmax(axis=-1) + 1) * actions.any(axis=-1))

"""What the actions that users give mean, and how they are checked.

Inside the package an action is an integer, and action 0 spends nothing. A network's action has one
such integer for each link. Probabilities of actions lie along a last axis.
"""

from abc import ABC, abstractmethod

import numpy as np
from gymnasium import Space, spaces
from numpy.typing import ArrayLike

from goal_env._errors import InputError, shown, unknown
from goal_env._model.network import Network
from goal_env._model.policies import probabilities, rows_of_probabilities, shape_of
from goal_env._text import counted
from goal_env._types import Array, PerCopy

NETWORK_ACTIONS = ("discrete", "scores")
#: The attribute by which an action space names a subclass of ours that overrides `step`. A model is
#: saved with its spaces but without its environment, so only they can tell later.
OWN_STEP = "goal_env_own_step"
TWO_OUTPUTS = (
    "Of a network's two outputs, return .softmax(-1)[..., 1] for logits, and .argmax(-1) for "
    "Q-values or the greedy action"
)
# A link's usual actions are looked up, which is far quicker than checking them.
_INTEGERS = frozenset({int, np.int64, bool})
_LINK_ACTIONS: dict[object, int] = {0: 0, 1: 1}


class NotOnePerRow(InputError):
    """A function's answer to a batch of observations has the wrong shape."""


class Actions(ABC):
    """One way of writing a problem's actions."""

    #: Whether `answer` gives probabilities. If not, it gives actions.
    answers_are_probabilities: bool

    @abstractmethod
    def space(self) -> Space[object]:
        """Return a new Gymnasium space of these actions."""

    @abstractmethod
    def decode(self, given: ArrayLike, count: int) -> Array:
        """Check the actions that a user gives for `count` copies, and return what they mean."""

    def decode_one(self, given: ArrayLike) -> PerCopy:
        """Do the same for a single copy."""
        [action] = self.decode(given, 1)
        return action if action.ndim else int(action)

    def encode(self, actions: Array) -> Array:
        """Write actions as an environment takes them. This is the inverse of `decode`."""
        return np.array(actions, np.int64)

    @abstractmethod
    def answer(self, given: ArrayLike, count: int) -> Array:
        """Check what a user's function returns for `count` observations, and return its meaning."""

    @abstractmethod
    def at_random(self, random: np.random.Generator, rates: Array) -> Array:
        """Draw an action for each copy, which is other than silence with that copy's rate."""


class LinkActions(Actions):
    """0 stays silent and 1 sends. A function answers with the probability of sending."""

    answers_are_probabilities = True

    def space(self) -> Space[object]:
        return spaces.Discrete(2)

    def decode(self, given: ArrayLike, count: int) -> Array:
        values = _as_array(given)
        if values.size != count:
            raise InputError(
                f"expected {counted(count, 'action')} of 0 or 1, not an array of {values.shape}"
            )
        wrong = values = values.reshape(count)
        if values.dtype.kind in "biuf":
            sends = values == 1
            if np.count_nonzero(values) == np.count_nonzero(sends):
                return as_integers(sends)
            wrong = values[values != sends]
        raise InputError(f"an action must be 0 (silent) or 1 (send), not {wrong.tolist()[0]!r}")

    def decode_one(self, given: ArrayLike) -> PerCopy:
        if type(given) in _INTEGERS and given in _LINK_ACTIONS:
            return _LINK_ACTIONS[given]
        return super().decode_one(given)

    def answer(self, given: ArrayLike, count: int) -> Array:
        shape = tuple(np.shape(given))
        if shape not in ((count,), (count, 1)) and (shape, count) != ((), 1):
            hint = f". {TWO_OUTPUTS}" if shape[-1:] == (2,) else ""
            raise NotOnePerRow(
                f"the policy must return one send probability for each of the {count} "
                f"observations in a batch, not an array of shape {shape}{hint}"
            )
        return by_action(probabilities("what the policy returns", given).reshape(count))

    def at_random(self, random: np.random.Generator, rates: Array) -> Array:
        return as_integers(random.random(len(rates)) < rates)


class ModelActions(Actions):
    """They are numbered from 0. A function answers with actions, or with rows of probabilities."""

    answers_are_probabilities = True

    def __init__(self, count: int) -> None:
        self._count = count

    def space(self) -> Space[object]:
        return spaces.Discrete(self._count)

    def decode(self, given: ArrayLike, count: int) -> Array:
        values, last = _as_numbers(given), self._count - 1
        if values.size != count:
            raise InputError(
                f"expected {counted(count, 'action')} from 0 to {last}, "
                f"not an array of {values.shape}"
            )
        values = values.reshape(count)
        if values.dtype.kind == "f" or values.min() < 0 or values.max() > last:
            is_wrong = ~((values >= 0) & (values <= last) & (values == np.floor(values)))
            if is_wrong.any():
                raise InputError(
                    f"an action must be a whole number from 0 to {last}, not {values[is_wrong][0]}"
                )
        return values.astype(np.int64, copy=False)

    def decode_one(self, given: ArrayLike) -> PerCopy:
        if type(given) in _INTEGERS and 0 <= (action := int(given)) < self._count:  # type: ignore[arg-type]
            return action
        return super().decode_one(given)

    def answer(self, given: ArrayLike, count: int) -> Array:
        shape = shape_of(given)
        if shape in ((count,), (count, 1)) or (count, shape) == (1, ()):
            return np.eye(self._count)[self.decode(given, count)]
        if shape == (count, self._count) or (count, shape) == (1, (self._count,)):
            return rows_of_probabilities("what the policy returns", given).reshape(count, -1)
        raise NotOnePerRow(
            f"for each of the {count} observations in a batch, the policy must return one action "
            f"or {self._count} probabilities, not an array of shape {shape}"
        )

    def at_random(self, random: np.random.Generator, rates: Array) -> Array:
        others = random.integers(min(self._count - 1, 1), self._count, len(rates))
        return others * (random.random(len(rates)) < rates)


class NetworkActions(Actions):
    """Either an index, where 0 is silence and i + 1 sends on link i, or a score for each link.

    `kind` is "discrete" or "scores"; by default the first for one channel, and the second for more.
    A function may answer with actions of either kind, since their shape tells them apart.
    """

    answers_are_probabilities = False

    def __init__(self, network: Network, kind: str | None = None) -> None:
        self._links, self._channels = network.n_links, network.channels
        if kind is None:
            kind = "discrete" if network.channels == 1 else "scores"
        if kind not in NETWORK_ACTIONS:
            raise unknown("action", kind, NETWORK_ACTIONS)
        if kind == "discrete" and network.channels > 1:
            raise InputError(
                f'action="discrete" names one sender, but there are {network.channels} channels'
            )
        self._scores = kind == "scores"

    def space(self) -> Space[object]:
        links = self._links
        return spaces.Box(-1, 1, (links,)) if self._scores else spaces.Discrete(links + 1)

    def decode(self, given: ArrayLike, count: int) -> Array:
        values = _as_numbers(given)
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
            return self._from_scores(_as_numbers(given), count)
        if shape in ((count,), (count, 1)) or (count, shape) == (1, ()):
            return self._from_index(_as_numbers(given), count)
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


def as_integers(sends: Array) -> Array:
    """Return flags as the actions 0 and 1, without a copy."""
    return sends.view(np.int8)


def by_action(send: Array) -> Array:
    """Turn probabilities of sending into those of a link's two actions."""
    both = np.empty((*send.shape, 2))
    both[..., 0], both[..., 1] = 1 - send, send
    return both


def drawn(chances: Array, uniform: PerCopy) -> PerCopy:
    """Turn uniform numbers into actions with these probabilities. Low numbers give high actions."""
    if chances.shape[-1] == 2:
        return (uniform < chances[..., 1]) * 1
    return (np.asarray(uniform)[..., None] < chances[..., :0:-1].cumsum(axis=-1)).sum(axis=-1)


def _as_array(given: ArrayLike) -> Array:
    try:
        return np.asarray(given)
    except ValueError:  # Its rows are of different lengths.
        return np.asarray(None)


def _as_numbers(given: ArrayLike) -> Array:
    if hasattr(given, "detach"):  # It is a torch tensor.
        given = given.detach().cpu().numpy()
    if (values := _as_array(given)).dtype.kind not in "biuf":
        raise InputError(f"an action must be made of numbers, not {shown(given)}")
    return values

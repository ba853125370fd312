"""A network's slot on random draws: a choice of senders, and then each link's own slot."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from goal_env._errors import InputError, real
from goal_env._model.batches import Batch, structure_of
from goal_env._model.chance import STRIDE, Chance
from goal_env._model.dynamics import Dynamics, first_state, next_queue, queue_samples
from goal_env._model.network import Links
from goal_env._model.runs import FREE, Price
from goal_env._model.scenario import channel_of
from goal_env._model.state import State, select
from goal_env._types import Array


def network_queue_limit(network: Links, queue_limit: float | None, training: bool = False) -> float:
    if queue_limit is None:
        return queue_samples(training) * network._dearest_slot
    return real("queue_limit", queue_limit, float(network._sample_costs.max()))


def highest_positive(scores: Array, most: int) -> Array:
    """In each row, a mask of the `most` highest positive scores. Ties go to the lower index."""
    links = scores.shape[-1]
    if most >= links:
        return scores > 0
    if most == 1:
        return (np.arange(links) == scores.argmax(axis=-1)[..., None]) & (scores > 0)
    ordered = np.sort(scores, axis=-1)  # NumPy sorts about as quickly as it partitions
    last = ordered[..., -most, None]
    chosen = (scores >= last) & (scores > 0)
    if ((ordered[..., -most - 1, None] == last) & (last > 0)).any():
        tied, places = scores == last, most - (scores > last).sum(axis=-1, keepdims=True)
        chosen &= ~tied | (tied.cumsum(axis=-1) <= places)
    return chosen


def senders_of_index(actions: Any, count: int, network: Links) -> Array:
    """`count` actions of the kind in which 0 is silence and i + 1 sends source i."""
    values, links = _numbers(actions), network.n_links
    if values.size != count:
        raise InputError(
            f"expected {count} action(s) from 0 to {links}, not an array of {values.shape}. "
            'For a score for each source, pass action="scores"'
        )
    values = values.reshape(count)
    if (wrong := ~((values >= 0) & (values <= links) & (values == np.floor(values)))).any():
        raise InputError(
            f"an action must be 0 (silent) or 1 to {links} (a source), not {values[wrong][0]}"
        )
    senders = np.zeros((count, links + 1), bool)
    senders[np.arange(count), values.astype(int)] = True
    return senders[:, 1:]


def senders_of_scores(actions: Any, count: int, network: Links) -> Array:
    scores, links = _numbers(actions), network.n_links
    if scores.shape != (count, links) and (count, scores.shape) != (1, (links,)):
        raise InputError(
            f"expected a score for each of the {links} sources"
            + f" in each of {count} copies" * (count > 1)
            + f", not an array of {scores.shape}"
        )
    scores = scores.reshape(count, links)
    if scores.dtype.kind == "f" and np.isnan(scores.min()):
        raise InputError(
            f"the score of source {np.argwhere(np.isnan(scores))[0, 1]} is not a number"
        )
    return highest_positive(scores, network.channels)


def as_actions(senders: Array, *, scores: bool) -> Array:
    """The inverse of the two functions above."""
    if scores:
        return np.where(senders, np.float32(1), np.float32(-1))
    return np.asarray((senders.argmax(axis=-1) + 1) * senders.any(axis=-1))


def _numbers(actions: Any) -> Array:
    if hasattr(actions, "detach"):  # a torch tensor
        actions = actions.detach().cpu().numpy()
    try:
        values = np.asarray(actions)
    except ValueError:
        values = np.asarray(None)
    if values.dtype.kind not in "biuf":
        raise InputError(f"an action must be made of numbers, not {actions!r:.60}")
    return values


class _Group:
    """The links that have one structure, in every copy, as one flat batch."""

    def __init__(self, network: Links, kinds: list[int], count: int) -> None:
        links = list(network._kinds)
        columns = np.flatnonzero(np.isin(network._kind_of, kinds))
        own_kinds = np.searchsorted(kinds, network._kind_of[columns])
        batch = Batch([links[kind] for kind in kinds], np.tile(own_kinds, count))
        self.chance, self.dynamics, self.names = (
            Chance(batch),
            Dynamics(batch),
            batch.first._space.names,
        )
        adjacent = columns[-1] - columns[0] + 1 == len(columns)
        self.columns: Any = slice(columns[0], columns[-1] + 1) if adjacent else columns

    def step(self, state: State, send: Array, keys: Array) -> dict[str, Array]:
        """The parts of the next state, and what the slot did."""

        def own(values: Array) -> Array:
            return values[:, self.columns].ravel()

        before = State(**{name: own(getattr(state, name)) for name in self.names})
        outcome = self.chance.outcome(before, self.chance.coins(own(keys)))
        middle, sent, delivered = self.dynamics.transmit(before, own(send), *outcome[:2])
        after, charge, wrong = self.dynamics.advance(middle, *outcome[2:])
        found = {"sent": sent, "delivered": delivered, "charge": charge, "wrong": wrong}
        found |= {name: getattr(after, name) for name in self.names}
        return {name: values.reshape(len(send), -1) for name, values in found.items()}


class NetworkRuns:
    """Copies of a network. Each part of the state is indexed [copy, link]."""

    def __init__(self, network: Links, count: int, queue_limit: float, price: Price = FREE) -> None:
        self._network, self._limit, self._price = network, queue_limit, price
        by_structure: dict[Any, list[int]] = {}
        for kind, link in enumerate(network._kinds):
            by_structure.setdefault(structure_of(link), []).append(kind)
        self._groups = [_Group(network, kinds, count) for kinds in by_structure.values()]
        shape = count, len(network._kind_of)
        self.state = State(**{name: np.zeros(shape, np.int64) for name in network._sizes})
        self.queue, self.keys = np.zeros(count), np.zeros(shape, np.uint64)
        self._ones = np.ones(shape[1])
        order = np.argsort(network._kind_of, kind="stable")
        self._columns = np.split(order, np.cumsum(list(network._kinds.values()))[:-1])

    def restart(
        self, copies: Any, randoms: Sequence[np.random.Generator], chosen: Mapping[str, Any]
    ) -> None:
        """Restart the rows `copies`, each from its generator. `chosen` is as for a link."""
        links = self._network.n_links
        coins = np.array([random.random((2, links)) for random in randoms])
        parts = np.zeros((len(State._fields), len(randoms), links), np.int64)
        for link, columns in zip(self._network._kinds, self._columns, strict=True):
            source, channel = (
                np.cumsum(law)[:-1].searchsorted(coins[:, k, columns], "right")
                for k, law in enumerate((link.stationary, channel_of(link).stationary))
            )
            for part, values in zip(parts, first_state(link, source, channel), strict=True):
                part[:, columns] = values
        if "source" in chosen:
            chosen = {"estimate": chosen["source"], **chosen}
        state = State(*parts)._replace(**{key: chosen[key] for key in chosen if key != "queue"})
        self.put(copies, state, chosen.get("queue", 0.0))
        self.rekey(copies, randoms)

    def rekey(self, copies: Any, randoms: Sequence[np.random.Generator]) -> None:
        links = self._network.n_links
        self.keys[copies] = [random.bit_generator.random_raw(links) for random in randoms]

    def put(self, copies: Any, state: State, queue: Any) -> None:
        parts = {name: getattr(self.state, name).copy() for name in self._network._sizes}
        for name, part in parts.items():
            part[copies] = getattr(state, name)
        self.state, self.queue = State(**parts), self.queue.copy()
        self.queue[copies] = queue

    def step(self, send: Array) -> tuple[Array, dict[str, Any]]:
        """`send` marks the senders, which must be no more than the channels."""
        network, slot = self._network, self._link_slots(send)
        self.keys += STRIDE
        self.state = State(**{name: slot[name] for name in network._sizes})
        spent, charge = _row_sums(slot["sent"] * network._sample_costs), _row_sums(slot["charge"])
        multiplier = self._price.fixed + self._price.slope * self.queue
        reward = multiplier * ((network.budget or 0.0) - spent) - charge
        if network.budget is not None:
            self.queue = np.minimum(next_queue(self.queue, spent, network.budget), self._limit)
        return reward, {
            "actuation_cost": charge,
            "cost": spent,
            "multiplier": multiplier,
            "reconstruction_error": slot["wrong"] @ self._ones,
            "delivered": slot["delivered"] @ self._ones,
            "actuation_costs": slot["charge"],
        }

    def _link_slots(self, send: Array) -> dict[str, Array]:
        if len(self._groups) == 1:
            return self._groups[0].step(self.state, send, self.keys)
        slot: dict[str, Array] = {}
        for group in self._groups:
            for name, values in group.step(self.state, send, self.keys).items():
                if name not in slot:
                    slot[name] = np.zeros(send.shape, values.dtype)
                slot[name][:, group.columns] = values
        return slot


def _row_sums(values: Array) -> Array:
    """Quicker than `sum` on short rows. Unlike a product, it rounds alike in any size of batch."""
    return np.einsum("ij->i", values)


class NetworkRun:
    """One copy, whose state has an entry for each link."""

    def __init__(self, network: Links, queue_limit: float, price: Price = FREE) -> None:
        self._runs = NetworkRuns(network, 1, queue_limit, price)

    @property
    def state(self) -> State:
        return select(self._runs.state, 0)

    @property
    def queue(self) -> float:
        return float(self._runs.queue[0])

    def restart(self, random: np.random.Generator, chosen: Mapping[str, Any]) -> None:
        self._runs.restart(slice(None), [random], chosen)

    def put(self, state: State, queue: float) -> None:
        self._runs.put(0, state, queue)

    def rekey(self, random: np.random.Generator) -> None:
        self._runs.rekey(slice(None), [random])

    def step(self, send: Array) -> tuple[float, dict[str, Any]]:
        reward, info = self._runs.step(np.reshape(send, (1, -1)))
        first = {key: float(v[0]) if v.ndim == 1 else v[0] for key, v in info.items()}
        return float(reward[0]), first

"""The slot run on random draws, with the queue Z and its price: for one link, or many copies."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from goal_env._errors import InputError
from goal_env._model.chance import STRIDE, Chance
from goal_env._model.dynamics import Dynamics, first_state, next_queue
from goal_env._model.scenario import Scenario
from goal_env._model.state import State
from goal_env._types import Array

INFO_KEYS = ("actuation_cost", "cost", "multiplier", "reconstruction_error", "delivered")
_BLOCK = 250  # slots that a single run draws at a time
_OFFSETS = np.arange(_BLOCK, dtype=np.uint64)[::-1] * STRIDE


class Price(NamedTuple):
    """λ = `fixed` + `slope` · Z."""

    fixed: float = 0.0
    slope: float = 0.0


FREE = Price()


def new_key(random: np.random.Generator) -> int:
    return int(random.bit_generator.random_raw())


class _Runner:
    state: State
    queue: Any

    def __init__(self, scenario: Scenario, queue_limit: float, price: Price, batched: bool) -> None:
        self._scenario, self._limit, self._price = scenario, queue_limit, price
        self._chance = Chance(scenario, batched=batched)
        self._dynamics = Dynamics(scenario, batched=batched)
        self._sample_cost, self._budget = scenario.sample_cost, scenario.budget
        self._least: Any = np.minimum if batched else min
        self._sources = np.cumsum(scenario.stationary)[:-1]
        self._channels = np.cumsum(scenario.channel.stationary if scenario.channel else [1])[:-1]

    def _draw_start(self, random: np.random.Generator) -> tuple[float, int, float]:
        """A coin for the source, the key, and a coin for the channel, if it has states."""
        return random.random(), new_key(random), random.random() if len(self._channels) else 0.0

    def _start(self, source_coin: Any, channel_coin: Any, chosen: Mapping[str, Any]) -> State:
        source = self._sources.searchsorted(source_coin, "right")
        channel = self._channels.searchsorted(channel_coin, "right")
        state = first_state(self._scenario, chosen.get("source", source), channel)
        return state._replace(**{key: chosen[key] for key in chosen if key != "queue"})

    def _slot(self, send: Any, coins: tuple[Any, ...]) -> tuple[Any, dict[str, Any]]:
        """Advance, and return the reward and its parts."""
        state, queue, dynamics = self.state, self.queue, self._dynamics
        next_channel, gets_through, next_source, harvest = self._chance.outcome(state, coins)
        middle, sent, delivered = dynamics.transmit(state, send, next_channel, gets_through)
        self.state, charge, wrong = dynamics.advance(middle, next_source, harvest)
        spent = sent * self._sample_cost
        fixed, slope = self._price
        multiplier = fixed + slope * queue
        self.queue = self._least(next_queue(queue, spent, self._budget), self._limit)
        return multiplier * (self._budget - spent) - charge, {
            "actuation_cost": charge,
            "cost": spent,
            "multiplier": multiplier,
            "reconstruction_error": wrong * 1.0,
            "delivered": delivered * 1.0,
        }


class Run(_Runner):
    """One link, in Python numbers."""

    def __init__(self, scenario: Scenario, queue_limit: float, price: Price = FREE) -> None:
        super().__init__(scenario, queue_limit, price, batched=False)
        self._coins: list[tuple[int, ...]] = []

    def restart(self, random: np.random.Generator, chosen: Mapping[str, Any]) -> None:
        """`chosen` sets parts of the state, or the queue. The draws are the same without it."""
        source_coin, key, channel_coin = self._draw_start(random)
        self.state = State(*map(int, self._start(source_coin, channel_coin, chosen)))
        self.queue = chosen.get("queue", 0.0)
        self.rekey(key)

    def rekey(self, key: int) -> None:
        """Give the run another future."""
        self._key, self._coins = key, []

    def step(self, send: bool) -> tuple[Any, dict[str, Any]]:
        if not self._coins:
            coins = self._chance.coins(_OFFSETS + np.uint64(self._key))
            self._coins = list(zip(*(part.tolist() for part in coins), strict=True))
            self._key = (self._key + _BLOCK * int(STRIDE)) % 2**64
        return self._slot(send, self._coins.pop())


class Runs(_Runner):
    """Copies of a link, in arrays. Each follows the `Run` that has its generator."""

    def __init__(
        self, scenario: Scenario, count: int, queue_limit: float, price: Price = FREE
    ) -> None:
        super().__init__(scenario, queue_limit, price, batched=True)
        space = scenario._space
        self.state = space.join(np.zeros((len(space.names), count), np.int64))
        self.queue, self.keys = np.zeros(count), np.zeros(count, np.uint64)

    def restart(
        self, copies: Any, randoms: Sequence[np.random.Generator], chosen: Mapping[str, Any]
    ) -> None:
        """Restart the rows `copies`, each from its generator."""
        source_coins, keys, channel_coins = zip(*map(self._draw_start, randoms), strict=True)
        self.put(copies, self._start(source_coins, channel_coins, chosen), chosen.get("queue", 0.0))
        self.keys[copies] = np.array(keys, np.uint64)

    def put(self, copies: Any, state: State, queue: Any) -> None:
        space = self._scenario._space
        parts = [part.copy() for part in space.parts(self.state)]  # others may hold the old ones
        for part, values in zip(parts, space.parts(state), strict=True):
            part[copies] = values
        self.state, self.queue = space.join(parts), self.queue.copy()
        self.queue[copies] = queue

    def step(self, send: Array) -> tuple[Any, dict[str, Any]]:
        coins = self._chance.coins(self.keys)
        self.keys += STRIDE
        return self._slot(send, coins)


def checked_actions(actions: Any, count: int) -> Any:
    """`count` actions as booleans."""
    try:
        values = np.asarray(actions)
    except ValueError:
        values = np.asarray(None)
    if values.size != count:
        raise InputError(f"expected {count} action(s) of 0 or 1, not an array of {values.shape}")
    values = values.reshape(count)
    wrong = values
    if values.dtype.kind in "biuf":
        send = values == 1
        if np.count_nonzero(values) == np.count_nonzero(send):
            return send
        wrong = values[values != send]
    raise InputError(f"an action must be 0 (silent) or 1 (send), not {wrong.tolist()[0]!r}")

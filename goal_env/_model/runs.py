"""The slot run on random draws, with the queue Z and its price: for one link, or many copies."""

import operator
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from goal_env._errors import InputError
from goal_env._model.batches import Batch
from goal_env._model.chance import STRIDE, Chance
from goal_env._model.dynamics import Dynamics, first_state, next_queue
from goal_env._model.scenario import Scenario
from goal_env._model.state import State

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


class _Runner(ABC):
    state: State
    queue: Any

    def __init__(self, scenario: Scenario, queue_limit: float, price: Price, batched: bool) -> None:
        self._scenario, self._limit = scenario, queue_limit
        self._fixed_price, self._price_slope = price
        self._coins: list[tuple[Any, ...]] = []
        batch = Batch([scenario], batched=batched)
        self._chance, self._dynamics, self._least = Chance(batch), Dynamics(batch), batch.minimum
        self._sample_cost, self._budget = scenario.sample_cost, scenario.budget
        self._as_float: Any = operator.methodcaller("astype", float) if batched else float
        self._sources = np.cumsum(scenario.stationary)[:-1]
        self._channels = np.cumsum(scenario.channel.stationary if scenario.channel else [1])[:-1]

    def _start(self, source_coin: Any, channel_coin: Any, chosen: Mapping[str, Any]) -> State:
        source = self._sources.searchsorted(source_coin, "right")
        channel = self._channels.searchsorted(channel_coin, "right")
        state = first_state(self._scenario, chosen.get("source", source), channel)
        return state._replace(**{key: chosen[key] for key in chosen if key != "queue"})

    @abstractmethod
    def _draw_coins(self) -> list[tuple[Any, ...]]:
        """Those of the next slots, the last first. Any that are left over stay in `_coins`."""

    def move_source(self, source: int) -> None:
        """Let the source move there, in a slot in which nothing else happens."""
        self.state = self._dynamics.advance(self.state, 0 * self.state.source + source, 0)[0]

    def step(self, send: Any, recorded: int | None = None) -> tuple[Any, dict[str, Any]]:
        """Advance one slot, and return the reward and its parts. A trace gives the next source."""
        coins = (self._coins or self._draw_coins()).pop()
        state, queue, dynamics = self.state, self.queue, self._dynamics
        next_channel, gets_through, next_source, harvest = self._chance.outcome(state, coins)
        if recorded is not None:
            next_source = 0 * next_source + recorded
        middle, sent, delivered = dynamics.transmit(state, send, next_channel, gets_through)
        self.state, charge, wrong = dynamics.advance(middle, next_source, harvest)
        as_float = self._as_float
        spent = as_float(sent)
        spent *= self._sample_cost
        multiplier = self._price_slope * queue
        if self._fixed_price:
            multiplier += self._fixed_price
        self.queue = self._least(next_queue(queue, spent, self._budget), self._limit)
        reward = self._budget - spent
        reward *= multiplier
        reward -= charge
        return reward, {
            "actuation_cost": charge,
            "cost": spent,
            "multiplier": multiplier,
            "reconstruction_error": as_float(wrong),
            "delivered": as_float(delivered),
        }


class Run(_Runner):
    """One link, in Python numbers."""

    def __init__(self, scenario: Scenario, queue_limit: float, price: Price = FREE) -> None:
        super().__init__(scenario, queue_limit, price, batched=False)

    def restart(self, random: np.random.Generator, chosen: Mapping[str, Any]) -> None:
        """`chosen` sets parts of the state, or the queue. The draws are the same without it."""
        source_coin, key = random.random(), new_key(random)
        channel_coin = random.random() if len(self._channels) else 0.0
        self.state = State(*map(int, self._start(source_coin, channel_coin, chosen)))
        self.queue = chosen.get("queue", 0.0)
        self._key, self._coins = key, []

    def put(self, state: State, queue: float) -> None:
        self.state, self.queue = State(*map(int, state)), float(queue)

    def rekey(self, random: np.random.Generator) -> None:
        """Give the run another future."""
        self._key, self._coins = new_key(random), []

    def _draw_coins(self) -> list[tuple[Any, ...]]:
        coins = self._chance.coins(_OFFSETS + np.uint64(self._key))
        self._coins = list(zip(*(part.tolist() for part in coins), strict=True))
        self._key = (self._key + _BLOCK * int(STRIDE)) % 2**64
        return self._coins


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
        """Restart the rows `copies`, each from its generator, which must be NumPy's default."""
        draws = range(3 if len(self._channels) else 2)
        raws = [random.bit_generator.random_raw for random in randoms]
        bits = np.array([[raw() for raw in raws] for _ in draws], np.uint64)
        coins = (bits >> np.uint64(11)) * 2.0**-53  # what `random.random()` makes of them
        self.put(copies, self._start(coins[0], coins[-1], chosen), chosen.get("queue", 0.0))
        self.keys[copies] = bits[1]

    def rekey(self, copies: Any, randoms: Sequence[np.random.Generator]) -> None:
        self.keys[copies] = np.array(list(map(new_key, randoms)), np.uint64)

    def put(self, copies: Any, state: State, queue: Any) -> None:
        space = self._scenario._space
        parts = [part.copy() for part in space.parts(self.state)]  # others may hold the old ones
        for part, values in zip(parts, space.parts(state), strict=True):
            part[copies] = values
        self.state, self.queue = space.join(parts), self.queue.copy()
        self.queue[copies] = queue

    def _draw_coins(self) -> list[tuple[Any, ...]]:
        coins = self._chance.coins(self.keys)
        self.keys += STRIDE
        return [coins]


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

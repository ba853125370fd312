"""One slot of the model, written once.

A slot has two halves. In `transmit` a packet gets through or not, which leaves the mid-slot state
(X, X̂', Δ⁺, S', B − a). In `advance` the source moves, the age grows, energy arrives, and the slot
is charged. Both are given what chance decided: the environments draw it, the exact chains list
it, and a replay reads the source's part from a trace.

The arithmetic runs on Python numbers for one link and on arrays for a batch.
"""

import array
from typing import Any

import numpy as np

from goal_env._errors import real
from goal_env._model.scenario import Scenario
from goal_env._model.state import State
from goal_env._types import Array

_new = tuple.__new__  # makes a State in half the time that its own constructor takes


def lookup_table(values: Array, *, batched: bool) -> Any:
    """A flat table. Indexing an `array.array` gives Python numbers, which are much the quicker."""
    return values.ravel() if batched else array.array(values.dtype.char, values.tobytes())


class Dynamics:
    """The two halves of a scenario's slot."""

    def __init__(self, scenario: Scenario, *, batched: bool = True) -> None:
        self._n, self._delay = scenario.n_states, scenario.delay
        self._age, self._battery = age, _ = scenario.age, scenario.battery
        self._least: Any = np.minimum if batched else min
        self._costs = lookup_table(scenario.cost, batched=batched)
        # A packet that arrives a slot late may be stale, and then the estimate is still wrong.
        self._delivery_resets_age = age is not None and (age.kind, self._delay) != ("incorrect", 1)
        if age is not None:
            self._penalties = lookup_table(age._weights, batched=batched)
            self._penalties_per_pair = age.cap + 1 if age._weights.ndim == 3 else 0

    def transmit(
        self, state: State, send: Any, next_channel: Any, gets_through: Any
    ) -> tuple[State, Any, Any]:
        """The mid-slot state, whether a packet was sent, and whether it was delivered."""
        source, estimate, age, _, battery = state
        if self._battery is not None:
            send = send & (battery > 0)
            battery = battery - send
        delivered = send & gets_through
        estimate = estimate + delivered * (source - estimate)
        if self._delivery_resets_age:
            age = age - delivered * age
        return _new(State, (source, estimate, age, next_channel, battery)), send, delivered

    def advance(self, middle: State, next_source: Any, harvest: Any) -> tuple[State, Any, Any]:
        """The next state, the slot's charge, and whether the estimate charged for is wrong."""
        source, estimate, age, channel, battery = middle
        charged = next_source if self._delay else source
        pair = charged * self._n + estimate
        charge = self._costs[pair]
        if self._age is not None:
            next_age = self._older(middle, next_source)
            entry = next_age if self._delay else age
            if self._penalties_per_pair:
                entry = entry + pair * self._penalties_per_pair
            charge, age = charge * self._penalties[entry], next_age
        if self._battery is not None:
            battery = self._least(battery + harvest, self._battery.capacity)
        state = _new(State, (next_source, estimate, age, channel, battery))
        return state, charge, charged != estimate

    def _older(self, middle: State, next_source: Any) -> Any:
        assert self._age is not None
        kind, age = self._age.kind, middle.age
        if kind == "consecutive":
            age = age * (next_source == middle.source)
        age = self._least(age + 1, self._age.cap)
        return age if kind == "information" else age * (next_source != middle.estimate)


def first_state(scenario: Scenario, source: Any, channel: Any) -> State:
    """Where a run begins: the estimate right, the age at its least, and the battery full."""
    age = 0 if scenario.age is None else scenario.age._first + 0 * source
    battery = 0 if scenario.battery is None else scenario.battery.capacity + 0 * source
    return State(source, source, age, 0 if scenario.channel is None else channel, battery)


def can_send(scenario: Scenario, state: State) -> Any:
    """Whether asking to send has any effect."""
    return True if scenario.battery is None else state.battery > 0


def checked_queue_limit(scenario: Scenario, queue_limit: float | None) -> float:
    if queue_limit is None:
        return 100 * scenario.sample_cost
    return real("queue_limit", queue_limit, scenario.sample_cost)


def next_queue(queue: Any, spent: Any, budget: float) -> Any:
    """max(Z − c_max, 0) + a·c. What only rounding leaves of Z counts as nothing."""
    left = queue - budget
    return left * (left > 1e-9 * budget) + spent

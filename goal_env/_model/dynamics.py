"""One slot of the model, written once.

A slot has two halves. In `transmit` a packet gets through or not, which leaves the mid-slot state
(X, X̂', Δ⁺, S', B − a). In `advance` the source moves, the age grows, energy arrives, and the slot
is charged. Both are given what chance decided: the environments draw it, the exact chains list
it, and a replay reads the source's part from a trace.

The arithmetic runs on Python numbers for one link and on arrays for a batch.
"""

from typing import Any

from goal_env._errors import real
from goal_env._model.batches import Batch
from goal_env._model.scenario import Scenario
from goal_env._model.state import State

#: Laid out as a `State`. A bare tuple is quicker to make and to take apart.
MidSlot = tuple[Any, Any, Any, Any, Any]
_new = tuple.__new__  # makes a State in half the time that its own constructor takes


class Dynamics:
    """The two halves of a link's slot."""

    def __init__(self, batch: Batch) -> None:
        self._delay, age = batch.first.delay, batch.first.age
        self._n, self._least = batch.each(lambda link: link.n_states), batch.minimum
        self._costs, self._cost_offsets = batch.stack([link.cost for link in batch.links])
        self._age_kind, self._has_battery = age and age.kind, batch.first.battery is not None
        # A packet that arrives a slot late may be stale, and then the estimate is still wrong.
        self._delivery_resets_age = age is not None and (age.kind, self._delay) != ("incorrect", 1)
        if age is not None:
            self._cap, self._by_pair = batch.each(lambda link: link.age.cap), age._weights.ndim == 3
            weights = [link.age._weights for link in batch.links if link.age]
            self._penalties, self._penalty_offsets = batch.stack(weights)
        if self._has_battery:
            self._capacity = batch.each(lambda link: link.battery.capacity)

    def transmit(
        self, state: State, send: Any, next_channel: Any, gets_through: Any
    ) -> tuple[MidSlot, Any, Any]:
        """The mid-slot state, whether a packet was sent, and whether it was delivered."""
        source, estimate, age, _, battery = state
        if self._has_battery:
            send = send & (battery > 0)
            battery = battery - send
        delivered = send & gets_through
        estimate = estimate + delivered * (source - estimate)
        if self._delivery_resets_age:
            age = age - delivered * age
        return (source, estimate, age, next_channel, battery), send, delivered

    def advance(self, middle: MidSlot, next_source: Any, harvest: Any) -> tuple[State, Any, Any]:
        """The next state, the slot's charge, and whether the estimate charged for is wrong."""
        source, estimate, age, channel, battery = middle
        charged = next_source if self._delay else source
        pair = charged * self._n
        pair += estimate
        charge = self._costs(pair if self._cost_offsets is None else pair + self._cost_offsets)
        if self._age_kind:
            next_age = self._older(age, next_source == source, next_source != estimate)
            entry = next_age if self._delay else age
            if self._by_pair:
                entry = entry + pair * (self._cap + 1)
            if self._penalty_offsets is not None:
                entry = entry + self._penalty_offsets
            charge, age = charge * self._penalties(entry), next_age
        if self._has_battery:
            battery = self._least(battery + harvest, self._capacity)
        state = _new(State, (next_source, estimate, age, channel, battery))
        return state, charge, charged != estimate

    def _older(self, age: Any, stayed: Any, wrong: Any) -> Any:
        """Δ', given whether the source stayed where it was and the estimate is now wrong."""
        if self._age_kind == "consecutive":
            age = age * stayed
        age = self._least(age + 1, self._cap)
        return age if self._age_kind == "information" else age * wrong


def first_state(scenario: Scenario, source: Any, channel: Any) -> State:
    """Where a run begins: the estimate right, the age at its least, and the battery full."""
    age = 0 if scenario.age is None else scenario.age._first + 0 * source
    battery = 0 if scenario.battery is None else scenario.battery.capacity + 0 * source
    return State(source, source, age, 0 if scenario.channel is None else channel, battery)


def can_send(scenario: Scenario, state: State) -> Any:
    """Whether asking to send has any effect."""
    return True if scenario.battery is None else state.battery > 0


def queue_samples(training: bool) -> int:
    """The queue's default limit, in samples. For training it is long, so the price moves slowly."""
    return 400 if training else 100


def checked_queue_limit(
    scenario: Scenario, queue_limit: float | None, training: bool = False
) -> float:
    """`training` is for `for_training=True`, and for its observation wherever that is used."""
    if queue_limit is None:
        return queue_samples(training) * scenario.sample_cost
    return real("queue_limit", queue_limit, scenario.sample_cost)


def next_queue(queue: Any, spent: Any, budget: float) -> Any:
    """max(Z − c_max, 0) + a·c. What only rounding leaves of Z counts as nothing."""
    left = queue - budget
    left *= left > 1e-9 * budget
    return left + spent

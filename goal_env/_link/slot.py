"""One slot of a link, as the environments, the simulations and the listed chains all play it.

A slot has two halves. In `transmit` a packet is delivered or not, which leaves the *mid-slot
state*. In `advance` the source moves, the age grows, energy arrives, and the cost is paid. Both are
told what chance decided: the environments draw that, `kernel.py` lists every case for the solvers,
and a replay reads the source's part from a log. A link without parts may be too large to list, so
`costs.py` and `plain_mdp.py` restate its slot in closed form: change those with this.

The arithmetic runs on Python numbers for one copy and on arrays for a batch, so it has no branch
that depends on the state: `a + flag * (b - a)` stands for "b if flag else a".
"""

import functools
from typing import Self, TypeAlias

import numpy as np

from goal_env._core.draws import Draws
from goal_env._core.dynamics import Chosen, Dynamics, Generators, Step
from goal_env._core.state import State
from goal_env._link.batch import LinkBatch
from goal_env._link.draws import LinkChance, spare_uniform
from goal_env._link.parts import least_age, penalty_table
from goal_env._link.scenario import Scenario, channel_of, receiver_of
from goal_env._link.state import LinkState
from goal_env._support.errors import InputError
from goal_env._support.types import Array, PerCopy

#: A link's actions.
SILENT, SEND = 0, 1
#: The fields of a `State`, halfway through a slot. A plain tuple is quicker to make.
MidSlot: TypeAlias = tuple[PerCopy, ...]
_KEPT_OUTCOMES = 4096
_new_state = tuple.__new__  # This takes half the time of State's own constructor.


class LinkSlot:
    """The two halves of a slot, for the links of a batch."""

    def __init__(self, batch: LinkBatch) -> None:
        links, first = batch.links, batch.first
        self._minimum, self._delay = batch.minimum, first.delay
        self._n_states = batch.per_row([link.n_states for link in links])
        self._cost = batch.look_up([link.cost for link in links])
        self._age_kind = first.age.kind if first.age else None
        if ages := [link.age for link in links if link.age]:
            self._cap = batch.per_row([age.cap for age in ages])
            self._penalty = batch.look_up([penalty_table(age) for age in ages])
            self._penalty_is_by_pair = penalty_table(ages[0]).ndim == 3
        # A packet that counts a slot late may be stale, and then the estimate is still wrong.
        self._delivery_resets_age = bool(ages) and (self._age_kind, self._delay) != ("incorrect", 1)
        self._has_battery = first.battery is not None
        if batteries := [link.battery for link in links if link.battery]:
            self._capacity = batch.per_row([battery.capacity for battery in batteries])
        self._keeps_sample = receiver_of(first) is not None
        if receivers := [receiver for link in links if (receiver := receiver_of(link))]:
            self._sample_cap = batch.per_row([receiver.cap for receiver in receivers])
            self._estimates = batch.look_up([receiver.estimates for receiver in receivers])

    def transmit(
        self, state: State, action: PerCopy, next_channel: PerCopy, gets_through: PerCopy
    ) -> tuple[MidSlot, PerCopy, PerCopy]:
        """Return the mid-slot state, whether a packet was sent, and whether it was delivered."""
        source, estimate, age, _, battery, sample, sample_age = state
        sent = action == SEND
        if self._has_battery:
            sent = sent & (battery > 0)
            battery = battery - sent
        delivered = sent & gets_through
        if self._keeps_sample:
            sample = sample + delivered * (source - sample)
            sample_age = sample_age - delivered * sample_age
            estimate = self._estimate(sample, sample_age)
        else:  # The estimate is the last sample itself.
            change = source - estimate
            change *= delivered
            estimate = estimate + change
        if self._delivery_resets_age:
            age = age - delivered * age
        return (source, estimate, age, next_channel, battery, sample, sample_age), sent, delivered

    def advance(
        self, middle: MidSlot, next_source: PerCopy, harvest: PerCopy
    ) -> tuple[State, PerCopy, PerCopy]:
        """Return the next state, the slot's cost, and whether the estimate acted on was wrong."""
        source, estimate, age, channel, battery, sample, sample_age = middle
        next_estimate = estimate
        if self._keeps_sample:
            sample_age = self._minimum(sample_age + 1, self._sample_cap)
            next_estimate = self._estimate(sample, sample_age)
            estimate = next_estimate if self._delay else estimate
        truth = next_source if self._delay else source
        pair = truth * self._n_states
        pair += estimate
        cost = self._cost(pair)
        if self._age_kind:
            next_age = self._next_age(age, next_source == source, next_source != estimate)
            index = next_age if self._delay else age
            if self._penalty_is_by_pair:
                index = index + pair * (self._cap + 1)
            cost, age = cost * self._penalty(index), next_age
        if self._has_battery:
            battery = self._minimum(battery + harvest, self._capacity)
        fields = next_source, next_estimate, age, channel, battery, sample, sample_age
        return _new_state(LinkState, fields), cost, truth != estimate

    def _estimate(self, sample: PerCopy, sample_age: PerCopy) -> PerCopy:
        return self._estimates(sample * (self._sample_cap + 1) + sample_age)

    def _next_age(self, age: PerCopy, source_stayed: PerCopy, is_wrong: PerCopy) -> PerCopy:
        if self._age_kind == "consecutive":
            age = age * source_stayed
        age = self._minimum(age + 1, self._cap)
        return age if self._age_kind == "information" else age * is_wrong


class LinkDynamics(Dynamics):
    """A link's slot on random draws, and its start."""

    def __init__(self, link: Scenario, batched: bool) -> None:
        batch = LinkBatch([link], batched=batched)
        self.halves, self._chance = LinkSlot(batch), LinkChance(batch)
        self.events = self._chance.events
        self._link, self._sample_cost = link, link.sample_cost
        self._as_float, self._batched = _as_floats if batched else float, batched
        if not batched:  # A single copy meets the same few cases often, so their outcomes are kept.
            self.slot = functools.lru_cache(_KEPT_OUTCOMES)(self.slot)  # type: ignore[method-assign]

    def slot(self, state: State, action: PerCopy, draws: Draws) -> Step:
        next_channel, gets_through, next_source, harvest = self.events(state, draws)
        del draws  # A large batch is quicker with less memory in use.
        middle, sent, delivered = self.halves.transmit(state, action, next_channel, gets_through)
        next_state, cost, wrong = self.halves.advance(middle, next_source, harvest)
        as_float = self._as_float
        spent = as_float(sent)
        spent *= self._sample_cost
        details = {"reconstruction_error": as_float(wrong), "delivered": as_float(delivered)}
        return next_state, cost, spent, details

    def blank_details(self) -> dict[str, PerCopy]:
        return {"reconstruction_error": 0.0, "delivered": 0.0}

    def draws(self, keys: Array) -> Draws:
        draws = self._chance.draws(keys)
        return draws if self._batched else self._chance.rounded(draws)

    def start(self, generators: Generators, chosen: Chosen) -> tuple[State, Array]:
        link = self._link
        for_source = np.array([one.random() for one in generators])
        keys = self.new_keys(generators)
        has_states = len(channel_of(link).stationary) > 1
        for_channel = np.array([one.random() for one in generators] if has_states else 0 * keys)
        return with_chosen(
            link, draw_first_state(link, for_source, for_channel), chosen, keys
        ), keys

    def __reduce__(self) -> tuple[type, tuple[Scenario, bool]]:
        return LinkDynamics, (self._link, self._batched)

    def __deepcopy__(self, memo: dict[int, object]) -> Self:
        return self


def _as_floats(flags: Array) -> Array:
    return flags.astype(float)


def first_state(link: Scenario, source: PerCopy, channel: PerCopy) -> State:
    """Return where a run begins: the sample is fresh, the age at its least, the battery full."""
    age = 0 if link.age is None else least_age(link.age) + 0 * source
    battery = 0 if link.battery is None else link.battery.capacity + 0 * source
    state = LinkState(source, source, age, 0 if link.channel is None else channel, battery)
    return with_sample(link, state, source, 0 * source) if receiver_of(link) else state


def with_sample(link: Scenario, state: State, sample: PerCopy, sample_age: PerCopy) -> State:
    """Give a receiver that pulls or guesses this sample, and the estimate that follows from it."""
    receiver = receiver_of(link)
    assert receiver is not None
    estimate = receiver.estimates[sample, sample_age]
    return state._replace(estimate=estimate, sample=sample, sample_age=sample_age)


def draw_first_state(link: Scenario, for_source: Array, for_channel: Array) -> State:
    """Turn uniform numbers into first states.

    Source and channel follow their stationary distributions.
    """
    source = np.cumsum(link.stationary)[:-1].searchsorted(for_source, "right")
    channel = np.cumsum(channel_of(link).stationary)[:-1].searchsorted(for_channel, "right")
    return first_state(link, source, channel)


def with_chosen(link: Scenario, states: State, chosen: Chosen, keys: Array) -> State:
    """Set the chosen fields in every copy. A chosen source is the last sample too, by default.

    If the sample or its age is chosen and the source is not, the source follows the belief.
    """
    if not chosen:
        return states
    receiver = receiver_of(link)
    values = {name: value + 0 * states.source for name, value in chosen.items()}
    if "source" in chosen:
        values.setdefault("sample" if receiver else "estimate", values["source"])
    states = states._replace(**values)
    if receiver is None:
        return states
    states = with_sample(link, states, states.sample, states.sample_age)
    if "estimate" in chosen and (states.estimate != values["estimate"]).any():
        raise InputError(
            "the estimate of a receiver that pulls or guesses follows from its sample: set the "
            "reset options sample and sample_age in place of estimate"
        )
    if "source" in chosen:
        return states
    source = receiver.draw_source(states.sample, states.sample_age, spare_uniform(keys))
    return states._replace(source=source)


def can_send(link: Scenario, state: State) -> PerCopy:
    """Return whether the action `SEND` has any effect. It must agree with `LinkSlot.transmit`."""
    return True if link.battery is None else state.battery > 0

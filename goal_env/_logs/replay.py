"""Running agents along a recorded trace in place of the Markov source."""

import bisect
import warnings
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from goal_env._errors import InputError, listing
from goal_env._logs.bins import bin_edges, binned
from goal_env._logs.cells import MARKERS
from goal_env._logs.readings import Options, Readings, read_trace
from goal_env._logs.traces import naming
from goal_env._logs.values import MISSING, labelled
from goal_env._model.batches import Batch
from goal_env._model.dynamics import Dynamics, first_state
from goal_env._model.interfaces import new_run, new_runs
from goal_env._model.matrices import positions
from goal_env._model.scenario import Scenario, channel_of
from goal_env._policies.base import FIGURE_KEYS, FIGURES, Policy
from goal_env._policies.rules import Rule
from goal_env._types import Array

_ENOUGH_SLOTS = 100_000  # a shorter trace is run again with fresh channel draws
_MOST_RUNS = 200
_BLOCK = 2**16


def read_states(scenario: Scenario, trace: Any, options: Options) -> tuple[Array, Readings]:
    """The trace as the scenario's states. A reading that is none of them counts as missing."""
    with naming(trace):
        edges = bin_edges(scenario.labels)
        if any(label.lower() in MARKERS - {""} for label in scenario.labels):
            options = replace(options, keep=[*options.keep, *scenario.labels])
        readings = read_trace(trace, options, numeric=edges is not None)
        values = readings.values
        if edges is not None:
            states = binned(values, edges)
            foreign = (states == MISSING) & ~np.isnan(values)
            strangers = values[foreign][:6].tolist()
        else:
            labels, codes = (
                labelled(values) if readings.labels is None else (readings.labels, values)
            )
            places = [(positions([label], scenario.labels) or [MISSING])[0] for label in labels]
            states = np.array([*places, MISSING])[codes]
            foreign = (states == MISSING) & (codes != MISSING)
            strangers = [labels[k] for k in np.unique(codes[foreign])]
        fault = (
            f"{foreign.sum():,} reading(s), such as {listing(strangers)}, are none of the "
            f"scenario's states, {listing(scenario.labels)}"
        )
        if foreign.sum() > np.count_nonzero(states != MISSING):
            raise InputError(fault)
        if not len(steps_of(states)):
            raise InputError("the column has no two readings in a row")
    if foreign.any():
        warnings.warn(f"{fault}, and count as missing", stacklevel=2)
    return states, readings


def steps_of(states: Array) -> Array:
    """The slots whose reading and next reading are both there."""
    return np.flatnonzero((states[:-1] != MISSING) & (states[1:] != MISSING))


def runs_for(steps: int) -> int:
    return min(-(-_ENOUGH_SLOTS // steps), _MOST_RUNS)


def resource_noise(scenario: Scenario, steps: int) -> float:
    """Three standard errors of what an agent spends if it sends at random at the budget's rate."""
    variance = scenario.budget * max(scenario.sample_cost - scenario.budget, 0)
    return 3 * float(np.sqrt(variance / (steps * runs_for(steps))))


def replay(policy: Policy, states: Array, seed: int) -> dict[str, float]:
    """Mean cost, resource and reconstruction error.

    A gap counts as one slot in which nothing is sent, harvested or charged.
    """
    if isinstance(policy, Rule):
        return _replay_rule(policy, states, seed)
    scenario, steps, random = policy.scenario, steps_of(states), np.random.default_rng(seed)
    totals = []
    for run in range(1 if policy.batched else runs_for(len(steps))):
        start = {"source": int(states[steps[0]])}
        if policy.batched:
            runs = new_runs(scenario, policy.copies, policy.queue_limit)
            runs.restart(slice(None), random.spawn(policy.copies), start)
        else:
            runs = new_run(scenario, policy.queue_limit)
            runs.restart(random, start)
        actor, total, last = policy.actor(seed + run), np.zeros(3), start["source"]
        for source, onward in zip(states[steps].tolist(), states[steps + 1].tolist(), strict=True):
            if source != last:
                runs.move_source(source)
            _, info = runs.step(actor(runs.state, runs.queue), last := onward)
            total += np.reshape([info[key] for key in FIGURE_KEYS], (3, -1)).mean(axis=1)
        totals.append(total / len(steps))
    return dict(zip(FIGURES, np.mean(totals, axis=0).tolist(), strict=True))


def _replay_rule(rule: Rule, states: Array, seed: int) -> dict[str, float]:
    """In Python numbers, which is far quicker. One seed gives every rule the same channel."""
    scenario, steps = rule.scenario, steps_of(states)
    dynamics = Dynamics(Batch([scenario], batched=False))
    runs, random = runs_for(len(steps)), np.random.default_rng(seed)
    cost, sends, errors = 0.0, 0, 0
    for run in range(runs):
        memory = rule.first_memory((run + random.random()) / runs)
        state = first_state(scenario, int(states[steps[0]]), _first_channel(scenario, random))
        for block in _blocks(steps):
            packets, coins = random.random((2, len(block)))
            columns = (
                states[block],
                states[block + 1],
                *_channel_path(scenario, state.channel, packets, random),
                _harvests(scenario, len(block), random),
                coins,
            )
            for source, onward, channel, gets_through, harvest, coin in zip(
                *(column.tolist() for column in columns), strict=True
            ):
                if source != state.source:
                    state = dynamics.advance(state, source, 0)[0]
                send = bool(rule.sends(memory, state, coin))
                middle, sent, _ = dynamics.transmit(state, send, channel, gets_through)
                state, charge, wrong = dynamics.advance(middle, onward, harvest)
                memory = rule.next_memory(memory, sent, source != onward)
                cost, sends, errors = cost + charge, sends + sent, errors + wrong
    total = runs * len(steps)
    return {
        "cost": cost / total,
        "resource": sends * scenario.sample_cost / total,
        "reconstruction_error": errors / total,
    }


def _first_channel(scenario: Scenario, random: np.random.Generator) -> int:
    law = channel_of(scenario).stationary
    return int(random.choice(len(law), p=law)) if len(law) > 1 else 0


def _channel_path(
    scenario: Scenario, first: int, packets: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """In each slot, the channel's next state, and whether a packet would get through."""
    channel, path = channel_of(scenario), [first]
    if scenario.channel is None:
        path *= len(packets) + 1
    else:
        rows = np.cumsum(channel.transition, axis=1)[:, :-1].tolist()
        for coin in random.random(len(packets)).tolist():
            path.append(bisect.bisect(rows[path[-1]], coin))
    met = path[1:] if channel.known == "last" else path[:-1]
    return np.array(path[1:]), packets < channel.success_prob[met]


def _harvests(scenario: Scenario, slots: int, random: np.random.Generator) -> Array:
    battery = scenario.battery
    return np.zeros(slots, bool) if battery is None else random.random(slots) < battery.harvest_prob


def _blocks(steps: Array) -> Iterator[Array]:
    return (steps[first : first + _BLOCK] for first in range(0, len(steps), _BLOCK))

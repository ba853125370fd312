"""Running agents along a recorded trace in place of the Markov source."""

import bisect
import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from goal_env._core.draws import Draws
from goal_env._core.dynamics import Chosen, Generators, Rollout, Rollouts
from goal_env._core.policy import Policy, simulated_runs
from goal_env._core.problem import FIGURES
from goal_env._core.state import State
from goal_env._evaluation.rules import TabularRule
from goal_env._link.batch import LinkBatch
from goal_env._link.draws import Events
from goal_env._link.scenario import Scenario, channel_of
from goal_env._link.slot import LinkDynamics, LinkSlot, first_state
from goal_env._logs.bins import bin_edges, binned
from goal_env._logs.readings import Readings, ReadOptions, read_trace
from goal_env._logs.traces import Trace, trace_errors
from goal_env._logs.values import MISSING, as_labels, as_list
from goal_env._support.errors import InputError, listing
from goal_env._support.matrices import positions
from goal_env._support.types import Array

_ENOUGH_SLOTS = 100_000  # a shorter trace is run again with fresh channel draws
_MAX_RUNS = 200
_BLOCK_SLOTS = 2**16


def read_states(scenario: Scenario, trace: Trace, options: ReadOptions) -> tuple[Array, Readings]:
    """Read the trace as the scenario's states. A reading that is none of them is missing."""
    with trace_errors(trace):
        edges = bin_edges(scenario.labels)
        options = replace(options, keep=[*as_list(options.keep), *filter(None, scenario.labels)])
        readings = read_trace(trace, options, numeric=edges is not None)
        values = readings.values
        if edges is not None:
            states = binned(values, edges)
            unmatched = (states == MISSING) & ~np.isnan(values)
            examples = values[unmatched][:6].tolist()
        else:
            values, labels = (values, readings.labels) if readings.labels else as_labels(values)
            codes = np.nan_to_num(values, nan=MISSING).astype(np.int32)
            indices = [(positions([label], scenario.labels) or [MISSING])[0] for label in labels]
            states = np.array([*indices, MISSING])[codes]
            unmatched = (states == MISSING) & (codes != MISSING)
            examples = [labels[k] for k in np.unique(codes[unmatched])]
        fault = (
            f"{unmatched.sum():,} of the readings, such as {listing(examples)}, are none of the "
            f"scenario's states, {listing(scenario.labels)}"
        )
        if unmatched.sum() > np.count_nonzero(states != MISSING):
            raise InputError(fault)
        if not len(complete_steps(states)):
            raise InputError("the column has no two readings in a row")
    if unmatched.any():
        warnings.warn(f"{fault}, and count as missing", stacklevel=2)
    return states, readings


def complete_steps(states: Array) -> Array:
    """Return the slots whose reading and next reading are both there."""
    return np.flatnonzero((states[:-1] != MISSING) & (states[1:] != MISSING))


def replay_count(steps: int) -> int:
    """Return how many times a trace of so many steps is run, with fresh channel draws."""
    return min(-(-_ENOUGH_SLOTS // steps), _MAX_RUNS)


def resource_noise(scenario: Scenario, steps: int) -> float:
    """Return three standard errors of the spending of random sends at the budget's rate."""
    variance = scenario.budget * max(scenario.sample_cost - scenario.budget, 0)
    return 3 * float(np.sqrt(variance / (steps * replay_count(steps))))


def replay(policy: Policy, states: Array, seed: int) -> dict[str, float]:
    """Return the policy's mean cost, resource and reconstruction error along the trace.

    A gap counts as one slot in which nothing is sent, harvested or paid for.
    """
    if isinstance(policy, TabularRule):
        return _replay_rule(policy, states, seed)
    steps, random = complete_steps(states), np.random.default_rng(seed)
    columns = states[steps], states[steps + 1], _follows_gap(steps)
    path = list(zip(*(column.tolist() for column in columns), strict=True))
    totals = []
    for run in range(1 if policy.batched else replay_count(len(steps))):
        dynamics = _RecordedDynamics(policy.problem.definition, path[0][0], policy.batched)
        runs: Rollouts | Rollout
        if policy.batched:
            runs = Rollouts(dynamics, policy.queue, random.spawn(simulated_runs(policy.problem)))
        else:
            runs = Rollout(dynamics, policy.queue, random)
        actor, total = policy.actor(seed + run), np.zeros(len(FIGURES))
        for source, next_source, follows_gap in path:
            if follows_gap:
                sources = source + 0 * runs.state.source
                runs.state = dynamics.halves.advance(runs.state, sources, 0)[0]
            dynamics.next_source = next_source
            _, cost, spent, details = runs.step(actor(runs.state, runs.backlog))
            figures = cost, spent, details["reconstruction_error"]
            total += np.reshape(figures, (len(FIGURES), -1)).mean(axis=1)
        totals.append(total / len(steps))
    return dict(zip(FIGURES, np.mean(totals, axis=0).tolist(), strict=True))


def _follows_gap(steps: Array) -> Array:
    """Return whether some slots are missing just before each of the complete steps."""
    return np.diff(steps, prepend=steps[0]) > 1


class _RecordedDynamics(LinkDynamics):
    """A link whose source goes to `next_source`, at the start and in each slot."""

    def __init__(self, link: Scenario, first_source: int, batched: bool) -> None:
        super().__init__(link, batched=batched)
        self.next_source, self._drawn_events = first_source, self.events
        self.events = self._recorded_events
        vars(self).pop("slot", None)  # An outcome depends on the log too, so none may be kept.

    def start(self, generators: Generators, chosen: Chosen) -> tuple[State, Array]:
        return super().start(generators, {"source": self.next_source})

    def _recorded_events(self, state: State, draws: Draws) -> Events:
        next_channel, gets_through, drawn_source, harvest = self._drawn_events(state, draws)
        return next_channel, gets_through, self.next_source + 0 * drawn_source, harvest


def _replay_rule(rule: TabularRule, states: Array, seed: int) -> dict[str, float]:
    """Replay a rule in Python numbers, which is far quicker than with arrays.

    One seed gives every rule the same channel.
    """
    scenario, steps = rule.problem.definition, complete_steps(states)
    slot = LinkSlot(LinkBatch([scenario], batched=False))
    runs, random = replay_count(len(steps)), np.random.default_rng(seed)
    cost, sends, errors = 0.0, 0, 0
    for run in range(runs):
        memory = rule.first_memory((run + random.random()) / runs)
        backlog = rule.queue.first_backlog
        state = first_state(scenario, int(states[steps[0]]), _first_channel(scenario, random))
        for block, gaps in zip(_blocks(steps), _blocks(_follows_gap(steps)), strict=True):
            packet_draws, action_draws = random.random((2, len(block)))
            columns = (
                states[block],
                states[block + 1],
                gaps,
                *_channel_path(scenario, state.channel, packet_draws, random),
                _harvests(scenario, len(block), random),
                action_draws,
            )
            for source, next_source, follows_gap, channel, gets_through, harvest, draw in zip(
                *(column.tolist() for column in columns), strict=True
            ):
                if follows_gap:
                    state = slot.advance(state, source, 0)[0]
                action = int(rule.action(state, backlog, memory, draw))
                middle, sent, _ = slot.transmit(state, action, channel, gets_through)
                state, slot_cost, wrong = slot.advance(middle, next_source, harvest)
                spent = sent * scenario.sample_cost
                memory = rule.next_memory(memory, spent, source != next_source)
                backlog = rule.queue.after(backlog, spent)
                cost, sends, errors = cost + slot_cost, sends + sent, errors + wrong
    total = runs * len(steps)
    return {
        "cost": cost / total,
        "resource": sends * scenario.sample_cost / total,
        "reconstruction_error": errors / total,
    }


def _first_channel(scenario: Scenario, random: np.random.Generator) -> int:
    """Draw the channel's first state from its stationary law."""
    distribution = channel_of(scenario).stationary
    return int(random.choice(len(distribution), p=distribution)) if len(distribution) > 1 else 0


def _channel_path(
    scenario: Scenario, first: int, packet_draws: Array, random: np.random.Generator
) -> tuple[Array, Array]:
    """Return the channel's next state in each slot, and whether a packet would get through."""
    channel, path = channel_of(scenario), [first]
    if scenario.channel is None:
        path *= len(packet_draws) + 1
    else:
        rows = np.cumsum(channel.transition, axis=1)[:, :-1].tolist()
        for draw in random.random(len(packet_draws)).tolist():
            path.append(bisect.bisect(rows[path[-1]], draw))
    met = path[1:] if channel.known == "last" else path[:-1]
    return np.array(path[1:]), packet_draws < channel.success_prob[met]


def _harvests(scenario: Scenario, slots: int, random: np.random.Generator) -> Array:
    """Draw whether a unit of energy arrives in each slot."""
    battery = scenario.battery
    return np.zeros(slots, bool) if battery is None else random.random(slots) < battery.harvest_prob


def _blocks(steps: Array) -> Iterator[Array]:
    return (steps[first : first + _BLOCK_SLOTS] for first in range(0, len(steps), _BLOCK_SLOTS))

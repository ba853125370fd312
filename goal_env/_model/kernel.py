"""The slot as sparse matrices, found by running `LinkSlot` on every draw in every state.

States and mid-slot states are both numbered as in a flattened policy table.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from goal_env._errors import InputError
from goal_env._model.link_batch import LinkBatch
from goal_env._model.scenario import Scenario, channel_of, parts_of, state_space
from goal_env._model.slot import SEND, SILENT, LinkSlot, can_send, first_state
from goal_env._model.state import State, select
from goal_env._types import Array

MOST_LISTED_STATES = 500_000
MOST_TRANSITIONS = 2**25
_AT_ONCE = 2**16  # draws; more would not stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Kernel:
    """Under action a, the transition matrix is `transmit[a] @ advance`."""

    #: For each action, from a state to a mid-slot state.
    transmit: tuple[sparse.csr_array, sparse.csr_array]
    #: From a mid-slot state to the next state.
    advance: sparse.csr_array
    #: For each mid-slot state, the mean charge, and the chance that the estimate is wrong.
    charge: Array
    error: Array
    #: For each state, whether a packet can be sent, and the chance that a run begins there.
    can_send: Array
    start: Array

    @functools.cached_property
    def reachable(self) -> Array:
        """The states that some policy reaches from the start."""
        return self.reached(np.full(len(self.start), 0.5))

    def reached(self, send: Array) -> Array:
        """The states that a policy, given by its send probabilities, reaches from the start."""
        silent, sending = self.transmit
        acts = scaled_rows(silent, send < 1) + scaled_rows(sending, send > 0)
        size = len(send)
        graph = sparse.csr_array(  # the states, and then the mid-slot states
            (
                np.ones(acts.nnz + self.advance.nnz),
                np.concatenate([acts.indices + size, self.advance.indices]),
                np.concatenate([acts.indptr, self.advance.indptr[1:] + acts.nnz]),
            ),
            shape=(2 * size, 2 * size),
        )
        steps = csgraph.dijkstra(graph, indices=np.flatnonzero(self.start), min_only=True)
        return np.flatnonzero(np.isfinite(steps[:size]))


def scaled_rows(matrix: sparse.csr_array, factors: Array) -> sparse.csr_array:
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)


def transition_count(scenario: Scenario) -> int:
    """At least as many as the entries in one action's transition matrix."""
    channel = channel_of(scenario).transition
    per_state = np.count_nonzero(scenario.transition) / scenario.n_states
    per_state *= np.count_nonzero(channel) / len(channel) * (4 if scenario.battery else 2)
    return round(state_space(scenario).size * per_state)


def check_listable(scenario: Scenario) -> None:
    """Refuse a link that is past the limits, before any memory is taken."""
    space, transitions = state_space(scenario), transition_count(scenario)
    if space.size > MOST_LISTED_STATES or transitions > MOST_TRANSITIONS:
        sizes = " × ".join(f"{size:,} ({name})" for name, size in space.sizes.items())
        raise InputError(
            f"a link with {sizes} = {space.size:,} states and {transitions:,} transitions is too "
            f"large to solve exactly. The limits are {MOST_LISTED_STATES:,} states and "
            f"{MOST_TRANSITIONS:,} transitions: lower age.cap or battery.capacity, or group the "
            "source's states"
        )


@functools.lru_cache(maxsize=1)
def kernel_of(scenario: Scenario) -> Kernel:
    """The last one is remembered, since solving and scoring need it again and again."""
    if parts_of(scenario):
        check_listable(scenario)
    space, slot = state_space(scenario), LinkSlot(LinkBatch([scenario]))
    states = space.at(np.arange(space.size))
    start = np.zeros(space.shape)
    law = np.outer(scenario.stationary, channel_of(scenario).stationary)
    # A probability that underflowed must still count as a possible start.
    start[space.coordinates(first_state(scenario, *np.indices(law.shape)))] = np.maximum(
        law, 1e-300
    )
    return Kernel(
        (_transmit(scenario, slot, states, SILENT), _transmit(scenario, slot, states, SEND)),
        *_advance(scenario, slot, states),
        can_send=np.broadcast_to(can_send(scenario, states), space.size),
        start=start.ravel(),
    )


def _steps(transition: sparse.csr_array, rows: Array) -> tuple[Array, Array, Array]:
    """Every step of a chain from each of `rows`: its place in `rows`, its end, its probability."""
    steps = transition[rows]
    place = np.repeat(np.arange(len(rows)), np.diff(steps.indptr))
    return place, steps.indices.astype(np.int64), steps.data


def _matrix(draws: list[tuple[Array, Array, Array]], shape: tuple[int, int]) -> sparse.csr_array:
    rows, cols, chances = map(np.concatenate, zip(*draws, strict=True))
    matrix = sparse.csr_array((chances, (rows.astype(np.int32), cols.astype(np.int32))), shape)
    matrix.eliminate_zeros()
    return matrix


def _transmit(scenario: Scenario, slot: LinkSlot, states: State, action: int) -> sparse.csr_array:
    space, channel = state_space(scenario), channel_of(scenario)
    now = np.broadcast_to(states.channel, space.size)
    rows, next_channel, chance = _steps(sparse.csr_array(channel.transition), now)
    success = channel.success_prob[next_channel if channel.known == "last" else now[rows]]
    fates = ((True, success), (False, 1 - success)) if action == SEND else ((False, 1.0),)
    before, draws = select(states, rows), []
    for gets_through, share in fates:
        middle, _, _ = slot.transmit(before, action, next_channel, gets_through)
        draws.append((rows, space.index(middle), chance * share))
    return _matrix(draws, (space.size, space.size))


def _advance(
    scenario: Scenario, slot: LinkSlot, states: State
) -> tuple[sparse.csr_array, Array, Array]:
    space, source = state_space(scenario), sparse.csr_array(scenario.transition)
    arrives = scenario.battery.harvest_prob if scenario.battery else 0.0
    harvests = [(unit, share) for unit, share in ((0, 1 - arrives), (1, arrives)) if share]
    charges, errors, blocks = np.zeros(space.size), np.zeros(space.size), []
    at_once = max(_AT_ONCE * scenario.n_states // source.nnz, 1)
    for first in range(0, space.size, at_once):
        block = slice(first, first + at_once)
        some = select(states, block)
        rows, next_source, chance = _steps(source, some.source)
        middle, draws = select(some, rows), []
        for harvest, share in harvests:
            after, charge, wrong = slot.advance(middle, next_source, harvest)
            draws.append((rows, space.index(after), chance * share))
            charges[block] += share * np.bincount(rows, chance * charge)
            errors[block] += share * np.bincount(rows, chance * wrong)
        blocks.append(_matrix(draws, (len(some.source), space.size)))
    return sparse.vstack(blocks, format="csr"), charges, errors

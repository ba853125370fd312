"""The slot as sparse matrices, found by running `LinkSlot` on every draw in every state.

A *mid-slot state* is the state after the packet has arrived or been lost, and before the source
moves. States and mid-slot states are both numbered as in a flattened policy table.

A puller's states lack the source. Its cases are listed over its belief, so its costs are expected
ones, given all that it knows.
"""

import functools
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from goal_env._core.state import State, select
from goal_env._link.batch import LinkBatch
from goal_env._link.scenario import Scenario, channel_of, is_plain, pulls, receiver_of, state_space
from goal_env._link.slot import SEND, SILENT, LinkSlot, can_send, first_state
from goal_env._link.state import LinkSpace
from goal_env._markov.chains import scaled_rows
from goal_env._support.errors import InputError
from goal_env._support.types import Array

MOST_LISTED_STATES = 500_000
MOST_TRANSITIONS = 2**25
_CASES_AT_ONCE = 2**16  # more would not stay in the processor's cache


@dataclass(frozen=True, eq=False)
class Kernel:
    """A link's transition probabilities and mean costs, for every state.

    Under action a, the transition matrix is `transmit[a] @ advance`.
    """

    #: For each action, the probabilities of going from a state to a mid-slot state.
    transmit: tuple[sparse.csr_array, sparse.csr_array]
    #: The probabilities of going from a mid-slot state to the next state.
    advance: sparse.csr_array
    #: For each mid-slot state, the mean cost, and the probability that the estimate is wrong.
    cost: Array
    error: Array
    #: For each state, whether a packet can be sent, and the probability that a run begins there.
    can_send: Array
    start: Array

    @functools.cached_property
    def reachable(self) -> Array:
        """The states that some policy reaches from the start."""
        return self.reached(np.full(len(self.start), 0.5))

    def reachable_steps(self) -> list[sparse.csr_array]:
        """Return each action's transition matrix on the reachable states."""
        kept = self.reachable
        return [(half[kept] @ self.advance)[:, kept] for half in self.transmit]

    def reached(self, send: Array) -> Array:
        """Return the states that a policy, given by its send probabilities, ever reaches."""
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


def _transition_count(scenario: Scenario) -> int:
    """Return an upper bound on the number of entries in one action's transition matrix."""
    channel = channel_of(scenario).transition
    per_state = float(np.count_nonzero(scenario.transition) / scenario.n_states)
    if pulls(scenario):  # A delivery may bring any state.
        per_state = scenario.n_states
    per_state *= np.count_nonzero(channel) / len(channel) * (4 if scenario.battery else 2)
    return round(state_space(scenario).size * per_state)


def check_listable(scenario: Scenario) -> None:
    """Refuse a link whose kernel would be too large to list, before any memory is taken."""
    space = state_space(scenario)
    transitions = _transition_count(scenario)
    if space.size > MOST_LISTED_STATES or transitions > MOST_TRANSITIONS:
        sizes = " × ".join(f"{size:,} ({name})" for name, size in space.sizes.items())
        ages = "take longer slots, or lower" if receiver_of(scenario) else "lower age.cap or"
        raise InputError(
            f"a link with {sizes} = {space.size:,} states and {transitions:,} transitions is too "
            f"large to solve exactly. The limits are {MOST_LISTED_STATES:,} states and "
            f"{MOST_TRANSITIONS:,} transitions: {ages} battery.capacity, or group the "
            "source's states"
        )


@functools.lru_cache(maxsize=1)
def kernel_of(scenario: Scenario) -> Kernel:
    """Return a link's kernel. The last is cached, since solving and scoring need it often."""
    if not is_plain(scenario):
        check_listable(scenario)
    space = state_space(scenario)
    slot = LinkSlot(LinkBatch([scenario]))
    states = space.at(np.arange(space.size))
    silent = _transmit(scenario, slot, states, SILENT)
    sending = _transmit(scenario, slot, states, SEND)
    advance, cost, error = _advance(scenario, slot, states)
    return Kernel(
        transmit=(silent, sending),
        advance=advance,
        cost=cost,
        error=error,
        can_send=np.broadcast_to(can_send(scenario, states), space.size),
        start=start_distribution(scenario),
    )


def start_distribution(scenario: Scenario) -> Array:
    """Return the probability that a run begins in each state."""
    space = state_space(scenario)
    start = np.zeros(space.shape)
    distribution = np.outer(scenario.stationary, channel_of(scenario).stationary)
    first_states = first_state(scenario, *np.indices(distribution.shape))
    # A probability that underflowed must still count as a possible start.
    start[space.coordinates(first_states)] = np.maximum(distribution, 1e-300)
    return start.ravel()


def _successors(transition: sparse.csr_array, rows: Array) -> tuple[Array, Array, Array]:
    """Return the index in `rows`, the end and the probability of each step from one of `rows`."""
    steps = transition[rows]
    index = np.repeat(np.arange(len(rows)), np.diff(steps.indptr))
    return index, steps.indices.astype(np.int64), steps.data


def _sparse_matrix(
    cases: list[tuple[Array, Array, Array]], shape: tuple[int, int]
) -> sparse.csr_array:
    """Return the matrix that sums some cases, each given as (rows, columns, probabilities)."""
    rows, cols, probs = map(np.concatenate, zip(*cases, strict=True))
    matrix = sparse.csr_array((probs, (rows.astype(np.int32), cols.astype(np.int32))), shape)
    matrix.eliminate_zeros()
    return matrix


def _beliefs(scenario: Scenario, slots_ahead: int = 0) -> sparse.csr_array:
    """Return a puller's distribution of the source, now or a slot later, with a row for each
    belief.
    """
    receiver = receiver_of(scenario)
    assert receiver is not None
    beliefs = receiver.beliefs.reshape(-1, scenario.n_states)
    return sparse.csr_array(beliefs @ scenario.transition if slots_ahead else beliefs)


def _belief_row(space: LinkSpace, states: State) -> Array:
    return states.sample * space.sizes["sample_age"] + states.sample_age


def _transmit(scenario: Scenario, slot: LinkSlot, states: State, action: int) -> sparse.csr_array:
    """Return one action's matrix from states to mid-slot states."""
    space = state_space(scenario)
    channel = channel_of(scenario)
    now = np.broadcast_to(states.channel, space.size)
    rows, next_channel, prob = _successors(sparse.csr_array(channel.transition), now)
    success = channel.success_prob[next_channel if channel.known == "last" else now[rows]]
    outcomes = ((True, success), (False, 1 - success)) if action == SEND else ((False, 1.0),)
    before = select(states, rows)
    cases = []
    for gets_through, share in outcomes:
        case, source, likelihood = np.arange(len(rows)), before.source, np.ones(1)
        if gets_through and pulls(scenario):
            case, source, likelihood = _successors(_beliefs(scenario), _belief_row(space, before))
        known = select(before, case)._replace(source=source)
        middle, _, _ = slot.transmit(known, action, next_channel[case], gets_through)
        cases.append((rows[case], space.index(middle), (prob * share)[case] * likelihood))
    return _sparse_matrix(cases, (space.size, space.size))


def _advance(
    scenario: Scenario, slot: LinkSlot, states: State
) -> tuple[sparse.csr_array, Array, Array]:
    """Return the matrix from mid-slot states to states, and their mean costs and errors."""
    space = state_space(scenario)
    source, source_rows = sparse.csr_array(scenario.transition), states.source
    if pulls(scenario):  # Only the source that the cost is paid on matters.
        source, source_rows = _beliefs(scenario, scenario.delay), _belief_row(space, states)
    arrives = scenario.battery.harvest_prob if scenario.battery else 0.0
    harvests = [(unit, share) for unit, share in ((0, 1 - arrives), (1, arrives)) if share]
    costs, errors = np.zeros(space.size), np.zeros(space.size)
    blocks = []
    at_once = max(_CASES_AT_ONCE * source.shape[0] // source.nnz, 1)
    for first in range(0, space.size, at_once):
        block = slice(first, first + at_once)
        some = select(states, block)
        rows, next_source, prob = _successors(source, source_rows[block])
        middle = select(some, rows)
        if pulls(scenario):
            middle = middle._replace(source=next_source)
        cases = []
        for harvest, share in harvests:
            after, cost, wrong = slot.advance(middle, next_source, harvest)
            cases.append((rows, space.index(after), prob * share))
            costs[block] += share * np.bincount(rows, prob * cost)
            errors[block] += share * np.bincount(rows, prob * wrong)
        blocks.append(_sparse_matrix(cases, (len(some.source), space.size)))
    return sparse.vstack(blocks, format="csr"), costs, errors

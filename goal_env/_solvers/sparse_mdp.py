"""The decision process of a link with any parts, from the sparse matrices of its kernel.

Only reachable states are kept. With an age, a renewal is at the age 0 or at the cap. At any other
age the excursion goes on, and since the age then only rises, its system is nearly triangular once
the states are ordered by falling age. Where the receiver pulls or guesses, its sample and that
sample's age play the parts of the estimate and the age.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from goal_env._errors import InputError
from goal_env._markov.chains import closed_classes, long_run
from goal_env._markov.elimination import DIAGONAL_MARGIN
from goal_env._model.costs import after_delay
from goal_env._model.kernel import check_listable, kernel_of, scaled_rows
from goal_env._model.scenario import Scenario, pulls, receiver_of, state_space
from goal_env._model.state import State
from goal_env._solvers.mdp import EvaluatedPolicy, Excursions, LinkMDP, Number
from goal_env._solvers.plain_systems import narrow_order
from goal_env._types import Array

MOST_RENEWALS = 4096
_ENTRIES_AT_ONCE = 2**19  # of a right-hand side


def check_renewals(scenario: Scenario) -> None:
    """Refuse a link with too many states or renewals, before any memory is taken."""
    check_listable(scenario)
    sizes = state_space(scenario).sizes
    count = scenario.n_states * sizes.get("channel", 1) * sizes.get("battery", 1)
    if count > MOST_RENEWALS:
        raise InputError(
            f"this link is too large to solve exactly: source states × channel states × battery "
            f"levels is {count:,}, and the limit is {MOST_RENEWALS:,}. Lower battery.capacity, or "
            "group the source's states"
        )


class SparseMDP(LinkMDP):
    """The decision process of any link. Its arrays have an entry for each reachable state."""

    cheap_sweeps = True
    value_rounding = 1e-13

    def __init__(self, scenario: Scenario) -> None:
        check_renewals(scenario)
        super().__init__(scenario)
        kernel = kernel_of(scenario)
        space = state_space(scenario)
        kept = kernel.reachable[_solving_order(scenario, _held_at(scenario, kernel.reachable))]
        self._kept = kept
        self._states = _held_at(scenario, kept)
        self.size = len(kept)
        self.choices = kernel.can_send[kept]
        self._start = kernel.start[kept]
        self.first = int(self._start.argmax())

        # Keep the mid-slot states that can occur, with the renewals first.
        transmit = [matrix[kept] for matrix in kernel.transmit]
        occurs = np.zeros(space.size, bool)
        occurs[transmit[0].indices] = occurs[transmit[1].indices] = True
        middles = np.flatnonzero(occurs)
        middle = _held_at(scenario, middles)
        renews = middle.source == middle.estimate
        if ages := space.sizes.get("age") or space.sizes.get("sample_age"):
            renews &= (middle.age == 0) | (middle.age == ages - 1)
        middles = np.concatenate([middles[renews], middles[~renews]])
        count = int(renews.sum())
        self._renewals = _held_at(scenario, middles[:count])
        self.renewal_weights = scenario.stationary[self._renewals.source]

        self._advance = _with_columns(kernel.advance[middles], kept)
        transmit = [_with_columns(matrix, middles) for matrix in transmit]
        self._transmit = transmit
        self._difference = transmit[0] - transmit[1]
        base = after_delay(scenario, self.base)[space.at(middles).source]
        self._mid_slot_cost = (kernel.cost[middles] - base) / self.unit
        self.silent_cost, self.sending_cost = (matrix @ self._mid_slot_cost for matrix in transmit)
        self.rounding = 1e-12 * np.abs(np.minimum(self.silent_cost, self.sending_cost))

        #: The probabilities of going from a renewal to the first state of its excursion.
        self.restart = self._advance[:count]
        # Row a·size + s of these is for action a in state s.
        both = sparse.vstack(transmit, format="csr")
        self.to_renewal = both[:, :count]
        self.systems = _leaky_systems(both[:, count:] @ self._advance[count:], self.to_renewal)
        self._silent_system = self.systems[: self.size]
        self._silent_renewal = self.to_renewal[: self.size]

    @cached_property
    def blocks(self) -> tuple[Array, Array]:
        """The block of each state and of each renewal. No excursion leaves its block."""
        within = abs(self._silent_system) + abs(self.systems[self.size :])
        count = self.restart.shape[0]
        graph = sparse.vstack([within, self.restart], format="csr")
        graph.resize((self.size + count, self.size + count))
        labels = csgraph.connected_components(graph, directed=False)[1]
        return labels[: self.size], labels[self.size :]

    def proof_slack(self, gain: Number) -> Number:
        """Return a slack that exceeds rounding even at a gain of 0, since floats must do."""
        return super().proof_slack(gain) + 1e-10 * self.small

    def excursions(self, send: Array) -> "_Excursions":
        return _Excursions(self, send)

    def look_ahead(self, values: Array) -> tuple[Array, Array]:
        onward = self._advance @ values
        renewed = self._silent_renewal @ onward[: self.restart.shape[0]]
        silent = self.silent_cost + renewed - self._silent_system @ values
        return silent, self._difference @ (onward + self._mid_slot_cost)

    def when_sending(self, values: Array) -> Array:
        system, to_renewal = self._sending_rows
        return self.sending_cost + to_renewal @ (self.restart @ values) - system @ values

    @cached_property
    def _sending_rows(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return self.systems[self.size :], self.to_renewal[self.size :]

    def silence(self) -> EvaluatedPolicy:
        silent = self.excursions(np.zeros(self.size, bool))
        recurrent = np.concatenate(closed_classes(silent.moves))  # a class for each estimate
        rates = long_run(silent.moves, np.isin(np.arange(len(silent.time)), recurrent) * 1.0)
        estimates = self._renewals.estimate
        costs, times = (np.bincount(estimates, rates * part) for part in (silent.cost, silent.time))
        best = int((costs / times).argmin())
        is_worse = np.arange(len(costs)) != best
        if receiver_of(self.scenario):  # A guesser mostly comes to one estimate from any sample.
            is_worse = costs / times > costs[best] / times[best] + 1e-13 * self.small
        may_bring_best = pulls(self.scenario) or self._states.source == best
        send = may_bring_best & is_worse[self._states.estimate] & self.choices
        slots = silent.slots(rates * (estimates == best) / times[best])
        return EvaluatedPolicy(send, costs[best] / times[best], np.float64(0), slots)

    def redirect(self, send: Array, best: Array, others: Array) -> Array:
        """Keep the actions of states that may reach `best`, and lead the rest a shortest way."""
        towards = _steps_to(best, self._transmit_under(send), self._advance)
        lost = ~np.isfinite(towards[: self.size])
        steps = _steps_to(best, self._transmit[0] + self._transmit[1], self._advance)[self.size :]
        silent, sending = (
            np.minimum.reduceat(steps[matrix.indices], matrix.indptr[:-1])
            for matrix in self._transmit
        )
        return np.where(lost, sending < silent, send)

    def _transmit_under(self, send: Array) -> sparse.csr_array:
        """Return a policy's matrix from states to mid-slot states."""
        return scaled_rows(self._transmit[0], 1.0 - send) + scaled_rows(self._transmit[1], send)

    def long_run_slots(self, table: Array) -> Array:
        send = table.ravel()[self._kept]
        with np.errstate(all="ignore"):
            excursions = self.excursions(send)
        if excursions.lost <= 1e-11:
            first = excursions.first_renewal(self._start)
            slots = excursions.slots(long_run(excursions.moves, first, excursions.time))
        else:
            slots = long_run(self._transmit_under(send) @ self._advance, self._start)
        return self.to_table(slots)

    def to_table(self, values: Array) -> Array:
        space = state_space(self.scenario)
        table = np.zeros(space.size)
        table[self._kept] = values
        return table.reshape(space.shape)


class _Excursions(Excursions):
    """The excursions of a policy, whose `send` may be a mask or probabilities."""

    def __init__(self, mdp: SparseMDP, send: Array) -> None:
        self._mdp = mdp
        self._send = send * mdp.choices
        system = _policy_rows(send, mdp.systems)
        self._to_renewal = _policy_rows(send, mdp.to_renewal)
        # Transposed, and without pivoting, as in `plain_systems.py`.
        options = {"diag_pivot_thresh": 0.0, "relax": 1, "panel_size": 1}
        self._factors = splu(system.T, "NATURAL", **options, options={"SymmetricMode": True})
        self._step_cost = (1.0 - send) * mdp.silent_cost + send * mdp.sending_cost
        per_slot = np.column_stack([np.ones(mdp.size), self._step_cost, self._send])
        self.time, self.cost, self.sends = (mdp.restart @ self._totals(per_slot)).T
        self.moves = self._next_renewal()
        #: The most probability that rounding lost. Each excursion ends in exactly one renewal.
        self.lost = np.abs(self.moves.sum(axis=1) - 1).max()
        np.fill_diagonal(self.moves, 0)
        self.moves[self.moves < mdp.negligible] = 0

    def _totals(self, reward: Array) -> Array:
        """Return the expected reward from each state until the next renewal."""
        return self._factors.solve(reward, trans="T")

    def _next_renewal(self) -> Array:
        """Return the probability that each renewal is followed by each other.

        Excursions in different blocks never meet, so one right-hand side serves one from each
        block.
        """
        mdp = self._mdp
        state_block, renewal_block = mdp.blocks
        count = len(renewal_block)
        blocks = state_block.max() + 1
        # Each renewal's place among those of its block, which picks its right-hand side.
        turn = np.tril(renewal_block[:, None] == renewal_block, -1).sum(axis=1)
        ends = self._to_renewal.tocoo()
        ends_by_block = sparse.csr_array(
            (ends.data, (state_block[ends.row] * count + ends.col, ends.row)),
            shape=(blocks * count, mdp.size),
        )
        moves = np.empty((count, count))
        at_once = max(_ENTRIES_AT_ONCE // mdp.size, 1)
        for first in range(0, turn.max() + 1, at_once):
            some = np.flatnonzero((first <= turn) & (turn < first + at_once))
            starts = mdp.restart[some].tocoo()
            column = turn[some] - first
            sides = np.zeros((mdp.size, column.max() + 1), order="F")
            sides[starts.col, column[starts.row]] = starts.data
            found = (ends_by_block @ self._factors.solve(sides)).reshape(blocks, count, -1)
            moves[some] = found[renewal_block[some], :, column]
        return moves

    def first_renewal(self, start: Array) -> Array:
        """Return the law of the first renewal, given that of the first state."""
        return self._factors.solve(start) @ self._to_renewal

    def may_visit(self, states: Array) -> Array:
        return self._mdp.restart @ self._totals(states * 1.0) > 0

    def slots(self, rates: Array) -> Array:
        return self._factors.solve(rates @ self._mdp.restart)

    def relative_values(self, price: Number, gain: Number, at_renewals: Array) -> Array:
        excess = self._step_cost + self._send * price - gain
        return self._totals(excess + self._to_renewal @ at_renewals)


def _held_at(scenario: Scenario, places: Array) -> State:
    """Return states in which `estimate` is the last sample, and `age` whichever age there is."""
    states = state_space(scenario).at(places)
    if receiver_of(scenario):
        return states._replace(estimate=states.sample, age=states.sample_age)
    return states


def _solving_order(scenario: Scenario, states: State) -> Array:
    """Return the order of states that keeps the systems nearly triangular.

    The age 0 comes first, and then falling ages. Within an age, the order keeps the blocks narrow.
    """
    source = np.argsort(narrow_order(scenario.transition, refuse=False))[states.source]
    _, estimate, age, channel, battery, *_ = np.broadcast_arrays(*states)
    inner = (source, battery) if battery.max() >= scenario.n_states else (battery, source)
    return np.lexsort((channel, *inner, estimate, -age, age > 0))


def _with_columns(matrix: sparse.csr_array, columns: Array) -> sparse.csr_array:
    """Return `matrix[:, columns]` quickly, given that no other column has an entry."""
    place = np.zeros(matrix.shape[1], np.int32)
    place[columns] = np.arange(len(columns))
    shape = matrix.shape[0], len(columns)
    return sparse.csr_array((matrix.data, place[matrix.indices], matrix.indptr), shape=shape)


def _leaky_systems(moves: sparse.csr_array, leaks: sparse.csr_array) -> sparse.csr_array:
    """Return I − Q for each action. The diagonal is the sum of what flows out, to lose no digit."""
    size = moves.shape[1]
    rows = np.arange(moves.shape[0])
    moves.data[moves.indices == np.repeat(rows % size, np.diff(moves.indptr))] = 0
    outflow = (moves.sum(axis=1) + leaks.sum(axis=1)) * DIAGONAL_MARGIN
    diagonal = (outflow, (rows % size).astype(np.int32), np.arange(len(rows) + 1, dtype=np.int32))
    systems = sparse.csr_array(diagonal, shape=moves.shape) - moves
    systems.sort_indices()
    return systems


def _policy_rows(send: Array, by_action: sparse.csr_array) -> sparse.csr_array:
    """Return the rows of the actions that a policy takes."""
    size = len(send)
    if send.dtype == bool:
        return by_action[np.arange(size) + size * send]
    return scaled_rows(by_action[:size], 1 - send) + scaled_rows(by_action[size:], send)


def _steps_to(targets: Array, transmit: sparse.csr_array, advance: sparse.csr_array) -> Array:
    """Return the fewest half-slots to `targets`, from each state and then each mid-slot state."""
    backwards = sparse.block_array([[None, transmit], [advance, None]], format="csr").T
    sources = targets + transmit.shape[0]
    return csgraph.dijkstra(backwards, indices=sources, min_only=True, unweighted=True)

"""The decision process of a link with any parts, from its listed kernel.

Only reachable states are kept. With an age, a renewal is at the age 0 or at the cap. At any other
age the excursion goes on, and since the age then only rises, its system is nearly triangular once
the states are ordered by falling age.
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
from goal_env._model.scenario import Scenario, state_space
from goal_env._model.state import State
from goal_env._solvers.blocks import narrow_order
from goal_env._solvers.mdp import Excursions, LinkMDP, Number, Point
from goal_env._types import Array

MOST_RENEWALS = 4096
_AT_ONCE = 2**19  # entries of a right-hand side


def check_renewals(scenario: Scenario) -> None:
    check_listable(scenario)
    sizes = state_space(scenario).sizes
    count = sizes["source"] * sizes.get("channel", 1) * sizes.get("battery", 1)
    if count > MOST_RENEWALS:
        raise InputError(
            f"this link is too large to solve exactly: source states × channel states × battery "
            f"levels is {count:,}, and the limit is {MOST_RENEWALS:,}. Lower battery.capacity, or "
            "group the source's states"
        )


class ListedMDP(LinkMDP):
    """Arrays have an entry for each reachable state."""

    cheap_sweeps, value_rounding = True, 1e-13

    def __init__(self, scenario: Scenario) -> None:
        check_renewals(scenario)
        super().__init__(scenario)
        kernel, space = kernel_of(scenario), state_space(scenario)
        self._kept = kept = kernel.reachable[_solving_order(scenario, space.at(kernel.reachable))]
        self._states = space.at(kept)
        self.size, self.choices, self._start = len(kept), kernel.can_send[kept], kernel.start[kept]
        self.first = int(self._start.argmax())

        transmit = [matrix[kept] for matrix in kernel.transmit]
        met = np.zeros(space.size, bool)
        met[transmit[0].indices] = met[transmit[1].indices] = True
        middles = np.flatnonzero(met)
        middle = space.at(middles)
        renews = middle.source == middle.estimate
        if scenario.age is not None:
            renews &= (middle.age == 0) | (middle.age == scenario.age.cap)
        middles = np.concatenate([middles[renews], middles[~renews]])
        self._renewals = space.at(middles[: (count := int(renews.sum()))])
        self.renewal_weights = scenario.stationary[self._renewals.source]

        self._advance = _with_columns(kernel.advance[middles], kept)
        self._transmit = transmit = [_with_columns(matrix, middles) for matrix in transmit]
        self._difference = transmit[0] - transmit[1]
        base = after_delay(scenario, self.base)[space.at(middles).source]
        self._charge = (kernel.charge[middles] - base) / self.unit
        self.silent_cost, self.sending_cost = (matrix @ self._charge for matrix in transmit)
        self.rounding = 1e-12 * np.abs(np.minimum(self.silent_cost, self.sending_cost))

        #: From a renewal to the first state of its excursion.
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
        """Not lost in rounding even at a gain of 0, since there are no Decimals to turn to."""
        return super().proof_slack(gain) + 1e-10 * self.small

    def excursions(self, send: Array) -> "_Excursions":
        return _Excursions(self, send)

    def look_ahead(self, values: Array) -> tuple[Array, Array]:
        onward = self._advance @ values
        renewed = self._silent_renewal @ onward[: self.restart.shape[0]]
        silent = self.silent_cost + renewed - self._silent_system @ values
        return silent, self._difference @ (onward + self._charge)

    def when_sending(self, values: Array) -> Array:
        system, to_renewal = self._sending_rows
        return self.sending_cost + to_renewal @ (self.restart @ values) - system @ values

    @cached_property
    def _sending_rows(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        return self.systems[self.size :], self.to_renewal[self.size :]

    def silence(self) -> Point:
        silent = self.excursions(np.zeros(self.size, bool))
        recurrent = np.concatenate(closed_classes(silent.moves))  # a class for each estimate
        rates = long_run(silent.moves, np.isin(np.arange(len(silent.time)), recurrent) * 1.0)
        estimates = self._renewals.estimate
        costs, times = (np.bincount(estimates, rates * part) for part in (silent.cost, silent.time))
        best = int((costs / times).argmin())
        send = (self._states.source == best) & (self._states.estimate != best) & self.choices
        slots = silent.slots(rates * (estimates == best) / times[best])
        return Point(send, costs[best] / times[best], np.float64(0), slots)

    def redirect(self, send: Array, best: Array, others: Array) -> Array:
        """States that may reach `best` keep their actions. The rest take a shortest way there."""
        towards = _steps_to(best, self._acting(send), self._advance)
        lost = ~np.isfinite(towards[: self.size])
        steps = _steps_to(best, self._transmit[0] + self._transmit[1], self._advance)[self.size :]
        silent, sending = (
            np.minimum.reduceat(steps[matrix.indices], matrix.indptr[:-1])
            for matrix in self._transmit
        )
        return np.where(lost, sending < silent, send)

    def _acting(self, send: Array) -> sparse.csr_array:
        return scaled_rows(self._transmit[0], 1.0 - send) + scaled_rows(self._transmit[1], send)

    def long_run_slots(self, table: Array) -> Array:
        send = table.ravel()[self._kept]
        with np.errstate(all="ignore"):
            excursions = self.excursions(send)
        if excursions.lost <= 1e-11:
            first = excursions.first_renewal(self._start)
            slots = excursions.slots(long_run(excursions.moves, first, excursions.time))
        else:
            slots = long_run(self._acting(send) @ self._advance, self._start)
        return self.to_table(slots)

    def to_table(self, values: Array) -> Array:
        table = np.zeros(state_space(self.scenario).size)
        table[self._kept] = values
        return table.reshape(state_space(self.scenario).shape)


class _Excursions(Excursions):
    """`send` may hold probabilities too."""

    def __init__(self, mdp: ListedMDP, send: Array) -> None:
        self._mdp, self._send = mdp, send * mdp.choices
        system, self._to_renewal = (_under(send, rows) for rows in (mdp.systems, mdp.to_renewal))
        # Transposed, and without pivoting, as in `blocks`.
        options = {"diag_pivot_thresh": 0.0, "relax": 1, "panel_size": 1}
        self._factors = splu(system.T, "NATURAL", **options, options={"SymmetricMode": True})
        self._step_cost = (1.0 - send) * mdp.silent_cost + send * mdp.sending_cost
        per_slot = np.column_stack([np.ones(mdp.size), self._step_cost, self._send])
        self.time, self.cost, self.sends = (mdp.restart @ self._totals(per_slot)).T
        self.moves = self._next_renewal()
        #: Each excursion ends in exactly one renewal, but for what rounding lost.
        self.lost = np.abs(self.moves.sum(axis=1) - 1).max()
        np.fill_diagonal(self.moves, 0)
        self.moves[self.moves < mdp.negligible] = 0

    def _totals(self, reward: Array) -> Array:
        return self._factors.solve(reward, trans="T")

    def _next_renewal(self) -> Array:
        """Excursions in different blocks never meet, so one right-hand side serves one of each."""
        mdp, (state_block, renewal_block) = self._mdp, self._mdp.blocks
        count, blocks = len(renewal_block), state_block.max() + 1
        turn = np.tril(renewal_block[:, None] == renewal_block, -1).sum(axis=1)
        ends = self._to_renewal.tocoo()
        ends_by_block = sparse.csr_array(
            (ends.data, (state_block[ends.row] * count + ends.col, ends.row)),
            shape=(blocks * count, mdp.size),
        )
        moves, at_once = np.empty((count, count)), max(_AT_ONCE // mdp.size, 1)
        for first in range(0, turn.max() + 1, at_once):
            some = np.flatnonzero((first <= turn) & (turn < first + at_once))
            starts, column = mdp.restart[some].tocoo(), turn[some] - first
            sides = np.zeros((mdp.size, column.max() + 1), order="F")
            sides[starts.col, column[starts.row]] = starts.data
            found = (ends_by_block @ self._factors.solve(sides)).reshape(blocks, count, -1)
            moves[some] = found[renewal_block[some], :, column]
        return moves

    def first_renewal(self, start: Array) -> Array:
        return self._factors.solve(start) @ self._to_renewal

    def meet(self, states: Array) -> Array:
        return self._mdp.restart @ self._totals(states * 1.0) > 0

    def slots(self, rates: Array) -> Array:
        return self._factors.solve(rates @ self._mdp.restart)

    def relative_values(self, price: Number, gain: Number, at_renewals: Array) -> Array:
        excess = self._step_cost + self._send * price - gain
        return self._totals(excess + self._to_renewal @ at_renewals)


def _solving_order(scenario: Scenario, states: State) -> Array:
    """The age 0 first and then falling ages; within an age, what keeps the blocks narrow."""
    source = np.argsort(narrow_order(scenario.transition, refuse=False))[states.source]
    _, estimate, age, channel, battery = np.broadcast_arrays(*states)
    inner = (source, battery) if battery.max() >= scenario.n_states else (battery, source)
    return np.lexsort((channel, *inner, estimate, -age, age > 0))


def _with_columns(matrix: sparse.csr_array, columns: Array) -> sparse.csr_array:
    """`matrix[:, columns]`, quickly, where no other column has an entry."""
    place = np.zeros(matrix.shape[1], np.int32)
    place[columns] = np.arange(len(columns))
    shape = matrix.shape[0], len(columns)
    return sparse.csr_array((matrix.data, place[matrix.indices], matrix.indptr), shape=shape)


def _leaky_systems(moves: sparse.csr_array, leaks: sparse.csr_array) -> sparse.csr_array:
    """I − Q for each action, with the diagonal as the sum of what flows out: no digit is lost."""
    size, rows = moves.shape[1], np.arange(moves.shape[0])
    moves.data[moves.indices == np.repeat(rows % size, np.diff(moves.indptr))] = 0
    outflow = (moves.sum(axis=1) + leaks.sum(axis=1)) * DIAGONAL_MARGIN
    diagonal = (outflow, (rows % size).astype(np.int32), np.arange(len(rows) + 1, dtype=np.int32))
    systems = sparse.csr_array(diagonal, shape=moves.shape) - moves
    systems.sort_indices()
    return systems


def _under(send: Array, by_action: sparse.csr_array) -> sparse.csr_array:
    """The rows of the actions that a policy takes."""
    size = len(send)
    if send.dtype == bool:
        return by_action[np.arange(size) + size * send]
    return scaled_rows(by_action[:size], 1 - send) + scaled_rows(by_action[size:], send)


def _steps_to(targets: Array, transmit: sparse.csr_array, advance: sparse.csr_array) -> Array:
    """The fewest half-slots to some mid-slot states: from each state, then each mid-slot state."""
    backwards = sparse.block_array([[None, transmit], [advance, None]], format="csr").T
    sources = targets + transmit.shape[0]
    return csgraph.dijkstra(backwards, indices=sources, min_only=True, unweighted=True)

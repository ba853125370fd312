"""A decision process whose steps are listed, as a sparse matrix."""

import copy
from collections.abc import Sequence
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from goal_env._markov.chains import long_run, steps_to
from goal_env._markov.excursions import MOST_TRAPS, Excursions, SparseExcursions, likely_states
from goal_env._markov.linear import Solver
from goal_env._mdp.process import STEEP, EvaluatedPolicy, Number
from goal_env._mdp.tabular import TabularMDP, improved, under
from goal_env._support.types import Array

_ROUNDING = 2e-14  # This share of the terms of an advantage may be lost to rounding.
_DISCOUNT_RATE, _LASTING_RATE = 1e-9, 1e-5
_MOST_ESCAPING_STEPS = 200


class ListedMDP(TabularMDP):
    """Any finite process. `steps` has the rows of one action after another, in any blocks.

    It keeps only the moves between different states, so that a sticky state loses no digit.
    """

    #: Whether it is known that every closed set of states can be reached from all the others.
    is_communicating = False

    def __init__(
        self,
        steps: Sequence[sparse.csr_array],
        cost: Array,
        resources: Array,
        start: Array,
        allowed: Array | bool = True,
    ) -> None:
        size = len(start)
        #: The row a · size + s is for action a in state s.
        self._moves = moves = sparse.vstack(steps, format="csr")
        state = np.repeat(np.arange(moves.shape[0]) % size, np.diff(moves.indptr))
        moves.data[moves.indices == state] = 0
        moves.eliminate_zeros()
        self._outflow = (moves @ np.ones(size)).reshape(cost.shape)
        self.cost, self.resources, self.start = np.where(allowed, cost, np.inf), resources, start
        self.table_shape, self.indices = (size,), np.arange(size)

    def minimising(self, resource: int) -> Self:
        """Return the same process with one of its resources as the cost."""
        other, spent = copy.copy(self), self.resources[resource]
        other.cost = np.where(self.cost < np.inf, spent, np.inf)
        other.floor, other.unit = 0.0, self.resource_units[resource]
        other.small = 1e-3 * spent[spent > 0].min(initial=1.0)
        return other

    def within(self, states: Array) -> Self:
        """Return the process on a set of states that cannot be left."""
        if len(states) == len(self.start):
            return self
        part, pairs = copy.copy(self), self._rows(np.arange(len(self.cost))[:, None])[:, states]
        part._moves, part._outflow = self._moves[pairs.ravel()][:, states], self._outflow[:, states]
        part.cost, part.resources = self.cost[:, states], self.resources[..., states]
        part.start, part.indices = self.start[states], np.arange(len(states))
        for name in ("graph", "_solver"):
            vars(part).pop(name, None)
        return part

    def on_the_way(
        self, transient: Array, prices: Array, values: Array, gain: float
    ) -> "ListedMDP":
        """Return the process on the `transient` states, and on a last one that stands for all the
        rest.

        Entering that one costs the value of the state that is entered, and staying there `gain`.
        """
        is_inner = np.bincount(transient, minlength=len(self.start)) == 0
        steps, cost = [], np.full((len(self.cost), len(transient) + 1), gain)
        for action, priced in enumerate(self.priced(prices)):
            moves = self._moves[action * len(is_inner) + transient]
            cost[action, :-1] = priced[transient] + moves @ (values * is_inner)
            steps.append(sparse.hstack([moves[:, transient], (moves @ is_inner)[:, None]], "csr"))
            steps[-1].resize(2 * [len(transient) + 1])
        way = ListedMDP(steps, cost, np.zeros((0, *cost.shape)), np.ones(len(transient) + 1))
        way.small, way.precision = self.small, 20 * self.precision
        return way

    def _rows(self, actions: Array) -> Array:
        return actions * len(self.start) + np.arange(len(self.start))

    def mixed(self, probs: Array) -> sparse.csr_array:
        """Return the moves of a policy, given each action's probability in each state."""
        action, state = np.nonzero(probs)
        entries = probs[action, state] * 1.0, (state, action * len(self.start) + state)
        return sparse.csr_array(entries, self._moves.shape[::-1]) @ self._moves

    @cached_property
    def graph(self) -> sparse.csr_array:
        """A matrix with an entry for each move that an allowed action may make."""
        return self.mixed(self.cost < np.inf)

    @cached_property
    def _solver(self) -> Solver:
        return Solver(self.graph)

    @property
    def sweeps(self) -> int:  # type: ignore[override]
        return round(self._solver.effort / 2)

    def proof_slack(self, gain: Number, policy: EvaluatedPolicy) -> Number:
        """It is wider, since no more digits can be had. Costs of both signs may cancel in it."""
        terms = np.vdot(policy.stationary, np.abs(under(policy.actions, self.cost)))
        return 1e-7 * (max(abs(gain), min(float(terms), STEEP * self.small)) + 1e-2 * self.small)

    def drift(self, values: Array) -> Array:
        drift = (self._moves @ values).reshape(self.cost.shape)
        drift -= self._outflow * values
        return drift

    def rounding(self, values: Array, prices: Array) -> Array:
        sizes, now = np.abs(values), np.abs(self.priced(prices))
        terms = (self._moves @ sizes).reshape(now.shape) + self._outflow * sizes
        return _ROUNDING * (terms + np.where(now < np.inf, now, 0))

    def coarse_part(self, values: Array) -> tuple[Array, Array, Array]:
        """The states of a trap all have the same leading digits, which then cancel exactly."""
        mantissa, exponent = np.frexp(values)
        coarse, moves = np.ldexp(mantissa.astype(np.float32).astype(float), exponent), self._moves
        pair = np.repeat(np.arange(self.cost.size), np.diff(moves.indptr))
        terms = moves.data * (coarse[moves.indices] - coarse[pair % len(values)])
        drift, size = (np.bincount(pair, x, self.cost.size) for x in (terms, np.abs(terms)))
        return coarse, drift.reshape(self.cost.shape), _ROUNDING * size.reshape(self.cost.shape)

    def excursions(
        self, actions: Array, last: Excursions | None, stationary: Array | None
    ) -> Excursions:
        moves, traps = self._moves[self._rows(actions)], None
        weights = (
            likely_states(moves)
            if stationary is None
            else stationary * under(actions, self._outflow)
        )
        if last is not None and 1 < len(last.anchors) <= MOST_TRAPS:
            traps = last.anchors[last.moves.sum(axis=1) < 1e-3]
        del last  # Two factorisations are then never held at once.
        return SparseExcursions(moves, self._solver, weights, traps)

    def led_to(self, actions: Array, excursions: Excursions, best: Array, others: Array) -> Array:
        """A state keeps its action if it is likely to come to the best before any other renewal."""
        is_best = np.bincount(best, minlength=len(excursions.anchors)) * 1.0
        return self.leading_out_of(
            excursions.values(np.zeros(len(actions)), is_best) < 0.5, actions
        )

    def leading_out_of(self, is_lost: Array, actions: Array) -> Array:
        """Return the actions, changed in the lost states to lead a shortest way to any other."""
        distance, moves = steps_to(np.flatnonzero(~is_lost), self.graph), self._moves
        pair = np.repeat(np.arange(self.cost.size), np.diff(moves.indptr))
        is_nearer = distance[moves.indices] < distance[pair % len(distance)]
        nearer = np.bincount(pair, moves.data * is_nearer, self.cost.size).reshape(self.cost.shape)
        best = np.where(self.cost < np.inf, nearer, -1).argmax(axis=0)
        return np.where(is_lost & np.isfinite(distance), best, actions)

    def escape(self, actions: Array, values: Array, prices: Array, gain: Number) -> Array:
        """Head for the states of least value, and then iterate on slightly discounted values.

        Those are never so large that their rounding hides the differences within a trap.
        """
        priced, leak = self.priced(prices), np.full(len(actions), _DISCOUNT_RATE)
        actions = self.leading_out_of(values - values.min() > 1e-3 * np.ptp(values), actions)
        for _ in range(_MOST_ESCAPING_STEPS):
            chain = self._solver.leaky(self._moves[self._rows(actions)], leak)
            values = chain.totals(under(actions, priced) - gain)
            gain, values = gain + _DISCOUNT_RATE * values.min(), values - values.min()
            margins = self.rounding(values, prices) + 1e5 * self.tolerance(gain)
            before, actions = actions, improved(actions, priced + self.drift(values), margins)
            if (actions == before).all():
                break
        return actions

    def lasting_resources(self, probs: Array) -> Array:
        """Return what each action spends of each resource, now and by the states that it leads to.

        After it, actions are taken by these probabilities, and the far future is slightly
        discounted.
        """
        chain = self._solver.leaky(self.mixed(probs), np.full(len(self.start), _LASTING_RATE))
        stationary, lasting = self.stationary_distribution(probs), []
        for spent in self.resources:
            own = (probs * spent).sum(axis=0)
            lasting.append(spent + self.drift(chain.totals(own - stationary @ own)))
        return np.array(lasting)

    def stationary_distribution(self, probs: Array) -> Array:
        return long_run(self.mixed(probs), self.start, solver=self._solver)

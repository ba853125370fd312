"""A network's joint chain, as a tensor with an axis for each link. Its matrix is never built.

Links move independently, so an action's kernel is each link's own kernel along that link's axis.
Actions that agree on the first links share that work, which makes a tree with a level for each
link. Each product also moves its axis to the end, so after the last the axes are back in order.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from goal_env._errors import InputError
from goal_env._model.costs import total_cost_sizes
from goal_env._model.kernel import check_listable, kernel_of
from goal_env._model.network import Network, layout_of
from goal_env._model.scenario import Scenario, state_space
from goal_env._model.state import State
from goal_env._solvers.fixed_point import Map, fixed_point
from goal_env._solvers.links import check_solvable
from goal_env._solvers.mdp import STEEP
from goal_env._types import Array

MOST_JOINT_STATES = 2**21
MOST_JOINT_CHOICES = 2**28  # states × actions
_MOST_AXES = 32
_DENSE = 128  # states of a link; up to here its kernels are quicker as dense matrices
_MOST_WORK = 3e11  # entries of the tensor that one answer may pass over


def joint_size(network: Network) -> tuple[float, float]:
    """The number of reachable joint states, and of actions. Infinite if far past the limits."""
    if (
        network.n_links > _MOST_AXES
        or sum(n * math.log2(k.n_states) for k, n in layout_of(network).kinds.items()) > 32
    ):
        return math.inf, math.inf
    try:
        for link in layout_of(network).kinds:
            check_solvable(link)
            check_listable(link)
    except InputError:
        return math.inf, math.inf
    states = math.prod(
        len(kernel_of(link).reachable) ** n for link, n in layout_of(network).kinds.items()
    )
    return states, sum(
        math.comb(network.n_links, m) for m in range(layout_of(network).most_senders + 1)
    )


def fits(network: Network, most_states: int = MOST_JOINT_STATES) -> bool:
    states, actions = joint_size(network)
    return (
        states <= most_states
        and states * actions <= most_states * MOST_JOINT_CHOICES / MOST_JOINT_STATES
    )


class _Axis:
    """A link's reachable states; and by action, its kernel, mean charge, error and spending."""

    def __init__(self, link: Scenario, unit: float) -> None:
        kernel = kernel_of(link)
        self.kept = kept = kernel.reachable
        self.size, self.start, self.states = (
            len(kept),
            kernel.start[kept],
            state_space(link).at(kept),
        )
        moves = [(transmit[kept] @ kernel.advance)[:, kept] for transmit in kernel.transmit]
        self.moves: list[Any] = [m.toarray() for m in moves] if self.size <= _DENSE else moves
        self.charge, self.error = (
            np.array([transmit[kept] @ by_middle for transmit in kernel.transmit])
            for by_middle in (kernel.charge / unit, kernel.error)
        )
        self.spent = np.outer([0, link.sample_cost], kernel.can_send[kept])
        #: Each state's place on the axis. One that cannot be reached acts as the first.
        self.place = np.zeros(state_space(link).size, np.int64)
        self.place[kept] = np.arange(self.size)


class JointChain:
    """Arrays have an entry for each joint state. An action is a row of `senders`.

    Charges, values and prices are in the cost `unit`. Only `averages` is in the user's.
    """

    def __init__(self, network: Network) -> None:
        self.unit, small, largest = total_cost_sizes(network)
        kinds = [_Axis(link, self.unit) for link in layout_of(network).kinds]
        #: The size of cost that a gain near 0 is measured against, and the greatest charge.
        self.small = small / self.unit or 1.0
        self.largest = min(largest, np.finfo(float).max) / self.unit
        self.network, self.axes = network, [kinds[kind] for kind in layout_of(network).kind_of]
        self.shape = tuple(axis.size for axis in self.axes)
        self.size = math.prod(self.shape)
        # In the order in which the tree meets them, so a set comes before any that holds it.
        self.senders = np.array(list(self._sets(network.n_links, network.channels)), bool)
        self._codes = self._code(self.senders)
        self.most_sweeps = int(
            _MOST_WORK / (self.size + 10**4) / (len(self.senders) * len(self.axes))
        )

    @classmethod
    def _sets(cls, links: int, most: int) -> Iterator[tuple[int, ...]]:
        if not links:
            yield ()
            return
        for sends in range(1 + (most > 0)):
            yield from ((sends, *rest) for rest in cls._sets(links - 1, most - sends))

    @staticmethod
    def _code(senders: Array) -> Array:
        return senders @ 2 ** np.arange(senders.shape[-1], dtype=np.int64)[::-1]

    def action_of(self, senders: Array) -> Array:
        return np.searchsorted(self._codes, self._code(senders))

    def states(self, rows: Any) -> State:
        """Some joint states, as a batch of the network's."""
        places = np.unravel_index(np.arange(self.size)[rows], self.shape)
        parts = {
            name: np.zeros((len(places[0]), len(places)), np.int64)
            for name in layout_of(self.network).sizes
        }
        for link, (axis, place) in enumerate(zip(self.axes, places, strict=True)):
            for name, part in parts.items():
                part[:, link] = np.broadcast_to(getattr(axis.states, name), axis.size)[place]
        return State(**parts)

    def place_of(self, state: State) -> Array:
        """The inverse of `states`."""
        index = np.moveaxis(layout_of(self.network).index(state), -1, 0)
        places = [axis.place[own] for axis, own in zip(self.axes, index, strict=True)]
        return np.asarray(np.ravel_multi_index(places, self.shape))

    def table(self, choose: Callable[[State], Array]) -> Array:
        """The action in each joint state, of a function from a batch of them to the senders."""
        blocks = (slice(first, first + 8192) for first in range(0, self.size, 8192))
        return np.concatenate([self.action_of(choose(self.states(block))) for block in blocks])

    def action_values(self, values: Array, price: float) -> Iterator[Array]:
        """For each action in turn, cost + price · spending + the mean of `values` a slot later."""
        return self._descend(values, price, 0, self.network.channels)

    def _descend(self, tensor: Array, price: float, link: int, free: int) -> Iterator[Array]:
        if link == len(self.axes):
            yield tensor.ravel()
            return
        axis = self.axes[link]
        for sends in range(1 + (free > 0)):
            moved = _along_first(axis.moves[sends], tensor)
            moved += axis.charge[sends] + price * axis.spent[sends]
            yield from self._descend(moved, price, link + 1, free - sends)

    def advance(self, law: Array, chances: Callable[[int], Array]) -> Array:
        """The law a slot later. It is `action_values` backwards, from the last link on."""
        shares = (law * chances(action) for action in range(len(self.senders)))
        return self._gather(shares, 0, self.network.channels).ravel()

    def _gather(self, shares: Iterator[Array], link: int, free: int) -> Array:
        if link == len(self.axes):
            return next(shares)
        total: Any = None
        for sends in range(1 + (free > 0)):
            moves, later = (
                self.axes[link].moves[sends],
                self._gather(shares, link + 1, free - sends),
            )
            moved = moves.T @ later.reshape(-1, moves.shape[0]).T
            total = moved if total is None else np.add(total, moved, out=total)
        return total

    @functools.cached_property
    def start(self) -> Array:
        """The law of the first state."""
        return functools.reduce(np.multiply.outer, [axis.start for axis in self.axes]).ravel()

    def least_paid(self, law: Array) -> float:
        """About the least size that the cost can have under a law, whatever the actions."""
        return self.small + sum(
            float(own @ np.abs(axis.charge).min(axis=0))
            for axis, own in zip(self.axes, self._marginals(np.abs(law)), strict=True)
        )

    def _marginals(self, law: Array) -> Iterator[Array]:
        tensor = law.reshape(self.shape)
        for link, size in enumerate(self.shape):
            yield np.moveaxis(tensor, link, 0).reshape(size, -1).sum(axis=1)

    def long_run(
        self,
        chances: Callable[[int], Array],
        values: Array | None = None,
        most_sweeps: float = math.inf,
    ) -> Array:
        """The share of slots in each state, if action a has the probabilities `chances(a)`.

        The policy's relative `values`, if they are known, say which rare states may be neglected.
        """
        flow = _Flow(self, chances, self.largest if values is None else np.abs(values))
        with np.errstate(all="ignore"):
            law, _ = fixed_point(flow, self.start, int(min(most_sweeps, self.most_sweeps)))
        # What rounding leaves in states that are left for good.
        law[law < 1e-14 * law.max() * flow.floor] = 0
        return law / law.sum()

    def averages(self, law: Array, chances: Callable[[int], Array]) -> dict[str, float]:
        """In the user's units."""
        cost, resource, error = self.means(law, chances)
        return {"cost": cost * self.unit, "resource": resource, "reconstruction_error": error}

    def means(self, law: Array, chances: Callable[[int], Array]) -> list[float]:
        """The cost, the resource and the reconstruction error."""
        totals = np.zeros((len(self.axes), 3))
        for action, senders in enumerate(self.senders.astype(int)):
            marginals = self._marginals(law * chances(action))
            for total, axis, sends, own in zip(totals, self.axes, senders, marginals, strict=True):
                total += [own @ by[sends] for by in (axis.charge, axis.spent, axis.error)]
        # A link that sends more rarely than the law can resolve does so on its way to silence.
        resolution = 1e-11 * _floor(self.least_paid(law), self.largest)
        totals[totals[:, 1] < resolution * layout_of(self.network).sample_costs, 1] = 0
        return list(map(float, totals.sum(axis=0)))


def _floor(cost: float, stakes: Array | float) -> Array | float:
    """The share of slots from which on a state matters to `cost`, if being there costs `stakes`."""
    if np.max(stakes) <= STEEP * cost:
        return 1.0
    return np.maximum(10 * cost / np.maximum(stakes, 10 * cost), np.finfo(float).tiny)


class _Flow(Map):
    """A policy's law from one slot to the next.

    With a steep penalty a share of 10⁻¹⁰⁰ may carry most of the cost. So each state's share must
    settle relatively to itself, unless it is below the `floor` at which it could matter.
    """

    def __init__(
        self, chain: JointChain, chances: Callable[[int], Array], stakes: Array | float
    ) -> None:
        self._chain, self._chances, self._stakes = chain, chances, stakes
        self._may_be_steep = np.max(stakes) > STEEP * chain.small
        self.floor: Array | float = 1.0

    def change(self, point: Array) -> Array:
        return self._chain.advance(point, self._chances) - point

    def calibrate(self, point: Array, change: Array) -> None:
        if self._may_be_steep:
            self.floor = _floor(self._chain.least_paid(point), self._stakes)
            self.scales = np.abs(point) + self.floor if np.min(self.floor) < 1 else None

    def error(self, change: Array) -> float:
        sizes = np.abs(change)
        error = (
            sizes.sum() if self.scales is None else max(sizes.sum(), (sizes / self.scales).max())
        )
        return float(error) / 1e-13


def _along_first(moves: Any, tensor: Array) -> Array:
    """`moves` applied along the first axis, which then becomes the last."""
    rows = tensor.reshape(moves.shape[0], -1)
    return rows.T @ moves.T if isinstance(moves, np.ndarray) else (moves @ rows).T.copy()

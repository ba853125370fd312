"""A network's joint chain, as a tensor with an axis for each link. Its matrix is never built.

Links move independently, so an action's kernel is each link's own kernel along that link's axis.
Actions that agree on the first links share that work, which makes a tree with a level for each
link. Each product also moves its axis to the end, so after the last the axes are back in order.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import TypeAlias

import numpy as np

from goal_env._core.state import State
from goal_env._markov.excursions import Matrix
from goal_env._mdp.process import MDP, STEEP, Number, Randomised
from goal_env._network.costs import total_cost_sizes
from goal_env._network.fixed_point import FixedPointMap, fixed_point
from goal_env._network.network import Network, layout_of
from goal_env._network.source import NetworkState, Source
from goal_env._support.errors import InputError
from goal_env._support.types import Array, Rows

MOST_JOINT_STATES = 2**21
MOST_JOINT_CHOICES = 2**28  # states × actions
_MOST_AXES = 32
_DENSE = 128  # states of a link; up to here its kernels are quicker as dense matrices
_MOST_WORK = 3e11  # entries of the tensor that one answer may pass over
_MOST_BLEND_SWEEPS = 10_000  # A policy that settles more slowly is no better than a mixture.

#: A policy, as a function from an action to its probability in each joint state.
ActionChances: TypeAlias = Callable[[int], Array]


def joint_size(network: Network) -> tuple[float, float]:
    """Return the numbers of reachable joint states and of actions, or inf if far too many."""
    if network.n_links > _MOST_AXES:
        return math.inf, math.inf
    layout = layout_of(network)
    if sum(count * math.log2(one.problem.space.shape[0]) for count, one in layout.counted) > 32:
        return math.inf, math.inf
    try:
        states = math.prod(member.listed_states() ** count for count, member in layout.counted)
    except InputError:
        return math.inf, math.inf
    ways = [1]  # There are `ways[k]` actions in which k sources act.
    for others in layout.per_link([one.problem.n_actions - 1 for one in layout.members]).tolist():
        ways = [rests + others * acts for rests, acts in zip([*ways, 0], [0, *ways], strict=True)]
    return states, sum(ways[layout.most_senders * network.exactly : layout.most_senders + 1])


def fits(network: Network, most_states: int = MOST_JOINT_STATES) -> bool:
    """Return whether the joint chain has few enough states and actions to be worked with."""
    states, actions = joint_size(network)
    return (
        states <= most_states
        and states * actions <= most_states * MOST_JOINT_CHOICES / MOST_JOINT_STATES
    )


class _LinkAxis:
    """One link's reachable states, with each action's kernel, mean cost, error and spending."""

    def __init__(self, member: Source, unit: float) -> None:
        kept, moves, self.cost, self.spent, self.error = member.listing(unit)
        self.size, space = len(kept), member.problem.space
        self.start = member.problem.start_distribution()[kept]
        self.states = NetworkState(**space.at(kept)._asdict())
        self.moves: list[Matrix] = [m.toarray() for m in moves] if self.size <= _DENSE else moves
        #: Each state's index on the axis. One that cannot be reached acts as the first.
        self.state_index = np.zeros(space.size, np.int64)
        self.state_index[kept] = np.arange(self.size)


class JointChain(MDP):
    """The decision process of all a network's links together.

    Arrays have an entry for each joint state, and an action is the number of a row of `senders`.
    Costs, values and prices are in the cost `unit`. The resource is in the user's units.
    """

    precision = 2e-10

    def __init__(self, network: Network) -> None:
        self.unit, small, largest = total_cost_sizes(network)
        layout = layout_of(network)
        distinct = [_LinkAxis(member, self.unit) for member in layout.members]
        for member, axis in zip(layout.members, distinct, strict=True):
            if member.third_figure not in layout.figures:
                axis.error *= 0
        self.can_idle = not (layout.most_passive or network.exactly)
        #: The size of cost that a gain near 0 is measured against, and the greatest cost.
        self.small = small / self.unit or 1.0
        self.largest = min(largest, np.finfo(float).max) / self.unit
        self.network = network
        self.axes = [distinct[which] for which in layout.source_of]
        self.shape = tuple(axis.size for axis in self.axes)
        self.size = math.prod(self.shape)
        # In the order in which the tree meets them, so a set comes before any that holds it.
        self.senders = np.array(list(self._sender_sets(0, network.channels)), np.int16)
        self._codes = self._code(self.senders)
        self.most_sweeps = int(
            _MOST_WORK / (self.size + 10**4) / (len(self.senders) * len(self.axes))
        )

    def _actions(self, link: int, free_channels: int) -> range:
        """Return a link's actions.

        It may act if a channel is free, and must if too few are left.
        """
        must_act = self.network.exactly and free_channels >= len(self.axes) - link
        return range(must_act, len(self.axes[link].moves) if free_channels > 0 else 1)

    def _sender_sets(self, link: int, free_channels: int) -> Iterator[tuple[int, ...]]:
        """Yield every choice of actions for the links from `link` on that fits the channels."""
        if link == len(self.axes):
            yield ()
            return
        for action in self._actions(link, free_channels):
            later = self._sender_sets(link + 1, free_channels - (action > 0))
            yield from ((action, *rest) for rest in later)

    def _code(self, senders: Array) -> Array:
        """Return the links' actions read as the digits of a number, which rises with the action."""
        return senders @ np.cumprod([1, *(len(axis.moves) for axis in self.axes[:0:-1])])[::-1]

    def action_of(self, senders: Array) -> Array:
        """Return the action in which the links act so."""
        return np.searchsorted(self._codes, self._code(senders))

    def states(self, rows: Rows) -> State:
        """Return some joint states, as a batch of the network's states."""
        indices = np.unravel_index(np.arange(self.size)[rows], self.shape)
        parts = {
            name: np.zeros((len(indices[0]), len(indices)), np.int64)
            for name in layout_of(self.network).sizes
        }
        for link, (axis, index) in enumerate(zip(self.axes, indices, strict=True)):
            for name, part in parts.items():
                part[:, link] = np.broadcast_to(getattr(axis.states, name), axis.size)[index]
        return NetworkState(**parts)

    def index_of_state(self, state: State) -> Array:
        """Return the number of each joint state in a batch. It is the inverse of `states`."""
        index = np.moveaxis(layout_of(self.network).index(state), -1, 0)
        indices = [axis.state_index[own] for axis, own in zip(self.axes, index, strict=True)]
        return np.asarray(np.ravel_multi_index(indices, self.shape))

    def table(self, choose: Callable[[State], Array]) -> Array:
        """Return the action in each joint state, given a function from states to senders."""
        blocks = (slice(first, first + 8192) for first in range(0, self.size, 8192))
        return np.concatenate([self.action_of(choose(self.states(block))) for block in blocks])

    def tolerance(self, gain: Number) -> Number:
        return self.precision * (abs(gain) + 0.1 * self.small)

    def advantages(self, values: Array, prices: Array) -> Array:
        advantages = np.empty((len(self.senders), self.size))
        for row, own in zip(advantages, self.action_values(values, prices[0]), strict=True):
            np.subtract(own, values, out=row)
        return advantages

    def averages(self, policy: Randomised) -> tuple[float, Array]:
        distribution = self.long_run(policy.prob_of, None, _MOST_BLEND_SWEEPS)
        cost, resource, _ = self.means(distribution, policy.prob_of)
        return cost, np.array([resource])

    def action_values(self, values: Array, price: float) -> Iterator[Array]:
        """Yield, for each action, cost + price · spending + the mean of `values` a slot later."""
        return self._descend(values, price, 0, self.network.channels)

    def next_means(self, values: Array) -> Iterator[Array]:
        """Yield, for each action, the mean of `values` a slot later."""
        return self._descend(values, None, 0, self.network.channels)

    def _descend(
        self, tensor: Array, price: float | None, link: int, free_channels: int
    ) -> Iterator[Array]:
        """Yield the action values of one subtree, in which the links before `link` have acted."""
        if link == len(self.axes):
            yield tensor.ravel()
            return
        axis = self.axes[link]
        for sends in self._actions(link, free_channels):
            moved = _along_first(axis.moves[sends], tensor)
            if price is not None:
                moved += axis.cost[sends] + price * axis.spent[sends]
            yield from self._descend(moved, price, link + 1, free_channels - (sends > 0))

    def advance(self, distribution: Array, probs: ActionChances) -> Array:
        """Return the distribution a slot later.

        It is `action_values` backwards, from the last link on.
        """
        shares = (distribution * probs(action) for action in range(len(self.senders)))
        return self._gather(shares, 0, self.network.channels).ravel()

    def _gather(self, shares: Iterator[Array], link: int, free_channels: int) -> Array:
        """Return the sum of one subtree's shares of the distribution, moved by the links from
        `link` on.
        """
        if link == len(self.axes):
            return next(shares)

        def branch(sends: int) -> Array:
            moves = self.axes[link].moves[sends]
            later = self._gather(shares, link + 1, free_channels - (sends > 0))
            return moves.T @ later.reshape(-1, moves.shape[0]).T

        first, *others = self._actions(link, free_channels)
        total = branch(first)
        for sends in others:
            total += branch(sends)
        return total

    @functools.cached_property
    def start(self) -> Array:
        """The distribution of the first state."""
        return functools.reduce(np.multiply.outer, [axis.start for axis in self.axes]).ravel()

    def least_cost_size(self, distribution: Array) -> float:
        """Return about the least size that the cost can have under a distribution, whatever the
        actions.
        """
        return self.small + sum(
            float(own @ np.abs(axis.cost).min(axis=0))
            for axis, own in zip(self.axes, self._marginals(np.abs(distribution)), strict=True)
        )

    def _marginals(self, distribution: Array) -> Iterator[Array]:
        """Yield each link's own distribution."""
        tensor = distribution.reshape(self.shape)
        for link, size in enumerate(self.shape):
            yield np.moveaxis(tensor, link, 0).reshape(size, -1).sum(axis=1)

    def long_run(
        self,
        probs: ActionChances,
        values: Array | None = None,
        most_sweeps: float = math.inf,
    ) -> Array:
        """Return a policy's long-run share of slots in each state.

        The policy's relative `values`, if they are known, say which rare states may be neglected.
        """
        forward = _ForwardEquation(self, probs, self.largest if values is None else np.abs(values))
        with np.errstate(all="ignore"):
            distribution, _ = fixed_point(
                forward, self.start, int(min(most_sweeps, self.most_sweeps))
            )
        # What rounding leaves in states that are left for good.
        distribution[distribution < 1e-14 * distribution.max() * forward.floor] = 0
        return distribution / distribution.sum()

    def figures(self, distribution: Array, probs: ActionChances) -> dict[str, float]:
        """Return `means` by name, in the user's units."""
        cost, resource, error = self.means(distribution, probs)
        names = layout_of(self.network).figures
        return dict(zip(names, (cost * self.unit, resource, error), strict=False))

    def means(self, distribution: Array, probs: ActionChances) -> list[float]:
        """Return a policy's mean cost, resource and reconstruction error under a distribution."""
        totals = np.zeros((len(self.axes), 3))
        for action, senders in enumerate(self.senders.astype(int)):
            marginals = self._marginals(distribution * probs(action))
            for total, axis, sends, own in zip(totals, self.axes, senders, marginals, strict=True):
                total += [own @ by[sends] for by in (axis.cost, axis.spent, axis.error)]
        # A link that sends more rarely than the distribution can resolve does so on its way to
        # silence.
        resolution = 1e-11 * _least_relevant_share(self.least_cost_size(distribution), self.largest)
        totals[
            totals[:, 1] < resolution * np.array([axis.spent.max() for axis in self.axes]), 1
        ] = 0
        return list(map(float, totals.sum(axis=0)))


def _least_relevant_share(cost: float, state_costs: Array | float) -> Array | float:
    """Return the share of slots below which a state, given its cost, cannot matter to `cost`."""
    if np.max(state_costs) <= STEEP * cost:
        return 1.0
    return np.maximum(10 * cost / np.maximum(state_costs, 10 * cost), np.finfo(float).tiny)


class _ForwardEquation(FixedPointMap):
    """The map that takes a policy's distribution from one slot to the next.

    With a steep penalty a share of 10⁻¹⁰⁰ may carry most of the cost. So each state's share must
    settle relatively to itself, unless it is below the `floor` at which it could matter.
    """

    def __init__(self, chain: JointChain, probs: ActionChances, state_costs: Array | float) -> None:
        self._chain, self._probs, self._state_costs = chain, probs, state_costs
        self._may_be_steep = np.max(state_costs) > STEEP * chain.small
        self.floor: Array | float = 1.0

    def change(self, point: Array) -> Array:
        return self._chain.advance(point, self._probs) - point

    def calibrate(self, point: Array, change: Array) -> None:
        if self._may_be_steep:
            self.floor = _least_relevant_share(
                self._chain.least_cost_size(point), self._state_costs
            )
            self.scales = np.abs(point) + self.floor if np.min(self.floor) < 1 else None

    def error(self, change: Array) -> float:
        sizes = np.abs(change)
        error = sizes.sum()
        if self.scales is not None:
            error = max(error, (sizes / self.scales).max())
        return float(error) / 1e-13


def _along_first(moves: Matrix, tensor: Array) -> Array:
    """Return `moves` applied along the first axis, which then becomes the last."""
    rows = tensor.reshape(moves.shape[0], -1)
    return rows.T @ moves.T if isinstance(moves, np.ndarray) else (moves @ rows).T.copy()

"""A small network's optimum, by relative value iteration on its joint chain.

For any V, the optimal gain lies between the least and the greatest of TV − V. With a budget, the
search over prices is the link's own.
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from goal_env._errors import ConvergenceError, InputError
from goal_env._exact import joint
from goal_env._exact.fixed_point import fixed_point
from goal_env._exact.iteration import Proof
from goal_env._exact.joint import JointChain
from goal_env._exact.links import mdp_of
from goal_env._exact.mdp import DecisionProcess, Point
from goal_env._exact.search import FrontierSearch, Optimum
from goal_env._markov.threads import one_thread
from goal_env._model.charges import cost_unit
from goal_env._model.network import Links
from goal_env._model.network_runs import highest_positive
from goal_env._model.parts import chain_period
from goal_env._model.scenario import never_delivers
from goal_env._progress import progress
from goal_env._types import Array

_USUAL_PRICES = 8  # that a search tries; only to guess the time left by


@dataclass(frozen=True, eq=False)
class JointTables:
    """Two actions for each joint state, of which `right` is taken with probability `share`.

    That is a table of chances for each slot, or else one number, for a draw at the start.
    """

    chain: JointChain
    left: Array
    right: Array
    share: Array | float

    def averages(self) -> dict[str, float]:
        if np.ndim(self.share):
            return self._averages(self.share)
        sides = [(1 - self.share, 0.0), (self.share, 1.0)]
        parts = [(weight, self._averages(side)) for weight, side in sides if weight]
        return {key: sum(w * part[key] for w, part in parts) for key in parts[0][1]}

    def _averages(self, share: Array | float) -> dict[str, float]:
        def chances(action: int) -> Array:
            if not np.ndim(share):
                return (self.right if share else self.left) == action
            return (self.left == action) * (1 - share) + (self.right == action) * share

        return self.chain.averages(self.chain.long_run(chances), chances)


def obstacle(network: Links) -> str | None:
    """Why the joint optimum is not to be had, if it is not."""
    if not joint.fits(network):
        states, actions = joint.joint_size(network)
        size = f", with {states:,} states and {actions:,} actions" if states < math.inf else ""
        return (
            f"the network's joint chain is too large to solve{size}: the limits are "
            f"{joint.MOST_JOINT_STATES:,} states, and {joint.MOST_JOINT_CHOICES:,} states × actions"
        )
    periods = network._each([chain_period(link.transition) for link in network._kinds]).tolist()
    for (i, first), (j, second) in itertools.combinations(enumerate(periods), 2):
        if math.gcd(first, second) > 1:
            return f"sources {i} and {j} are periodic, so the optimum depends on their phases"
    for i, silent in enumerate(network._each(list(map(never_delivers, network._kinds)))):
        if silent:
            return f"source {i} never delivers, so the optimum depends on its first estimate"
    return None


class _JointIteration(DecisionProcess):
    """What `FrontierSearch` needs. Costs are in the user's units, and a rate is a resource."""

    def __init__(self, network: Links) -> None:
        self.chain, self._values = (chain := JointChain(network)), np.zeros(chain.size)
        self._scale = sum(cost_unit(link) * n for link, n in network._kinds.items()) or 1.0
        self._rounding, self._prices = 0.0, 0

    def _report(self, share: float) -> None:
        """Half the time at each price goes to the values, and half to the policy's averages."""
        expected = 1 if self.chain.network.budget is None else max(_USUAL_PRICES, self._prices + 2)
        progress((self._prices + share / 2) / expected)

    def tolerance(self, gain: float) -> float:
        return 2e-10 * (abs(gain) + 0.1 * self._scale) + self._rounding

    def silence(self) -> Point:
        network, tables = self.chain.network, []
        for link in network._kinds:
            mdp = mdp_of(link)
            tables.append(mdp.to_table(mdp.silence().send).ravel())
        offsets = network._each(np.cumsum([0, *map(len, tables[:-1])]).tolist())
        flat = np.concatenate(tables)
        return self._point(
            self.chain.table(
                lambda state: highest_positive(
                    flat[offsets + network._index(state)], network.channels
                )
            )
        )

    def _point(self, actions: Array) -> Point:
        law = self.chain.long_run(actions.__eq__)
        found = self.chain.averages(law, actions.__eq__)
        return Point(actions, found["cost"], found["resource"], law)

    def optimise(self, price: float, enough: float | None = None) -> tuple[Point, Proof | None]:
        def change_of(values: Array) -> Array:
            by_action = self.chain.action_values(values, price)
            best = next(by_action)
            for other in by_action:
                np.minimum(best, other, out=best)
            self._rounding = 4e-15 * float(np.ptp(best))
            return np.subtract(best, values, out=best)

        self._values, change = fixed_point(
            change_of,
            self._values,
            error=lambda change: float(np.ptp(change)),
            tolerance=lambda change: self.tolerance(change[0]) / 4,
            most_sweeps=self.chain.most_sweeps,
            up_to_a_constant=True,
            report=self._report,
        )
        self._prices += 1
        # Of actions that tie, the first has the fewest senders.
        good_enough = self._values + change + self.tolerance(change[0]) / 4
        actions = np.full(self.chain.size, -1, np.int32)
        for action, values in enumerate(self.chain.action_values(self._values, price)):
            actions[(actions < 0) & (values <= good_enough)] = action
        point = self._point(actions)
        if enough is not None and point.gain(price) < enough:
            return point, None
        return point, Proof(price, float(change.min()), np.empty(0))


def solve_joint(network: Links) -> tuple[Optimum, JointTables]:
    if reason := obstacle(network):
        raise InputError(f"{reason}. relax gives a lower bound")
    with one_thread():
        iteration = _JointIteration(network)
        try:
            search = FrontierSearch(iteration, iteration)
            best = search.free_optimum()
            if network.budget is not None and best.rate > network.budget:
                best = search.at_budget(network.budget)
        except ConvergenceError as error:
            raise ConvergenceError(
                f"no joint optimum: {error}. relax gives a lower bound"
            ) from None
        return best, _tables(iteration.chain, best)


def _tables(chain: JointChain, best: Optimum) -> JointTables:
    """Randomised in each slot where that has the optimum's averages, as in `blend`."""
    left, right, share = best.left, best.right, float(best.share)
    mixture = JointTables(chain, left.send, right.send, share)
    if left is right:
        return mixture
    slots = share * right.slots + (1 - share) * left.slots
    chances = np.divide(share * right.slots, slots, out=np.ones(chain.size), where=slots > 0)
    blended = JointTables(chain, left.send, right.send, chances)
    try:
        found = blended.averages()
    except ConvergenceError:
        return mixture
    same = np.allclose([found["cost"], found["resource"]], [best.cost, best.rate], 1e-8, 0)
    return blended if same else mixture

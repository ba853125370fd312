"""A small network's optimum, by relative value iteration on its joint chain.

For any V, the optimal gain lies between the least and the greatest of TV − V. With a budget, the
search over prices is the link's own. With a steep penalty, TV − V is level only to within the
rounding of each state's own value, which the bound allows for as a link's does (`iteration.py`).
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from goal_env._errors import ConvergenceError, InputError
from goal_env._markov.threads import one_thread
from goal_env._model.actions import highest_positive
from goal_env._model.network import Network, TablesOfLinks, layout_of
from goal_env._model.parts import chain_period
from goal_env._model.scenario import never_delivers
from goal_env._progress import progress
from goal_env._solvers import joint
from goal_env._solvers.fixed_point import FixedPointMap, fixed_point
from goal_env._solvers.iteration import Proof, least_gain
from goal_env._solvers.joint import JointChain
from goal_env._solvers.link import mdp_of
from goal_env._solvers.mdp import STEEP, DecisionProcess, EvaluatedPolicy, anchor_of
from goal_env._solvers.price_search import FrontierSearch, Optimum
from goal_env._solvers.solver import Solution
from goal_env._types import Array

_USUAL_PRICES = 8  # that a search tries; only to guess the time left by
_MOST_BLEND_SWEEPS = 10_000  # a policy that settles more slowly is no better than the mixture


@dataclass(frozen=True, eq=False)
class JointTables:
    """A joint policy with two actions in each state, which takes `right` with chance `share`.

    `share` is a table, for a draw in each slot, or else one number, for a single draw at the start.
    """

    chain: JointChain
    left: Array
    right: Array
    share: Array | float
    #: The optimal price and relative values, by which regrets are found.
    proof: Proof | None = None

    def averages(self, most_sweeps: float = math.inf) -> dict[str, float]:
        """Return the policy's long-run averages by name, in the user's units."""
        if np.ndim(self.share):
            return self._averages(self.share, most_sweeps)
        sides = [(1 - self.share, 0.0), (self.share, 1.0)]
        parts = [(weight, self._averages(side, most_sweeps)) for weight, side in sides if weight]
        return {key: sum(w * part[key] for w, part in parts) for key in parts[0][1]}

    def _averages(self, share: Array | float, most_sweeps: float) -> dict[str, float]:
        """Return the averages when `share` is a table, or is 0 or 1 for one side alone."""

        def chances(action: int) -> Array:
            if not np.ndim(share):
                return (self.right if share else self.left) == action
            return (self.left == action) * (1 - share) + (self.right == action) * share

        return self.chain.averages(self.chain.long_run(chances, None, most_sweeps), chances)


def obstacle(network: Network) -> str | None:
    """Return the reason why the joint optimum cannot be found, or None if it can."""
    if not joint.fits(network):
        states, actions = joint.joint_size(network)
        size = f", with {states:,} states and {actions:,} actions" if states < math.inf else ""
        return (
            f"the network's joint chain is too large to solve{size}: the limits are "
            f"{joint.MOST_JOINT_STATES:,} states, and {joint.MOST_JOINT_CHOICES:,} states × actions"
        )
    layout = layout_of(network)
    periods = layout.per_link([chain_period(link.transition) for link in layout.kinds]).tolist()
    for (i, first), (j, second) in itertools.combinations(enumerate(periods), 2):
        if math.gcd(first, second) > 1:
            return f"sources {i} and {j} are periodic, so the optimum depends on their phases"
    for i, is_cut_off in enumerate(
        layout.per_link([never_delivers(link) for link in layout.kinds])
    ):
        if is_cut_off:
            return f"source {i} never delivers, so the optimum depends on its first estimate"
    return None


def _tolerance(gain: float, small: float) -> float:
    """Return the difference below which two gains of this size are taken to be equal."""
    return 2e-10 * (abs(gain) + 0.1 * small)


class _BellmanOperator(FixedPointMap):
    """The Bellman operator at one price. Values far above the gain are their own scales."""

    up_to_a_constant = True
    # Closed classes whose gains are this close overtake each other too slowly to follow, and the
    # bound is still within `proof_slack`.
    stalled_error = 200.0

    def __init__(self, chain: JointChain, price: float) -> None:
        self._chain = chain
        self._price = price
        self._anchor = 0
        self.tolerance = 0.0
        self._anchor_of = functools.partial(
            anchor_of,
            first=int(chain.start.argmax()),
            lowest_cost=min(axis.cost.min() for axis in chain.axes) / chain.small,
        )

    def change(self, point: Array) -> Array:
        by_action = self._chain.action_values(point, self._price)
        best = next(by_action)
        for other in by_action:
            np.minimum(best, other, out=best)
        return np.subtract(best, point, out=best)

    def calibrate(self, point: Array, change: Array) -> None:
        image = point + change
        anchor = self._anchor_of(image)
        self._anchor = anchor
        gain = change[anchor]
        small = self._chain.small
        self.tolerance = _tolerance(gain, small) / 4
        scales = np.abs(image - image[anchor]) / (STEEP * (abs(gain) + 0.1 * small))
        self.scales = np.maximum(scales, 1) if scales.max() > 1 else None
        if self.scales is not None:
            point -= point[anchor]

    def error(self, change: Array) -> float:
        if self.scales is not None:
            change = (change - change[self._anchor]) / self.scales
        return float(np.ptp(change)) / self.tolerance

    def level(self, point: Array, change: Array) -> float:
        if self.scales is None:
            return float(change.mean())
        return float(change[self._anchor_of(point + change)])


class _JointIteration(DecisionProcess):
    """Relative value iteration on the joint chain, in the form that `FrontierSearch` needs.

    Costs are in the chain's unit, and a policy's rate is its mean sending cost.
    """

    def __init__(self, network: Network) -> None:
        self.chain = JointChain(network)
        self.unit = self.chain.unit
        self.small = self.chain.small
        self._values = np.zeros(self.chain.size)
        self._prices_tried = 0

    def _report(self, share: float) -> None:
        """Report progress. Half of a price's time goes to the values, and half to the averages."""
        expected = (
            1 if self.chain.network.budget is None else max(_USUAL_PRICES, self._prices_tried + 2)
        )
        progress((self._prices_tried + share / 2) / expected)

    def tolerance(self, gain: float) -> float:
        return _tolerance(gain, self.small)

    def silence(self) -> EvaluatedPolicy:
        network = self.chain.network
        layout = layout_of(network)
        tables = [mdp.to_table(mdp.silence().send) for mdp in map(mdp_of, layout.kinds)]
        wants_to_send = TablesOfLinks(layout, tables)
        actions = self.chain.table(
            lambda state: highest_positive(wants_to_send(state), network.channels)
        )
        return self._evaluate(actions)

    def _evaluate(self, actions: Array, values: Array | None = None) -> EvaluatedPolicy:
        """Return a deterministic policy with its long-run averages."""

        def chances(action: int) -> Array:
            return actions == action

        law = self.chain.long_run(chances, values)
        cost, resource, _ = self.chain.means(law, chances)
        return EvaluatedPolicy(actions, cost, resource, law)

    def optimise(
        self, price: float, enough: float | None = None
    ) -> tuple[EvaluatedPolicy, Proof | None]:
        """Return an optimal policy at `price`, with no proof if its gain is below `enough`."""
        bellman = _BellmanOperator(self.chain, price)
        self._values, change = fixed_point(
            bellman, self._values, self.chain.most_sweeps, self._report
        )
        self._prices_tried += 1
        # Of actions that tie, the first has the fewest senders.
        scales = np.ones(1) if bellman.scales is None else bellman.scales
        good_enough = self._values + change + bellman.tolerance * scales
        actions = np.full(self.chain.size, -1, np.int32)
        for action, values in enumerate(self.chain.action_values(self._values, price)):
            actions[(actions < 0) & (values <= good_enough)] = action
        policy = self._evaluate(actions, self._values)
        if enough is not None and policy.gain(price) < enough:
            return policy, None
        rounding_error = np.where(scales > 1, 2 * bellman.tolerance * scales, 0.0)
        bound = float(least_gain(change, rounding_error, policy, price))
        return policy, Proof(price, bound, np.empty(0), self._values)


def solve_joint(network: Network) -> tuple[Solution, JointTables]:
    """Return a network's optimum, and its policy, which is also the solution's."""
    reason = obstacle(network)
    if reason:
        raise InputError(f"{reason}. relax gives a lower bound")
    with one_thread(), np.errstate(all="ignore"):
        iteration = _JointIteration(network)
        try:
            search = FrontierSearch(iteration, iteration)
            best = search.unconstrained_optimum()
            if network.budget is not None and best.rate > network.budget:
                best = search.at_budget(network.budget)
        except ConvergenceError as error:
            raise ConvergenceError(
                f"no joint optimum: {error}. relax gives a lower bound"
            ) from None
        tables = _tables(iteration.chain, best)
    unit = iteration.unit
    solution = Solution(
        cost=float(best.cost) * unit,
        resource=float(best.rate),
        multiplier=float(best.proof.price) * unit,
        lower_bound=float(min(best.bound, best.cost)) * unit,
        policy=tables,
    )
    return solution, tables


def _tables(chain: JointChain, best: Optimum) -> JointTables:
    """Return the optimal policy, randomised in each slot if that keeps its averages.

    Otherwise it is drawn once at the start, as in `blend`.
    """
    left, right, share = best.left, best.right, float(best.share)
    mixture = JointTables(chain, left.send, right.send, share, best.proof)
    if left is right:
        return mixture
    slots = share * right.slots + (1 - share) * left.slots
    chances = np.divide(share * right.slots, slots, out=np.ones(chain.size), where=slots > 0)
    blended = JointTables(chain, left.send, right.send, chances, best.proof)
    try:
        found = blended.averages(_MOST_BLEND_SWEEPS)
    except ConvergenceError:
        return mixture
    same = np.allclose(
        [found["cost"] / chain.unit, found["resource"]], [best.cost, best.rate], rtol=1e-8, atol=0
    )
    return blended if same else mixture

"""A small network's optimum, by relative value iteration on its joint chain.

For any V, the optimal gain lies between the least and the greatest of TV − V. With a budget, the
search over prices is that of any process. With a steep penalty, TV − V is level only to within the
rounding of each state's own value, which the bound allows for in `least_gain`.

A sweep is V ← TV − (TV)(reference), on V [S₁, …, S_N] with an axis for each link (Puterman, 1994,
section 8.5.5).
"""

import functools
import itertools
import math
from dataclasses import dataclass

import numpy as np

from goal_env._markov.threads import one_thread
from goal_env._mdp.blend import blend
from goal_env._mdp.budgets import BudgetSearch
from goal_env._mdp.columns import Infeasible
from goal_env._mdp.prices import FrontierSearch
from goal_env._mdp.process import (
    STEEP,
    EvaluatedPolicy,
    Optimum,
    Proof,
    least_gain,
    reference_state,
)
from goal_env._network.actions import senders_of
from goal_env._network.fixed_point import FixedPointMap, fixed_point
from goal_env._network.joint import (
    MOST_JOINT_CHOICES,
    MOST_JOINT_STATES,
    JointChain,
    fits,
    joint_size,
)
from goal_env._network.multichain import check_weakly_communicating
from goal_env._network.network import Network, layout_of
from goal_env._network.relaxation import over_budget
from goal_env._network.tables import TablesOfLinks
from goal_env._support.errors import ConvergenceError, InputError
from goal_env._support.progress import progress
from goal_env._support.types import Array

_USUAL_PRICES = 8  # that a search tries; only to guess the time left by


@dataclass(frozen=True, eq=False)
class JointTables:
    """A joint policy with two actions in each state, which takes `right` with probability `share`.

    `share` is a table, for a draw in each slot, or else one number, for a single draw at the start.
    """

    chain: JointChain
    left: Array
    right: Array
    share: Array | float

    def averages(self) -> dict[str, float]:
        """Return the policy's long-run averages by name, in the user's units."""
        if np.ndim(self.share):
            return self._averages(self.share)
        sides = [(1 - self.share, 0.0), (self.share, 1.0)]
        parts = [(weight, self._averages(side)) for weight, side in sides if weight]
        return {key: sum(w * part[key] for w, part in parts) for key in parts[0][1]}

    def _averages(self, share: Array | float) -> dict[str, float]:
        """Return the averages when `share` is a table, or is 0 or 1 for one side alone."""

        def probs(action: int) -> Array:
            if not np.ndim(share):
                return (self.right if share else self.left) == action
            return (self.left == action) * (1 - share) + (self.right == action) * share

        return self.chain.figures(self.chain.long_run(probs), probs)


def obstacle(network: Network) -> str | None:
    """Return the reason why the joint optimum cannot be found, or None if it can."""
    if not fits(network):
        states, actions = joint_size(network)
        size = f", with {states:,} states and {actions:,} actions" if states < math.inf else ""
        return (
            f"the network's joint chain is too large to solve{size}: the limits are "
            f"{MOST_JOINT_STATES:,} states, and {MOST_JOINT_CHOICES:,} states × actions"
        )
    layout = layout_of(network)
    periods = layout.per_link([member.period() for member in layout.members]).tolist()
    for (i, first), (j, second) in itertools.combinations(enumerate(periods), 2):
        if math.gcd(first, second) > 1:
            return f"sources {i} and {j} are periodic, so the optimum depends on their phases"
    for i, is_cut_off in enumerate(
        layout.per_link([member.never_delivers() for member in layout.members])
    ):
        if is_cut_off:
            return f"source {i} never delivers, so the optimum depends on its first estimate"
    return None


class _BellmanOperator(FixedPointMap):
    """The Bellman operator at one price. Values far above the gain are their own scales."""

    up_to_a_constant = True
    # Closed classes whose gains are this close overtake each other too slowly to follow, and the
    # bound is still within `proof_slack`.
    stalled_error = 200.0

    def __init__(self, chain: JointChain, price: float) -> None:
        self._chain = chain
        self._price = price
        self._reference = 0
        self.tolerance = 0.0
        self._reference_of = functools.partial(
            reference_state,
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
        reference = self._reference_of(image)
        self._reference = reference
        gain = change[reference]
        small = self._chain.small
        self.tolerance = self._chain.tolerance(gain) / 4
        scales = np.abs(image - image[reference]) / (STEEP * (abs(gain) + 0.1 * small))
        self.scales = np.maximum(scales, 1) if scales.max() > 1 else None
        if self.scales is not None:
            point -= point[reference]

    def error(self, change: Array) -> float:
        if self.scales is not None:
            change = (change - change[self._reference]) / self.scales
        return float(np.ptp(change)) / self.tolerance

    def level(self, point: Array, change: Array) -> float:
        if self.scales is None:
            return float(change.mean())
        return float(change[self._reference_of(point + change)])


class _JointIteration:
    """Relative value iteration on the joint chain, which is its `Optimiser`."""

    def __init__(self, network: Network) -> None:
        self.chain = JointChain(network)
        self._values = np.zeros(self.chain.size)
        self._prices_tried = 0

    def _report(self, share: float) -> None:
        """Report progress. Half of a price's time goes to the values, and half to the averages."""
        expected = (
            1 if self.chain.network.budget is None else max(_USUAL_PRICES, self._prices_tried + 2)
        )
        progress((self._prices_tried + share / 2) / expected)

    def idle(self) -> EvaluatedPolicy:
        network = self.chain.network
        layout = layout_of(network)
        tables = [member.idle_actions()[..., None] for member in layout.members]
        wants_to_send = TablesOfLinks(layout, tables, 0.0)
        actions = self.chain.table(lambda state: senders_of(network, wants_to_send(state)[..., 0]))
        return self._evaluate(actions)

    def _evaluate(self, actions: Array, values: Array | None = None) -> EvaluatedPolicy:
        """Return a deterministic policy with its long-run averages."""

        def probs(action: int) -> Array:
            return actions == action

        distribution = self.chain.long_run(probs, values)
        cost, resource, _ = self.chain.means(distribution, probs)
        return EvaluatedPolicy(actions, cost, np.array([resource]), distribution)

    def optimise(
        self, prices: Array, enough: float | None = None
    ) -> tuple[EvaluatedPolicy, Proof | None]:
        [price] = prices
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
        if enough is not None and policy.gain(prices) < enough:
            return policy, None
        rounding_error = np.where(scales > 1, 2 * bellman.tolerance * scales, 0.0)
        bound = float(least_gain(change, rounding_error, policy, prices))
        return policy, Proof(prices, bound, self._values)


def solve_joint(network: Network) -> tuple[JointChain, Optimum]:
    """Return a network's joint chain, and its optimum."""
    if reason := obstacle(network):
        raise InputError(f"{reason}. relax gives a lower bound")
    with one_thread(), np.errstate(all="ignore"):
        iteration = _JointIteration(network)
        try:
            search = FrontierSearch(iteration.chain, iteration)
            best = search.unconstrained_optimum()
            if network.budget is not None and best.spent[0] > network.budget:
                if iteration.chain.can_idle:
                    best = search.at_budget(network.budget)
                else:
                    budgets = np.array([network.budget])
                    best = BudgetSearch(iteration.chain, iteration).at_budgets(budgets)
        except Infeasible:
            raise over_budget(network) from None
        except ConvergenceError as error:
            check_weakly_communicating(iteration.chain)
            raise ConvergenceError(
                f"no joint optimum: {error}. relax gives a lower bound"
            ) from None
    return iteration.chain, best


def joint_tables(chain: JointChain, best: Optimum) -> JointTables:
    """Return the optimal policy, randomised in each slot if that keeps its averages."""
    right, left = best.policies[0].actions, best.policies[-1].actions
    with one_thread():
        blended = None if left is right else blend(chain, best.policies, best.weights)
    if blended is None or len(blended.actions) == 1:
        return JointTables(chain, left, right, 0.0 if left is right else float(best.weights[0]))
    is_unvisited = blended.probs[-1] > 0
    return JointTables(
        chain, np.where(is_unvisited, blended.actions[-1], left), right, blended.probs[0]
    )

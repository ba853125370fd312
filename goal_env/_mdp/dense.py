"""A small process with dense matrices, which is far quicker to solve than a sparse one.

A policy with the moves P [S, S] is evaluated by one inverse: that of I − P with its first column
set to 1 (Puterman, 1994, section 8.6.1). Its first row is the stationary distribution, and it turns
rewards into the gain and the relative values. This is exact only for a policy with one closed
class and no rare state. Any other raises `ConvergenceError`, and `listed.py` then takes over.
"""

import numpy as np

from goal_env._mdp.process import EvaluatedPolicy, Number, Proof
from goal_env._mdp.tabular import TabularMDP, improved
from goal_env._support.errors import ConvergenceError
from goal_env._support.types import Array

MOST_DENSE_STATES = 64
_RAREST, _LARGEST_INVERSE = 1e-7, 1e4
_MOST_STEPS = 50


class DenseMDP(TabularMDP):
    """Its `moves` are indexed [action, state, next state]."""

    def __init__(
        self, moves: Array, cost: Array, resources: Array, start: Array, allowed: Array
    ) -> None:
        self.moves, self.resources, self.start = moves, resources, start
        self.cost = np.where(allowed, cost, np.inf)
        self.table_shape, self.indices = start.shape, slice(None)

    def drift(self, values: Array) -> Array:
        return self.moves @ values - values

    def rounding(self, values: Array, prices: Array) -> Number:
        return 1e-13 * np.abs(values).max()

    def stationary_distribution(self, probs: Array) -> Array:
        return _evaluated(np.einsum("as,ast->st", probs, self.moves))[0]


def _evaluated(moves: Array) -> tuple[Array, Array]:
    """Return a chain's stationary distribution, and the inverse that it is from."""
    system = np.eye(len(moves)) - moves
    system[:, 0] = 1
    try:
        inverse = np.linalg.inv(system)
    except np.linalg.LinAlgError:
        raise ConvergenceError("a policy has several closed classes") from None
    is_recurrent = inverse[0] > _RAREST
    # The other states have exactly the share 0 only if no step leads to them.
    if not np.abs(inverse).max() < _LARGEST_INVERSE or (is_recurrent @ moves)[~is_recurrent].any():
        raise ConvergenceError("a policy has a rare state, or nearly falls apart")
    return inverse[0] * is_recurrent, inverse


class DenseIteration:
    """Howard's policy iteration, which starts at each price from its last policy."""

    def __init__(self, mdp: DenseMDP) -> None:
        self.mdp, self._states = mdp, np.arange(len(mdp.start))
        self._last = self._evaluate(mdp.cost.argmin(axis=0))

    def _evaluate(self, actions: Array) -> tuple[EvaluatedPolicy, Array]:
        mdp, states = self.mdp, self._states
        stationary, inverse = _evaluated(mdp.moves[actions, states])
        cost, spent = mdp.cost[actions, states], mdp.resources[:, actions, states]
        return EvaluatedPolicy(actions, cost @ stationary, spent @ stationary, stationary), inverse

    def idle(self) -> EvaluatedPolicy:
        """Return the policy that takes only action 0."""
        return self._evaluate(0 * self._states)[0]

    def optimise(
        self, prices: Array, enough: Number | None = None
    ) -> tuple[EvaluatedPolicy, Proof | None]:
        """Return an optimal policy and its proof, or else any with a gain below `enough`."""
        mdp, priced = self.mdp, self.mdp.priced(prices)
        for _ in range(_MOST_STEPS):
            policy, inverse = self._last
            values = inverse @ priced[policy.actions, self._states]
            gain, values[0] = values[0], 0
            if enough is not None and gain < enough:
                return policy, None
            advantages, rounding = priced + mdp.drift(values), mdp.rounding(values, prices)
            actions = improved(policy.actions, advantages, rounding + mdp.tolerance(gain) / 2)
            if (actions == policy.actions).all():
                return policy, Proof(prices, advantages.min(), values, advantages, rounding)
            self._last = self._evaluate(actions)
        raise ConvergenceError("policy iteration did not settle")

"""Policy iteration on any finite decision process in which every state can reach every other.

See `solver.py` for the notation. Here the *rate* is the mean resource, in units of the most that a
slot spends. A greedy step changes an action only for a strictly better one. If the new policy has
several closed classes, one that holds a changed action has a strictly lower gain, and all states
are led to it. So every policy that is evaluated has one closed class, and none comes twice.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from goal_env._errors import ConvergenceError
from goal_env._markov.chains import closed_classes
from goal_env._markov.unichain import UnichainSolver
from goal_env._model.model import Model, steps_of
from goal_env._progress import progress
from goal_env._solvers.iteration import MOST_STEPS, Proof, least_gain
from goal_env._solvers.mdp import DecisionProcess, EvaluatedPolicy
from goal_env._types import Array

_USUAL_EVALUATIONS = 40  # A whole search has about this many, by which the time left is guessed.
_ROUNDING = 1e-14  # This share of the terms of TV − V may be lost to rounding.
_SWEEPS = 30  # The first policy is greedy after this many sweeps of value iteration.
_MOST_CLASSES_COMPARED = 20


@dataclass(frozen=True, eq=False)
class FiniteMDP(DecisionProcess):
    """A decision process as arrays. `steps` has the row s · n_actions + a for the pair (s, a)."""

    steps: sparse.csr_array
    cost: Array
    rate: Array
    #: The resource that a rate of 1 stands for.
    resource_unit: float
    small: float = 1.0

    @classmethod
    def of(cls, model: Model) -> Self:
        """Return the process of a whole model."""
        unit, sizes = float(model.resource.max()) or 1.0, np.abs(model.cost[model.cost != 0])
        small = float(sizes.min()) if sizes.size else 1.0
        return cls(steps_of(model), model.cost, model.resource / unit, unit, small)

    def proof_slack(self, gain: float) -> float:
        """A gain near 0 is allowed more than on a link, which can be solved again in more digits.

        The relative values stay as large as the costs, and so does their rounding.
        """
        return max(super().proof_slack(gain), 1e-10 * self.small)

    def within(self, states: Array) -> "FiniteMDP":
        """Return the process on a set of states that cannot be left."""
        if len(states) == len(self.cost):
            return self
        pairs = (states[:, None] * self.cost.shape[1] + np.arange(self.cost.shape[1])).ravel()
        steps = self.steps[pairs][:, states]
        return FiniteMDP(
            steps, self.cost[states], self.rate[states], self.resource_unit, self.small
        )

    def under(self, actions: Array) -> tuple[sparse.csr_array, Array]:
        """Return a deterministic policy's transition matrix, and its cost and rate by state."""
        pairs = np.arange(len(actions)) * self.cost.shape[1] + actions
        return self.steps[pairs], np.column_stack([self.cost.flat[pairs], self.rate.flat[pairs]])

    def mixed(self, table: Array) -> sparse.csr_array:
        """Return the transition matrix of a table of probabilities, indexed [state, action]."""
        size, actions = table.shape
        parts = table.ravel().astype(float), np.arange(table.size), np.arange(size + 1) * actions
        weights = sparse.csr_array(parts, (size, table.size))
        weights.eliminate_zeros()
        return weights @ self.steps

    @cached_property
    def graph(self) -> sparse.csr_array:
        """A matrix with an entry for each step that any action may take."""
        return self.mixed(np.ones(self.cost.shape))

    def advantages(self, values: Array, price: float) -> tuple[Array, Array]:
        """Return c + price·u + P·V − V for each state and action, and the rounding in it."""
        shape, now = self.cost.shape, self.cost + price * self.rate
        ahead = (self.steps @ values).reshape(shape) - values[:, None]
        sizes = (self.steps @ np.abs(values)).reshape(shape) + np.abs(values)[:, None]
        return now + ahead, _ROUNDING * (np.abs(now) + sizes)

    def improved(self, actions: Array, advantages: Array, margins: Array) -> Array:
        """Return the greedy policy, which keeps an action unless another is better by a margin."""
        rows = np.arange(len(actions))
        best = (advantages + margins).argmin(axis=1)
        is_better = (advantages + margins)[rows, best] < (advantages - margins)[rows, actions]
        return np.where(is_better, best, actions)

    def led_to(self, targets: Array, actions: Array) -> Array:
        """Keep the actions of states that may reach `targets`, and lead the rest a shortest way."""
        is_lost = ~np.isfinite(steps_to(targets, self.under(actions)[0]))
        if not is_lost.any():
            return actions
        distance, steps = steps_to(np.flatnonzero(~is_lost), self.graph), self.steps
        here = np.repeat(distance.repeat(self.cost.shape[1]), np.diff(steps.indptr))
        nearer = np.add.reduceat(steps.data * (distance[steps.indices] < here), steps.indptr[:-1])
        return np.where(is_lost, nearer.reshape(self.cost.shape).argmax(axis=1), actions)

    def silence(self) -> EvaluatedPolicy:
        """Return a policy that spends nothing in the long run. It need not be the best such."""
        return GeneralIteration(self).evaluate(np.zeros(len(self.cost), np.int64))


def steps_to(targets: Array, transition: sparse.csr_array) -> Array:
    """Return the fewest steps from each state to one of the targets, or infinity."""
    return csgraph.dijkstra(transition.T, indices=targets, min_only=True, unweighted=True)


class GeneralIteration:
    """Policy iteration that keeps its last policy, so each price starts from the one before."""

    def __init__(self, mdp: FiniteMDP) -> None:
        self._mdp, self._solver = mdp, UnichainSolver(mdp.graph)
        self._price, self._evaluations = 0.0, 0
        self._policy: EvaluatedPolicy | None = None

    def evaluate(self, actions: Array, changed: Array | None = None) -> EvaluatedPolicy:
        """Make this the current policy. Of several closed classes, all are led to the best."""
        transition, rewards = self._mdp.under(actions)
        [closed, *others] = classes = closed_classes(transition)
        if others:
            if changed is not None:
                classes = [states for states in classes if changed[states].any()] or classes
            closed = _best_class(classes, transition, rewards @ [1, self._price])
            actions = self._mdp.led_to(closed, actions)
            transition, rewards = self._mdp.under(actions)
        law, (cost, rate), self._values = self._solver.evaluate(transition, closed, rewards)
        self._policy = EvaluatedPolicy(actions, cost, rate, law)
        self._evaluations += 1
        progress(self._evaluations / max(_USUAL_EVALUATIONS, self._evaluations + 3))
        return self._policy

    def optimise(
        self, price: float, enough: float | None = None
    ) -> tuple[EvaluatedPolicy, Proof | None]:
        """Return an optimal policy at `price`, and a proof that the caller must check.

        A policy with a gain below `enough` is returned as soon as it is met, without a proof.
        """
        mdp, self._price = self._mdp, price
        policy = self._policy or self.evaluate(self._first_actions())
        seen: set[int] = set()
        # Along a corridor of states, an improvement may spread by only one state in each step.
        for _ in range(most_steps := MOST_STEPS + min(len(mdp.cost), 10_000)):
            if enough is not None and policy.gain(price) < enough:
                return policy, None
            values = self._values @ [1, price]
            advantages, rounding = mdp.advantages(values, price)
            margins = rounding + mdp.tolerance(policy.gain_scale(price)) / 2
            actions = mdp.improved(policy.send, advantages, margins)
            seen.add(hash(policy.send.tobytes()))
            if hash(actions.tobytes()) in seen:  # Only rounding can bring an earlier policy back.
                least = advantages.min(axis=1)
                allowed = (advantages + rounding).min(axis=1) - least
                bound = least_gain(least, allowed, policy, price)
                return policy, Proof(price, bound, advantages, values)
            policy = self.evaluate(actions, actions != policy.send)
        raise ConvergenceError(f"policy iteration did not settle in {most_steps:,} steps")

    def _first_actions(self) -> Array:
        values = np.zeros(len(self._mdp.cost))
        for _ in range(_SWEEPS):
            advantages = self._mdp.advantages(values, self._price)[0]
            values = values + advantages.min(axis=1)
        return advantages.argmin(axis=1)


def _best_class(classes: list[Array], transition: sparse.csr_array, reward: Array) -> Array:
    """Return the class of least gain, among the few whose mean over their states is least."""

    def gain(states: Array) -> float:
        part, everywhere = transition[states][:, states], np.arange(len(states))
        return float(UnichainSolver(part).evaluate(part, everywhere, reward[states, None]).means[0])

    if len(classes) == 1:
        return classes[0]
    return min(sorted(classes, key=lambda s: reward[s].mean())[:_MOST_CLASSES_COMPARED], key=gain)

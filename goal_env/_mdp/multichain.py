"""The constrained optimum of a process in which some states may not reach some others.

A *closed class* is a set of states that no action leaves, and in which every state can reach every
other. The optimum is found there. The *transient* states are then led into the closed classes in
the cheapest way, at the optimal price and gain.

A weakly communicating process has one closed class, and every policy leaves the transient states.
Any other is solved too if its optimum is seen to be the same from every state, and is else refused.

Puterman (1994, section 8.3) has this classification of processes.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from goal_env._markov.excursions import closed_classes
from goal_env._mdp.budgets import BudgetSearch
from goal_env._mdp.columns import Infeasible
from goal_env._mdp.dense import DenseIteration, DenseMDP
from goal_env._mdp.iteration import ClassesApart, PolicyIteration
from goal_env._mdp.listed import ListedMDP
from goal_env._mdp.prices import FrontierSearch
from goal_env._mdp.process import UNLIMITED, EvaluatedPolicy, Optimiser, Optimum, Proof
from goal_env._mdp.tabular import TabularMDP
from goal_env._support.errors import ConvergenceError
from goal_env._support.types import Array


class DependsOnStart(Exception):
    """There is no one optimum. The message has a place {} for each of the two `states`."""

    def __init__(self, message: str, *states: int) -> None:
        super().__init__(message)
        self.states = states


class InConflict(Exception):
    """No policy keeps the budgets. Within the `others`, one `resource` is at `least` so much."""

    def __init__(self, resource: int, least: float, others: Array) -> None:
        super().__init__("no policy keeps the budgets")
        self.resource, self.least, self.others = resource, least, others


_APART = "the states {} and {} cannot reach each other, "


class Multichain:
    """A process, and the searches over prices in its closed classes."""

    def __init__(self, mdp: TabularMDP) -> None:
        self.mdp, self._classes = mdp, []
        if isinstance(mdp, ListedMDP) and not mdp.is_communicating:
            self._listed, self._classes = mdp, sorted(closed_classes(mdp.graph), key=min)

    @property
    def has_plain_budget(self) -> bool:
        """Whether there is one budget, which idleness keeps."""
        return len(self.mdp.resources) == 1 and self.mdp.can_idle

    def _process(self, closed_class: int) -> tuple[TabularMDP, Optimiser]:
        mdp = self._listed.within(self._classes[closed_class]) if self._classes else self.mdp
        return mdp, DenseIteration(mdp) if isinstance(mdp, DenseMDP) else PolicyIteration(mdp)

    def _search(self, closed_class: int = 0) -> FrontierSearch:
        mdp, iteration = self._process(closed_class)
        idle = iteration.idle()  # This comes first, while no other factorisation is held.
        search = FrontierSearch(mdp, iteration)
        search.idle = idle
        return search

    def _optimum(self, closed_class: int, budgets: Array) -> Optimum:
        if self.has_plain_budget:
            return self._search(closed_class).at_budget(budgets[0])
        try:
            return BudgetSearch(*self._process(closed_class)).at_budgets(budgets)
        except Infeasible as error:
            if isinstance(self.mdp, DenseMDP):
                raise ConvergenceError("the budgets may be in conflict") from None
            last = int(np.flatnonzero(error.prices)[-1])
        least = self._least(last, budgets)
        others = np.flatnonzero(least.proof.prices)
        raise InConflict(last, least.cost * self.mdp.resource_units[last], others)

    def _least(self, resource: int, budgets: Array) -> Optimum:
        """Return the optimum whose cost is a resource, within the other budgets."""
        others = np.where(np.arange(len(budgets)) == resource, UNLIMITED, budgets)
        return Multichain(self._listed.minimising(resource)).at_budgets(others)

    def at_budgets(self, budgets: Array) -> Optimum:
        """Return the least cost within the budgets, or raise `InConflict`."""
        optima = [self._optimum(0, budgets)]
        for closed_class in range(1, len(self._classes)):
            optima.append(self._optimum(closed_class, budgets))
            self._check_alike(
                optima[0], optima[closed_class], self._classes[0][0], self._classes[closed_class][0]
            )
        return self._extended(optima)

    def corners(self, budgets: Array, varied: int) -> Iterator[Optimum]:
        """Yield each point where the frontier's slope changes, as one of the budgets is varied."""
        if self.has_plain_budget:
            corners = self._frontier_search().corners()
        else:
            corners = self._corners(budgets, varied, 0.0)
        return (self._extended([corner]) for corner in corners)

    def outline(
        self, budgets: Array, varied: int, closeness: float
    ) -> Iterable[EvaluatedPolicy | Optimum]:
        """Return points between which that frontier is straight, within a share of its cost."""
        if self.has_plain_budget:
            return self._frontier_search().outline(closeness)
        return self._corners(budgets, varied, closeness)

    def _corners(self, budgets: Array, varied: int, closeness: float) -> Iterator[Optimum]:
        self._check_one_frontier()
        least = self._least(varied, budgets).cost
        return BudgetSearch(*self._process(0)).corners(budgets, varied, least, closeness)

    def _frontier_search(self) -> FrontierSearch:
        """Return the search in the only closed class, from the best policy that spends nothing."""
        self._check_one_frontier()
        search = self._search()
        if self._classes:  # Actions other than 0 may be free.
            search.idle = search.at_budget(0.0).policies[-1]
        return search

    def _check_one_frontier(self) -> None:
        if len(self._classes) > 1:
            raise self.apart("so each may have a frontier of its own")

    def check_mixture(self) -> None:
        """Refuse an optimum that is no one table, if each closed class would need weights of its
        own.
        """
        if len(self._classes) > 1:
            raise self.apart("and no one table is optimal")

    def apart(self, consequence: str) -> DependsOnStart:
        return DependsOnStart(_APART + consequence, self._classes[0][0], self._classes[1][0])

    def _check_alike(self, one: Optimum, two: Optimum, *states: int) -> None:
        """Refuse two closed classes unless they have the same optimum and the same multiplier."""
        if abs(one.cost - two.cost) > 100 * self.mdp.tolerance(one.cost):
            first, second = map(self.mdp.in_user_units, (one.cost, two.cost))
            costs = f"{first:.8g} from the first, and {second:.8g} from the second"
            raise DependsOnStart(
                f"{_APART}and the optimum depends on the start: it is {costs}", *states
            )
        if not np.allclose(two.proof.prices, one.proof.prices, 1e-9, 0):
            raise DependsOnStart(
                f"{_APART}and what the budget is worth depends on the start", *states
            )

    def _extended(self, optima: list[Optimum]) -> Optimum:
        """Return the closed classes' optima as one, over all the states."""
        if not self._classes:
            return optima[0]
        first, nothing = optima[0], np.zeros(len(self.mdp.start))
        proof, greedy = self._whole_proof(optima)
        if len(optima) > 1:
            shares = self._even_shares(optima, greedy)
            return Optimum(shares, [1 / len(shares)] * len(shares), proof, greedy)
        policies = []
        for one in first.policies:
            actions, stationary = (
                self._spread([one.actions], greedy),
                self._spread([one.stationary], nothing),
            )
            policies.append(EvaluatedPolicy(actions, one.cost, one.spent, stationary))
        return Optimum(policies, first.weights, proof, greedy)

    def _spread(self, parts: Iterable[Any], elsewhere: Array) -> Array:
        """Return an array over all the states, given one over each closed class's."""
        whole = elsewhere.copy()
        whole[..., np.concatenate(self._classes)] = np.concatenate(list(parts), axis=-1)
        return whole

    def _whole_proof(self, optima: list[Optimum]) -> tuple[Proof, Array]:
        """Return the proof over all the states, and the actions that are greedy by it."""
        mdp, proofs = self.mdp, [one.proof for one in optima]
        prices, bound = proofs[0].prices, proofs[0].bound
        values = self._spread((one.values for one in proofs), np.zeros(len(mdp.start)))
        transient = np.setdiff1d(np.arange(len(values)), np.concatenate(self._classes))
        gain, way_in = optima[0].policies[-1].gain(prices), np.zeros(0, int)
        if len(transient):
            try:
                way_in, values[transient] = self._way_in(transient, prices, values, gain)
            except DependsOnStart:  # To stay outside may be better by no more than rounding.
                gain -= 100 * mdp.tolerance(gain)
                way_in, values[transient] = self._way_in(transient, prices, values, gain)
        advantages = self._spread((p.advantages for p in proofs), mdp.advantages(values, prices))
        rounding = self._spread((p.rounding for p in proofs), mdp.rounding(values, prices))
        greedy = advantages.argmin(axis=0)
        greedy[transient] = way_in
        return Proof(prices, bound, values, advantages, rounding), greedy

    def _even_shares(self, optima: list[Optimum], greedy: Array) -> list[EvaluatedPolicy]:
        """Return policies whose even mix has each closed class's optimum, for `blend` alone.

        Each closed class mixes by weights of its own. Those go into the slots, with the probability
        of ending in that closed class, and all the policies carry the averages of the whole mix.
        """
        stationary = self.mdp.stationary_distribution(
            np.arange(len(self.mdp.cost))[:, None] == greedy
        )
        probs = [max(stationary[states].sum(), 1e-100) for states in self._classes]
        spent, policies = np.average([one.spent for one in optima], 0, probs), []
        count = max(len(one.policies) for one in optima)
        for k in range(count):
            own = [one.policies[min(k, len(one.policies) - 1)] for one in optima]
            shares = (
                count * prob * sum(one.weights[k : k + 1]) * policy.stationary
                for prob, one, policy in zip(probs, optima, own, strict=True)
            )
            actions = self._spread((policy.actions for policy in own), greedy)
            policies.append(
                EvaluatedPolicy(
                    actions, optima[0].cost, spent, self._spread(shares, 0 * stationary)
                )
            )
        return policies

    def _way_in(
        self, transient: Array, prices: Array, values: Array, gain: float
    ) -> tuple[Array, Array]:
        """Return the best actions in the transient states, and their values.

        Iteration begins with a policy that leads in. If it comes to one that stays outside, that
        has a lower gain than the closed classes have.
        """
        way = self._listed.on_the_way(transient, prices, values, gain)
        iteration, is_transient = PolicyIteration(way), np.arange(len(way.start)) < len(transient)
        iteration.evaluate(way.leading_out_of(is_transient, 0 * is_transient))
        try:
            policy, found = iteration.optimise(np.zeros(0))
            moves = way.mixed(np.arange(len(way.cost))[:, None] == policy.actions)
            better = min(states[0] for states in closed_classes(moves))
        except ClassesApart as error:
            better = min(error.better, len(transient) - 1)
        if better < len(transient):
            raise DependsOnStart(
                "the optimum depends on the start: a run that stays with the state {} can do "
                "better than one from {}, which never reaches it",
                transient[better],
                self._classes[0][0],
            )
        assert found is not None
        return policy.actions[:-1], found.values[:-1] - found.values[-1]

"""Learning a `Model` of which nothing is known but its states, its actions and what they spend."""

from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np
from scipy import sparse

from goal_env._core.load import load_tabular
from goal_env._core.policy import own_generator
from goal_env._core.solution import Solution
from goal_env._core.state import State
from goal_env._core.tabular import TabularProblem
from goal_env._envs.experience import Copies, experience
from goal_env._evaluation.queue_rule import (
    PRICE_SHARES,
    WORKING_BACKLOG,
    QueueRule,
    linear_in_prices,
    without_ties,
)
from goal_env._mdp.indices import advantages_at
from goal_env._model.model import Budget, Model, budget_names, budgeted, durations_of
from goal_env._support.errors import BudgetsInConflict, ConvergenceError
from goal_env._support.types import Array, PerBudget

_GROWTH = 1.5  # The plans are made anew whenever the experience has grown by this factor.
_DISCOUNT, _SWEEPS = 0.98, 100  # These are of the plan that explores.
_DITHER = 0.1  # Every copy takes a random action with this probability.
# Each state and action is believed to have led to the unknown so many times. Otherwise a cheap
# state that was seen a few times, and never left, would look like a place to stay for good.
_DOUBT = 0.3
_LEAST_DOUBT = 1e-6  # A smaller probability would make the estimate hard to solve.
# An untried action that spends nothing is believed to cost so many more of the worst slots. A state
# that exploring has not met is most likely one that neglect leads to, and that needs mending.
_NEGLECT = 5
_EPISODES = 10  # A run is cut into this many episodes, so that no copy stays in a trap for long.


class ModelEstimate:
    """Counts of what each state and action has led to and cost."""

    def __init__(self, model: Model) -> None:
        """Of the true model it keeps only whether each action is allowed, and its mean spending and
        duration.
        """
        self._allowed, self._size = model.allowed, model.n_states
        self._durations = durations_of(model)
        self._resource = {name: model.resources[name] for name in budget_names(model)} or {
            "": budgeted(model)
        }
        self._steps = sparse.csr_array((self._allowed.size, self._size))
        self._costs, self._unsorted = np.zeros(self._allowed.size), list[Array]()

    def add(self, before: Array, actions: Array, after: Array, costs: Array) -> None:
        """Count some slots, which led from and to the states at these indices."""
        pairs = before * self._allowed.shape[1] + actions
        np.add.at(self._costs, pairs, costs)
        self._unsorted.append(np.stack([pairs, after]))

    def _frequencies(self) -> tuple[sparse.csr_array, Array]:
        """Return the share of each pair's tries that led to each state, and the number of tries."""
        if self._unsorted:
            indices, self._unsorted = np.hstack(self._unsorted), []
            self._steps += sparse.csr_array((np.ones(indices.shape[1]), indices), self._steps.shape)
        tries = self._steps.sum(axis=1)
        return sparse.diags_array(1 / np.maximum(tries, 1)) @ self._steps, tries

    def exploring_actions(self) -> Array:
        """Return the actions that lead to what has been tried least, by optimistic planning."""
        steps, tries = self._frequencies()
        novelty = np.where(tries > 0, 1 / (1 + tries), 1 / (1 - _DISCOUNT))
        values = np.zeros(self._size)
        for _ in range(_SWEEPS):
            by_action = (novelty + _DISCOUNT * (steps @ values)).reshape(self._size, -1)
            by_action *= self._allowed
            values = by_action.max(axis=1)
        return by_action.argmax(axis=1)

    def model(self, budget: Budget, trusted: Array | bool = False) -> Model:
        """Return the model that the counts suggest. It has one more state, *the unknown*.

        An action that was never tried leads there, and is taken to cost the most that any did, and
        more if it spends nothing. From the unknown, any state may follow, so every state of the
        estimate can reach every other. The pairs that are `trusted` hardly ever lead there.
        """
        (steps, tries), actions = self._frequencies(), self._allowed.shape[1]
        times = np.ones(self._allowed.shape) if self._durations is None else self._durations
        costs = self._costs / np.maximum(tries, 1) / times.ravel()  # They are per unit of time.
        worst = costs[tries > 0].max() if tries.any() else 0.0
        neglect = _NEGLECT * (worst - costs[tries > 0].min(initial=worst))
        guesses = worst + neglect * np.ravel(sum(self._resource.values()) == 0)
        costs = np.where(tries > 0, costs, guesses).reshape(-1, actions)
        doubt = np.where(trusted & (tries > 0), 0, _DOUBT / (_DOUBT + tries))
        doubt = np.maximum(doubt, _LEAST_DOUBT)[:, None]
        steps = sparse.hstack([steps * (1 - doubt), doubt], format="csr")
        visits = np.append(tries.reshape(-1, actions).sum(axis=1) + 1 / self._size, 0)
        onward = sparse.csr_array(visits[None] / visits.sum())
        # The unknown spends as little as any state does, and allows every action.
        time = np.full(actions, times.min())
        spent = {k: np.vstack([x, time * (x / times).min()]) for k, x in self._resource.items()}
        allowed = np.vstack([self._allowed, np.ones(actions, bool)])
        return Model.from_arrays(
            [sparse.vstack([steps[action::actions], onward]) for action in range(actions)],
            np.vstack([costs * times, worst * time]),
            spent.get("", spent),
            budget,
            allowed=None if allowed.all() else allowed,
            duration=None if self._durations is None else np.vstack([times, time]),
        )

    def cautious_model(self, budget: Budget) -> Model:
        """Return the same, but trust each pair that was seen to lead to worse than the unknown.

        Doubt would otherwise pass for a free way out of a costly trap, and the agent would wait
        there for good. While it explores, such waiting corrects the belief.
        """
        values = solved(self.model(budget))[1].relative_values
        assert values is not None
        return self.model(budget, self._frequencies()[0] @ values[:-1] > values[-1])


def solved(estimate: Model) -> tuple[TabularProblem, Solution]:
    """Return an estimate's optimum, at budgets that are raised as far as it needs to keep them."""
    for ease in (0, *np.geomspace(0.02, 1e6, 40)):
        if isinstance(budget := estimate.budget, dict):
            budget = {k: x + ease * (x or 1e-3) for k, x in budget.items()}
        elif budget is not None:
            budget += ease * (budget or 1e-3)
        with suppress(BudgetsInConflict):
            return (problem := load_tabular(estimate.replace(budget=budget))), problem.solve()
    raise ConvergenceError("the estimate keeps no budgets near the model's")


def estimate_model(
    problem: TabularProblem, copies: int, stops: Sequence[int], seed: int
) -> Iterator[Model]:
    """Explore from the model's own start, and yield the estimate after each of these numbers of
    slots.

    Half of the copies seek what has been tried least. The others act as is best for the estimate so
    far, since its accuracy matters most in the states that a good policy visits.
    """
    env = Copies(problem, copies, multiplier=0.0, for_training=False)
    found, random = ModelEstimate(problem.definition), own_generator(seed)
    budget, allowed = problem.definition.budget, problem.allowed
    plans = random.integers(problem.n_actions, size=(2, problem.space.size))

    def act(state: State, _: Array) -> Array:
        planned = plans[np.arange(copies) % 2, state.state_index]
        at_random = random.integers(problem.n_actions, size=copies)
        actions = np.where(random.random(copies) < _DITHER, at_random, planned)
        return np.where(
            allowed[state.state_index, actions], actions, allowed[state.state_index].argmax(axis=1)
        )

    episode, due = max(stops[-1] // _EPISODES, min(problem.space.size, 1000)), 4.0
    for count, slots in enumerate(experience(env, act, stops[-1], episode, seed), 1):
        found.add(
            slots.before.state_index,
            slots.actions,
            slots.after.state_index,
            slots.info["actuation_cost"],
        )
        if count >= due:
            due, estimate = due * _GROWTH, found.model(budget)
            with suppress(ConvergenceError):  # The last plan serves as well for gathering slots.
                plans[1] = solved(estimate)[1].regrets.argmin(axis=1)[:-1]  # type: ignore[union-attr]
        if count % max(round(due / 20), 1) == 0:
            plans[0] = found.exploring_actions()
        if count in stops:
            yield found.cautious_model(budget)


def rule_for_model(model: TabularProblem, estimate: TabularProblem) -> QueueRule:
    """Return the rule that acts, at each backlog, as is best for the estimate near that price."""
    estimate, best = solved(estimate.definition)
    if not model.constraints.has_plain_budget:
        return rule_near_optimum(model, estimate, best)
    multiplier, price = estimate.constraints.prices_of(best), working_prices(estimate, best)
    backlog = WORKING_BACKLOG * model.constraints.most_spent
    shares = PRICE_SHARES if model.budget is not None else PRICE_SHARES[:1]
    prices = price * shares
    values = (
        advantages_at(estimate.mdp(), prices) - prices[:, None, None] * estimate.action_resources
    )
    values = without_ties(model, values[:, :-1] * backlog / price)
    edges = backlog * (shares[:-1] + shares[1:]) / 2
    return QueueRule(model, values, edges, backlog if multiplier > 0 else 0.0, quick=True)


def working_prices(solved: TabularProblem, best: Solution) -> PerBudget:
    """Return the optimal multipliers, with a low price in place of any that is 0."""
    prices, spread = solved.constraints.prices_of(best), float(np.ptp(solved.definition.cost))
    return np.where(prices > 0, prices, 0.05 * (spread or 1.0) / solved.constraints.most_spent)[()]


def rule_near_optimum(model: TabularProblem, solved: TabularProblem, best: Solution) -> QueueRule:
    """Return the rule whose long queues begin at the prices of an optimum, and correct them.

    The model's states are the first of the one that was `solved`.
    """
    values, slopes = (table[: model.space.size] for table in linear_in_prices(solved, best))
    backlog = WORKING_BACKLOG * model.constraints.most_spent
    return QueueRule(
        model,
        without_ties(model, values[None]),
        first_backlog=backlog * (solved.constraints.prices_of(best) > 0),
        weights=working_prices(solved, best) / backlog,
        slopes=None if model.constraints.has_plain_budget else slopes,
    )

"""Learning a `Model` of which nothing is known but its states, its actions and what they spend."""

from contextlib import suppress

import numpy as np
from scipy import sparse

from goal_env._core.load import load_problem
from goal_env._core.policy import own_generator
from goal_env._core.state import State
from goal_env._core.tabular import TabularProblem
from goal_env._envs.experience import Copies, Slots, experience
from goal_env._errors import ConvergenceError
from goal_env._evaluation.queue_rule import PRICE_SHARES, WORKING_BACKLOG, QueueRule, without_ties
from goal_env._mdp.indices import advantages_at
from goal_env._model.model import Model
from goal_env._types import Array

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

    def __init__(self, resource: Array) -> None:
        self._resource, self._size = resource, len(resource)
        self._steps = sparse.csr_array((resource.size, self._size))
        self._costs, self._unsorted = np.zeros(resource.size), list[Array]()

    def add(self, slots: Slots) -> None:
        """Count one slot of every copy."""
        pairs = slots.before.place * self._resource.shape[1] + slots.actions
        np.add.at(self._costs, pairs, slots.info["actuation_cost"])
        self._unsorted.append(np.stack([pairs, slots.after.place]))

    def _frequencies(self) -> tuple[sparse.csr_array, Array]:
        """Return the share of each pair's tries that led to each state, and the number of tries."""
        if self._unsorted:
            places, self._unsorted = np.hstack(self._unsorted), []
            self._steps += sparse.csr_array((np.ones(places.shape[1]), places), self._steps.shape)
        tries = self._steps.sum(axis=1)
        return sparse.diags_array(1 / np.maximum(tries, 1)) @ self._steps, tries

    def exploring_actions(self) -> Array:
        """Return the actions that lead to what has been tried least, by optimistic planning."""
        steps, tries = self._frequencies()
        novelty = np.where(tries > 0, 1 / (1 + tries), 1 / (1 - _DISCOUNT))
        values = np.zeros(self._size)
        for _ in range(_SWEEPS):
            by_action = (novelty + _DISCOUNT * (steps @ values)).reshape(self._size, -1)
            values = by_action.max(axis=1)
        return by_action.argmax(axis=1)

    def model(self, budget: float | None, trusted: Array | bool = False) -> Model:
        """Return the model that the counts suggest. It has one more state, *the unknown*.

        An action that was never tried leads there, and is taken to cost the most that any did, and
        more if it spends nothing. From the unknown, any state may follow, so every state of the
        estimate can reach every other. The pairs that are `trusted` hardly ever lead there.
        """
        (steps, tries), actions = self._frequencies(), self._resource.shape[1]
        costs = self._costs / np.maximum(tries, 1)
        worst = costs[tries > 0].max() if tries.any() else 0.0
        neglect = _NEGLECT * (worst - costs[tries > 0].min(initial=worst))
        guesses = worst + neglect * (self._resource.ravel() == 0)
        costs = np.where(tries > 0, costs, guesses).reshape(-1, actions)
        doubt = np.where(trusted & (tries > 0), 0, _DOUBT / (_DOUBT + tries))
        doubt = np.maximum(doubt, _LEAST_DOUBT)[:, None]
        steps = sparse.hstack([steps * (1 - doubt), doubt], format="csr")
        visits = np.append(tries.reshape(-1, actions).sum(axis=1) + 1 / self._size, 0)
        onward = sparse.csr_array(visits[None] / visits.sum())
        return Model.from_arrays(
            [sparse.vstack([steps[action::actions], onward]) for action in range(actions)],
            np.vstack([costs, np.full(actions, worst)]),
            np.vstack([self._resource, np.zeros(actions)]),
            budget,
        )

    def cautious_model(self, budget: float | None) -> Model:
        """Return the same, but trust each pair that was seen to lead to worse than the unknown.

        Doubt would otherwise pass for a free way out of a costly trap, and the agent would wait
        there for good. While it explores, such waiting corrects the belief.
        """
        values = load_problem(self.model(budget)).solve().relative_values
        assert values is not None
        return self.model(budget, self._frequencies()[0] @ values[:-1] > values[-1])


def estimate_model(problem: TabularProblem, copies: int, steps: int, seed: int) -> Model:
    """Explore from the model's own start for so many steps, and return the estimate.

    Half of the copies seek what has been tried least. The others act as is best for the estimate so
    far, since its accuracy matters most in the states that a good policy visits.
    """
    env = Copies(problem, copies, multiplier=0.0, for_training=False)
    found, random = ModelEstimate(problem.definition.resource), own_generator(seed)
    plans = random.integers(problem.n_actions, size=(2, problem.space.size))

    def act(state: State, _: Array) -> Array:
        planned = plans[np.arange(copies) % 2, state.place]
        at_random = random.integers(problem.n_actions, size=copies)
        return np.where(random.random(copies) < _DITHER, at_random, planned)

    episode, due = max(steps // copies // _EPISODES, min(problem.space.size, 1000)), 4.0
    for count, slots in enumerate(experience(env, act, steps, episode, seed), 1):
        found.add(slots)
        if count >= due:
            due, estimate = due * _GROWTH, found.model(problem.budget)
            with suppress(ConvergenceError):  # The last plan serves as well for gathering slots.
                plans[1] = load_problem(estimate).solve().regrets.argmin(axis=1)[:-1]  # type: ignore[union-attr]
        if count % max(round(due / 20), 1) == 0:
            plans[0] = found.exploring_actions()
    return found.cautious_model(problem.budget)


def rule_for_model(model: TabularProblem, estimate: TabularProblem) -> QueueRule:
    """Return the rule that acts, at each backlog, as is best for the estimate near that price."""
    multiplier, spread = estimate.solve().multiplier, float(np.ptp(estimate.definition.cost))
    price = multiplier or 0.05 * (spread or 1.0) / model.most_spent
    shares = PRICE_SHARES if model.budget is not None else PRICE_SHARES[:1]
    backlog, prices = WORKING_BACKLOG * model.most_spent, price * shares
    values = (
        advantages_at(estimate.mdp(), prices) - prices[:, None, None] * estimate.action_resources
    )
    values = without_ties(model, values[:, :-1] * backlog / price)
    edges = backlog * (shares[:-1] + shares[1:]) / 2
    return QueueRule(model, values, edges, backlog if multiplier > 0 else 0.0, quick=True)

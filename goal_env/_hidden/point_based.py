"""Point-based value iteration (Pineau, Gordon and Thrun 2003), along the agent's own beliefs.

An *alpha vector* holds, for each true state, the discounted cost and resources of a plan that an
agent can follow. A belief b is worth the least of b·α, at the present prices. A backup at b gives

    α(s) = c(s, a) + γ Σ P(s', o | s, a) · α[o](s'),

where α[o] is the best vector for the belief after the observation o, and a is the best action.
Unlike the values of a grid, these never count on being told what is hidden, so they reward looking.
"""

import numpy as np
from scipy import sparse

from goal_env._core.dynamics import Queue
from goal_env._core.problem import Problem
from goal_env._hidden.rules import GreedyRule
from goal_env._model.model import Model, budgeted, hiding_of, outcomes_of
from goal_env._support.types import Array, PerBudget

_DISCOUNT = 0.99
_ROUNDS, _BACKUPS = 4, 40  # Each round samples new beliefs, and backs them up so often.
_COPIES, _SLOTS, _EXPLORATION = 128, 200, 0.05
_MOST_VECTORS, _WORK = (
    256,
    5e7,
)  # The vectors of an observation, and about the operations of a backup.


class PointBasedRule(GreedyRule):
    """It takes the first action of the best plan. `weights` turn backlogs into prices.

    Each observation has K vectors. The first are the plans that repeat one action, and they are
    kept.
    """

    def __init__(self, problem: Problem, queue: Queue, weights: PerBudget) -> None:
        super().__init__(problem, queue)
        model: Model = problem.definition
        self._hiding, self._weights = hiding_of(model), np.ravel(weights) * self.reads_queue
        self._allowed = model.allowed[self._hiding.stand_ins]
        #: The cost and the resources of a slot, indexed [state, action, figure].
        self._paid = np.dstack([model.cost, budgeted(model)])
        self._list_steps(model)
        work = self._moves.shape[1] * self._paid.shape[2]
        count = model.n_actions + int(np.clip((_WORK / work) ** 0.5, 1, _MOST_VECTORS))
        plans = np.arange(count) % model.n_actions
        #: They are indexed [state, vector, figure], and their first actions [observation, vector].
        self._vectors = self._fixed_plans(model)[:, plans]
        lowest = self._allowed.argmax(axis=1)[:, None]
        self._actions = np.where(self._allowed[:, plans], plans, lowest)
        random = np.random.default_rng(0)
        for _ in range(_ROUNDS):
            self._improve(*self._sample(random))

    def _list_steps(self, model: Model) -> None:
        """A *step* is an observation, an action and the next.

        `_moves` leads to (step, next hidden state).
        """
        outcomes, hiding = outcomes_of(model), self._hiding
        steps, step = np.unique(hiding.steps(outcomes)[1], return_inverse=True)
        self._from, self._to = (
            steps // len(hiding.observations) // model.n_actions,
            steps % len(hiding.observations),
        )
        row = outcomes.each(np.arange(model.cost.size).reshape(model.cost.shape))
        column = step * len(hiding.hidden_states) + hiding.hidden_state[outcomes.next_state]
        shape = model.cost.size, len(steps) * len(hiding.hidden_states)
        self._moves = sparse.csr_array((outcomes.probability, (row, column)), shape)

    def _fixed_plans(self, model: Model) -> Array:
        """Return the vector of repeating each action."""
        vectors = self._paid.copy()
        for action, moves in enumerate(model.transition):
            for _ in range(round(12 / (1 - _DISCOUNT))):
                vectors[:, action] = self._paid[:, action] + _DISCOUNT * (
                    moves @ vectors[:, action]
                )
        return vectors

    def _prices(self, backlog: Array) -> Array:
        """Return the weight of each figure, along a last axis."""
        prices = backlog.reshape(len(backlog), -1) * self._weights
        return np.column_stack([np.ones(len(prices)), prices])

    def best(self, observed: Array, belief: Array, backlog: Array) -> Array:
        priced = belief[:, :, None] * self._prices(backlog)[:, None]
        values = np.einsum("nsf,nskf->nk", priced, self._vectors[self._hiding.indices[observed]])
        return self._actions[observed, values.argmin(axis=1)]

    def _sample(self, random: np.random.Generator) -> tuple[Array, Array]:
        """Return beliefs that it meets and prices, each with the first axes
        [observation, vector].
        """
        runs, hiding, met = self.rollouts(random.spawn(_COPIES)), self._hiding, []
        spread = 2 ** random.uniform(-1, 1, runs.backlog.shape)
        runs.backlog = runs.backlog * spread
        for _ in range(_SLOTS):
            met.append((hiding.observed[runs.state.state_index], runs.state.belief, runs.backlog))
            at_random = random.integers(self._paid.shape[1], size=_COPIES)
            explores = random.random(_COPIES) < _EXPLORATION
            runs.step(np.where(explores, at_random, self.decisions(runs.state, runs.backlog)))
        observed, belief, backlog = map(np.concatenate, zip(*met, strict=True))
        exists = (hiding.indices >= 0)[:, None]
        shape = self._actions.shape
        beliefs = np.repeat(exists / exists.sum(axis=2, keepdims=True), shape[1], axis=1)
        prices = np.tile(self._prices(self.queue.first_backlogs(1)), (*shape, 1))
        for one in np.unique(observed):
            rows = random.choice(np.flatnonzero(observed == one), shape[1])
            beliefs[one], prices[one] = belief[rows], self._prices(backlog[rows])
        return beliefs, prices

    def _improve(self, beliefs: Array, prices: Array) -> None:
        """Back up each belief again and again, and keep the result where it is better."""
        hiding, (n_states, n_actions, n_figures) = self._hiding, self._paid.shape
        count, states = beliefs.shape[1], np.arange(n_states)[:, None]
        each = np.arange(count)
        by_state = beliefs[hiding.observed, :, hiding.hidden_state]
        joint = (self._moves.T @ by_state.repeat(n_actions, axis=0)).reshape(
            len(self._to), -1, count
        )
        later, now = _priced(joint.swapaxes(1, 2), prices[self._from]), _priced(beliefs, prices)
        for _ in range(_BACKUPS):
            # For each observation, a matrix [(hidden state, figure), vector].
            old = self._vectors[hiding.indices].swapaxes(2, 3).reshape(len(beliefs), -1, count)
            choice = (later @ old[self._to]).argmin(axis=2)
            chosen = self._vectors[hiding.indices[self._to][:, :, None], choice[:, None]]
            ahead = self._moves @ chosen.reshape(self._moves.shape[1], -1)
            plans = self._paid[:, :, None] + _DISCOUNT * ahead.reshape(
                n_states, -1, count, n_figures
            )
            values = np.einsum("oks,okf,osakf->oka", beliefs, prices, plans[hiding.indices])
            values = np.where(self._allowed[:, None], values, np.inf)
            old_values = now @ old
            kept = np.where(each < n_actions, each, old_values.argmin(axis=2))
            is_new = (values.min(axis=2) < old_values.min(axis=2)) & (each >= n_actions)
            action = values.argmin(axis=2)
            self._vectors = np.where(
                is_new[hiding.observed, :, None],
                plans[states, action[hiding.observed], each],
                self._vectors[states, kept[hiding.observed]],
            )
            self._actions = np.where(is_new, action, np.take_along_axis(self._actions, kept, 1))


def _priced(beliefs: Array, prices: Array) -> Array:
    """Return each belief times each price, with one last axis for (hidden state, figure)."""
    return (beliefs[..., None] * prices[..., None, :]).reshape(*beliefs.shape[:2], -1)

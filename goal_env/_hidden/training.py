"""Where the episodes of a model with hidden fields start, with `for_training=True`."""

import numpy as np

from goal_env._core.dynamics import Rollouts
from goal_env._core.problem import Problem
from goal_env._core.state import State, select
from goal_env._core.training import ExploringStarts, likely_backlogs
from goal_env._model.model import hiding_of
from goal_env._support.types import Array

_COPIES, _SLOTS = 4096, 200


class LivedStarts(ExploringStarts):
    """Episodes start with the observations and beliefs that acting at random leads to, at any rate.

    The hidden state is drawn anew from the belief, so that the belief is true of it.
    """

    n_draws = 2

    def __init__(self, problem: Problem) -> None:
        random, self._hiding = np.random.default_rng(0), hiding_of(problem.definition)
        runs = Rollouts(
            problem.dynamics(_COPIES), problem.constraints.queue(1.0), [random] * _COPIES
        )
        rates, actions = np.geomspace(0.02, 1, _COPIES), problem.actions()
        for _ in range(_SLOTS):
            runs.step(actions.at_random(random, rates))
        self._met = runs.state

    def states(self, plain: State, uniform: Array) -> State:
        met = select(self._met, (uniform[:, 0] * _COPIES).astype(int))
        probs = met.belief.cumsum(axis=1)
        hidden_state = (probs <= uniform[:, 1:] * probs[:, -1:]).sum(axis=1)
        return met._replace(
            state_index=self._hiding.indices[self._hiding.observed[met.state_index], hidden_state]
        )

    def backlog_shares(self, uniform: Array) -> Array:
        return likely_backlogs(uniform)

"""The age at a start that `reset(options=...)` has chosen."""

from collections.abc import Collection

import numpy as np

from goal_env._errors import notice
from goal_env._model.network import Problem
from goal_env._model.scenario import Scenario
from goal_env._model.state import State


def with_fitting_age(problem: Problem, state: State, chosen: Collection[str]) -> State:
    """Give the state the least age that its estimate allows, or warn of an impossible chosen one.

    The age of information is never 0. The other two are 0 exactly while the estimate is right.
    """
    if isinstance(problem, Scenario):
        kinds = np.array(problem.age.kind if problem.age else "")
    else:
        kinds = problem._each([link.age.kind if link.age else "" for link in problem._kinds])
    running = (kinds == "information") | ((kinds != "") & (state.source != state.estimate))
    if "age" not in chosen:
        return state._replace(age=running.astype(np.int64))
    if (impossible := running != (state.age > 0)).any():
        kind, age = (
            np.broadcast_to(x, impossible.shape)[impossible][0] for x in (kinds, state.age)
        )
        rule = "at least 1" if kind == "information" else "0 exactly while the estimate is right"
        notice(f'the reset option age={age} cannot arise at this start: the age "{kind}" is {rule}')
    return state

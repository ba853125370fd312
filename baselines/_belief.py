"""The reference agent for a model with hidden fields."""

from __future__ import annotations

from goal_env._core.load import ProblemLike, load_problem
from goal_env._errors import InputError
from goal_env._hidden.problem import HiddenProblem
from goal_env._progress import progress_bar

from ._agent import ReferenceAgent


class BeliefPolicy(ReferenceAgent):
    """This agent keeps the true belief, and acts by the relative values behind `relax`.

    A long queue of its own corrects the price, and so keeps the budget. Its gap from the bound
    shows how tight that is. It is given the model, and needs only the visible fields.
    """

    def __init__(self, model: ProblemLike) -> None:
        if not isinstance(problem := load_problem(model), HiddenProblem):
            raise InputError(f"belief needs a model with hidden fields, not {problem.in_words}")
        with progress_bar("solving"):
            super().__init__(problem.belief_rule())

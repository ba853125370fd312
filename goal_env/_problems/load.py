"""From what a user passes to a `Problem`. Only here are the kinds of problem told apart."""

from goal_env._model.scenario import Scenario
from goal_env._problems.base import Problem
from goal_env._problems.link import LinkProblem
from goal_env._problems.network import NetworkProblem
from goal_env._storage.networks import ProblemLike, load_definition


def load_problem(given: ProblemLike | Problem) -> Problem:
    """Return the problem of a `Scenario` or a `Network`, or of the name, file or dict of one."""
    if isinstance(given, Problem):
        return given
    definition = load_definition(given)
    if isinstance(definition, Scenario):
        return LinkProblem(definition)
    return NetworkProblem(definition)

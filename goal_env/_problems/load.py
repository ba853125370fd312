"""From what a user passes to a `Problem`. Only here are the kinds of problem told apart."""

from goal_env._errors import InputError
from goal_env._model.model import Model
from goal_env._model.scenario import Scenario
from goal_env._problems.base import Problem, TabularProblem
from goal_env._problems.link import LinkProblem
from goal_env._problems.model import ModelProblem
from goal_env._problems.network import NetworkProblem
from goal_env._storage.networks import ProblemLike, load_definition


def load_problem(given: ProblemLike | Problem) -> Problem:
    """Return the problem of a `Scenario`, `Network` or `Model`, or of its name, file or dict."""
    if isinstance(given, Problem):
        return given
    definition = load_definition(given)
    if isinstance(definition, Scenario):
        return LinkProblem(definition)
    if isinstance(definition, Model):
        return ModelProblem(definition)
    return NetworkProblem(definition)


def load_tabular(given: ProblemLike | Problem) -> TabularProblem:
    """Do the same where the problem must have policy tables, as a link and a model do."""
    if not isinstance(problem := load_problem(given), TabularProblem):
        raise InputError("this is a network, and a single link or a model is needed here")
    return problem

"""`solve`, `relax` and `frontier`, which take a problem or the name or file of one."""

from __future__ import annotations

from goal_env._core.load import ProblemLike, load_definition, load_problem, load_tabular
from goal_env._core.solution import Frontier, Relaxation, Solution
from goal_env._link.files import ScenarioLike
from goal_env._model.model import Model
from goal_env._network.files import NetworkLike, load_network
from goal_env._support.progress import progress_bar


def solve(scenario: ProblemLike, **overrides: object) -> Solution:
    """Find the exact constrained optimum of a link, a model or a small network.

    Any argument of its class, such as `budget`, overrides its own.

    Raises:
        InputError: it is past the size limits. A plain link may have a source of 512 states if
            dense, or 2,048 if banded. A link with parts may have 500,000 states in all, and a
            network 2,097,152 joint states. Or it is a model whose optimum depends on its start,
            or whose budgets no policy keeps.
        ConvergenceError: the answer could not be proven by its lower bound. The message has the
            best bounds that were found.

    Example:
        >>> round(goal_env.solve("slow").cost, 4)
        4.715
        >>> round(goal_env.solve("slow", budget=0.1).cost, 4)
        5.1122
    """
    with progress_bar("solving"):
        return load_problem(load_definition(scenario).replace(**overrides)).solve()


def relax(network: NetworkLike | Model, **overrides: object) -> Relaxation:
    """Find a proven lower bound on the cost of a network of any size, or with hidden fields.

    It lets the channels, like the budget, bind only on average. That leaves one link problem for
    each distinct source, so the time does not depend on the counts. `overrides` are as in `solve`.

    For a model with hidden fields it is the optimum on a grid of beliefs, or the optimum itself
    where the beliefs end.

    Example:
        >>> network = goal_env.Network(["slow"], counts=[1000], channels=100)
        >>> round(goal_env.relax(network).cost, 1)
        5112.2
    """
    problem = load_problem(network)
    definition = problem.definition if problem.hidden else load_network(network)  # type: ignore[arg-type]
    with progress_bar("solving"):
        relaxed = load_problem(definition.replace(**overrides)).relax()
    assert relaxed is not None
    return relaxed


def frontier(scenario: ScenarioLike | Model, *, vary: str | None = None) -> Frontier:
    """Find the exact curve of optimal cost against budget, for a link or a model.

    `vary` names the resource whose budget is varied, if there are several. The others are held.

    Example:
        >>> curve = goal_env.frontier("slow")
        >>> [round(corner.resource, 3) for corner in curve.corners[:3]]
        [0.0, 0.041, 0.041]
    """
    with progress_bar("solving"):
        return load_tabular(scenario).frontier(vary)

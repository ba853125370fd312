"""`solve`, `relax` and `frontier`, which take a problem or the name or file of one."""

from __future__ import annotations

from collections.abc import Callable

from goal_env._core.load import ProblemLike, load_definition, load_problem, load_tabular
from goal_env._core.solution import Frontier, Relaxation, Solution
from goal_env._link.files import ScenarioLike
from goal_env._model.model import Model
from goal_env._network.files import NetworkLike, load_network
from goal_env._support.errors import InputError, whole
from goal_env._support.progress import progress_bar
from goal_env._support.text import numbers_text

_SETTLED, _MOST_CAP = 1e-4, 2**16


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


def choose_cap(make_model: Callable[[int], Model], start: int = 16) -> Model:
    """Return the model with a cap on its counters that is high enough not to matter.

    A cap on an age rewards giving up, and so may lower the optimum a great deal. This doubles the
    cap until the optimum moves by less than 10⁻⁴ of itself, and returns the last model.

    Args:
        make_model: it takes the cap, and returns a model, a link or a network.
        start: the first cap. It must be past any value at which the costs first begin to rise.

    Raises:
        InputError: the optimum still moves at the largest model that can be solved.

    Example:
        >>> def make_model(cap):
        ...     def slot(age, send):
        ...         yield 1, 1 if send else min(age + 1, cap), age, send
        ...
        ...     return goal_env.Model(slot, start=[1], actions=2, budget=0.02)
        >>> round(goal_env.solve(make_model(16)).cost, 2)
        13.6
        >>> round(goal_env.solve(goal_env.choose_cap(make_model)).cost, 2)
        25.5
    """
    cap, costs = whole("start", start, 1), list[float]()
    while cap <= max(_MOST_CAP, 2 * start):
        try:
            problem = load_problem(model := make_model(cap))
            costs.append(problem.optimum().cost)
        except InputError as error:
            if not costs:
                raise
            error.add_note(
                f"The optimum had not settled: at lower caps it was {numbers_text(costs[-3:])}"
            )
            raise
        if len(costs) > 1 and abs(costs[-1] - costs[-2]) <= _SETTLED * abs(costs[-1]):
            return model
        cap *= 2
    raise InputError(
        f"the optimum still moves at the cap {cap // 2:,}: it was {numbers_text(costs[-3:])}"
    )

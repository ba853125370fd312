"""The best rule of the form "act from this value of a field on"."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from numbers import Real

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from goal_env._core.load import load_tabular
from goal_env._link.files import ScenarioLike
from goal_env._markov.threads import one_thread
from goal_env._model.model import Model
from goal_env._support.errors import InputError, unknown, whole
from goal_env._support.progress import progress, progress_bar
from goal_env._support.types import Array

from ._simple import TablePolicy

# The probabilities at which a rule is tried first.
_GRID = (0.0, 1e-6, 0.01, 0.1, 0.25, 0.5, 0.75, 0.9, 0.99, 1 - 1e-6, 1.0)


class Threshold(TablePolicy):
    """This agent takes one action from some value of a field on, and action 0 below it.

    Of all such rules it is the cheapest that keeps the budgets. At the value just below its
    threshold it may act at random, to meet one. In place of a forbidden action, it takes the lowest
    that is allowed.

    Args:
        scenario: a `Model` or a `Scenario`, or the name or file of one.
        field: a visible field whose values are numbers.
        action: the action, by its number or its name.
        seed: the seed of the agent's random choices.

    Attributes:
        threshold: the value from which it always acts. It is infinite if there is none.
        probability: the probability that it acts at the value just below.
        policy: its table.

    Example:
        >>> agent = baselines.Threshold("information-v0", "age")
        >>> round(goal_env.evaluate(agent, "information-v0").gap, 3)
        0.944
    """

    def __init__(
        self,
        scenario: ScenarioLike | Model,
        field: str = "age",
        action: int | str = 1,
        *,
        seed: int | None = None,
    ) -> None:
        problem = load_tabular(scenario)
        fields, names = problem.tables.state_columns(), list(problem.action_names)
        if field in problem.hidden:
            raise InputError(f"the threshold needs the hidden {field!r}")
        if field not in fields or not all(isinstance(x, Real | np.bool_) for x in fields[field]):
            numbers = [k for k, own in fields.items() if isinstance(own[0], Real | np.bool_)]
            raise unknown("field of numbers", field, numbers)
        if isinstance(action, str) and action not in names:
            raise unknown("action", action, names)
        action = (
            names.index(action)
            if isinstance(action, str)
            else whole("action", action, 0, len(names) - 1)
        )
        values, ranks = np.unique(fields[field], return_inverse=True)
        rank = np.zeros(problem.space.size)
        rank[problem.reachable] = ranks
        allowed = problem.allowed.reshape(problem.space.size, -1)
        passive = np.eye(len(names))[allowed.argmax(axis=1)]
        active = np.where(allowed[:, [action]], np.eye(len(names))[action], passive)

        def table(edge: int, prob: float) -> Array:
            acts = ((rank >= edge) + prob * (rank == edge - 1))[:, None]
            return (acts * active + (1 - acts) * passive).reshape(*problem.space.shape, -1)

        @functools.cache
        def figures(edge: int, prob: float) -> Array:
            """Return the cost, and then by how much each budget is exceeded."""
            if prob == 1:
                return figures(edge - 1, 0.0)
            means = problem.table_averages(table(edge, prob)).means
            spent = np.array([means[name] for name in problem.constraints.priced_figures])
            over = spent - (np.inf if problem.budget is None else problem.budget * (1 + 1e-12))
            return np.array([means["cost"], *over])

        rules = [(edge, 0.0) for edge in reversed(range(len(values) + 1))]
        with one_thread(), progress_bar("thresholds"):
            for edge in range(len(values), 0, -1):
                progress(1 - edge / len(values))
                is_one_state = np.count_nonzero(ranks == edge - 1) == 1
                candidates = _candidates(functools.partial(figures, edge), is_one_state)
                rules += [(edge, prob) for prob in candidates]
            slack = 1e-9 * (problem.budget if problem.budget is not None else 0.0)
            if not (kept := [rule for rule in rules if (figures(*rule)[1:] <= slack).all()]):
                raise InputError(
                    f"no threshold on {field!r} for {names[action]!r} keeps the budgets"
                )
        edge, self.probability = min(kept, key=lambda rule: float(f"{figures(*rule)[0]:.11g}"))
        self.threshold = values[edge].item() if edge < len(values) else np.inf
        self.policy = problem.tables.as_policy(table(edge, self.probability))
        super().__init__(problem.definition, self.policy, seed=seed)

    def __repr__(self) -> str:
        return f"<Threshold: threshold={self.threshold}, probability={self.probability:.6g}>"


def _candidates(figures: Callable[[float], Array], is_one_state: bool) -> list[float]:
    """Return the probabilities between 0 and 1 at which a rule may be the best feasible one.

    `figures` gives the cost, and then by how much each budget is exceeded. The best probability is
    at a local minimum of the cost, or where a budget is just met. If it applies in one state alone,
    each figure is a ratio of linear functions of it, and so is monotone between the ends.
    """
    if np.allclose([figures(0.0), figures(1.0)], figures(0.5), rtol=1e-12, atol=0):
        return []
    points = [0.0, _GRID[1], _GRID[-2], 1.0] if is_one_state else list(_GRID)
    finite = np.flatnonzero(np.isfinite(figures(0.0)))
    triples = [] if is_one_state else list(zip(_GRID, _GRID[1:], _GRID[2:], strict=False))
    for k, (before, point, after) in itertools.product(finite, triples):
        if figures(point)[k] < min(figures(before)[k], figures(after)[k]):
            least = minimize_scalar(
                lambda q, k=k: figures(q)[k], bounds=(before, after), options={"xatol": 1e-7}
            )
            points.append(float(least.x))
    for low, high in itertools.pairwise(sorted(points)):
        for k in 1 + np.flatnonzero((figures(low)[1:] > 0) != (figures(high)[1:] > 0)):
            points.append(
                brentq(lambda q, k=k: figures(q)[k], low, high, xtol=1e-300, rtol=1e-13, disp=False)
            )
    return [point for point in points if 0 < point < 1]

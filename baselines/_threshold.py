"""The best rule of the form "act from this value of a field on"."""

from __future__ import annotations

import functools
import itertools
from numbers import Real

import numpy as np
from scipy.optimize import brentq

from goal_env._core.load import load_tabular
from goal_env._errors import InputError, unknown, whole
from goal_env._link.files import ScenarioLike
from goal_env._markov.threads import one_thread
from goal_env._model.model import Model
from goal_env._progress import progress, progress_bar
from goal_env._types import Array

from ._simple import TablePolicy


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
        fields, names = problem.state_columns(), list(problem.action_names)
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

        def table(edge: int, chance: float) -> Array:
            acts = ((rank >= edge) + chance * (rank == edge - 1))[:, None]
            return (acts * active + (1 - acts) * passive).reshape(*problem.space.shape, -1)

        @functools.cache
        def figures(edge: int, chance: float) -> Array:
            """Return the cost, and then by how much each budget is exceeded."""
            means = problem.table_averages(table(edge, chance)).means
            spent = np.array([means[name] for name in problem.priced_figures])
            over = spent - (np.inf if problem.budget is None else problem.budget * (1 + 1e-12))
            return np.array([means["cost"], *over])

        rules = [(edge, 0.0) for edge in reversed(range(len(values) + 1))]
        with one_thread(), progress_bar("thresholds"):
            for (edge, _), lower in itertools.pairwise(list(rules)):
                progress(1 - edge / len(values))
                for k in 1 + np.flatnonzero(
                    (figures(edge, 0.0)[1:] > 0) != (figures(*lower)[1:] > 0)
                ):
                    root = brentq(
                        lambda q, e=edge, k=k: figures(e, q)[k],
                        0,
                        1,
                        xtol=1e-300,
                        rtol=1e-13,
                        disp=False,
                    )
                    rules.append((edge, root))
            slack = 1e-9 * (problem.budget if problem.budget is not None else 0.0)
            if not (kept := [rule for rule in rules if (figures(*rule)[1:] <= slack).all()]):
                raise InputError(
                    f"no threshold on {field!r} for {names[action]!r} keeps the budgets"
                )
        edge, self.probability = min(kept, key=lambda rule: float(f"{figures(*rule)[0]:.11g}"))
        self.threshold = values[edge].item() if edge < len(values) else np.inf
        self.policy = problem.as_policy(table(edge, self.probability))
        super().__init__(problem.definition, self.policy, seed=seed)

    def __repr__(self) -> str:
        return f"<Threshold: threshold={self.threshold}, probability={self.probability:.6g}>"

"""`grid`: a problem for each combination of some parameters, which become columns of results."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from dataclasses import fields

import numpy as np

from goal_env._benchmark.jobs import Case
from goal_env._benchmark.summary import ENTRY, ESTIMATED
from goal_env._core.load import ProblemLike, load_problem
from goal_env._evaluation.report import Report
from goal_env._link.scenario import VARIATIONS
from goal_env._support.errors import InputError
from goal_env._support.types import Record

#: Results have these columns, or go by whether they do.
_TAKEN = {*ENTRY, *VARIATIONS, *(field.name for field in fields(Report))} | {
    *("seed", "seeds", "states", "actions", "hidden", "scale", "score", "rank", "board"),
    *("parameters", "failed", "failed_seeds", "error", "format_version", "verbatim_names"),
    *(
        f"{figure}_{ending}"
        for figure in ESTIMATED
        for ending in ("low", "high", "median", "worst", "margin")
    ),
}


class CaseName(str):
    """The name of a case of a grid. It knows the parameters, so any dict of such cases does."""

    parameters: Record


def grid(make: Callable[..., ProblemLike], /, **parameters: object) -> dict[str, ProblemLike]:
    """Call `make` with each combination of the parameters' values, for `benchmark`.

    Args:
        make: any function that returns a problem, such as `Scenario`.
        parameters: each a list, a tuple, a range or a vector of the values to try. Anything else,
            such as a number or a NumPy matrix, is passed as it is.

    Returns:
        The problems by names such as "success=0.5, budget=0.1". The results of `benchmark` have a
        column for each parameter that had a list. If they have another of that name, such as
        "cost", it is called "parameter.cost".

    Example:
        >>> slow = goal_env.load_scenario("slow")
        >>> cases = goal_env.grid(lambda p: slow.replace(success_prob=p), p=[0.5, 1])
        >>> goal_env.benchmark(cases, "dpp", workers=1)["p"].tolist()
        [0.5, 1.0]
    """
    swept = {
        name: [x.item() if isinstance(x, np.generic) else x for x in values]
        for name, values in parameters.items()
        if isinstance(values, list | tuple | range)
        or (isinstance(values, np.ndarray) and values.ndim == 1)
    }
    if not callable(make) or not swept or not all(swept.values()):
        raise InputError(
            "grid needs a function that makes a problem, and a list of values for some of its "
            "arguments, as in grid(make_model, success=[0.5, 0.9])"
        )
    cells = {key: _cells(values) for key, values in swept.items()}
    cases: dict[str, ProblemLike] = {}
    for indices in itertools.product(*(range(len(values)) for values in swept.values())):
        chosen = {key: swept[key][k] for key, k in zip(swept, indices, strict=True)}
        own = {key: cells[key][k] for key, k in zip(swept, indices, strict=True)}
        name = CaseName(", ".join(f"{key}={cell}" for key, cell in own.items()))
        name.parameters = own
        try:
            cases[name] = load_problem(make(**parameters | chosen)).definition
        except Exception as error:  # The user's code may raise anything.
            error.add_note(f"This was the case {name}")
            raise
    return cases


def _cells(values: Sequence[object]) -> list[object]:
    """Return each value's cell.

    Values that would read alike, such as lambdas, go by their indices.
    """
    cells = [_cell(value, index) for index, value in enumerate(values)]
    texts = list(map(str, cells))
    return [x if texts.count(str(x)) == 1 else f"#{index}" for index, x in enumerate(cells)]


def _cell(value: object, index: int) -> object:
    """Return a value as a cell of a table. One that has no short text goes by its index."""
    if isinstance(value, float):
        return float(f"{value:.12g}")
    if isinstance(value, int | str):
        return value
    text = getattr(value, "__name__", None) or str(value)
    return text if len(text) <= 60 and "\n" not in text and " at 0x" not in text else f"#{index}"


def with_parameters(cases: Sequence[Case]) -> list[Case]:
    """Give the cases of a grid their columns."""
    given = [getattr(case.name, "parameters", {}) for case in cases]
    clashes = {
        name
        for case, own in zip(cases, given, strict=True)
        for name, value in own.items()
        if name.partition(".")[0] in _TAKEN and case.problem.summary().get(name) != value
    }
    return [
        case._replace(
            name="".join(case.name),
            parameters=tuple((f"parameter.{k}" if k in clashes else k, x) for k, x in own.items()),
        )
        for case, own in zip(cases, given, strict=True)
    ]

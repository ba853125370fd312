"""From what a user passes to a `Problem`. Only here are the kinds of problem told apart.

This file knows none of them. `_kinds.py` enters them in its two tables when the package is
imported.
"""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeAlias, TypeGuard

from goal_env._core.problem import Definition, Problem
from goal_env._core.tabular import TabularProblem
from goal_env._storage.documents import read_keys
from goal_env._storage.text import file_errors
from goal_env._support.errors import InputError, shown, unknown
from goal_env._support.types import PathLike, Record

#: The class of each kind of problem. The first is that of any data which no later one claims.
KINDS: list[type[Problem]] = []
#: What makes each preset and task, by its name.
NAMED: dict[str, Callable[[], Definition]] = {}
#: A `Scenario`, a `Network` or a `Model`; or its name, its file, or a dict of its arguments.
ProblemLike: TypeAlias = Definition | PathLike | Mapping[str, object]


class OtherKind(InputError):
    """What was given is a `problem` of another kind than is needed."""

    problem: type[Problem]


def is_definition(given: object) -> TypeGuard[Definition]:
    """Return whether this is the description of a problem of any kind."""
    return any(problem.kind.describes(given) for problem in KINDS)


def load_problem(given: ProblemLike | Problem) -> Problem:
    """Return the problem of a description, or of its name, its file or its dict."""
    if isinstance(given, Problem):
        return given
    definition = load_definition(given)
    return _kind_of(definition)(definition)


def load_tabular(given: ProblemLike | Problem, agent: str = "") -> TabularProblem:
    """Do the same where the problem must have policy tables, as a link and a model do.

    If it is for one of our agents, it must have what that needs.
    """
    if not isinstance(problem := load_problem(given), TabularProblem):
        raise InputError(f"this is a {problem.kind}, and a single link or a model is needed here")
    if need := problem.for_agents.unmet_need(agent):
        raise InputError(f"{agent} needs {need}")
    return problem


def problem_as_dict(given: ProblemLike | Problem) -> Record:
    """Return a problem's definition as plain data, which `load_problem` takes."""
    problem = load_problem(given)
    return problem.kind.as_dict(problem.definition)


def save_problem(given: ProblemLike | Problem, path: Path) -> None:
    """Write a problem's definition to a file that `load_problem` reads."""
    problem = load_problem(given)
    problem.kind.save(problem.definition, path)


def load_definition(
    given: Any, folder: Path = Path(), refusals: Mapping[str, str] | None = None
) -> Any:
    """Return the description itself. A dict's files are looked for in `folder`.

    `refusals` has what to say of each kind of problem that will not do.
    """

    def accepted(cls: type[Problem]) -> type[Problem]:
        if refusals and cls.kind.name in refusals:
            error = OtherKind(refusals[cls.kind.name])
            error.problem = cls
            raise error
        return cls

    def from_dict(content: Mapping[str, object], folder: Path) -> Definition:
        cls = next(cls for cls in reversed(KINDS) if cls.kind.claims(content))
        return accepted(cls).kind.from_dict(content, folder)

    if isinstance(given, Mapping):
        return from_dict(given, folder)
    if isinstance(given, str) and given in NAMED:
        given = NAMED[given]()
    if is_definition(given):
        accepted(_kind_of(given))
        return given
    path = _path_of(given)
    for cls in KINDS:
        if read := cls.kind.own_formats.get(path.suffix.lower()):
            return load_definition(read(path), refusals=refusals)
    with file_errors(path):
        path.stat()  # A missing file is named as such, whatever its name ends in.
        file_format(path)
        return from_dict(read_keys(path), path.parent)


def _kind_of(definition: Definition) -> type[Problem]:
    return next(cls for cls in reversed(KINDS) if cls.kind.describes(definition))


def _path_of(name: object) -> Path:
    if not isinstance(name, str | os.PathLike):
        raise InputError(
            "scenario must be a Scenario, a Model, a Network, a name, a path or a dict, "
            f"not {shown(name)}"
        )
    path = Path(name).expanduser()
    if not path.suffix and len(path.parts) <= 1 and not os.path.isfile(path):  # noqa: PTH113
        raise unknown("preset or task", str(name), NAMED)
    return path


def file_format(path: Path) -> str:
    """Return "toml" or "json" by the file's name, and refuse any other name."""
    if (suffix := path.suffix.lower()) not in (".toml", ".json"):
        raise InputError(
            f"{path}: the name of a scenario file must end in .toml or .json, and a model's in .npz"
        )
    return suffix[1:]

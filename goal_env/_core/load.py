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
from goal_env._errors import InputError, shown, unknown
from goal_env._storage.documents import read_json_object, read_toml
from goal_env._storage.text import check_file_size, file_errors
from goal_env._types import PathLike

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
    return isinstance(given, tuple(kind.described_by for kind in KINDS))


def load_problem(given: ProblemLike | Problem) -> Problem:
    """Return the problem of a description, or of its name, its file or its dict."""
    if isinstance(given, Problem):
        return given
    definition = load_definition(given)
    return _kind_of(definition)(definition)


def load_tabular(given: ProblemLike | Problem) -> TabularProblem:
    """Do the same where the problem must have policy tables, as a link and a model do."""
    if not isinstance(problem := load_problem(given), TabularProblem):
        raise InputError(f"this is a {problem.kind}, and a single link or a model is needed here")
    return problem


def load_definition(
    given: Any, folder: Path = Path(), refusals: Mapping[str, str] | None = None
) -> Any:
    """Return the description itself. A dict's files are looked for in `folder`.

    `refusals` has what to say of each kind of problem that will not do.
    """
    if isinstance(given, Mapping):
        given = _from_dict(given, folder)
    elif isinstance(given, str) and given in NAMED:
        given = NAMED[given]()
    elif not is_definition(given):
        given = _from_file(given)
    if refusals and (found := _kind_of(given)).kind in refusals:
        error = OtherKind(refusals[found.kind])
        error.problem = found
        raise error
    return given


def _kind_of(definition: Definition) -> type[Problem]:
    return next(kind for kind in KINDS if isinstance(definition, kind.described_by))


def _from_dict(content: Mapping[str, object], folder: Path) -> Definition:
    found = (kind.from_dict(content, folder) for kind in reversed(KINDS))
    return next(definition for definition in found if definition is not None)


def _from_file(name: object) -> Definition:
    if not isinstance(name, str | os.PathLike):
        raise InputError(
            f"scenario must be a Scenario, a name, a path or a dict, not {shown(name)}"
        )
    path = Path(name).expanduser()
    if not path.suffix and len(path.parts) <= 1 and not os.path.isfile(path):  # noqa: PTH113
        raise unknown("preset or task", str(name), NAMED)
    for kind in KINDS:
        if read := kind.own_formats.get(path.suffix.lower()):
            return read(path)
    with file_errors(path):
        check_file_size(path)
        content = read_toml(path) if file_format(path) == "toml" else read_json_object(path)
        return _from_dict(content, path.parent)


def file_format(path: Path) -> str:
    """Return "toml" or "json" by the file's name, and refuse any other name."""
    if (suffix := path.suffix.lower()) not in (".toml", ".json"):
        raise InputError(
            f"{path}: the name of a scenario file must end in .toml or .json, and a model's in .npz"
        )
    return suffix[1:]

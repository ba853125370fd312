"""What decides a run beside its key: the code of a user's agent, and any agent's settings."""

import ast
import functools
import hashlib
import importlib
import inspect
import json
import pkgutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from goal_env._benchmark.registry import LEARNERS, Agent
from goal_env._problems.base import Problem

_LEARNERS_SETTINGS = "goal_env.agents._training:settings_for"
_INSTALL_FOLDERS = ("site-packages", "dist-packages")


@dataclass(frozen=True)
class Code:
    """The files of a user's agent, as they were when the sweep began."""

    #: Of the file of the module that the agent is named by.
    module_sha256: str
    #: The path and digest of that file, and of each of the user's own that it imports.
    files: tuple[tuple[str, str], ...]

    @property
    def sha256(self) -> str:
        """A digest of all the files, which does not depend on where they are."""
        return hashlib.sha256("".join(sha for _, sha in self.files).encode()).hexdigest()

    def edited_file(self) -> Path | None:
        """The first file that has changed since, if any has."""
        return next((Path(path) for path, sha in self.files if _sha256(Path(path)) != sha), None)


def code_of(agent: Agent, problem: Problem) -> Code | None:
    """None for one of our own agents, and for a module that has no file to read."""
    if ":" not in agent.name:
        return None
    factory = agent.factory(problem)
    module = agent.name.partition(":")[0]
    file = getattr(importlib.import_module(module), "__file__", None)
    if file is None or (module_sha256 := _sha256(Path(file))) is None:
        return None
    files = _own_files(module) | _own_files(getattr(factory, "__module__", module))
    digests = ((path, _sha256(path)) for _, path in sorted(files.items()))
    return Code(module_sha256, tuple((str(path), sha) for path, sha in digests if sha))


def _sha256(path: Path) -> str | None:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError:
        return None


def _own_files(module: str) -> dict[str, Path]:
    """The files, by module name, that a module imports from its own package or from beside it.

    Imports are read from the source, so that those inside functions count too.
    """
    file, package = getattr(sys.modules.get(module), "__file__", None), module.partition(".")[0]
    if file is None or package in {"goal_env", *sys.stdlib_module_names}:
        return {}
    path = Path(file).absolute()
    root = path.parents[min(module.count(".") + (path.stem == "__init__"), len(path.parents) - 1)]
    files, names = {module: path}, [module]
    for name in names:
        for imported in _imports(name, files[name]):
            top = imported.partition(".")[0]
            if imported in files or top == "goal_env":
                continue
            # What lies beside an installed package is other people's libraries.
            folders = [root] if top == package or root.name not in _INSTALL_FOLDERS else []
            stems = [folder.joinpath(*imported.split(".")) for folder in (*folders, Path.cwd())]
            places = (one for s in stems for one in (s / "__init__.py", s.with_suffix(".py")))
            if found := next(filter(Path.is_file, places), None):
                files[imported] = found
                names.append(imported)
    return files


def _imports(module: str, path: Path) -> Iterator[str]:
    """Yield the name of every module that loading or running this one may import."""
    parts = module.split(".")
    yield from (".".join(parts[:end]) for end in range(1, len(parts)))
    with suppress(OSError, SyntaxError, ValueError):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                kept = max(len(parts) + (path.stem == "__init__") - node.level, 0)
                base = (parts[:kept] if node.level else []) + ([node.module] if node.module else [])
                yield from filter(None, [".".join(base)])
                yield from (".".join([*base, alias.name]) for alias in node.names)


def settings_of(agent: Agent, problem: Problem, steps: int | None) -> dict[str, object]:
    """A learner's hyperparameters, or those defaults of a factory that are plain data."""
    if agent.name in LEARNERS:
        return _plain(pkgutil.resolve_name(_LEARNERS_SETTINGS)(agent.name, problem, steps, {}))
    factory = agent.factory(problem)
    parameters = inspect.signature(factory).parameters
    defaults = {name: parameter.default for name, parameter in parameters.items()}
    if isinstance(factory, functools.partial):
        defaults |= {"*": factory.args, **factory.keywords}
    given = ("seed", "callback", *["steps"] * (steps is not None))
    return _plain({name: value for name, value in defaults.items() if name not in given})


def _plain(settings: Mapping[str, object]) -> dict[str, object]:
    """The entries that JSON can hold, as they are read back from it.

    Floats are rounded, since derived ones may differ in their last digits between machines.
    """
    kept = {}
    for name, value in settings.items():
        with suppress(TypeError, ValueError):
            kept[name] = json.loads(
                json.dumps(value),
                parse_float=lambda text: float(f"{float(text):.12g}"),
                parse_constant=str,
            )
    return kept

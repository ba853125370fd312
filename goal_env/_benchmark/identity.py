"""What decides a run beside its key: the code of a user's agent, and any agent's settings."""

import ast
import functools
import hashlib
import importlib
import inspect
import io
import json
import sys
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import cloudpickle

from goal_env._benchmark.learners import load_learners
from goal_env._benchmark.registry import Agent
from goal_env._experiments import LEARNERS
from goal_env._problems.base import Problem

_MADE_BY_PYTHON = ("__dict__", "__weakref__", "__slotnames__", "__firstlineno__", "_abc_impl")
_INSTALL_FOLDERS = ("site-packages", "dist-packages")


@dataclass(frozen=True)
class AgentCode:
    """These are the files of a user's agent, as they were when the sweep began."""

    #: The digest of the file of the module that the agent is named by, or of its factory itself.
    module_sha256: str
    #: The path and digest of that file, and of each of the user's own that it imports.
    files: tuple[tuple[str, str], ...]

    @property
    def sha256(self) -> str:
        """A digest of all the files, which does not depend on where they are."""
        return hashlib.sha256("".join(sha for _, sha in self.files).encode()).hexdigest()

    def edited_file(self) -> Path | None:
        """Return the first file that has changed since the sweep began, if any has."""
        return next((Path(path) for path, sha in self.files if _sha256(Path(path)) != sha), None)


def code_of(agent: Agent, problem: Problem) -> AgentCode | None:
    """Return the files of a user's agent, or None if the agent is ours or has no file to read."""
    if isinstance(agent.made_by, bytes):
        factory = agent.factory(problem)
        home = getattr(getattr(factory, "func", factory), "__module__", None) or "__main__"
        # A script is edited to add agents to its sweep, so only the factory itself counts there.
        own = {} if home == "__main__" else _own_files(home)
        return AgentCode(_digest_of_factory(factory), _digests(own))
    if (module := agent.users_module) is None:
        return None if agent.made_by is None else AgentCode(agent.made_by, ())
    factory = agent.factory(problem)
    file = getattr(importlib.import_module(module), "__file__", None)
    if file is None or (module_sha256 := _sha256(Path(file))) is None:
        return None
    files = _own_files(module) | _own_files(getattr(factory, "__module__", module))
    return AgentCode(module_sha256 + (agent.made_by or ""), _digests(files))


def _digests(files: Mapping[str, Path]) -> tuple[tuple[str, str], ...]:
    digests = ((path, _sha256(path)) for _, path in sorted(files.items()))
    return tuple((str(path), sha) for path, sha in digests if sha)


class _PlacelessPickler(cloudpickle.Pickler):
    """It leaves out what differs between sessions: where code was written, and ids of classes."""

    def reducer_override(self, value: object) -> object:
        if isinstance(value, types.CodeType):
            return tuple, ((value.co_code, value.co_consts, value.co_names, value.co_varnames),)
        if isinstance(value, type) and value.__module__ == "__main__":
            members = {k: v for k, v in vars(value).items() if k not in _MADE_BY_PYTHON}
            return list, ([value.__name__, value.__bases__],), members
        return super().reducer_override(value)


def _digest_of_factory(factory: object) -> str:
    """Return a digest of a factory's code, and of all the values that it refers to."""
    _PlacelessPickler(content := io.BytesIO()).dump(factory)
    return hashlib.sha256(content.getvalue()).hexdigest()


def _sha256(path: Path) -> str | None:
    """Return the digest of a file, or None if it cannot be read."""
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError:
        return None


def _own_files(module: str) -> dict[str, Path]:
    """Return the files, by module name, that a module imports from its package or from beside it.

    Imports are read from the source, so that those inside functions count too.
    """
    file = getattr(sys.modules.get(module), "__file__", None)
    package = module.partition(".")[0]
    if file is None or package in {"goal_env", *sys.stdlib_module_names}:
        return {}
    path = Path(file).absolute()
    depth = module.count(".") + (path.stem == "__init__")
    root = path.parents[min(depth, len(path.parents) - 1)]  # The top package lies in this folder.
    files = {module: path}
    names = [module]  # This grows as the loop finds more.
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
    """Return a learner's hyperparameters, or those defaults of a factory that are plain data."""
    if agent.source in LEARNERS:
        assert steps is not None
        return _as_stored(load_learners().settings_for(agent.source, problem, steps, {}))
    factory = agent.factory(problem)
    parameters = inspect.signature(factory).parameters
    defaults = {name: parameter.default for name, parameter in parameters.items()}
    if isinstance(factory, functools.partial):
        defaults |= {"*": factory.args, **factory.keywords}
    given = ("seed", "callback") if steps is None else ("seed", "callback", "steps")
    return _as_stored({name: value for name, value in defaults.items() if name not in given})


def _as_stored(settings: Mapping[str, object]) -> dict[str, object]:
    """Return the entries that JSON can hold, as they are read back from it.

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

"""What decides a run beside its key: the code of a user's agent, and any agent's settings."""

import functools
import hashlib
import importlib
import inspect
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from goal_env._benchmark.factories import GivenFactory
from goal_env._benchmark.learners import load_learners
from goal_env._benchmark.own_files import own_files
from goal_env._benchmark.registry import Agent
from goal_env._core.problem import Problem
from goal_env._experiments import LEARNERS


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
        """Return the first file that has changed since the sweep began, of those on this disk."""
        edited = (path for path, sha in self.files if _sha256(Path(path)) not in (sha, None))
        return next(map(Path, edited), None)


def code_of(agent: Agent, problem: Problem) -> AgentCode | None:
    """Return the files of a user's agent, or None if the agent is ours or has no file to read."""
    if isinstance(agent.made_by, GivenFactory):
        return AgentCode(agent.made_by.sha256, _digests(agent.made_by.files))
    if (module := agent.users_module) is None:
        return None if agent.made_by is None else AgentCode(agent.made_by, ())
    factory = agent.factory(problem)
    file = getattr(importlib.import_module(module), "__file__", None)
    if file is None or (module_sha256 := _sha256(Path(file))) is None:
        return None
    files = own_files(module) | own_files(getattr(factory, "__module__", module))
    return AgentCode(module_sha256 + (agent.made_by or ""), _digests(files))


def _digests(files: Mapping[str, Path]) -> tuple[tuple[str, str], ...]:
    digests = ((path, _sha256(path)) for _, path in sorted(files.items()))
    return tuple((str(path), sha) for path, sha in digests if sha)


def _sha256(path: Path) -> str | None:
    """Return the digest of a file, or None if it cannot be read."""
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError:
        return None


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

"""What a run of a user's agent has read, as observed while it ran.

A *dependency* is a text such as "file table.npy", "folder data" or "variable WEIGHT". A stored run
keeps the fingerprint of each, and is reused only while they are all the same.
"""

import hashlib
import os
import sys
import sysconfig
import threading
import types
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_OWN_CODE = Path(__file__).parents[1]
# In a checkout, `agents` and `baselines` lie beside `goal_env`.
_IS_CHECKOUT = not (_OWN_CODE / "baselines").exists()
_LIBRARIES = [_OWN_CODE, *(_OWN_CODE.with_name(x) for x in ("agents", "baselines") if _IS_CHECKOUT)]
_LIBRARIES += map(Path, (sysconfig.get_path("stdlib"), "/proc", "/sys", "/dev"))
_WRITES = os.O_WRONLY | os.O_TRUNC | os.O_APPEND | os.O_EXCL


def is_library(path: Path) -> bool:
    """Return whether a file is Python's, the system's, ours, or that of an installed library."""
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    return is_installed or any(map(path.is_relative_to, _LIBRARIES))


def users_modules() -> dict[str, types.ModuleType]:
    """Return the loaded modules that are the user's own Python files, but not a script."""
    found = {}
    for name, module in list(sys.modules.items()):
        own = vars(module) if type(module) is types.ModuleType else {}
        file = str(own.get("__file__"))
        is_plain = file.endswith(".py") and own["__name__"] == name != "__main__"
        if is_plain and "site-packages" not in file and not is_library(Path(file).absolute()):
            found[name] = module
    return found


def fingerprint(dependency: str) -> str | None:
    """Return a digest of what a dependency holds now, or None if there is no such thing."""
    kind, _, name = dependency.partition(" ")
    try:
        if kind == "variable":  # It may be a secret, so little of its digest is kept.
            return hashlib.sha256(os.fsencode(os.environ[name])).hexdigest()[:6]
        if kind == "folder":
            names = sorted(set(os.listdir(name)) - {"__pycache__"})  # noqa: PTH208
            return hashlib.sha256(os.fsencode("/".join(names))).hexdigest()
        if not Path(name).is_file():
            return None
        with Path(name).open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except (OSError, KeyError):
        return None


@contextmanager
def recording(package: str, copies: Mapping[Path, str]) -> Iterator[dict[str, str | None]]:
    """Yield a dict that gets the fingerprint of each dependency when that is first read.

    This changes the process for good, so it is only for a worker that does a single run.

    Args:
        package: the name of the agent's package, whose files count even if it is installed.
        copies: for each file that was sent to this machine, what its original is called.
    """
    found: dict[str, str | None] = {}
    written: set[Path] = set()
    home, paused, is_over = Path.cwd(), threading.local(), threading.Event()

    def is_users(path: Path) -> bool:
        tops = {f"site-packages/{package}{end}" for end in "/."}
        return not is_library(path) or any(top in path.as_posix() for top in tops)

    def note(kind: str, name: str, actual: str) -> None:
        if f"{kind} {name}" not in found:
            paused.is_so = True
            found[f"{kind} {name}"] = fingerprint(f"{kind} {actual}")
            paused.is_so = False

    def on_event(event: str, arguments: tuple[Any, ...]) -> None:
        if event not in ("open", "os.listdir", "os.scandir", "sqlite3.connect"):
            return
        if is_over.is_set() or vars(paused).get("is_so") or isinstance(arguments[0], int):
            return
        path = Path(os.fsdecode(arguments[0] or ".")).absolute()
        is_listing = event.startswith("os.")
        # The import system lists every folder on its path.
        if not is_users(path) or (
            is_listing and "importlib" in str(sys._getframe(1).f_globals.get("__name__"))
        ):
            return
        if path.suffix == ".pyc":  # Python then reads the source, which may be newer than it seems.
            raise PermissionError(path)
        if event == "open" and arguments[2] & _WRITES:
            written.add(path)
        elif path not in written:
            name = path.relative_to(home) if path.is_relative_to(home) else path
            note("folder" if is_listing else "file", copies.get(path, str(name)), str(path))

    read_variable = type(os.environ).__getitem__

    def on_variable(environ: Any, name: Any) -> Any:
        frame: Any = sys._getframe(1)
        while frame.f_globals.get("__name__") in ("os", "collections.abc"):
            frame = frame.f_back
        file = frame.f_code.co_filename
        is_noted = not (is_over.is_set() or vars(paused).get("is_so") or file.startswith("<frozen"))
        if is_noted and isinstance(name, str) and is_users(Path(file).absolute()):
            note("variable", name, name)
        return read_variable(environ, name)

    sys.dont_write_bytecode = True
    sys.addaudithook(on_event)
    type(os.environ).__getitem__ = on_variable  # type: ignore[method-assign]
    yield found
    is_over.set()

"""Finding the files that a user's agent is made of."""

import ast
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_INSTALL_FOLDERS = ("site-packages", "dist-packages")


def is_installed(module: str) -> bool:
    """Return whether a loaded module lies among the installed libraries."""
    file = getattr(sys.modules.get(module), "__file__", None) or ""
    return not set(Path(file).parts).isdisjoint(_INSTALL_FOLDERS)


def own_files(module: str) -> dict[str, Path]:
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

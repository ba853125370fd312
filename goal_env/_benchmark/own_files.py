"""Finding the files that a user's agent is made of, and having them imported again."""

import ast
import gc
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path

_INSTALL_FOLDERS = ("site-packages", "dist-packages")
# A worker holds on to these packages' classes, even where they are installed as editable.
_KEPT = {"goal_env", "gymnasium", "stable_baselines3", "cloudpickle", "dask", "distributed"}
_KEPT |= {"__main__", "__mp_main__", *sys.stdlib_module_names}


def forget_own_modules(home: str) -> None:
    """Make the next import run the user's modules again, so that they keep nothing of earlier use.

    They are those that are not installed, and the package of the module `home`. A package with
    compiled modules stays, since those cannot be loaded twice.
    """
    packages: dict[str, list[str]] = {}
    for name in list(sys.modules):
        packages.setdefault(name.partition(".")[0], []).append(name)
    for package, names in packages.items():
        is_library = package != home.partition(".")[0] and any(map(is_installed, names))
        if package in _KEPT or is_library:
            continue
        if {file.suffix for file in map(_file_of, names) if file} == {".py"}:
            for name in names:
                del sys.modules[name]
    gc.collect()  # cloudpickle would reuse a script's class that is still alive.


def is_installed(module: str) -> bool:
    """Return whether a module lies among the installed libraries."""
    file = _file_of(module)
    return file is not None and not set(file.parts).isdisjoint(_INSTALL_FOLDERS)


def _file_of(module: str) -> Path | None:
    """Return a module's file, without importing it."""
    if module in sys.modules:
        file = getattr(sys.modules[module], "__file__", None)
        return None if file is None else Path(file)
    return _find(module, map(Path, sys.path))


def _find(module: str, folders: Iterable[Path]) -> Path | None:
    """Return the module's file in the first of the folders that has it."""
    stems = (folder.joinpath(*module.split(".")) for folder in folders)
    places = (one for stem in stems for one in (stem / "__init__.py", Path(f"{stem}.py")))
    return next(filter(Path.is_file, places), None)


def own_files(module: str) -> dict[str, Path]:
    """Return the files, by module name, that a module imports from its package or from beside it.

    Imports are read from the source, so that those inside functions count too.
    """
    file = _file_of(module)
    package = module.partition(".")[0]
    if file is None or package in {"goal_env", *sys.stdlib_module_names}:
        return {}
    path = file.absolute()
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
            if found := _find(imported, [*folders, Path.cwd()]):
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

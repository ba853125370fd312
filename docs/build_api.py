"""Write the API reference with pdoc: `python docs/build_api.py FOLDER`.

Left to itself, pdoc evaluates each annotation, which spells out aliases such as `ScenarioLike` and
names classes by their private modules. It also names private base classes, and hides their methods.
Here annotations are shown as they are written, and a private base is folded into its subclasses.
"""

import sys
from pathlib import Path

import pdoc
import pdoc.doc
import pdoc.doc_types
import pdoc.render

MODULES = ("goal_env", "goal_env.baselines", "goal_env.agents", "goal_env.plots")


class Written(str):
    """This is the text of an annotation, which prints without quotes."""

    def __repr__(self) -> str:
        return str(self)


def as_written(annotation: object, *_: object) -> object:
    """Stand in for pdoc's evaluation of an annotation."""
    return Written(annotation) if isinstance(annotation, str) else annotation


def fold_private_bases(page: pdoc.doc.Class, homes: dict[type, str]) -> None:
    """Give a class the members of our private bases, and name only the bases that users can see."""
    ancestors = page.obj.__mro__[1:]
    private = [base for base in ancestors if _is_ours(base.__module__) and base not in homes]
    if not private:
        # pdoc would name the generic bases of a parent, which a class inherits as an attribute.
        if "__orig_bases__" not in vars(page.obj) and hasattr(page.obj, "__orig_bases__"):
            page.bases = [_named(base, homes) for base in page.obj.__bases__]
        return
    hidden = {(base.__module__, base.__qualname__) for base in private}
    page.own_members = page.own_members + [
        member
        for origin, members in page.inherited_members.items()
        if origin in hidden
        for member in members
    ]
    nearest = next(base for base in ancestors if base not in private)
    page.bases = [] if nearest is object else [_named(nearest, homes)]


def _named(base: type, homes: dict[type, str]) -> tuple[str, str, str]:
    module, name = homes.get(base, base.__module__), base.__qualname__
    return module, name, f"{module}.{name}"


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == "goal_env"


def main(folder: Path) -> None:
    """Write a page for each public module into the folder."""
    pdoc.doc.safe_eval_type = pdoc.doc_types.safe_eval_type = as_written
    pdoc.render.configure(docformat="google", show_source=False)
    # pdoc keeps these objects, so it renders them as they are changed here.
    classes = [page for name in MODULES for page in pdoc.doc.Module.from_name(name).classes]
    homes = {page.obj: page.modulename for page in classes}
    for page in classes:
        fold_private_bases(page, homes)
    pdoc.pdoc(*MODULES, output_directory=folder)


if __name__ == "__main__":
    main(Path(sys.argv[1]))

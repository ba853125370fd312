"""The settings of the site, which `make docs` builds."""

import inspect
import re
from typing import Any

from sphinx.application import Sphinx

import goal_env

project, release = "goal-env", goal_env.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"goal-env {release}"
html_show_copyright = False
myst_heading_anchors = 3
smartquotes = False  # It would turn the primes of X' into quotation marks.

default_role = "literal"  # Docstrings put code between single backticks.
add_module_names = False
autodoc_default_options = {
    "members": True,
    "inherited-members": "Env,VectorEnv,Wrapper,BaseCallback,BaseException",
}
autodoc_member_order, autodoc_typehints = "bysource", "none"
python_maximum_signature_line_length = 90
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"


def without_sections(
    _app: Sphinx, _what: str, name: str, _object: object, _options: object, lines: list[str]
) -> None:
    """Replace the Markdown sections of an environment's docstring by a link to their own page."""
    if kind := re.fullmatch(r"goal_env.RemoteActuation(Model|Network|)Env", name):
        page = kind[1].lower() or "link"
        lines[lines.index("## Description") : lines.index("Example:")] = [
            f"See :doc:`/environments/{page}`.",
            "",
        ]


class _Written(str):
    """The text of an annotation, which prints without quotes."""

    def __repr__(self) -> str:
        return str(self)


def as_written(
    _app: object, what: str, _name: str, thing: Any, *_: object
) -> tuple[str, str | None] | None:
    """Return a signature with the source's own annotations. Sphinx would spell out each alias."""
    if what not in ("function", "method", "class"):
        return None
    signature = inspect.signature(thing)
    parameters = [
        one.replace(annotation=_Written(one.annotation)) if isinstance(one.annotation, str) else one
        for one in signature.parameters.values()
        if one.name != "self"
    ]
    returned = signature.return_annotation
    is_shown = what != "class" and isinstance(returned, str)
    return str(inspect.Signature(parameters)), returned if is_shown else None


def setup(app: Sphinx) -> None:
    """Sphinx calls this. The first hook must run before Napoleon's."""
    app.connect("autodoc-process-docstring", without_sections, priority=100)
    app.connect("autodoc-process-signature", as_written)

"""The settings of the site, which `make docs` builds."""

import re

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
autodoc_preserve_defaults = True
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


def setup(app: Sphinx) -> None:
    """Sphinx calls this. The hook must run before Napoleon's."""
    app.connect("autodoc-process-docstring", without_sections, priority=100)

"""Public signatures show real types under short names, in `help()` and in the API reference."""

import importlib
import inspect
import re
import runpy
from pathlib import Path

import pytest

import goal_env

ROOT = next(folder for folder in Path(__file__).parents if (folder / "pyproject.toml").exists())
MODULES = ("goal_env", "goal_env.baselines", "goal_env.agents", "goal_env.plots")
NAMES = [f"{home}.{name}" for home in MODULES for name in importlib.import_module(home).__all__]
# These are `Any`, a private name or module, and the traces of an alias that has been spelt out.
UNREADABLE = re.compile(r"\bAny\b|\b_[A-Za-z]\w*|\b(?:numpy|typing|collections|os)\.\w+")


def our_functions(name):
    """Yield a public function, or each public method and property that we wrote for a class."""
    home, _, attribute = name.rpartition(".")
    thing = getattr(importlib.import_module(home), attribute)
    members = [thing]
    if inspect.isclass(thing):
        names = [key for key in dir(thing) if key == "__init__" or not key.startswith("_")]
        members = [inspect.getattr_static(thing, key) for key in names]
    for member in members:
        for wrapped in ("fget", "func", "__func__"):
            member = getattr(member, wrapped, member)
        if inspect.isfunction(member) and member.__module__.startswith("goal_env"):
            yield member


@pytest.mark.parametrize("name", NAMES)
def test_help_shows_short_real_types(name):
    faults = []
    for function in our_functions(name):
        signature = inspect.signature(function)
        types = {key: one.annotation for key, one in signature.parameters.items()}
        for key, annotation in (types | {"return": signature.return_annotation}).items():
            shown = inspect.formatannotation(annotation)
            missing = annotation is signature.empty
            if key not in ("self", "cls") and (missing or UNREADABLE.search(shown)):
                faults.append(f"{function.__qualname__}, {key}: {shown:.80}")
    assert faults == []


def test_the_reference_keeps_the_names_of_aliases():
    pytest.importorskip("sphinx")
    as_written = runpy.run_path(str(ROOT / "docs" / "conf.py"))["as_written"]
    arguments, returned = as_written(None, "function", "evaluate", goal_env.evaluate)
    assert (
        arguments.startswith("(policy: PolicyLike, scenario: ProblemLike,") and returned == "Report"
    )

"""Each public function and class has an example in its docstring, and the example holds."""

import doctest

import gymnasium
import numpy as np
import pytest

import goal_env
from goal_env import agents, baselines, plots

MODULES = {"goal_env": goal_env, "baselines": baselines, "agents": agents, "plots": plots}
PUBLIC = {name: getattr(module, name) for module in MODULES.values() for name in module.__all__}


@pytest.mark.slow
@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_of_a_public_name_holds(name, tmp_path, monkeypatch, in_this_process):
    monkeypatch.chdir(tmp_path)
    names = MODULES | {"gymnasium": gymnasium, "np": np}
    tests = doctest.DocTestFinder().find(PUBLIC[name], name, globs=names)
    assert tests[0].examples
    assert not any(doctest.DocTestRunner().run(test).failed for test in tests)

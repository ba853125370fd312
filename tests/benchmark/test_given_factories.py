"""A factory that is passed in Python runs as it would in the caller, and a change in it is seen."""

import os
import random
import subprocess
import sys

import numpy as np
import pytest
from pytest import approx

from goal_env import evaluate
from goal_env.baselines import Periodic

pytestmark = pytest.mark.slow

MODULE = """
import functools

from goal_env.baselines import Periodic

PERIOD = 5


@functools.cache
def plain(scenario):
    return Periodic(scenario, PERIOD)


class Classy(Periodic):
    every = 5

    def __init__(self, scenario):
        super().__init__(scenario, self.every)
"""

NOTEBOOK = """
import functools

import goal_env
from goal_env.baselines import Periodic


class Local(Periodic):
    def __init__(self, scenario):
        super().__init__(scenario, EVERY)


@functools.cache
def count_to(n):
    return n and 1 + count_to(n - 1)


agents = [Local, lambda s: Periodic(s, count_to(EVERY))]
for EVERY in 5, 7:
    print(*goal_env.benchmark("slow", agents, out="out", workers=1)["cost"])
assert Local.__init__.__globals__ is globals()
"""

EDITS = """
import pathlib

import goal_env
import mine

mine.PERIOD = 7
file = pathlib.Path(mine.__file__)
file.write_text(file.read_text().replace("= 5", "= 10"))
print(*goal_env.benchmark("slow", ["mine:plain", mine.plain], out="out", workers=1)["cost"])
"""

DRAWS = """
from random import random

import numpy as np
from numpy.random import rand

import goal_env
import mine

rng = np.random.default_rng(0)


def scripted(scenario):
    return mine.at_rate(scenario, rng.random())


def imported(scenario):
    return mine.at_rate(scenario, random() * rand())


class Counting(mine.Base):
    def __call__(self, scenario):
        type(self).calls = getattr(self, "calls", 0) + 1
        return mine.at_rate(scenario, self.draw() / self.calls)


agents = ["mine:own", mine.own, scripted, Counting(), "installed:own", imported]
agents.append("installed:early")
print(*goal_env.benchmark("slow", agents, seeds=2, workers=1)["resource"])
assert mine.rng.random() == rng.random()
"""

DRAWING = """
import random

import numpy as np
import torch

rng = np.random.default_rng(0)
EARLY = random.random() * np.random.rand() * torch.rand(1).item()


def at_rate(scenario, rate):
    return np.full(scenario.cost.shape, rate)


def own(scenario):
    return at_rate(scenario, rng.random())


def early(scenario):
    return at_rate(scenario, EARLY)


class Base:
    def draw(self):
        return rng.random()
"""

WRAPPERS = """
import goal_env
from mine import Classy


def lazy(scenario):
    from mine import plain

    return plain(scenario)


print(*goal_env.benchmark("slow", [lambda s: Classy(s), lazy], out="out", workers=1)["cost"])
"""

DIGESTS = """
import torch

import goal_env
from goal_env._benchmark.by_value import digest
from goal_env.baselines import DriftPlusPenalty

def digests(k):
    names, made = {"a", "b", "c", "d", str(k)}, DriftPlusPenalty("slow", weight=k + 1)
    torch.manual_seed(k)
    net = torch.nn.Linear(2, 2)

    class Inner:
        level = k

    factories = [lambda s: names, lambda s: made, lambda s: net, Inner]
    return [digest(factory) for factory in factories]

print(*digests(0), digest(lambda s: s in {"w", "x", "y", "z"}), *digests(1))
assert digests(0) == digests(0)
"""


@pytest.fixture
def run(tmp_path):
    def run(script, module=MODULE, salt="0"):
        (library := tmp_path / "site-packages").mkdir(exist_ok=True)
        (library / "installed.py").write_text(module)
        (tmp_path / "mine.py").write_text(module)
        (tmp_path / "script.py").write_text(script)
        done = subprocess.run(
            [sys.executable, "script.py"],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            env=os.environ | {"PYTHONHASHSEED": salt, "PYTHONPATH": str(library)},
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def cost_of(period):
    return evaluate(Periodic("slow", period), "slow").cost


@pytest.mark.long
def test_a_scripts_values_that_are_set_between_two_calls_take_effect(run):
    assert list(map(float, run(NOTEBOOK).split())) == approx([cost_of(k) for k in (5, 5, 7, 7)])


@pytest.mark.long
def test_a_module_runs_as_the_caller_has_it_in_memory(run):
    """The caller's copy of the module is out of date, and has been changed by hand too."""
    assert list(map(float, run(EDITS).split())) == approx([cost_of(7)] * 2)


@pytest.mark.long
def test_no_generator_carries_over_from_one_run_to_the_next(run):
    import torch

    def rate(draw):
        return evaluate(np.full((4, 4), draw), "slow").resource

    draws = [random.Random(seed).random() * np.random.RandomState(seed).rand() for seed in (0, 1)]
    for seed in 0, 1:
        generator = torch.Generator().manual_seed(seed)
        draws.append(draws[seed] * torch.rand(1, generator=generator).item())
    draws = [np.random.default_rng(0).random()] * 10 + draws
    assert list(map(float, run(DRAWS, DRAWING).split())) == approx(list(map(rate, draws)))


@pytest.mark.long
def test_a_function_runs_again_when_a_module_that_it_calls_is_edited(run):
    for period in 5, 10:
        costs = run(WRAPPERS, MODULE.replace("= 5", f"= {period}")).split()
        assert list(map(float, costs)) == approx([cost_of(period)] * 2)


@pytest.mark.long
def test_a_digest_is_the_same_in_another_process_and_differs_for_other_values(run):
    digests = run(DIGESTS).split()
    assert run(DIGESTS, salt="1").split() == digests and len(set(digests)) == 9

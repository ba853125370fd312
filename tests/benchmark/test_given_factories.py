"""A factory that is passed in Python runs as it would in the caller, and a change in it is seen."""

import os
import re
import subprocess
import sys

import pytest
from pytest import approx

from goal_env import evaluate
from goal_env.baselines import Periodic

pytestmark = pytest.mark.slow

MODULE = """
import dataclasses
import enum
import functools
import logging
import threading

import config
from goal_env import load_scenario
from goal_env.baselines import Periodic

PERIOD = 5
MISSING, LOCK, LOG, LINK = object(), threading.Lock(), logging.getLogger(), load_scenario("slow")
Mode = enum.Enum("Mode", "A B")
MODE, MODES = Mode.A, set(Mode)


@dataclasses.dataclass
class Settings:
    mode: Mode = Mode.A


SETTINGS = Settings()


@functools.cache
def plain(scenario, unused=MISSING):
    return Periodic(scenario, PERIOD)


class Classy(Periodic):
    every = 5

    def __init__(self, scenario):
        super().__init__(scenario, self.every)


def other():
    return 1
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

CHANGES = """
import pathlib
import warnings

import config
import goal_env
import mine

with warnings.catch_warnings(action="error", category=UserWarning):
    goal_env.evaluate(mine.Classy(mine.LINK), mine.LINK)
    goal_env.benchmark(mine.LINK, mine.Classy, out="out", workers=1)
mine.PERIOD = mine.Classy.every = config.OPTIONS["period"] = 7
mine.MODE = mine.SETTINGS.mode = mine.Mode.B
file = pathlib.Path(mine.__file__)
file.write_text(file.read_text().replace("return 1", "return 22"))
with warnings.catch_warnings(record=True) as caught:
    goal_env.benchmark("slow", ["mine:plain", "random"], workers=1)
print(caught[0].message)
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
from goal_env._benchmark.factories import GivenFactory
from goal_env.baselines import DriftPlusPenalty

def digests(k):
    names, made = {"a", "b", "c", "d", str(k)}, DriftPlusPenalty("slow", weight=k + 1)
    torch.manual_seed(k)
    net = torch.nn.Linear(2, 2)

    class Inner:
        level = k

    factories = [lambda s: names, lambda s: made, lambda s: net, Inner]
    return [GivenFactory(factory).sha256 for factory in factories]

print(*digests(0), GivenFactory(lambda s: s in {"w", "x", "y", "z"}).sha256, *digests(1))
assert digests(0) == digests(0)
"""


@pytest.fixture
def run(tmp_path):
    def run(script, module=MODULE, salt="0"):
        (tmp_path / "config.py").write_text('OPTIONS = {"period": 5}')
        (tmp_path / "mine.py").write_text(module)
        (tmp_path / "script.py").write_text(script)
        done = subprocess.run(
            [sys.executable, "script.py"],
            cwd=tmp_path,
            capture_output=True,
            text=True,
            env=os.environ | {"PYTHONHASHSEED": salt},
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


def cost_of(period):
    return evaluate(Periodic("slow", period), "slow").cost


def test_a_scripts_values_that_are_set_between_two_calls_take_effect(run):
    assert list(map(float, run(NOTEBOOK).split())) == approx([cost_of(k) for k in (5, 5, 7, 7)])


def test_a_warning_names_just_what_differs_from_a_fresh_import(run):
    changed = {f"mine.{name}" for name in ("PERIOD", "Classy", "MODE", "SETTINGS", "other")}
    assert set(re.findall("'(.*?)'", run(CHANGES))) == changed | {"config.OPTIONS"}


def test_a_function_runs_again_when_a_module_that_it_calls_is_edited(run):
    for period in 5, 10:
        costs = run(WRAPPERS, MODULE.replace("= 5", f"= {period}")).split()
        assert list(map(float, costs)) == approx([cost_of(period)] * 2)


def test_a_digest_is_the_same_in_another_process_and_differs_for_other_values(run):
    digests = run(DIGESTS).split()
    assert run(DIGESTS, salt="1").split() == digests and len(set(digests)) == 9

"""A factory that is passed in Python runs as it would in the caller, and a change in it is seen."""

import json
import os
import subprocess
import sys

import pytest
from pytest import approx

from goal_env import evaluate
from goal_env.baselines import Periodic

pytestmark = pytest.mark.slow

MODULE = """
import dataclasses

import config
from goal_env.baselines import Periodic

PERIOD = 5
MISSING = object()


@dataclasses.dataclass(frozen=True)
class Settings:
    period: int = 5


SETTINGS = Settings()


def plain(scenario, unused=MISSING):
    assert unused is MISSING
    return Periodic(scenario, PERIOD)


def configured(scenario, options=config.OPTIONS):
    return Periodic(scenario, options["period"])


def frozen(scenario):
    return Periodic(scenario, SETTINGS.period)


class Classy(Periodic):
    every = 5

    def __init__(self, scenario):
        super().__init__(scenario, self.every)
"""

NOTEBOOK = """
import functools
import json

import config
import goal_env
import mine
from goal_env.baselines import Periodic


class Local(Periodic):
    def __init__(self, scenario):
        super().__init__(scenario, EVERY)


@functools.cache
def count_to(n):
    return n and 1 + count_to(n - 1)


agents = [mine.plain, mine.configured, mine.frozen, mine.Classy, Local]
agents += [lambda s: mine.plain(s), lambda s: Periodic(s, count_to(EVERY))]
for EVERY in 5, 7:
    mine.PERIOD = mine.Classy.every = config.OPTIONS["period"] = EVERY
    mine.SETTINGS = mine.Settings(EVERY)
    print(json.dumps(list(goal_env.benchmark("slow", agents, out="out", workers=1)["cost"])))
assert Local.__init__.__globals__ is globals()
"""

WRAPPER = """
import goal_env
from mine import plain

print(goal_env.benchmark("slow", lambda s: plain(s), out="out", workers=1)["cost"][0])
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


def test_values_that_are_set_between_two_calls_take_effect(run):
    first, second = map(json.loads, run(NOTEBOOK).splitlines())
    assert first == approx([cost_of(5)] * 7) and second == approx([cost_of(7)] * 7)


def test_a_lambda_runs_again_when_the_module_that_it_calls_is_edited(run):
    assert float(run(WRAPPER)) == approx(cost_of(5))
    edited = MODULE.replace("(scenario, PERIOD)", "(scenario, PERIOD + 1)")
    assert float(run(WRAPPER, edited)) == approx(cost_of(6))


def test_a_digest_is_the_same_in_another_process_and_differs_for_other_values(run):
    digests = run(DIGESTS).split()
    assert run(DIGESTS, salt="1").split() == digests and len(set(digests)) == 9

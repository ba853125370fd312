"""What is called exact is so in rare states too, and intervals allow for what few runs show."""

import random

import numpy as np
import pytest
from pytest import approx

from goal_env import InputError, Model, evaluate

pytestmark = pytest.mark.filterwarnings("ignore:.*not yet long-run averages")


def machine(budget=None, working=1):
    """It breaks with probability 1e-5. The last state is the broken one."""
    steps = np.zeros((working + 1,) * 2)
    steps[:-1, :-1], steps[:-1, -1] = (1 - 1e-5) / working, 1e-5
    steps[-1, [0, -1]] = 1e-4, 1 - 1e-4
    cost = np.vstack([np.zeros((working, 2)), [110, 10]])
    return Model.from_arrays([steps] * 2, cost, 0 * cost + [0, 1], budget, start=[0])


def coins():
    generator = np.random.default_rng(0)
    return {
        "global": lambda: random.random() < 0.5,
        "own": lambda: generator.random() < 0.5,
        "biased": lambda: generator.random() < 0.999,
        "without a trace": lambda: random.SystemRandom().random() < 0.5,
    }


@pytest.mark.parametrize("coin", coins())
@pytest.mark.parametrize(("budget", "working"), [(None, 1), (0.5, 1), (None, 9)])
def test_a_coin_in_a_state_that_no_run_meets_is_found(coin, budget, working):
    toss = coins()[coin]

    def policy(seen):
        return int(toss()) if seen["state"] == working else 0

    assert not evaluate(policy, machine(budget, working), steps=30).exact


def test_a_coin_at_one_level_of_the_queue_is_found():
    def policy(seen):
        is_rare = (seen["state"] == 1) & (abs(seen["queue"][:, 0] - 20) < 5)
        return is_rare * (np.random.default_rng().random(len(is_rare)) < 0.5)

    assert not evaluate(policy, machine(0.5), steps=30).exact


def test_a_user_may_declare_that_there_is_no_memory():
    asked = []

    def policy(seen):
        asked.append(seen)
        return np.full((len(seen["state"]), 2), 0.5)

    class Agent:
        def predict(self, seen, deterministic):
            return seen["state"] * deterministic, None

    for agent, cost in (policy, 60 / 11), (Agent(), 10 / 11):
        report = evaluate(agent, machine(), memoryless=True)
        assert report.exact and report.cost == approx(cost)
    assert len(asked) < 200
    with pytest.raises(InputError, match="memoryless must be"):
        evaluate(policy, machine(), memoryless="no")


class Idle:
    def predict(self, seen):
        return 0 * seen["state"], ()  # With a state, it is simulated.


class IdleInTurn:
    def predict(self, seen):
        return 0 * int(seen["state"].item()), ()


def lottery(chance, bad, wait=0):
    """After some slots a run falls into a state that it leaves only by action 1."""

    def slot(state, action):
        if state in ("good", "bad"):
            return [(1, 0 if action else state, bad if state == "bad" else 1, action)]
        if state < wait:
            return [(1, state + 1, 2, action)]
        return [(chance, "bad", 2, action), (1 - chance, "good", 2, action)]

    return Model(slot, [0], 2)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    ("chance", "bad", "wait"), [(0.005, 100, 0), (0.02, 100, 0), (1e-6, 1e6, 0), (0.005, 100, 150)]
)
def test_an_interval_allows_for_runs_that_part_for_good(chance, bad, wait, seed):
    report = evaluate(Idle(), lottery(chance, bad, wait), steps=1500, seed=seed)
    low, high = report.cost_interval
    assert report.settled and low <= 1 + chance * (bad - 1) <= high < 12


def test_an_interval_allows_for_absorption_in_single_runs_and_under_random_actions():
    low, high = evaluate(IdleInTurn(), lottery(0.005, 100), steps=900).cost_interval
    assert low <= 1.495 <= high < 20

    class Gambler:
        generator = np.random.default_rng(0)

        def predict(self, seen):
            return (seen["state"] == 0) * (self.generator.random(len(seen["state"])) < 0.004), None

    def slot(state, action):
        after = ["good", "bad"][action] if state == "start" else [state, "start"][action]
        return [(1, after, {"start": 2, "good": 1, "bad": 100}[state], action)]

    low, high = evaluate(Gambler(), Model(slot, ["start"], 2), steps=1500).cost_interval
    assert low <= 1.396 <= high < 12


def test_a_start_that_is_only_left_behind_widens_nothing():
    low, high = evaluate(Idle(), lottery(0, 100, 5), steps=1500).cost_interval
    assert low <= 1 <= high < 1.001


@pytest.mark.parametrize(
    ("period", "steps"),
    [
        (11, 3000),
        *(pytest.param(*x, marks=pytest.mark.long) for x in [(7, None), (70, None), (499, 30_000)]),
    ],
)
def test_an_interval_allows_for_a_cycle_that_is_cut_short(period, steps):
    class Timer:
        def predict(self, seen, state=None):
            slot = (state or 0) + 1
            return np.full_like(seen["state"], slot % period == 0), slot

    model = Model(lambda s, a: [(1, 0 if a else min(s + 1, 600), s + 1, a)], [0], 2, 0.25)
    report = evaluate(Timer(), model, steps=steps)
    for (low, high), known in (
        (report.cost_interval, (period + 1) / 2),
        (report.resource_interval, 1 / period),
    ):
        assert low <= known <= high and (not report.settled or high - low < 0.1 * known)

import gymnasium
import numpy as np
import pytest
import truth
from cases import scenarios
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import goal_env
from goal_env import InputError, Mixture, evaluate
from goal_env.baselines import DriftPlusPenalty, OnMismatch

SLOW = goal_env.load_scenario("slow", budget=0.1)


def short_queue(observations):
    wrong = observations["source"] != observations["estimate"]
    return 0.9 * wrong * (observations["queue"][:, 0] < 3.05)


@given(scenarios(5), st.integers(0, 2**32), st.sampled_from([0.0, 0.2, 0.6, 1.0]))
def test_tables_match_the_whole_chain(s, seed, share):
    rng, shape = np.random.default_rng(seed), s.cost.shape
    table = rng.choice([0.3, 1.0], shape) * (rng.random(shape) < share)
    report = evaluate(table, s)
    assert (report.cost, report.resource) == approx(truth.table_averages(s, table), abs=1e-8)


def test_a_mixture_is_tossed_once():
    tables = np.zeros((4, 4)), 1 - np.eye(4)
    known = np.average([truth.table_averages(SLOW, t) for t in tables], 0, (0.7, 0.3))
    report = evaluate(Mixture(tables, (0.7, 0.3)), SLOW)
    assert (report.cost, report.resource) == approx(known)


def test_a_policy_that_reads_the_queue_matches_a_rollout():
    report, copies = evaluate(short_queue, SLOW), 1000
    env = gymnasium.make_vec("RemoteActuation-v0", copies, scenario=SLOW, max_episode_steps=-1)
    observations, _ = env.reset(seed=0)
    rng, costs = np.random.default_rng(0), []
    for _ in range(3000):
        observations, _, _, _, info = env.step(rng.random(copies) < short_queue(observations))
        costs.append([info["actuation_cost"], info["cost"]])
    runs = np.mean(costs[500:], axis=0)
    error = np.abs(runs.mean(axis=1) - (report.cost, report.resource))
    assert report.exact and (error < 4 * runs.std(axis=1) / copies**0.5).all()


@pytest.mark.parametrize(
    ("observation", "policy"),
    [
        ("triple", lambda o: 0.9 * (o[:, 0] != o[:, 1]) * (o[:, 2] < 3.05)),
        ("one_hot", lambda o: 0.9 * (o[:, :4] != o[:, 4:8]).any(1) * (o[:, 8] < 0.0305)),
    ],
)
def test_functions_take_any_encoding(observation, policy):
    assert evaluate(policy, SLOW, observation=observation) == evaluate(short_queue, SLOW)


@pytest.mark.slow
@pytest.mark.parametrize("make", [lambda s: short_queue, lambda s: DriftPlusPenalty(s, 3)])
def test_no_lattice_means_simulation_with_an_interval(make):
    near = SLOW.replace(budget=0.1 + np.pi * 1e-7)
    exact, report = evaluate(make(SLOW), SLOW), evaluate(make(near), near, steps=6000)
    low, high = report.cost_interval
    assert exact.exact and exact.cost_interval is None and not report.exact and report.feasible
    assert abs(report.cost - exact.cost) < high - low < 0.03 * exact.cost


@pytest.mark.slow
def test_a_slow_climb_of_the_queue_is_not_taken_for_overspending():
    def policy(o):
        return (o["source"] != o["estimate"]) * (o["queue"][:, 0] < 900)

    s = SLOW.replace(budget=0.21 + np.pi * 1e-7)
    report = evaluate(policy, s, queue_limit=1000, steps=6000)
    assert report.resource == approx(s.budget, rel=0.01)


def test_an_unsettled_simulation_warns():
    class Tiring:
        calls = 0

        def predict(self, observations):
            self.calls += 1
            return np.full(len(observations["source"]), self.calls < 200), None

    with pytest.warns(UserWarning, match="not yet long-run averages"):
        assert not evaluate(Tiring(), SLOW, steps=300).exact


def test_a_subclass_is_scored_by_its_own_actions():
    class Silent(OnMismatch):
        def predict(self, observation, *args, **kwargs):
            return 0 * observation["source"], None

    assert evaluate(Silent(SLOW), SLOW, steps=600).resource == 0


@pytest.mark.parametrize(("rate", "feasible"), [(0.10009, True), (0.10011, False)])
def test_feasible_allows_a_thousandth(rate, feasible):
    assert evaluate(np.full((4, 4), rate), SLOW).feasible is feasible


@pytest.mark.parametrize(
    ("policy", "cause"),
    [
        (np.ones((3, 3)), r"shape \(4, 4\)"),
        (np.full((4, 4), 1.5), "from 0 to 1"),
        (np.full((4, 4), np.nan), "nan"),
        (lambda o: np.ones(3), "one send probability for each"),
        (OnMismatch, "is a class"),
        (OnMismatch("weather"), "made for 5 states"),
        ("dpp", "must be a table"),
    ],
)
def test_bad_policies(policy, cause):
    with pytest.raises(InputError, match=cause):
        evaluate(policy, SLOW)

import itertools
import json

import long_check
import numpy as np
import pytest
import truth
from cases import CASES, DATA, each_case, scenario_of, scenarios
from hypothesis import given
from pytest import approx

import goal_env
from goal_env import ConvergenceError, InputError, Mixture, Scenario, evaluate, frontier, solve

SLOW = goal_env.load_scenario("slow")


def check_proof(s):
    best, unit = solve(s), np.abs(s.cost).max()
    report = evaluate(best.policy, s)
    assert 0 <= best.cost - best.lower_bound <= 1e-9 * unit
    assert report.cost == approx(best.cost, abs=1e-9 * unit)
    assert report.resource == approx(best.resource, abs=1e-9)
    assert report.feasible and report.exact and abs(report.gap) < 1e-7
    return best


@each_case()
def test_reference_optimum(name):
    best, known = check_proof(scenario_of(name)), CASES[name]["optimum"]
    assert best.cost == approx(known["cost"], abs=1e-8)
    assert best.resource == approx(known["resource"], abs=1e-7)
    assert best.multiplier == approx(known["multiplier"], abs=1e-3)
    assert isinstance(best.policy, Mixture) == (name == "split optimum")


@given(scenarios())
def test_agrees_with_the_linear_program(s):
    assert check_proof(s).cost == approx(truth.optimal_cost(s), abs=1e-7)


def test_a_silent_and_an_active_class_that_tie():
    case = json.loads((DATA / "cycling.json").read_text())
    assert check_proof(Scenario(**case["scenario"])).cost == approx(case["optimum"], abs=1e-8)


def test_rounding_does_not_break_a_tie_between_silent_classes():
    assert long_check.check(("parts", 9851))[1] is None


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "parts"])
@pytest.mark.long
def test_the_start_of_the_long_check(kind):
    assert [long_check.check((kind, seed))[1] for seed in range(60)] == [None] * 60


@pytest.mark.parametrize("k", [2, 3, 5])
def test_closed_form_of_a_random_walk(k):
    """Chakravorty and Mahajan: threshold k sends at rate 2q/k² and costs (k² − 1)/(3k)."""
    n, q = 21, 0.2
    walk = q * (np.roll(np.eye(n), 1, 0) + np.roll(np.eye(n), -1, 0)) + (1 - 2 * q) * np.eye(n)
    apart = np.abs(np.subtract.outer(range(n), range(n)))
    s = Scenario(walk, np.minimum(apart, n - apart), 1.0, budget=2 * q / k**2, delay=0)
    assert solve(s).cost == approx((k * k - 1) / (3 * k), abs=1e-10)


def test_without_deliveries_the_estimate_stays_where_it_began():
    s = SLOW.replace(success_prob=0)
    best = check_proof(s)
    assert (best.cost, best.resource) == approx((s.stationary @ s.cost @ s.stationary, 0))


def test_equal_costs_need_no_samples():
    best = check_proof(SLOW.replace(cost=np.full((4, 4), 7.0)))
    assert (best.cost, best.resource, best.multiplier) == approx((7, 0, 0))


def test_an_optimum_of_zero():
    s = SLOW.replace(success_prob=1, delay=0, budget=1)
    assert check_proof(s).cost == approx(0, abs=1e-12)
    assert evaluate(1 - np.eye(4), s).gap == 0
    assert evaluate(np.zeros((4, 4)), s).gap == np.inf


@pytest.mark.parametrize("factor", [1e-6, 1e9])
@pytest.mark.parametrize("name", ["slow budget=0.1", "split optimum", "costly diagonal"])
def test_units_do_not_matter(name, factor):
    s = scenario_of(name)
    best, scaled = solve(s), check_proof(s.replace(cost=s.cost * factor))
    assert scaled.cost / factor == approx(best.cost, rel=1e-10)
    assert (scaled.resource, scaled.multiplier / factor) == approx((best.resource, best.multiplier))


@pytest.mark.parametrize(("n", "known"), [(64, 0.981603720), (128, 0.995230949)], ids=["64", "128"])
def test_long_birth_death_sources_in_any_order(n, known):
    transition, cost = truth.birth_death(n)
    grid = np.ix_(*[np.random.default_rng(0).permutation(n)] * 2)
    best = check_proof(Scenario(transition[grid], cost[grid], budget=0.05))
    assert best.cost == approx(known, abs=1e-8)


@pytest.mark.parametrize("p", [0.3, 1.0])
@pytest.mark.parametrize("source", [truth.dense(48), truth.birth_death(60, 0.05, 0.3)])
def test_dense_and_drifting_sources(source, p):
    assert check_proof(Scenario(*source, success_prob=p, budget=0.05)).resource <= 0.05 + 1e-12


@pytest.mark.parametrize("source", [lambda: truth.dense(513), lambda: truth.birth_death(2049)])
def test_past_the_size_limits(source):
    with pytest.raises(InputError, match=r"too large.*512.*2,048"):
        solve(Scenario(*source()))


@pytest.mark.slow
@pytest.mark.parametrize("cap", ["iteration.MOST_STEPS", "prices.MOST_CHORDS"])
def test_a_cap_that_is_reached_raises(monkeypatch, cap):
    monkeypatch.setattr(f"goal_env._mdp.{cap}", 1)
    with pytest.raises(ConvergenceError):
        solve(Scenario(*truth.birth_death(20), budget=0.05))


@pytest.mark.slow
@given(scenarios(5))
def test_frontier_is_the_optimum_at_every_budget(s):
    curve = frontier(s)
    corners = curve.corners
    assert corners[0].resource == 0 and corners[-1].multiplier == 0
    for left, right in itertools.pairwise(corners):
        slope = (left.cost - right.cost) / (right.resource - left.resource)
        assert slope == approx(left.multiplier, rel=1e-6) and slope > right.multiplier
    for corner in corners:
        known = truth.table_averages(s, corner.policy)
        assert (corner.cost, corner.resource) == approx(known, abs=1e-7)
    for budget in np.linspace(0.1, 1.2, 4) * corners[-1].resource:
        known = truth.optimal_cost(s.replace(budget=budget))
        assert curve.cost_at(budget) == approx(known, abs=1e-7)

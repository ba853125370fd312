"""Penalties that grow geometrically, and high caps."""

import itertools
import math

import extremes
import numpy as np
import pytest
import truth_networks
import truth_parts
import truth_precise
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

from goal_env import Age, ConvergenceError, Network, Scenario, evaluate, frontier, relax, solve
from goal_env._network import joint
from goal_env.baselines import ValueIteration, Whittle

seeds = st.integers(0, 2**32)
fewer = settings(max_examples=settings().max_examples // 3)


def geometric(base, cap):
    """Up to the cap, or as far as it is a finite float."""
    return [base**age for age in range(min(cap, int(308.25 / math.log10(base))) + 1)]


def one_state(penalty, success, budget=1.0):
    age = Age("information", len(penalty) - 1, penalty)
    return Scenario([[1.0]], [[1.0]], success_prob=success, budget=budget, age=age)


def plant(gain, cap):
    """The error's variance in an unstable plant, Σ A^(2r) over r < Δ."""
    penalty = [0.0, *itertools.accumulate(gain ** (2 * r) for r in range(cap))]
    age = {"kind": "information", "cap": cap, "penalty": penalty}
    return {"transition": [[1.0]], "cost": [[1.0]], "success_prob": 0.9, "age": age}


@pytest.mark.slow
@pytest.mark.parametrize("cap", [20, 100, 400, 1000])
@pytest.mark.parametrize("base", [1.1, 1.5, 2.0, 3.0])
def test_one_link_against_its_closed_form(base, cap):
    penalty = geometric(base, cap)
    for success, budget in itertools.product([1.0, 0.9, 0.5], [1.0, 0.3, 0.05]):
        scenario = one_state(penalty, success, budget)
        best, known = solve(scenario), truth_precise.age_of_information(penalty, success, budget)
        report = evaluate(best.policy, scenario)
        assert [best.cost, best.lower_bound, report.cost] == approx([known] * 3, rel=1e-8)
        assert report.feasible
        assert report.exact


def test_the_other_solvers_of_one_link():
    penalty = geometric(1.5, 100)
    assert solve(one_state(penalty, 1.0)).cost == approx(1.5, rel=1e-12)
    curve = frontier(one_state(penalty, 0.9))
    for budget in (1.0, 0.3, 0.05, 0.015):
        scenario = one_state(penalty, 0.9, budget)
        known = truth_precise.age_of_information(penalty, 0.9, budget)
        assert curve.cost_at(budget) == approx(known, rel=1e-8)
        many = Network([scenario], [1000], channels=round(1000 * budget))
        assert relax(many).cost == approx(1000 * known, rel=1e-8)
        if budget >= 0.3:
            assert evaluate(ValueIteration(scenario), scenario).cost == approx(known, rel=1e-7)


@pytest.mark.parametrize("cap", [20, 50, 100, 875])
def test_two_plants_on_one_channel(cap):
    """At the last cap, the penalty is within a factor of 2 of the largest float."""
    low = {"sources": [plant(1.25, 20), plant(1.5, 20)], "channels": 1}
    known = truth_networks.value_iteration(list(truth_networks.joint_matrices(low)), 1e-7)
    assert known == approx(5.107899, abs=1e-6)
    network = Network([plant(1.25, cap), plant(1.5, cap)], channels=1)
    best = solve(network)
    assert [best.cost, best.lower_bound] == approx([known] * 2, rel=1e-6)
    assert best.lower_bound == approx(best.cost, rel=1e-8)
    assert 4 < relax(network).cost <= best.cost
    if cap <= 100:
        assert evaluate(best.policy, network).cost == approx(best.cost, rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("cap", [60, 150, 1000])
def test_whittle_indices_at_high_caps(cap):
    source, age = [[0.8, 0.2], [0.2, 0.8]], Age("incorrect", cap)
    link = Scenario(source, [[0, 1], [1, 0]], success_prob=0.8, age=age)
    agent, ages = Whittle(Network([link], [2], channels=1)), [1, 2, 3, cap // 2, cap - 20]
    known = truth_precise.symmetric_indices(0.8, 0.8, ages)
    assert known[:3] == approx([3.317647, 5.04, 6.897882])
    assert agent.indexable == (True,)
    assert agent.indices[0][0, 1, ages] == approx(known, rel=1e-7)
    assert agent.indices[0][1, 0, ages] == approx(known, rel=1e-7)


def test_whittle_indices_where_unlike_estimates_tie():
    """The cost does not depend on the estimate, so every state falls silent at some price."""
    age = {"kind": "information", "cap": 5, "penalty": [0, 1, 9, 9, 9, 9]}
    link = {"transition": [[0.8, 0.2], [0.3, 0.7]], "cost": [[0, 0], [1, 1]], "age": age}
    link |= {"success_prob": 0.1, "delay": 0}
    truth = truth_precise.Process([link])
    indices = truth.on_states(Whittle(Network([link], [2], channels=1)).indices[0])
    assert np.isfinite(indices).all()
    for price in np.outer([0.999, 1.001], np.unique(indices[indices > 1e-9].round(9))).ravel():
        assert ((truth.advantages(price) > 0) == (indices > price)).all()


@pytest.mark.slow
@fewer
@given(seeds)
def test_random_steep_links(seed):
    extremes.steep_link(seed)


@pytest.mark.slow
@fewer
@given(seeds)
def test_random_steep_networks(seed):
    extremes.steep_network(seed)


@pytest.mark.parametrize("seed", [140, 513, 825, 751])
def test_steep_networks_that_are_hard_to_settle(seed):
    """Estimates nearly tie, or are very dear to change; in the last, costs and prices cancel."""
    extremes.steep_network(seed)


def test_a_steep_link_whose_estimates_tie():
    """The optimum mixes two policies, of which one is silent on either of two estimates."""
    link = {
        "transition": [[0, 0.5, 0.5], [0, 0, 1], [0.8, 0.2, 0]],
        "cost": [[1, 1, 0], [1, 1, 1], [0, 0, 1]],
        "channel": {
            "transition": [[8 / 9, 0, 1 / 9], [0.3, 0.2, 0.5], [0, 3 / 7, 4 / 7]],
            "success_prob": [0.5, 0, 0.9],
            "known": "current",
        },
        "age": {"kind": "information", "cap": 150, "penalty": geometric(4.0, 150)},
    }
    scenario = Scenario(**link, budget=0.005, delay=0)
    best = solve(scenario)
    assert best.cost < 4.0**150 * truth_parts.stationary(link["transition"])[:2].sum()
    assert [best.lower_bound, evaluate(best.policy, scenario).cost] == approx([best.cost] * 2)


def test_an_unsettled_joint_optimum_is_refused(monkeypatch):
    monkeypatch.setattr(joint, "_MOST_WORK", 1e5)
    with pytest.raises(ConvergenceError, match="relax gives a lower bound"):
        solve(Network([plant(1.25, 50), plant(1.5, 50)], channels=1))


def test_a_blend_is_never_silent_by_rounding_where_both_its_policies_send():
    """Three such silences in a row would reach a penalty of 10⁴⁰."""
    extremes.steep_link(308)


def test_an_action_is_improved_where_rounding_hides_the_policys_own_advantage():
    extremes.steep_network(124)

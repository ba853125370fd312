"""The optimum of links whose receivers pull or guess, and of networks of them."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pytest import approx
from truth_receivers import KINDS, KNOWN, check_optimum, random_link

from goal_env import InputError, Network, Scenario, evaluate, frontier, load_scenario, relax, solve
from goal_env.baselines import Whittle


@pytest.mark.parametrize("case", KNOWN, ids=lambda case: case["name"])
def test_known_answers(case):
    problem = Scenario(**case["scenario"]) if "scenario" in case else Network(**case["network"])
    if "bound" in case:
        assert relax(problem).cost == approx(case["bound"], abs=1e-5)
    if "optimum" in case:
        best = solve(problem)
        assert best.cost == approx(case["optimum"], abs=1e-6)
        report = evaluate(best.policy, problem)
        assert report.exact and report.feasible and report.cost == approx(best.cost, rel=1e-8)


@pytest.mark.slow
@example(664)  # In these, silence ties with a cycle of samples that is left only after many losses.
@example(1111)
@example(66749)
@given(st.integers(0, 10**6))
def test_random_links_against_value_iteration(seed):
    s = random_link(seed)
    best = solve(s)
    check_optimum(s, best)
    report = evaluate(best.policy, s)
    assert report.feasible and report.cost == approx(best.cost, abs=1e-9 * s.cost.max())


@pytest.mark.parametrize(("mode", "receiver"), KINDS)
def test_the_frontier_passes_through_each_optimum(mode, receiver):
    s = load_scenario("weather", mode=mode, receiver=receiver)
    curve = frontier(s)
    for budget in (0, 1e-9, 0.03, 0.3, 2):
        assert curve.cost_at(budget) == approx(solve(s.replace(budget=budget)).cost, rel=1e-8)
    assert curve.cost_at(0) == approx((s.stationary @ s.cost).min())


def test_whittles_index_of_a_symmetric_pulled_source_is_its_closed_form():
    """Its cost is a function of the age alone, and it pulls when that reaches a threshold."""
    s = Scenario([[0.9, 0.1], [0.1, 0.9]], 1 - np.eye(2), 1.0, mode="pull")
    agent = Whittle(Network([s], [2]))
    wrong = (1 - 0.8 ** np.arange(1, 12)) / 2
    expected = [k * wrong[k] - wrong[:k].sum() for k in range(1, 11)]
    assert agent.indexable == (True,)
    assert agent.indices[0][:, 1:11] == approx(np.array([expected] * 2), rel=1e-5)


def test_a_receiver_that_never_hears_keeps_its_first_sample():
    s = load_scenario("weather", success_prob=0, mode="pull")
    assert solve(s).cost == approx(s.stationary @ s.cost @ s.stationary)
    assert solve(s.replace(receiver="guess")).cost == approx((s.stationary @ s.cost).min())


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"mode": "pul"}, "pull"),
        ({"receiver": None}, "receiver"),
        ({"mode": "pull", "age": {"kind": "information", "cap": 5}}, "Model"),
        ({"receiver": "guess", "transition": [[0, 1], [1, 0]]}, "period 2"),
        ({"mode": "pull", "transition": [[1 - 1e-9, 1e-9], [1e-9, 1 - 1e-9]]}, "too slowly"),
    ],
)
def test_what_is_refused(changes, words):
    with pytest.raises(InputError, match=words):
        Scenario([[0.9, 0.1], [0.1, 0.9]], 1 - np.eye(2)).replace(**changes)

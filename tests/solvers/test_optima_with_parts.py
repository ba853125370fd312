"""The optimum of a link with an age, a channel with memory, or a battery."""

import tracemalloc

import numpy as np
import pytest
import truth_parts
from agreement import assert_rollouts_agree
from hypothesis import given
from known_links import ALL, BURSTY, LINKS, each_link, link, links
from pytest import approx

import goal_env
from goal_env import Age, Battery, Channel, InputError, Scenario, evaluate, frontier, solve
from goal_env.baselines import DriftPlusPenalty, TablePolicy


@pytest.mark.slow
@each_link
def test_known_optima(name):
    s, known = link(name), LINKS[name]["optimum"]
    best = solve(s)
    report = evaluate(best.policy, s)
    assert [best.cost, best.lower_bound, report.cost] == approx([known] * 3, rel=1e-7)
    assert report.exact and report.feasible and best.policy.shape[:2] == s.cost.shape
    assert_rollouts_agree(TablePolicy(s, best.policy, seed=0), s, [known, best.resource])


@given(links)
def test_the_optimum_and_the_frontier_agree_with_the_linear_program(arguments):
    s, known = Scenario(**arguments), truth_parts.Chain(arguments).optimal_cost()
    best = solve(s)
    found = [best.cost, best.lower_bound, evaluate(best.policy, s).cost]
    assert [*found, frontier(s).cost_at(s.budget)] == approx([known] * 4, abs=1e-7, rel=1e-7)


@pytest.mark.parametrize("use", [solve, frontier, DriftPlusPenalty, lambda s: evaluate(abs, s)])
@pytest.mark.parametrize("part", [{"age": Age("incorrect", 10**6)}, {"battery": Battery(10**5, 1)}])
def test_past_the_size_limit_no_memory_is_taken(use, part):
    tracemalloc.start()
    with pytest.raises(InputError, match=r"too large.*500,000"):
        use(goal_env.load_scenario("slow", **part))
    assert tracemalloc.get_traced_memory()[1] < 2**20
    tracemalloc.stop()


@pytest.mark.slow
def test_over_200_000_states_are_solved():
    s = link("incorrect, delay 1").replace(age=Age("incorrect", 13_000))
    assert solve(s).cost == approx(LINKS["incorrect, delay 1"]["optimum"], rel=1e-7)


@pytest.mark.slow
def test_a_channel_that_never_delivers():
    s = ALL.replace(channel=Channel(BURSTY["transition"], [0, 0]))
    arguments = LINKS["all three"]["scenario"] | {"channel": BURSTY | {"success_prob": [0, 0]}}
    silence = np.zeros(solve(ALL).policy.shape)
    assert solve(s).cost == approx(truth_parts.Chain(arguments).averages(silence)[0])

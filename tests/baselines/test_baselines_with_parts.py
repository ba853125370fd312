"""The reference agents on links with parts."""

import numpy as np
import pytest
import truth_parts
from agreement import FIGURES, assert_rollouts_agree
from hypothesis import given, settings
from known_links import ALL, LINKS, link, links
from link_agents import AGENTS
from pytest import approx

from goal_env import Age, Scenario, evaluate, solve
from goal_env.baselines import AgeThreshold, DriftPlusPenalty, ValueIteration


@pytest.mark.parametrize("k", [3, 7])
def test_closed_form_of_the_age_of_information(k):
    """Over a perfect channel, sending in every kth slot has the mean age (k + 1) / 2."""
    s = Scenario([[1]], [[1]], 1.0, budget=1 / k, age=Age("information", 50))
    agent = AgeThreshold(s)
    assert (agent.threshold, agent.probability) == (k, 0)
    assert solve(s).cost == approx((k + 1) / 2) == evaluate(agent, s).cost


@pytest.mark.parametrize("name", ["Maatouk", "Ceran"])
def test_a_threshold_is_optimal_where_the_literature_says_so(name):
    agent = AgeThreshold(link(name))
    report = evaluate(agent, link(name))
    assert report.cost == approx(LINKS[name]["optimum"], rel=1e-7)
    assert report.resource == approx(link(name).budget)


@pytest.mark.slow
@settings(max_examples=25)
@given(links.filter(lambda arguments: "age" in arguments))
def test_the_age_threshold_keeps_any_budget(arguments):
    assert evaluate(AgeThreshold(arguments), arguments).feasible


@pytest.mark.parametrize("name", ["all three", "Ceran", "battery and budget", "penalty by pair"])
def test_value_iteration(name):
    report = evaluate(ValueIteration(link(name)), link(name))
    assert report.feasible and report.cost == approx(LINKS[name]["optimum"], rel=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["all three", "battery and budget", "consecutive, delay 0"])
@pytest.mark.parametrize("name", AGENTS)
def test_reference_agents_act_as_they_are_scored(name, case):
    s = link(case)
    s = s.replace(cost=s.cost / 30, age=s.age and Age(s.age.kind, 5))
    agent = AGENTS[name](s)
    report = evaluate(agent, s)
    assert report.exact and (report.feasible or name.startswith("on-"))
    assert_rollouts_agree(agent, s, [getattr(report, key) for key in FIGURES])


def test_dpp_weighs_the_saving_in_the_next_charge():
    arguments = LINKS["all three"]["scenario"]
    chain, agent = truth_parts.Chain(arguments), DriftPlusPenalty(ALL, 2)
    thresholds = agent._rule.threshold[tuple(np.array(chain.states).T)]
    assert thresholds == approx(2 * (chain.cost[0] - chain.cost[1]), abs=1e-6)

"""The reference agents of a network."""

import numpy as np
import pytest
from agreement import assert_agrees, rollout
from cases import CASES
from known_networks import NETWORKS, THREE, UNLIKE
from pytest import approx

from goal_env import Age, Network, Scenario, evaluate
from goal_env.baselines import LPIndex, MaxAge, Myopic, RandomScheduling, RoundRobin, Whittle

AGENTS = [LPIndex, Whittle, Myopic, MaxAge, RoundRobin, RandomScheduling]
pytestmark = pytest.mark.filterwarnings("ignore:.*not indexable")


def test_whittles_index_has_its_closed_form():
    """Kadota and others: (p/2)·h·(h + (2 − p)/p) at the age of information h."""
    agent = Whittle(Network([Scenario([[1]], [[1]], 0.6, age=Age("information", 80))], [2]))
    assert agent.indices[0][0, 0, 1:6] == approx([1, 2.6, 4.8, 7.6, 11]) and agent.indexable[0]


@pytest.mark.parametrize(
    ("name", "cost"), [("Tripathi-Modiano, reliable", 22), ("Tripathi-Modiano, lossy", 36.4702)]
)
def test_known_costs_of_whittles_policy(name, cost):
    assert evaluate(Whittle(NETWORKS[name]), NETWORKS[name]).cost == approx(cost, abs=1e-4)


def test_whittle_says_when_a_link_is_not_indexable():
    with pytest.warns(UserWarning, match=r"sources\[1\] is not indexable"):
        agent = Whittle(Network(["slow", CASES["split optimum"]["scenario"]]))
    assert agent.indexable == (True, False)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("network", "within"),
    [
        (NETWORKS["thousand"], 0.005),
        (NETWORKS["thousand, with a budget"], 0.005),
        (Network([CASES["split optimum"]["scenario"]], [1000], 50), 0.01),
    ],
)
@pytest.mark.sampled(2)
def test_the_index_approaches_the_bound(network, within):
    report = evaluate(LPIndex(network), network, steps=3000)
    assert report.optimum_is_bound and not report.exact and "from a bound" in repr(report)
    assert -0.002 < report.gap < within and report.resource < 1.002 * (network.budget or 100)


@pytest.mark.slow
@pytest.mark.parametrize("kind", AGENTS)
@pytest.mark.parametrize(
    "network", [UNLIKE, UNLIKE.replace(budget=None, channels=2), THREE.replace(budget=0.25)]
)
@pytest.mark.sampled(5)
def test_reference_agents_keep_the_limits_and_act_as_they_are_scored(kind, network):
    agent = kind(network, **{"weight": 5} if kind is Myopic else {})
    report = evaluate(agent, network, steps=2400)
    runs, busiest = rollout(agent, network, 100, 2400, observation="features")
    assert report.feasible and busiest <= network.channels and report.gap > -0.01
    assert runs[1].mean() <= 1.02 * (network.budget or np.inf)
    assert_agrees(runs, report)


@pytest.mark.parametrize("kind", AGENTS)
def test_a_budget_of_nothing(kind):
    network = UNLIKE.replace(budget=0)
    assert evaluate(kind(network), network, steps=300).resource == 0

"""The joint optimum of a network, and its bound."""

import gymnasium
import pytest
import truth_networks
from agreement import assert_agrees, rollout
from cases import CASES
from hypothesis import given, settings
from known_networks import KNOWN, NETWORKS, networks
from pytest import approx

from goal_env import InputError, Network, Scenario, evaluate, relax, solve
from goal_env.baselines import Myopic

ID = "RemoteActuationNetwork-v0"


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN)
def test_known_bounds_and_optima(name):
    network, known = NETWORKS[name], KNOWN[name]
    assert relax(network).cost == approx(known["bound"], rel=1e-7)
    if known.get("optimum") is None:
        with pytest.raises(InputError, match=r"too large.*relax"):
            solve(network)
        return
    best = solve(network)
    report = evaluate(best.policy, network)
    assert [best.cost, best.lower_bound, report.cost] == approx([known["optimum"]] * 3, rel=1e-6)
    assert report.exact and report.feasible and not report.optimum_is_bound
    assert_agrees(rollout(best.policy, network)[0], report)


@pytest.mark.slow
@settings(max_examples=25)
@given(networks)
def test_random_networks_agree_with_the_linear_programs(arguments):
    best, known = solve(arguments), truth_networks.optimal_cost(arguments)
    report = evaluate(best.policy, arguments)
    assert [best.cost, best.lower_bound, report.cost] == approx([known] * 3, abs=1e-6, rel=1e-6)
    assert report.feasible
    assert relax(arguments).cost == approx(truth_networks.relaxed_cost(arguments), abs=1e-7)


@pytest.mark.parametrize("name", ["slow budget=0.1", "split optimum", "no delay"])
def test_a_network_of_one_link_has_that_links_optimum(name):
    link = CASES[name]["scenario"]
    network = Network([link | {"budget": 0}], budget=link["budget"])
    best = solve(network)
    assert (
        best.cost == approx(CASES[name]["optimum"]["cost"]) == evaluate(best.policy, network).cost
    )


def test_the_bound_grows_with_the_network():
    ten = NETWORKS["ten"]
    assert relax(ten.scaled(10**9)).cost == approx(10**9 * relax(ten).cost, rel=1e-9)
    with pytest.raises(InputError, match="too large to run"):
        gymnasium.make(ID, network=ten.scaled(10**9))


def test_two_periodic_sources_get_only_the_bound():
    flip = Scenario([[0, 1], [1, 0]], [[0, 1], [2, 0]], delay=0)
    with pytest.raises(InputError, match=r"0 and 1 are periodic.*relax"):
        solve(network := Network([flip], [2]))
    assert evaluate(Myopic(network), network).optimum_is_bound

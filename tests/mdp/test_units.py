"""No answer depends on the units of the costs, or on those of sending."""

import extremes
import pytest
import truth_networks
import truth_parts
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

from goal_env import Battery, Network, Scenario, evaluate, load_scenario, relax, solve
from goal_env.baselines import LPIndex, Periodic, ValueIteration, Whittle

SLOW = load_scenario("slow")
seeds = st.integers(0, 2**32)
factors = st.sampled_from([1e-12, 1e12]) | st.floats(-12, 12).map(lambda power: 10**power)


@pytest.mark.slow
@given(seeds, factors, factors)
def test_a_link_in_other_units(seed, costs, sending):
    extremes.link_in_units(seed, costs, sending)


@pytest.mark.slow
@given(seeds, factors, factors)
@pytest.mark.long
def test_a_network_in_other_units(seed, costs, sending):
    extremes.network_in_units(seed, costs, sending)


def test_cheap_samples_are_not_free():
    network = Network([SLOW.replace(sample_cost=1e-11)], [2], channels=2, budget=0)
    silence = (SLOW.stationary @ SLOW.cost).min()
    assert solve(network).cost == approx(2 * silence) == approx(16.667, abs=1e-3)


def test_tiny_costs_beside_a_link_that_is_best_left_silent():
    links = [
        {"transition": SLOW.transition, "cost": SLOW.cost, "success_prob": SLOW.success_prob},
        {"transition": [[0.5, 0.5], [0.5, 0.5]], "cost": [[0, 1], [0, 0]], "success_prob": 0.8},
    ]
    known = truth_networks.relaxed_cost({"sources": links, "channels": 2, "budget": 0.1})
    tiny = [Scenario(**link).replace(cost=Scenario(**link).cost * 1e-9) for link in links]
    assert relax(Network(tiny, channels=2, budget=0.1)).cost * 1e9 == approx(known, rel=1e-8)


@pytest.mark.parametrize("cost", [6e-12, 6, 6e4, 6e12])
def test_an_optimum_of_zero(cost):
    source, costs = [[0.75, 0.25], [0.2, 0.8]], [[0, cost], [0, 0]]
    best = solve(Scenario(source, costs, success_prob=0.05, delay=0, battery=Battery(2, 0.5)))
    assert (best.cost, best.lower_bound) == approx((0, 0), abs=1e-12 * cost)


@pytest.mark.slow
@pytest.mark.parametrize(("costs", "sending"), [(1e-12, 1e12), (1e12, 1e-12), (1e-12, 1e-12)])
@pytest.mark.parametrize("seed", range(4))
def test_reference_agents_in_other_units(seed, costs, sending):
    link = truth_parts.random_link(seed, 3)
    pair = Scenario(**link), Scenario(**extremes.rescaled_link(link, costs, sending))
    networks = [Network([scenario], [2], channels=1) for scenario in pair]
    for agent, (usual, scaled) in [
        (ValueIteration, pair),
        (Periodic, pair),
        (Whittle, networks),
        (LPIndex, networks),
    ]:
        first, second = evaluate(agent(usual), usual), evaluate(agent(scaled), scaled)
        assert second.cost / costs == approx(first.cost, rel=1e-6, abs=1e-9), agent

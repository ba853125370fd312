"""Checks of the solvers at the ends of their range, for the tests and for `long_check`.

Each takes a seed, and asserts.
"""

import numpy as np
import truth_networks
import truth_parts
import truth_precise
from pytest import approx

from goal_env import Network, Scenario, evaluate, frontier, relax, solve


def close(value, size=0.0):
    """To seven digits, of itself or of `size`."""
    return approx(value, rel=1e-7, abs=1e-7 * size)


def steep_link(seed):
    """The policy's own cost meets the dual value, both in many digits. So it is the optimum."""
    link = truth_precise.steep_link(seed)
    scenario, truth = Scenario(**link), truth_precise.Process([link])
    best = solve(scenario)
    tables = getattr(best.policy, "tables", [best.policy])
    weights = getattr(best.policy, "weights", [1.0])
    cost, resource = np.array(weights) @ [truth.table_averages(table) for table in tables]
    assert resource <= scenario.budget + 1e-9
    assert [best.cost, best.lower_bound] == close([cost] * 2, 0.1)
    assert evaluate(best.policy, scenario).cost == close(cost, 0.1)
    priced = best.multiplier * scenario.budget
    assert truth.bound(best.multiplier, scenario.budget) == close(cost, 0.1 + 1e-4 * priced)
    assert frontier(scenario).cost_at(scenario.budget) == close(cost, 0.1 + 1e-4 * priced)


def steep_network(seed):
    arguments = truth_precise.steep_network(seed)
    network, budget = Network(**arguments), arguments["budget"] or 0.0
    best = solve(network)
    truth = truth_precise.Process(arguments["sources"], arguments["channels"])
    known, size = truth.bound(best.multiplier, budget), 0.1 + 1e-2 * best.multiplier * budget
    report = evaluate(best.policy, network)
    assert [best.cost, best.lower_bound, report.cost] == close([known] * 3, size)
    assert report.feasible
    assert relax(network).cost <= known + 1e-7 * (abs(known) + size)


def rescaled_link(link, costs, sending):
    scaled = {"cost": np.multiply(link["cost"], costs), "budget": link["budget"] * sending}
    return link | scaled | {"sample_cost": link["sample_cost"] * sending}


def _figures(answer, costs, sending):
    return [answer.cost / costs, answer.resource / sending]


def link_in_units(seed, costs, sending):
    """Multiplying all costs, and all sending costs with the budget, only rescales the answers."""
    link = truth_parts.random_link(seed)
    if seed % 3 == 0:
        link = {key: link[key] for key in link if key not in ("age", "battery", "channel")}
        link.setdefault("success_prob", 0.8)
    known = truth_parts.Chain(link).optimal_cost()
    usual, scaled = Scenario(**link), Scenario(**rescaled_link(link, costs, sending))
    first, second = solve(usual), solve(scaled)
    assert _figures(second, costs, sending) == close([known, first.resource], 0.1)
    assert second.lower_bound / costs == close(known, 0.1)
    assert second.multiplier * sending / costs == close(first.multiplier, 0.1)
    curves = frontier(usual), frontier(scaled)
    for corner in curves[0].corners:
        assert curves[1].cost_at(corner.resource * sending) / costs == close(corner.cost, 0.1)
    for corner in curves[1].corners:
        assert curves[0].cost_at(corner.resource / sending) == close(corner.cost / costs, 0.1)
    table = np.random.default_rng(seed).choice([0, 0.3, 1], usual._space.shape)
    for policy in (table, second.policy):
        _same_report(evaluate(policy, usual), evaluate(policy, scaled), costs, sending)


def _same_report(usual, scaled, costs, sending):
    assert _figures(scaled, costs, sending) == close([usual.cost, usual.resource], 0.1)
    assert scaled.gap == approx(usual.gap, rel=1e-6, abs=1e-6)
    assert (scaled.feasible, scaled.exact) == (usual.feasible, usual.exact)


def network_in_units(seed, costs, sending):
    arguments = truth_networks.random_network(seed, most_states=80)
    usual, budget = Network(**arguments), arguments["budget"]
    scaled = Network(
        [rescaled_link(link, costs, sending) for link in arguments["sources"]],
        channels=arguments["channels"],
        budget=budget and budget * sending,
    )
    known, bounds = truth_networks.optimal_cost(arguments), (relax(usual), relax(scaled))
    assert bounds[1].cost / costs == close(truth_networks.relaxed_cost(arguments), 0.1)
    assert _figures(bounds[1], costs, sending) == close(_figures(bounds[0], 1, 1), 0.1)
    prices = [bounds[1].channel_price / costs, bounds[1].multiplier * sending / costs]
    assert prices == close([bounds[0].channel_price, bounds[0].multiplier], 10)
    first, second = solve(usual), solve(scaled)
    assert _figures(second, costs, sending) == close([known, first.resource], 0.1)
    assert second.lower_bound / costs == close(known, 0.1)
    report = evaluate(second.policy, scaled)
    assert _figures(report, costs, sending) == close([known, first.resource], 0.1)
    assert report.feasible


def any_units(seed):
    costs, sending = 10 ** np.random.default_rng(seed).uniform(-12, 12, 2)
    (network_in_units if seed % 4 == 0 else link_in_units)(seed, costs, sending)

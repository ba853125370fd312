"""A simulated figure is the long-run average from the model's own start, or says that it is not."""

import math

import numpy as np
import pytest
import rollouts
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx

import goal_env
from goal_env import Network, evaluate, load_scenario
from goal_env._evaluation import queue_rule
from goal_env._evaluation.agent import rule_of
from goal_env._evaluation.simulation import simulate
from goal_env.baselines import DriftPlusPenalty, Myopic

UNBOUNDED = (-math.inf, math.inf)


def paper_rule(scenario):
    """Drift-plus-penalty with W = 100, written as a user would, on the environment's queue."""
    ahead = scenario.transition @ scenario.cost
    thresholds = 100 * scenario.success_prob * (ahead - np.diag(ahead)[:, None]) - 1e-6
    return lambda o: o["queue"][:, 0] < thresholds[o["source"], o["estimate"]]


# The costs are those of plain rollouts from Z = 0. The queue settles at 1,280, though the rule
# would overspend again above 2,080.
@pytest.mark.slow
@pytest.mark.parametrize(("budget", "cost"), [(0.01, 7.72), (0.005 + 1e-8, 8.03)])
@pytest.mark.sampled(2)
def test_a_queue_stops_at_the_first_level_that_holds_it(budget, cost):
    slow = load_scenario("slow", budget=budget)
    report = evaluate(DriftPlusPenalty(slow), slow)
    assert report.settled and report.feasible
    assert (report.cost, report.resource) == (approx(cost, abs=0.06), approx(budget, rel=1e-3))


@pytest.mark.long
@pytest.mark.slow
def test_a_queue_that_a_function_reads_stops_at_the_first_level_that_holds_it():
    slow = load_scenario("slow", budget=0.01)
    report = evaluate(paper_rule(slow), slow, queue_limit=5000)
    assert report.settled and report.cost == approx(7.72, abs=0.06)


@pytest.mark.long
@pytest.mark.slow
def test_a_networks_queue_stops_at_the_first_level_that_holds_it():
    network = Network(["slow", "fast"], budget=0.01)
    report = evaluate(Myopic(network), network)
    assert report.settled and report.cost == approx(16.06, abs=0.06)


@pytest.mark.slow
@pytest.mark.long
def test_estimates_that_freeze_on_the_way_up_are_those_of_a_plain_run():
    """Some of these links stop sending as the queue climbs, and keep the estimates they had."""
    network, agent, _ = rollouts.random_case(6)
    mean, margin = rollouts.mean_and_margin(rollouts.rollout(agent, network, 4000, 500)[3, 0])
    report = evaluate(agent, network, steps=6000)
    assert report.settled and report.cost == approx(mean, abs=margin + 0.8)


@pytest.mark.slow
@pytest.mark.long
def test_runs_that_keep_apart_after_leaps_are_made_again_without():
    network, agent, _ = rollouts.random_case(6)
    with pytest.warns(UserWarning, match="not yet long-run averages"):
        report = evaluate(Myopic(network, 1000 * agent.weight), network, steps=3000)
    assert not report.settled


@pytest.mark.slow
@pytest.mark.long
def test_a_queue_of_a_billion_samples_scores_as_one_that_is_merely_long():
    def myopic(sample_cost, weight):
        links = [load_scenario(name, sample_cost=sample_cost) for name in ("slow", "fast")]
        network = Network(links, budget=0.2 * sample_cost)
        return Myopic(network, weight), network

    report = evaluate(*myopic(1e-3, 100), steps=9000)
    costs = rollouts.rollout(*myopic(1.0, 30), slots=16_000)[2:, 0].mean(axis=0)
    assert report.settled and report.feasible and report.resource == approx(2e-4, rel=1e-3)
    assert report.cost == approx(costs.mean(), abs=0.15)


@pytest.mark.slow
def test_a_queue_too_long_for_double_precision_is_not_passed_off_as_settled():
    slow = load_scenario("slow", sample_cost=1e-12, budget=1e-13)
    with pytest.warns(UserWarning, match="queue was still changing"):
        report = evaluate(DriftPlusPenalty(slow), slow, steps=1500)
    assert report.resource > 2 * slow.budget and not report.settled and not report.feasible
    assert report.cost_interval == report.resource_interval == UNBOUNDED
    assert "settled=False" in repr(report)


class Climber:
    """It returns a state, so its queue cannot be hurried."""

    queue_limit = 5000

    def __init__(self, threshold):
        self.threshold = threshold

    def predict(self, o):
        return (o["source"] != o["estimate"]) & (o["queue"][:, 0] < self.threshold), 0


@pytest.mark.long
@pytest.mark.slow
def test_runs_are_lengthened_until_they_settle_unless_their_length_is_given():
    slow = load_scenario("slow", budget=0.1)
    with pytest.warns(UserWarning, match="still changing after 3,000 steps"):
        short = evaluate(Climber(2000), slow, steps=3000)
    assert not short.settled and short.cost_interval == UNBOUNDED
    report = evaluate(Climber(2000), slow)
    assert report.settled and report.resource == approx(0.1, rel=2e-3)


def test_runs_that_could_hardly_have_sent_are_not_settled():
    slow = load_scenario("slow", budget=1e-5)
    with pytest.warns(UserWarning, match="too few samples"):
        assert not evaluate(Climber(0), slow, steps=3000).settled


@pytest.mark.long
@pytest.mark.slow
@given(st.integers(0, 2**32))
@settings(max_examples=3)
def test_evaluate_agrees_with_a_plain_rollout(seed):
    case = rollouts.random_case(seed, budgets=(0.01, 0.03, 0.1), longest=200)
    assert rollouts.disagreement(*case, slots=30_000) is None


@pytest.mark.slow
@pytest.mark.long
def test_evaluate_agrees_with_a_plain_rollout_at_a_budget_of_a_thousandth():
    fast = load_scenario("fast", budget=0.001 + 1e-9)
    assert rollouts.disagreement(fast, DriftPlusPenalty(fast, 2), {}, slots=60_000) is None


@pytest.mark.long
@pytest.mark.slow
@given(st.integers(0, 2**32))
@settings(max_examples=3)
def test_the_window_and_the_leaps_agree_with_the_whole_chain(seed):
    link = rollouts.random_link(np.random.default_rng(seed), 1.0).replace(budget=0.05)
    agent = DriftPlusPenalty(link, 150 / (DriftPlusPenalty(link, 1).queue_bound - 1 or 1))
    costs = []
    for most_states in (math.inf, 0):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(queue_rule, "_WHOLE_CHAIN", most_states)
            costs.append(rule_of(agent).exact_averages().means["cost"])
    found = simulate(rule_of(agent), None, 0)
    assert costs[1] == approx(costs[0], rel=1e-9)
    assert (
        found.doubt
        or abs(found.means["cost"] - costs[0]) <= np.ptp(found.intervals["cost"]) + 1e-12
    )


@pytest.mark.parametrize(("money", "energy"), [(1e-12, 1e12), (1e12, 1e-12), (2.0**-30, 1.0)])
@pytest.mark.parametrize("budget", [0.1, 0.1 + np.pi * 1e-7])
def test_a_queue_agent_scores_alike_in_any_units(money, energy, budget):
    def scores(money, energy):
        slow = load_scenario("slow")
        link = goal_env.Scenario(
            slow.transition, slow.cost * money, budget=budget * energy, sample_cost=energy
        )
        report = evaluate(DriftPlusPenalty(link, 2 * energy**2 / money), link, steps=3000)
        assert report.settled and report.feasible
        return report.cost / money, report.resource / energy, report.gap, report.exact

    assert scores(money, energy) == approx(scores(1.0, 1.0), rel=1e-6)

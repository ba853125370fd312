"""Agents on links whose receivers pull or guess: their scores against real rollouts."""

import gymnasium
import numpy as np
import pytest
from link_agents import AGENTS
from pytest import approx
from truth_receivers import KINDS

from goal_env import (
    Battery,
    InputError,
    Network,
    RecordRegret,
    Scenario,
    baselines,
    evaluate,
    load_scenario,
    solve,
)

PULLED = load_scenario("weather", mode="pull", receiver="guess")
QUICK = Scenario(  # It mixes quickly, so has few ages.
    [[0.6, 0.3, 0.1], [0.2, 0.6, 0.2], [0.3, 0.3, 0.4]],
    [[0, 1, 2], [2, 0, 1], [4, 2, 0]],
    budget=0.25,
)
WATCHERS = ("on-mismatch", "on-change")
ALL = AGENTS | {"age-threshold": lambda s: baselines.AgeThreshold(s, seed=1)}


def assert_rollouts_agree(agent, report, env, slots=500):
    seen, rows = RecordRegret(env).reset(seed=0)[0], []
    keys = ("actuation_cost", "cost", "reconstruction_error", "regret")
    for _ in range(slots):
        seen, *_, info = env.step(agent.predict(seen)[0])
        rows.append([info[key] for key in keys])
    runs = np.mean(rows[slots // 3 :], axis=0)
    expected = [report.cost, report.resource, report.reconstruction_error, report.lost_to_actions]
    noise = 4.5 * runs.std(axis=1) / np.sqrt(runs.shape[1])
    assert (np.abs(runs.mean(axis=1) - expected) <= noise + 2e-3).all()


@pytest.mark.parametrize("name", ALL)
@pytest.mark.parametrize(("mode", "receiver"), KINDS)
def test_exact_scores_agree_with_the_environment(mode, receiver, name):
    s = QUICK.replace(mode=mode, receiver=receiver, delay=int(receiver == "guess"))
    s = s.replace(battery=Battery(2, 0.4)) if receiver == "hold" else s
    if mode == "pull" and name in WATCHERS:
        with pytest.raises(InputError, match="sees the source"):
            ALL[name](s)
        return
    report = evaluate(agent := ALL[name](s), s)
    assert report.exact
    if name == "value-iteration":
        assert report.gap == approx(0, abs=1e-7)
    assert_rollouts_agree(agent, report, gymnasium.make_vec("RemoteActuation-v0", 256, scenario=s))


@pytest.mark.parametrize("name", ["LPIndex", "Whittle", "Myopic", "MaxAge", "RoundRobin"])
def test_schedulers_agree_with_the_environment(name):
    pair = {"transition": [[0.8, 0.2], [0.4, 0.6]], "cost": [[0, 1], [4, 0]]}
    aged = pair | {"age": {"kind": "information", "cap": 4}}
    network = Network([pair | {"mode": "pull"}, aged, pair | {"mode": "pull", "receiver": "guess"}])
    report = evaluate(agent := getattr(baselines, name)(network), network)
    assert report.exact and report.gap > -1e-9
    env = gymnasium.make_vec("RemoteActuationNetwork-v0", 256, network=network)
    assert_rollouts_agree(agent, report, env)


def test_a_senders_agent_is_refused_on_a_pulled_link_and_reads_a_guessers_estimate():
    agent, guessing = baselines.OnMismatch("weather"), PULLED.replace(mode="push")
    with pytest.raises(InputError, match="pulls"):
        evaluate(agent, PULLED)
    expected = evaluate(lambda seen: seen["source"] != seen["estimate"], guessing).cost
    assert evaluate(agent, guessing).cost == approx(expected)
    assert evaluate(1 - np.eye(5), guessing).cost == approx(expected)


@pytest.mark.slow
def test_a_simulated_score_agrees_with_the_exact_one():
    exact = evaluate(baselines.Periodic(PULLED), PULLED)

    class Clock:
        slot = 0

        def predict(self, seen, **_):
            assert "source" not in seen
            self.slot += 1
            return np.full(np.shape(seen["sample"]), self.slot % 5 == 0, int), None

    found = evaluate(Clock(), PULLED, steps=1500)
    assert not found.exact and found.cost == approx(exact.cost, rel=0.01)
    assert found.lost_to_actions == approx(exact.lost_to_actions, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("delay", [0, 1])
@pytest.mark.parametrize(("mode", "receiver"), KINDS)
@pytest.mark.sampled(3)
def test_model_based_learns_the_source(mode, receiver, delay):
    s = load_scenario("slow", mode=mode, receiver=receiver, delay=delay)
    agent = baselines.ModelBased(s, steps=50_000)
    assert agent.estimate.transition == approx(s.transition, abs=0.05)
    report = evaluate(agent, s, steps=3000)
    assert report.feasible and report.gap < 0.02


@pytest.mark.slow
def test_model_based_learns_a_pulled_network():
    network = Network([load_scenario("slow", mode="pull"), PULLED])
    assert evaluate(baselines.ModelBased(network, steps=30_000), network).gap < 0.02


@pytest.mark.slow
def test_q_learning_beats_pulling_at_random():
    s = load_scenario("slow", mode="pull")
    report = evaluate(baselines.QLearning(s, steps=300_000), s, steps=3000)
    assert report.feasible and report.gap < evaluate(baselines.RandomSampling(s), s).gap / 2


@pytest.mark.parametrize("receiver", ["hold", "guess"])
def test_a_pullers_optimum_keeps_a_small_budget_in_runs_of_ordinary_length(receiver):
    s = QUICK.replace(mode="pull", receiver=receiver, budget=0.05)
    agent = baselines.TablePolicy(s, solve(s).policy, seed=0)
    env = gymnasium.make_vec("RemoteActuation-v0", 1024, scenario=s)
    assert_rollouts_agree(agent, evaluate(agent, s), env)

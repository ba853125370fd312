import gymnasium
import numpy as np
import pytest
import truth
from agreement import FIGURES
from cases import CASES, each_case, scenario_of, scenarios
from hypothesis import given, settings
from link_agents import AGENTS
from pytest import approx

import goal_env
from goal_env import ConvergenceError, InputError, baselines, evaluate
from goal_env.baselines import (
    DriftPlusPenalty,
    LookaheadDPP,
    OnChange,
    OnMismatch,
    Periodic,
    RandomSampling,
    ValueIteration,
)

ID = "RemoteActuation-v0"
SLOW = goal_env.load_scenario("slow", budget=0.1)


@each_case(lambda case: "frozen" not in case["name"])  # which takes it a million sweeps
def test_value_iteration_finds_the_optimum(name):
    s, known = scenario_of(name), CASES[name]["optimum"]
    agent = ValueIteration(s)
    report = evaluate(agent, s)
    assert report.feasible and report.cost == approx(known["cost"], abs=1e-6)
    assert agent.lambda_minus <= agent.lambda_plus and 0 <= agent.eta <= 1
    if "ring" not in name and s.budget:  # at a corner, a range of multipliers is optimal
        assert agent.lambda_plus == approx(known["multiplier"], abs=1e-3)


@pytest.mark.slow
@settings(max_examples=15)
@given(scenarios(4))
def test_value_iteration_agrees_with_the_linear_program(s):
    report = evaluate(ValueIteration(s), s)
    assert report.feasible and report.cost == approx(truth.optimal_cost(s), abs=1e-6)


def test_value_iteration_is_its_own(monkeypatch):
    monkeypatch.delattr("goal_env._mdp.iteration.PolicyIteration.optimise")
    assert ValueIteration(SLOW).lambda_minus == approx(11.4644, abs=1e-3)


def test_the_printed_discounted_iteration_is_short_sighted():
    s = goal_env.load_scenario("fast", success_prob=0.1)
    gaps = [evaluate(ValueIteration(s, discount=d), s).gap for d in (0.5, 0.995)]
    assert gaps[0] > 0.1 and gaps[1] == approx(0, abs=1e-9)


def test_value_iteration_never_stops_silently():
    with pytest.raises(ConvergenceError, match="max_sweeps"):
        ValueIteration(SLOW, max_sweeps=5)


@each_case(lambda case: "dpp_weight_100" in case)
@pytest.mark.sampled(2)
def test_reference_figures(name):
    s, case = scenario_of(name), CASES[name]
    for agent, key, within in (
        (OnMismatch(s), "on_mismatch", {"abs": 1e-5}),
        (DriftPlusPenalty(s), "dpp_weight_100", {"rel": 1e-3, "abs": 1e-6}),
    ):
        report = evaluate(agent, s)
        assert report.exact
        assert {key: getattr(report, key) for key in FIGURES} == approx(case[key], **within)


@pytest.mark.slow
@each_case(lambda case: " p=" in case["name"])
@pytest.mark.sampled(3)
def test_lookahead_stays_near_the_optimum(name):
    s = scenario_of(name)
    report = evaluate(LookaheadDPP(s), s)
    assert report.feasible and report.cost == approx(CASES[name]["optimum"]["cost"], rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["slow budget=0.1", "no delay", "split optimum"])
@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.sampled(3)
def test_rollouts_agree_with_evaluate(name, case):
    s, copies = scenario_of(case), 400
    agent, infos = AGENTS[name](s), []
    env = gymnasium.make_vec(ID, copies, scenario=s, max_episode_steps=-1)
    observations, _ = env.reset(seed=0)
    for _ in range(3000):
        observations, _, _, _, info = env.step(agent.predict(observations)[0])
        infos.append([info["actuation_cost"], info["cost"], info["reconstruction_error"]])
    runs, report = np.mean(infos[1000:], axis=0), evaluate(agent, s)
    error = np.abs(runs.mean(axis=1) - [getattr(report, key) for key in FIGURES])
    assert (error <= 4 * runs.std(axis=1) / copies**0.5 + 1e-9).all()


@pytest.mark.parametrize("name", AGENTS)
def test_an_agent_acts_alike_on_any_encoding_and_after_reseeding(name):
    agent, runs = AGENTS[name](SLOW), []
    for observation in ("dict", "one_hot", "triple"):
        env = gymnasium.make(ID, scenario=SLOW, observation=observation)
        seen, actions = env.reset(seed=3)[0], []
        agent.reset(seed=3)
        for _ in range(300):
            actions.append(agent.predict(seen)[0])
            seen = env.step(actions[-1])[0]
        runs.append(np.array(actions).tolist())
    assert runs[0] == runs[1] == runs[2] and 0 < sum(runs[0]) < 300


def test_dpp_follows_the_printed_rule():
    s = SLOW.replace(sample_cost=2.0, budget=0.25)
    env, agent, step = gymnasium.make(ID, scenario=s), DriftPlusPenalty(s, 3), s.transition @ s.cost
    seen, queue = env.reset(seed=0)[0], 0.0
    for _ in range(1000):
        i, j = seen["source"], seen["estimate"]
        send = 3 * 0.8 * (step[i, j] - step[i, i]) > queue * 2.0 + 1e-6
        assert agent.predict(seen)[0] == send
        seen, queue = env.step(int(send))[0], max(queue - 0.25, 0) + 2.0 * send


@pytest.mark.parametrize("kind", [DriftPlusPenalty, LookaheadDPP])
def test_every_run_is_bounded_even_if_the_estimate_never_mends(kind):
    agent, worst = kind(SLOW, weight=2), np.array([0, 2, 0.0])
    spent = np.cumsum([agent.predict(worst)[0] for _ in range(3000)])
    assert spent[-1] > 300 and (spent <= 0.1 * np.arange(1, 3001) + agent.queue_bound).all()


def test_episode_start_clears_one_row():
    agent, batch = Periodic(SLOW, period=2), np.zeros((2, 3))
    agent.predict(batch)
    assert agent.predict(batch, episode_start=[True, False])[0].tolist() == [0, 1]


@pytest.mark.parametrize("name", AGENTS)
@pytest.mark.parametrize("changes", [{"budget": 0}, {"success_prob": 0}, {"budget": 3}])
def test_edge_settings(name, changes):
    s = SLOW.replace(**changes)
    report = evaluate(AGENTS[name](s), s, steps=3000)
    assert report.feasible or name.startswith("on-")
    assert report.gap > -1e-9 or not report.feasible


def test_yardsticks_spend_the_budget():
    s = SLOW.replace(budget=0.3)
    assert evaluate(Periodic(s), s).resource == approx(1 / 4)
    assert evaluate(RandomSampling(s), s).resource == approx(0.3)
    assert evaluate(OnChange(s), s).resource == approx(0.2)


def test_bad_input():
    with pytest.raises(InputError, match="weight"):
        DriftPlusPenalty(SLOW, weight=0)
    with pytest.raises(InputError, match="no observation"):
        baselines.OnMismatch(SLOW).predict(np.zeros(7))

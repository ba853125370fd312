"""What is special to a link with an age, a channel with memory, or a battery."""

import pickle
import tracemalloc

import gymnasium
import numpy as np
import pytest
import truth_parts
from agreement import FIGURES, assert_rollouts_agree
from hypothesis import given, settings
from hypothesis import strategies as st
from known_links import ALL, BURSTY, LINKS, each_link, link, links
from link_agents import AGENTS
from pytest import approx

import goal_env
from goal_env import Age, Battery, Channel, InputError, Scenario, evaluate, frontier, solve
from goal_env.baselines import AgeThreshold, DriftPlusPenalty, TablePolicy, ValueIteration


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


@pytest.mark.slow
@each_link
@pytest.mark.sampled(2)
def test_known_simple_rules(name):
    s = link(name)
    by_age = s.age is not None and s.age.kind == "information"
    report = evaluate(lambda o: o["age"] >= 3 if by_age else o["source"] != o["estimate"], s)
    assert report.exact
    assert {"cost": report.cost, "resource": report.resource} == approx(
        LINKS[name]["simple_rule"], rel=1e-5
    )


@given(links, st.integers(0, 2**32), st.sampled_from([0.0, 0.2, 0.6, 1.0]))
def test_tables_match_the_whole_chain(arguments, seed, share):
    s, rng = Scenario(**arguments), np.random.default_rng(seed)
    shape = s._space.shape
    table = rng.choice([0.3, 1.0], shape) * (rng.random(shape) < share)
    report = evaluate(table, s)
    known = truth_parts.Chain(arguments).averages(table)
    assert [getattr(report, key) for key in FIGURES] == approx(known, abs=1e-7)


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


def test_dpp_weighs_the_saving_in_the_next_charge():
    arguments = LINKS["all three"]["scenario"]
    chain, agent = truth_parts.Chain(arguments), DriftPlusPenalty(ALL, 2)
    thresholds = agent._rule.threshold[tuple(np.array(chain.states).T)]
    assert thresholds == approx(2 * (chain.cost[0] - chain.cost[1]), abs=1e-6)


ID = "RemoteActuation-v0"


def test_policies_meet_the_same_source_channel_and_harvest():
    s, runs = ALL.replace(battery=Battery(500, 0.3)), []
    for actions in ([0] * 200, [1, 0] * 100):
        env = gymnasium.make(ID, scenario=s)
        seen = env.reset(seed=4, options={"battery": 200, "age": 3, "channel": 1})[0]
        assert (seen["battery"], seen["age"], seen["channel"]) == (200, 3, 1)
        steps = [env.step(action)[0] for action in actions]
        harvested = np.array([seen["battery"] for seen in steps]) + np.cumsum(actions)
        runs.append([[(seen["source"], seen["channel"]) for seen in steps], harvested.tolist()])
    assert runs[0] == runs[1]
    with pytest.raises(InputError, match="reset option 'age'"):
        gymnasium.make(ID).reset(options={"age": 1})


def test_rendering():
    text, picture = (gymnasium.make(ID, scenario=ALL, render_mode=m) for m in ("ansi", "rgb_array"))
    for env in (text, picture):
        env.reset(seed=0)
        env.step(1)
    assert text.render().split()[3:6] == ["age", "channel", "battery"]
    assert picture.render().shape == (550, 640, 3)


@given(links, st.sampled_from(["toml", "json"]))
def test_files_and_pickles_round_trip(tmp_path, arguments, suffix):
    s = Scenario(**arguments)
    goal_env.save_scenario(s, path := tmp_path / f"s.{suffix}")
    assert goal_env.load_scenario(path) == s == pickle.loads(pickle.dumps(s))
    assert s != s.replace(age=None, channel=None, success_prob=0.8, battery=None)
    assert "format_version" in (head := path.read_text()[:25]) and "2" in head


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_learners_improve(cli, algorithm):
    goal_env.save_scenario(ALL, "all.toml")
    from goal_env.agents import load_run, save_run, train

    save_run(train(algorithm, ALL, steps=60_000), "run")
    row, chance = cli.json("evaluate", "run"), evaluate(AGENTS["random"](ALL), ALL)
    assert load_run("run").scenario == ALL and row["feasible"] and row["gap"] < chance.gap / 4

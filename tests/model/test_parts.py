"""Links with an age, a channel with memory, or a battery."""

import json
import pickle
import tracemalloc
from pathlib import Path

import fingerprints
import gymnasium
import numpy as np
import pytest
import truth_parts
from cases import DATA
from gymnasium.utils.env_checker import check_env
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from test_baselines import AGENTS, FIGURES
from test_vector import assert_same

import goal_env
from goal_env import Age, Battery, Channel, InputError, Scenario, evaluate, frontier, plots, solve
from goal_env.baselines import AgeThreshold, DriftPlusPenalty, TablePolicy, ValueIteration

ID = "RemoteActuation-v0"
LINKS = {case["name"]: case for case in json.loads((DATA / "links.json").read_text())}
ALL = Scenario(**LINKS["all three"]["scenario"])
BURSTY = {"transition": [[0.9, 0.1], [0.2, 0.8]], "success_prob": [0.95, 0.2]}
each_link = pytest.mark.parametrize("name", LINKS)
each_encoding = pytest.mark.parametrize("observation", ["dict", "one_hot", "triple", "discrete"])
links = st.integers(10**6, 2**32).map(truth_parts.random_link)


def link(name):
    return Scenario(**LINKS[name]["scenario"])


def assert_rollouts_agree(agent, s, known, copies=300, slots=2400):
    env = gymnasium.make_vec(ID, copies, scenario=s, max_episode_steps=-1, multiplier=0)
    seen, infos = env.reset(seed=0)[0], []
    for _ in range(slots):
        seen, _, _, _, info = env.step(agent.predict(seen)[0])
        infos.append([info["actuation_cost"], info["cost"], info["reconstruction_error"]])
    runs = np.mean(infos[slots // 3 :], axis=0)[: len(known)]
    assert (abs(runs.mean(axis=1) - known) <= 4 * runs.std(axis=1) / copies**0.5 + 1e-4).all()


def test_a_plain_link_is_as_in_release_1():
    assert fingerprints.fingerprints() == json.loads((DATA / "release-1.json").read_text())


@each_link
def test_known_optima(name):
    s, known = link(name), LINKS[name]["optimum"]
    best = solve(s)
    report = evaluate(best.policy, s)
    assert [best.cost, best.lower_bound, report.cost] == approx([known] * 3, rel=1e-7)
    assert report.exact and report.feasible and best.policy.shape[:2] == s.cost.shape
    assert_rollouts_agree(TablePolicy(s, best.policy, seed=0), s, [known, best.resource])


@each_link
def test_known_simple_rules(name):
    s = link(name)
    by_age = s.age is not None and s.age.kind == "information"
    report = evaluate(lambda o: o["age"] >= 3 if by_age else o["source"] != o["estimate"], s)
    assert report.exact
    assert {"cost": report.cost, "resource": report.resource} == approx(
        LINKS[name]["simple_rule"], rel=1e-5
    )


@given(links)
def test_the_optimum_and_the_frontier_agree_with_the_linear_program(arguments):
    s, known = Scenario(**arguments), truth_parts.Chain(arguments).optimal_cost()
    best = solve(s)
    found = [best.cost, best.lower_bound, evaluate(best.policy, s).cost]
    assert [*found, frontier(s).cost_at(s.budget)] == approx([known] * 4, abs=1e-7, rel=1e-7)


@given(links, st.integers(0, 2**32), st.sampled_from([0.0, 0.2, 0.6, 1.0]))
def test_tables_match_the_whole_chain(arguments, seed, share):
    s, rng = Scenario(**arguments), np.random.default_rng(seed)
    shape = s._space.shape
    table = rng.choice([0.3, 1.0], shape) * (rng.random(shape) < share)
    report = evaluate(table, s)
    known = truth_parts.Chain(arguments).averages(table)
    assert [getattr(report, key) for key in FIGURES] == approx(known, abs=1e-7)


@settings(max_examples=25)
@given(links)
def test_each_step_is_one_that_the_model_allows(arguments):
    env = gymnasium.make(ID, scenario=arguments, multiplier=1.0)
    absent = {"age": 0, "channel": 0, "battery": 1}

    def state(seen):
        return tuple(int((absent | seen)[key]) for key in ("source", "estimate", *absent))

    chain, before = truth_parts.Chain(arguments), state(env.reset(seed=0)[0])
    assert chain.start[chain.states.index(before)] > 0
    for action in np.random.default_rng(0).integers(0, 2, 150):
        seen, _, _, _, info = env.step(action)
        found = state(seen), info["actuation_cost"], info["reconstruction_error"]
        assert found in [way[1:] for way in truth_parts.outcomes(arguments, before, action)]
        assert info["cost"] == action * (before[4] > 0) * arguments["sample_cost"]
        before = found[0]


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


@settings(max_examples=25)
@given(links.filter(lambda arguments: "age" in arguments))
def test_the_age_threshold_keeps_any_budget(arguments):
    assert evaluate(AgeThreshold(arguments), arguments).feasible


@pytest.mark.parametrize("name", ["all three", "Ceran", "battery and budget", "penalty by pair"])
def test_value_iteration(name):
    report = evaluate(ValueIteration(link(name)), link(name))
    assert report.feasible and report.cost == approx(LINKS[name]["optimum"], rel=1e-6)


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


def test_the_queues_price_tops_out_at_silence_over_the_budget():
    arguments = LINKS["consecutive, delay 1"]["scenario"]
    silence = truth_parts.Chain(arguments | {"budget": 0}).optimal_cost()
    env = gymnasium.make(ID, scenario=arguments)
    env.reset(options={"queue": 100})
    assert env.step(0)[4]["multiplier"] == approx(silence / arguments["budget"])


@each_encoding
@pytest.mark.parametrize("name", ["all three", "Gilbert-Elliott", "battery alone"])
@pytest.mark.filterwarnings("error:.*WARN")
def test_both_environments_in_every_encoding(name, observation):
    from stable_baselines3.common.env_checker import check_env as check_for_training

    s = link(name)
    shared = {"scenario": s, "observation": observation, "max_episode_steps": 30}
    check_env(gymnasium.make(ID, **shared).unwrapped, skip_render_check=True)
    check_for_training(gymnasium.make(ID, **shared))
    ours, theirs = gymnasium.make_vec(ID, 5, **shared), gymnasium.make_vec(ID, 5, "sync", **shared)
    by_dict = gymnasium.make_vec(ID, 5, **shared | {"observation": "dict"})
    agent, twin = (TablePolicy(s, solve(s).policy, seed=0) for _ in range(2))
    seen, plain = ours.reset(seed=1)[0], by_dict.reset(seed=1)[0]
    assert_same(seen, theirs.reset(seed=1)[0])
    for _ in range(100):
        assert_same(actions := agent.predict(seen)[0], twin.predict(plain)[0])
        assert_same(step := ours.step(actions), theirs.step(actions))
        seen, plain = step[0], by_dict.step(actions)[0]
        assert seen in ours.observation_space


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
    assert s != s.replace(age=None, channel=None, battery=None)
    assert "format_version" in (head := path.read_text()[:25]) and "2" in head


def test_a_plain_link_is_still_written_as_format_1(tmp_path):
    goal_env.save_scenario("weather", tmp_path / "s.toml")
    assert (tmp_path / "s.toml").read_text() == (DATA / "format-1" / "scenario.toml").read_text()


def test_a_penalty_may_be_a_function():
    assert Age("incorrect", 3, lambda age: age**3) == Age("incorrect", 3, [0, 1, 8, 27])


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"age": "incorrect"}, r"age must be goal_env.Age\(kind, cap"),
        ({"age": {"kind": "incorect", "cap": 5}}, "age.kind.*did you mean 'incorrect'"),
        ({"age": {"kind": "incorrect"}}, "age.cap is missing"),
        ({"age": {"kind": "incorrect", "cap": 0}}, "age.cap"),
        ({"age": {"kind": "incorrect", "caps": 5}}, "key of age 'caps'"),
        ({"age": {"kind": "incorrect", "cap": 2, "penalty": [0, 1]}}, "age.penalty needs"),
        ({"age": {"kind": "incorrect", "cap": 1, "penalty": [0, np.nan]}}, "age.penalty.*finite"),
        ({"age": {"kind": "incorrect", "cap": 1, "penalty": [0, -1]}}, "age.penalty.*negative"),
        ({"age": {"kind": "incorrect", "cap": 1, "penalty": lambda a: 1 / a}}, "fails at age 0"),
        ({"age": Age("incorrect", 1, np.ones((3, 3, 2)))}, r"age.penalty.*\(4, 4, 2\)"),
        ({"channel": BURSTY, "success_prob": 0.8}, "place of success_prob"),
        ({"channel": BURSTY | {"transition": [[0, 1], [1, 0]]}}, "channel.transition.*period 2"),
        ({"channel": BURSTY | {"transition": np.eye(2)}}, "channel.transition is reducible"),
        ({"channel": BURSTY | {"success_prob": 0.5}}, "channel.success_prob needs"),
        ({"channel": BURSTY | {"success_prob": [0.5, 2]}}, "channel.success_prob must"),
        ({"channel": BURSTY | {"known": "next"}}, "channel.known"),
        ({"battery": {"capacity": 1.5, "harvest_prob": 0.1}}, "battery.capacity"),
        ({"battery": {"capacity": 1, "harvest_prob": 0}}, "battery.harvest_prob"),
    ],
)
def test_bad_parts(changes, cause):
    with pytest.raises(InputError, match=cause):
        goal_env.load_scenario("slow", **changes)


@pytest.mark.parametrize("use", [solve, frontier, DriftPlusPenalty, lambda s: evaluate(abs, s)])
@pytest.mark.parametrize("part", [{"age": Age("incorrect", 10**6)}, {"battery": Battery(10**5, 1)}])
def test_past_the_size_limit_no_memory_is_taken(use, part):
    tracemalloc.start()
    with pytest.raises(InputError, match=r"too large.*500,000"):
        use(goal_env.load_scenario("slow", **part))
    assert tracemalloc.get_traced_memory()[1] < 2**20
    tracemalloc.stop()


def test_over_200_000_states_are_solved():
    s = link("incorrect, delay 1").replace(age=Age("incorrect", 13_000))
    assert solve(s).cost == approx(LINKS["incorrect, delay 1"]["optimum"], rel=1e-7)


def test_a_channel_that_never_delivers():
    s = ALL.replace(channel=Channel(BURSTY["transition"], [0, 0]))
    arguments = LINKS["all three"]["scenario"] | {"channel": BURSTY | {"success_prob": [0, 0]}}
    silence = np.zeros(solve(ALL).policy.shape)
    assert solve(s).cost == approx(truth_parts.Chain(arguments).averages(silence)[0])


def test_flags_give_and_change_parts(cli):
    flags = ["--age", "incorrect", "--age-cap", 10, "--battery", 2, "--harvest-prob", 0.15]
    flags += ["--channel", "0.9,0.1;0.2,0.8", "--channel-success-prob", "0.95,0.2"]
    found = cli.json("solve", "--budget", 0.1, *flags)
    assert found["cost"] == approx(LINKS["all three"]["optimum"])
    assert f"{found['share_at_cap']:.2%} of slots are at the age's cap" in cli.err
    assert evaluate(found["policy"], ALL).gap == approx(0, abs=1e-9)
    goal_env.save_scenario(ALL, "all.toml")
    words = ("solve", "all.toml", "--age-cap", 30, "--channel", "none", "--battery", "none")
    words += ("--success-prob", 0.8)
    assert cli.json(*words)["cost"] == approx(LINKS["incorrect, delay 1"]["optimum"])
    assert cli.err == ""
    assert "also needs --age-cap" in cli.refuses("solve", "--age", "incorrect")
    assert "place of success_prob" in cli.refuses("solve", "all.toml", "--success-prob", 0.5)
    assert "needs a scenario with an age" in cli.refuses("benchmark", "--agents", "age-threshold")


def test_solve_prints_only_the_states_that_are_reached(cli):
    goal_env.save_scenario(link("Ceran").replace(success_prob=1, budget=0.25), "s.toml")
    assert "1-3: 0   4: 1\n" in cli("solve", "s.toml")


def test_a_sweep_resumes_and_keeps_its_parts_apart(cli):
    goal_env.save_scenario(ALL, "all.toml")
    words = ("benchmark", "all.toml", "slow", "--agents", "age-threshold", "random", "--out", "out")
    rows = cli.json(*words, "--plot", "agents.png")
    assert [(row["agent"], "age" in row) for row in rows] == [
        ("age-threshold", True),
        ("random", True),
        ("random", False),
    ]
    assert "battery: capacity 2" in cli(*words) and "3 of 3 runs are already" in cli.err
    assert "incorrect, cap 10" in Path("out/results.csv").read_text()
    assert "other settings" in cli.refuses(*words, "--age", "incorrect", "--age-cap", 11)


def test_replay_of_a_markov_trace_agrees_with_the_model(cli):
    env = gymnasium.make(ID, max_episode_steps=-1)
    env.reset(seed=0)
    Path("t.csv").write_text("x\n" + "".join(f"{env.step(0)[0]['source']}\n" for _ in range(10**5)))
    goal_env.save_scenario(ALL, "all.toml")
    agents = ("--agents", "age-threshold", "periodic", "on-change")
    for row in cli.json("replay", "all.toml", "t.csv", "--column", "x", *agents):
        assert [row[k] for k in FIGURES] == approx([row[f"predicted_{k}"] for k in FIGURES], 0.06)


def test_the_plot_of_starting_ages(cli):
    agent = AgeThreshold(s := link("incorrect, delay 1"))
    ages = plots.plot_ages(agent, s).images[0].get_array()
    assert set(ages[~np.eye(4, dtype=bool)].tolist()) == {
        agent.threshold - (agent.probability >= 0.5)
    }
    goal_env.save_scenario(link("battery of 2"), "s.toml")
    cli("solve", "s.toml", "--plot", "s.png")
    assert Path("s.png").stat().st_size > 10_000


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_learners_improve(cli, algorithm):
    goal_env.save_scenario(ALL, "all.toml")
    from goal_env.agents import load_run, save_run, train

    save_run(train(algorithm, ALL, steps=200_000), "run")
    row, chance = cli.json("evaluate", "run"), evaluate(AGENTS["random"](ALL), ALL)
    assert load_run("run").scenario == ALL and row["feasible"] and row["gap"] < chance.gap / 4

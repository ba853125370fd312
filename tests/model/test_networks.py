"""Many links on a few channels."""

import copy
import json
import pickle
import shutil
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import truth_networks
import truth_parts
from cases import CASES, DATA
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from test_baselines import FIGURES
from test_vector import assert_same

import goal_env
from goal_env import Age, InputError, Network, Scenario, evaluate, load_network, relax, solve
from goal_env.baselines import LPIndex, MaxAge, Myopic, RandomScheduling, RoundRobin, Whittle

ID = "RemoteActuationNetwork-v0"
KNOWN = {case["name"]: case for case in json.loads((DATA / "networks.json").read_text())}
NETWORKS = {name: Network(**case["network"]) for name, case in KNOWN.items()}
UNLIKE, THREE = NETWORKS["unlike links"], NETWORKS["three slow"]
AGENTS = [LPIndex, Whittle, Myopic, MaxAge, RoundRobin, RandomScheduling]
networks = st.integers(0, 2**32).map(truth_networks.random_network)
pytestmark = pytest.mark.filterwarnings("ignore:.*not indexable")


def rollout(agent, network, copies=200, slots=1500, **arguments):
    """For each figure, its mean in each copy; and the most packets in any slot."""
    env = gymnasium.make_vec(ID, copies, network=network, max_episode_steps=-1, **arguments)
    seen, infos, busiest = env.reset(seed=0)[0], [], 0
    for _ in range(slots):
        actions = agent.predict(seen)[0]
        seen, _, _, _, info = env.step(actions)
        busiest = max(busiest, np.reshape(actions > 0, (copies, -1)).sum(axis=1).max())
        infos.append([info["actuation_cost"], info["cost"], info["reconstruction_error"]])
    return np.mean(infos[slots // 3 :], axis=0), busiest


def assert_agrees(runs, report):
    margins = [np.ptp(getattr(report, f"{key}_interval") or 0) for key in FIGURES]
    error = abs(runs.mean(axis=1) - [getattr(report, key) for key in FIGURES])
    assert (error <= 4 * runs.std(axis=1) / runs.shape[1] ** 0.5 + margins + 2e-3).all()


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


@pytest.mark.parametrize(
    ("network", "within"),
    [
        (NETWORKS["thousand"], 0.005),
        (NETWORKS["thousand, with a budget"], 0.005),
        (Network([CASES["split optimum"]["scenario"]], [1000], 50), 0.01),
    ],
)
def test_the_index_approaches_the_bound(network, within):
    report = evaluate(LPIndex(network), network, steps=3000)
    assert report.optimum_is_bound and not report.exact and "from a bound" in repr(report)
    assert -0.002 < report.gap < within and report.resource < 1.002 * (network.budget or 100)


@pytest.mark.parametrize("kind", AGENTS)
@pytest.mark.parametrize(
    "network", [UNLIKE, UNLIKE.replace(budget=None, channels=2), THREE.replace(budget=0.25)]
)
def test_reference_agents_keep_the_limits_and_act_as_they_are_scored(kind, network):
    agent = kind(network, **{"weight": 5} if kind is Myopic else {})
    report = evaluate(agent, network, steps=4500)
    runs, busiest = rollout(agent, network, 100, 4500, observation="features")
    assert report.feasible and busiest <= network.channels and report.gap > -0.01
    assert runs[1].mean() <= 1.02 * (network.budget or np.inf)
    assert_agrees(runs, report)


@pytest.mark.parametrize("kind", AGENTS)
def test_a_budget_of_nothing(kind):
    network = UNLIKE.replace(budget=0)
    assert evaluate(kind(network), network, steps=300).resource == 0


@pytest.mark.filterwarnings("error::UserWarning")
def test_functions_give_actions_or_scores():
    known = evaluate(MaxAge(network := NETWORKS["Tripathi-Modiano, lossy"]), network)
    for policy in (lambda o: o["age"], lambda o: 1 + int(np.argmax(o["age"]))):
        assert evaluate(policy, network).cost == approx(known.cost) and known.exact
    assert evaluate(lambda o: o["age"] * 1.0, network.replace(budget=0.5)).exact
    rng = np.random.default_rng(0)
    drawn = evaluate(lambda o: 1 - rng.random(o["age"][:, :].shape), network, steps=3000)
    assert not drawn.exact
    assert drawn.cost == approx(evaluate(RandomScheduling(network), network).cost, rel=0.02)


@pytest.mark.parametrize("observation", ["dict", "features"])
@pytest.mark.parametrize("network", [UNLIKE, THREE.replace(channels=2)])
@pytest.mark.filterwarnings("ignore:.*unconventional shape")
def test_the_libraries_checks(network, observation):
    from stable_baselines3.common.env_checker import check_env as check_for_training

    env = gymnasium.make(ID, network=network, observation=observation)
    check_env(env.unwrapped)
    check_for_training(env)
    twin = gymnasium.make(type(env.spec).from_json(env.spec.to_json()))
    assert twin.unwrapped.network == network == pickle.loads(pickle.dumps(network))


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "shared",
    [
        {"network": UNLIKE},
        {"network": NETWORKS["ten"], "channels": 3, "observation": "features"},
        {"network": UNLIKE, "for_training": True},
    ],
)
def test_the_vector_environment_follows_the_scalar_one(shared, mode):
    shared = shared | {"max_episode_steps": 7}
    ours = gymnasium.make_vec(ID, 3, autoreset_mode=mode, **shared)
    theirs = gymnasium.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **shared)
    assert_same(ours.reset(seed=4), theirs.reset(seed=4))
    for _ in range(30):
        assert_same(step := ours.step(actions := ours.action_space.sample()), theirs.step(actions))
        if mode is AutoresetMode.DISABLED and step[3].any():
            assert_same(*(env.reset(options={"reset_mask": step[3]}) for env in (ours, theirs)))


@settings(max_examples=20)
@given(st.lists(st.integers(0, 2**32).map(truth_parts.random_link), min_size=2, max_size=30))
def test_each_links_step_is_one_that_its_model_allows(links):
    env = gymnasium.make(ID, network={"sources": links, "channels": 2, "budget": 1}, multiplier=3)
    env.action_space.seed(0)

    def states(seen):
        parts = [
            seen.get(key, [0] * len(links)) for key in ("source", "estimate", "age", "channel")
        ]
        energy = [seen["battery"][k] if "battery" in link else 1 for k, link in enumerate(links)]
        return list(zip(*parts, energy, strict=True))

    before = states(env.reset(seed=0)[0])
    for _ in range(40):
        seen, reward, _, _, info = env.step(scores := np.round(env.action_space.sample(), 1))
        senders = [k for k in np.argsort(-scores, kind="stable")[:2] if scores[k] > 0]
        for k, (link, after) in enumerate(zip(links, states(seen), strict=True)):
            ways = [way[1:3] for way in truth_parts.outcomes(link, before[k], k in senders)]
            assert (after, info["actuation_costs"][k]) in ways
        assert info["cost"] == sum(links[k]["sample_cost"] for k in senders if before[k][4])
        assert reward == approx(-info["actuation_costs"].sum() - 3 * (info["cost"] - 1))
        before = states(seen)


def test_reset_options_rendering_and_copies():
    env = gymnasium.make(ID, network={"sources": ["weather", "slow"]}, render_mode="ansi")
    seen, _ = env.reset(seed=0, options={"source": ["rain", 2], "estimate": [0, 1]})
    assert {key: value.tolist() for key, value in seen.items()} == {
        "source": [3, 2],
        "estimate": [0, 1],
    }
    twin = copy.deepcopy(env)
    assert_same(env.step(2), twin.step(2))
    assert "sun" in env.render() and "sent" in env.render().splitlines()[3]
    env = gymnasium.make(ID, network=UNLIKE, render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    env.step(1)
    assert first.shape == (400, 640, 3) and (first != env.render()).any()


@pytest.mark.parametrize(
    ("arguments", "action", "cause"),
    [
        ({}, 4, "1 to 3"),
        ({}, 0.5, "not 0.5"),
        ({}, [1, 0, 0], 'action="scores"'),
        ({"channels": 2}, [1, np.nan, 0], "source 1"),
        ({"channels": 2}, 1, "each of the 3 sources"),
        ({"channels": 2}, ["a", "b", "c"], "numbers"),
    ],
)
def test_bad_actions(arguments, action, cause):
    env = gymnasium.make(ID, disable_env_checker=True, **arguments)
    env.reset()
    with pytest.raises(InputError, match=cause):
        env.step(action)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"sources": []}, "sources must be a list"),
        ({"sources": "slow"}, "sources must be a list"),
        ({"sources": ["slow", "slwo"]}, r"sources\[1\].*did you mean 'slow'"),
        ({"sources": [{"transition": [[1]]}]}, r"sources\[0\].*'cost' is missing"),
        ({"sources": ["slow"], "counts": [1, 2]}, "counts must be a list"),
        ({"sources": ["slow"], "counts": [0]}, r"counts\[0\]"),
        ({"sources": ["slow"], "channels": 0}, "channels"),
        ({"sources": ["slow"], "budget": -1}, "budget"),
        ({"sources": ["slow"], "chanels": 1}, "did you mean 'channels'"),
        ({"sources": ["slow"], "format_version": 2}, "upgrade"),
        ({"sources": ["n.json"]}, r"sources\[0\].*is a network"),
        ({"channels": 1}, "'sources' is missing"),
    ],
)
def test_bad_networks(tmp_path, content, cause):
    (tmp_path / "n.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=rf"n\.json.*{cause}"):
        load_network(tmp_path / "n.json")


@pytest.mark.parametrize("suffix", ["toml", "json"])
@pytest.mark.parametrize("name", ["unlike links", "ten"])
def test_files_round_trip(tmp_path, name, suffix):
    goal_env.save_network(NETWORKS[name], path := tmp_path / f"n.{suffix}")
    assert (
        load_network(path) == NETWORKS[name]
        and load_network(path).sources == NETWORKS[name].sources
    )


def test_a_file_names_its_sources_beside_it(cli):
    goal_env.save_scenario("fast", "plant/fast.toml")
    Path("plant/n.toml").write_text('sources = ["slow", "fast.toml"]\nbudget = "1/5"')
    found = cli.json("solve", "plant/n.toml", "--plot", "n.png")
    assert found["cost"] == approx(KNOWN["slow and fast, with a budget"]["optimum"])
    assert not found["optimum_is_bound"] and "optimal cost  13.0483" in cli("solve", "plant/n.toml")
    assert cli.json("solve", "plant/n.toml", "--scale", 50)["optimum_is_bound"]
    assert "too large" in cli.err and "unknown" in cli("solve", "plant/n.toml", "--scale", 50)
    assert "--delay is for a link" in cli.refuses("solve", "plant/n.toml", "--delay", 0)
    assert "--channels is for a network" in cli.refuses("solve", "--channels", 2)
    assert "counts[0]" in cli.refuses("solve", "plant/n.toml", "--scale", 1.5)
    assert "single link" in cli.refuses("benchmark", "plant/n.toml", "--agents", "dpp")


def test_a_sweep_over_sizes_and_channels(cli):
    goal_env.save_network(THREE, "n.toml")
    words = ("benchmark", "n.toml", "--agents", "random", "round-robin", "--out", "out")
    rows = cli.json(*words, "--channels", "1,2", "--scale", 1, 10, "--plot", "sizes.pdf")
    cases = {(row["links"], row["channels"], row["optimum_is_bound"]) for row in rows}
    assert cases == {(3, 1, False), (3, 2, False), (30, 10, True), (30, 20, True)}
    assert cli(*words, "--channels", 1, 2, "--scale", 1, 10).count("gap from a bound") == 4
    assert "8 of 8 runs are already" in cli.err and Path("out/sizes.png").exists()
    assert Path("out/summary.md").read_text().count("(bound)") == 4


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_learners_share_weights_and_move_to_a_larger_network(cli, algorithm, monkeypatch):
    from goal_env.agents import load_run, resume, save_run, train

    with monkeypatch.context() as patch:
        patch.delattr("goal_env._solvers.search.FrontierSearch.optimise")
        model = train(algorithm, THREE, steps=100_000)
    save_run(model, "run")
    run, report = load_run("run"), evaluate(model, THREE)
    assert report.exact and report.gap < 0.06  # max-age is 13% above
    assert cli.json("evaluate", "run")["cost"] == report.cost and run.scenario == THREE
    larger = THREE.scaled(10)
    moved = evaluate(run.model, larger, steps=900)
    assert moved.optimum_is_bound and moved.gap < 0.1
    assert_agrees(rollout(Greedy(run.model), larger, 30, 600, observation="features")[0], moved)
    assert resume(run, steps=2000).num_timesteps >= 102_000
    with pytest.raises(InputError, match=r"sources\[1\] is none of the kinds"):
        evaluate(model, Network(["slow", "fast"]))


class Greedy:
    def __init__(self, model):
        self.predict = lambda seen: model.predict(seen, deterministic=True)


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_learners_with_several_channels_and_a_budget(algorithm):
    from goal_env.agents import train

    network = UNLIKE.replace(channels=2)
    first, second = (train(algorithm, network, steps=30_000, seed=1) for _ in range(2))
    assert (first.policy.parameters_to_vector() == second.policy.parameters_to_vector()).all()
    chance = evaluate(RandomScheduling(network), network)
    assert evaluate(first, network, steps=3000).gap < chance.gap / 2


def test_stock_ppo_is_the_control(cli):
    from stable_baselines3 import PPO

    for network in (THREE, THREE.replace(channels=2)):
        env = gymnasium.make(ID, network=network)
        model = PPO("MultiInputPolicy", env, n_steps=64, seed=0).learn(64)
        report = evaluate(model, network, deterministic=False, steps=600)
        assert_agrees(rollout(model, network, 100, 600)[0], report)


def test_the_train_command(cli):
    goal_env.save_network(THREE, "n.toml")
    trained = cli.json("train", "dqn", "n.toml", "--steps", 2000, "--out", "run", "--plot", "r.png")
    assert trained["links"] == 3 and Path("r.png").exists()
    shutil.copytree("run", "copy")
    assert cli.json("train", "--resume", "copy", "--steps", 500)["steps"] == 2500

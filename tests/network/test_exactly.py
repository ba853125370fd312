"""Networks in which exactly M sources act."""

import json

import gymnasium
import numpy as np
import pytest
import truth_budgets
from cases import DATA
from pytest import approx

import goal_env
from goal_env import InputError, Model, Network, baselines, evaluate, relax, solve

ACTS = np.array([0.0, 1.0])


def circulant():
    moves = [(np.eye(4) + np.roll(np.eye(4), step, axis=1)) / 2 for step in (-1, 1)]
    return Model.from_arrays(moves, np.outer([1, 0, 0, -1], [1, 1]), np.tile(ACTS, (4, 1)))


def restart():
    back, up = np.eye(5)[[0] * 5], np.eye(5)[[1, 2, 3, 4, 4]]
    cost = np.outer(-(0.9 ** np.arange(1, 6)), [1, 0])
    return Model.from_arrays([0.9 * up + 0.1 * back, back], cost, np.tile(ACTS, (5, 1)))


def arrays_of(model):
    return [x.toarray() for x in model.transition], model.cost, model.resource, model.allowed


@pytest.mark.parametrize("case", json.loads((DATA / "exactly.json").read_text()))
def test_the_reference_bounds_and_optima(case):
    arm = {"restart": restart, "circulant": circulant}[case["name"]]()
    network = Network([arm], [case["count"]], case["channels"], exactly=True)
    assert relax(network).cost == approx(case["bound"], abs=1e-6)
    assert relax(network, exactly=False).cost == approx(case["bound_if_at_most"], abs=1e-6)
    assert relax(network).channel_price < 0
    if "optimum" in case:
        best = solve(network)
        assert [best.cost, evaluate(best.policy, network).cost] == approx(
            [case["optimum"]] * 2, abs=1e-6
        )


@pytest.mark.parametrize("seed", range(16))
def test_random_networks_agree_with_linear_programs(seed):
    rng, arms = np.random.default_rng(seed), []
    for size, actions in rng.integers(2, 4, (2, 2)):
        spent = rng.integers(3, size=(size, actions)) * (np.arange(actions) > 0)
        moves = rng.dirichlet(np.full(size, 0.5), (actions, size))
        arms.append(Model.from_arrays(moves, rng.normal(size=(size, actions)), spent))
    channels = int(rng.integers(1, 4))
    shape = [1, 2], channels, [None, 0.5 * channels, 0.9 * channels][seed % 3]
    network, arrays = Network(arms, *shape, exactly=True), list(map(arrays_of, arms))
    for find, truth in (relax, truth_budgets.relaxed_cost), (solve, truth_budgets.joint_cost):
        if (known := truth(arrays, *shape, exactly=True)) is None:
            with pytest.raises(InputError, match="no policy keeps the budget"):
                find(network)
        else:
            assert find(network).cost == approx(known, abs=1e-7)


@pytest.mark.parametrize(
    "link", ["slow", "fast", goal_env.load_scenario("slow", age=goal_env.Age("incorrect", 3))]
)
def test_links_are_made_to_send_as_their_models_are(link):
    model = goal_env.load_scenario(link).to_model()
    links, models = (Network([x], [2], 1, exactly=True) for x in (link, model))
    known = truth_budgets.relaxed_cost([arrays_of(model)], [2], 1, None, exactly=True)
    assert relax(links).cost == approx(known) and solve(links).cost == approx(solve(models).cost)
    for agent in baselines.LPIndex, baselines.Whittle:
        one, two = (evaluate(agent(network), network) for network in (links, models))
        assert [one.cost, one.resource] == approx([two.cost, 1])


@pytest.mark.parametrize(
    ("form", "channels", "action", "acts"),
    [
        ("discrete", 1, 0, [1, 0, 0]),
        ("discrete", 1, 3, [0, 0, 1]),
        ("scores", 2, [-0.9, -0.2, -0.5], [0, 1, 1]),
        ("scores", 2, [0, 0, 0], [1, 1, 0]),
        ("choices", 2, [0, 0, 1], [1, 0, 1]),
        ("choices", 2, [1, 1, 1], [1, 1, 0]),
    ],
)
def test_the_environment_fills_the_channels(form, channels, action, acts):
    arm = Model(lambda state, action: [(1, 0, action, action)], [0], 2)
    network = Network([arm], [3], channels)
    env = gymnasium.make("RemoteActuationNetwork-v0", network=network, action=form, exactly=True)
    env.reset(seed=0)
    assert env.step(np.array(action))[4]["actuation_costs"].tolist() == acts


@pytest.mark.slow
@pytest.mark.parametrize(
    "agent", ["LPIndex", "Whittle", "Myopic", "RoundRobin", "RandomScheduling", "ModelBased"]
)
def test_schedulers_fill_the_channels(agent):
    network = Network([circulant()], [4], 3, exactly=True)
    report = evaluate(getattr(baselines, agent)(network), network, steps=1500)
    assert report.resource == approx(3)
    assert agent not in ("LPIndex", "Whittle", "ModelBased") or 0 <= report.gap + 1e-9 < 0.1


@pytest.mark.slow
def test_a_large_network_is_scored_from_the_bound_as_it_acts():
    network = Network([restart()], [100], 20, exactly=True)
    agent = baselines.Whittle(network)
    report = evaluate(agent, network, steps=600)
    env = gymnasium.make_vec("RemoteActuationNetwork-v0", 16, network=network)
    seen, costs = env.reset(seed=0)[0], []
    for _ in range(400):
        seen, *_, info = env.step(agent.predict(seen)[0])
        costs.append(info["actuation_cost"])
    assert report.optimum_is_bound and report.cost == approx(np.mean(costs[100:]), abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_learners_rank_sources_that_would_rather_rest(algorithm, tmp_path):
    from goal_env import agents

    network = Network([restart()], [4], 2, exactly=True)
    agents.save_run(agents.train(algorithm, network, steps=8000), tmp_path / "run")
    model = agents.load_run(tmp_path / "run").model
    env = gymnasium.make("RemoteActuationNetwork-v0", network=network, observation="features")
    assert (model.predict(env.reset(seed=0)[0])[0] > 0).sum() == 2
    assert (
        evaluate(model, network).gap
        < 0.2 * evaluate(baselines.RandomScheduling(network), network).gap
    )
    with pytest.raises(InputError, match="exactly=True"):
        evaluate(model, network.replace(exactly=False))


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_files_keep_it(suffix, tmp_path):
    network = Network(["slow"], [3], 2, exactly=True)
    goal_env.save_network(network, tmp_path / f"mine.{suffix}")
    assert (
        goal_env.load_network(tmp_path / f"mine.{suffix}")
        == network
        != network.replace(exactly=False)
    )
    assert goal_env.load_network(DATA / "network-files" / f"version-4.{suffix}") == network
    assert network.scaled(2).exactly


@pytest.mark.slow
def test_the_command_solves_and_draws_it(cli, tmp_path):
    goal_env.save_network(Network(["slow", circulant()], exactly=True), path := tmp_path / "a.json")
    found = cli.json("solve", path, "--plot", tmp_path / "a.png")
    assert found["exactly"] and found["resource"] == approx(1) and (tmp_path / "a.png").exists()


def test_what_cannot_always_fill_the_channels_is_refused():
    picky = Model(lambda s, a: [(1, 1 - s, a, a)], [0], 2, allowed=lambda s, a: s >= a)
    for sources, channels, fault in [
        (["slow"], 2, "exactly 2 sources cannot act, since there are 1"),
        (["slow", "battery-v0"], 1, r"sources\[1\].*battery"),
        ([picky], 1, "forbids actions"),
    ]:
        with pytest.raises(InputError, match=fault):
            Network(sources, channels=channels, exactly=True)
    with pytest.raises(InputError, match="true or false"):
        Network(["slow"], exactly="no")


def test_max_age_fills_the_channels_whatever_the_budget():
    cheap = goal_env.Scenario([[1]], [[1]], age=goal_env.Age("information", 4))
    network = Network([cheap, cheap.replace(sample_cost=3)], budget=1.3, exactly=True)
    report = evaluate(baselines.MaxAge(network), network)
    assert report.exact and not report.feasible and 1.5 < report.resource < 2.5

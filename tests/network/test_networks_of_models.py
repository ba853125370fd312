"""Networks whose sources are models, alone or beside links."""

import json
import runpy

import gymnasium
import numpy as np
import pytest
import truth_budgets
from cases import DATA, ROOT
from hypothesis import given
from hypothesis import strategies as st
from known_models import arms_fault, gamble, queried, variation
from pytest import approx
from scipy.linalg import block_diag

import goal_env
from goal_env import InputError, Model, Network, baselines, evaluate, load_scenario, relax, solve
from goal_env._mdp.indices import index_by_elimination
from goal_env._model.whittle import index_by_prices

ID = "RemoteActuationNetwork-v0"
machine = runpy.run_path(str(ROOT / "examples" / "machines.py"))["machine"]
CIRCULANT, RESTART, *MACHINES = json.loads((DATA / "arms.json").read_text())
CROWDED, BUDGETED = (case for case in MACHINES if "optimum" not in case)
TWO, THREE = machine(0.2, 6, [0, 0.6]), machine(0.3, 6, [0, 0.4, 0.9])


def network_of(case):
    machines = [machine(**one) for one in case["machines"]]
    return Network(machines, case["counts"], case["channels"], case["budget"])


def arm(steps, cost, **more):
    return Model.from_arrays(steps, cost, np.ones_like(cost, float) * [0, 1], **more)


@pytest.mark.parametrize("case", MACHINES, ids=lambda case: str(case["counts"]))
def test_the_known_bounds_and_optima(case):
    network = network_of(case)
    assert relax(network).cost == approx(case["bound"], rel=1e-7)
    if "optimum" in case:
        best = solve(network)
        assert [best.cost, evaluate(best.policy, network).cost] == approx([case["optimum"]] * 2)


@given(st.integers(0, 10**6))
def test_random_networks_agree_with_the_linear_programs(seed):
    assert arms_fault(seed) is None


def test_the_known_indices():
    stay, states = np.eye(4) / 2, np.arange(5)
    circulant = arm([stay + np.roll(stay, k, 1) for k in (-1, 1)], np.outer([1, 0, 0, -1], [1, 1]))
    up, home = np.eye(5)[np.minimum(states + 1, 4)], np.eye(5)[0 * states]
    restart = arm([0.9 * up + 0.1 * home, home], np.outer(-(0.9 ** (states + 1)), [1, 0]))
    agent = baselines.Whittle(Network([circulant, restart, "slow"]))
    for found, case in zip(agent.indices, (CIRCULANT, RESTART), strict=False):
        assert found == approx(case["indices"], abs=1e-6)
    assert all(agent.indexable) and agent.indices[2].min() == 0


def test_an_arm_that_is_not_indexable_has_a_state_named():
    passive = [[0.005, 0.793, 0.202], [0.027, 0.558, 0.415], [0.736, 0.249, 0.015]]
    active = [[0.718, 0.254, 0.028], [0.347, 0.097, 0.556], [0.015, 0.956, 0.029]]
    for shift in 0, 0.5, 2:  # The state acts again above the price 0, across it, and below it.
        model = arm([passive, active], np.outer(np.add([-0.699, -0.362, -0.715], shift), [0, 1]))
        for exactly in False, True:
            with pytest.warns(UserWarning, match="not indexable.*its state 2 turns passive"):
                agent = baselines.Whittle(Network([model], [2], exactly=exactly))
            assert agent.indexable == (False,)


@pytest.mark.parametrize("size", [2, 3, 9, 70, 140])
def test_the_quick_indices_are_the_slow_ones(size):
    rng = np.random.default_rng(size)
    steps, cost = rng.dirichlet(np.full(size, 0.7), (2, size)), rng.normal(size=(size, 2))
    quick = index_by_elimination(*steps, cost[:, 1] - cost[:, 0], cost[:, 0])
    assert quick == approx(index_by_prices(arm(steps, cost))[0], abs=1e-7)
    if size < 10:
        assert quick[1] == approx(truth_budgets.whittle_by_bisection(steps, cost, 1), abs=1e-7)


def test_a_links_model_has_its_indices_and_its_optimum():
    link = load_scenario("slow")
    model = link.to_model()
    ours, theirs = baselines.Whittle(Network([model, link])).indices
    assert np.maximum(ours, 0) == approx([theirs[state] for state in model.states], abs=1e-6)
    for find in relax, solve:
        mixed, plain = (find(Network([one, "fast"], [2, 1], 1, 0.3)) for one in (model, link))
        assert (mixed.cost, mixed.multiplier) == approx((plain.cost, plain.multiplier))


def test_a_forbidden_action_has_no_index_and_is_counted():
    model = arm(TWO.transition, TWO.cost, allowed=np.arange(6)[:, None] >= [0, 2])
    agent = baselines.Whittle(network := Network([model], [2]))
    assert list(np.isneginf(agent.indices[0])) == [True] * 2 + [False] * 4
    assert evaluate(agent, network).forbidden == 0
    alone = evaluate(np.eye(2)[[1] * 6], model).forbidden
    assert evaluate(lambda seen: 1 + 0 * seen["state"][..., 0], network).forbidden == approx(alone)
    env = gymnasium.make(ID, network=network)
    assert list(env.reset(options={"state": [1, 2]})[1]["action_mask"]) == [1, 0, 1]


def test_with_choices_the_lowest_sources_win():
    env = gymnasium.make(ID, network=Network([THREE, "slow", THREE], channels=2))
    assert env.action_space == gymnasium.spaces.MultiDiscrete([3, 2, 3])
    seen, _ = env.reset(options={"wear": [3, 0, 5], "source": [0, 2, 0]})
    assert (list(seen["wear"]), list(seen["estimate"])) == ([3, 0, 5], [0, 2, 0])
    assert [env.step(choice)[4]["cost"] for choice in ([2, 1, 2], [0, 1, 2], [0, 0, 1])] == [
        3,
        3,
        1,
    ]
    with pytest.raises(InputError, match="source 1 must be a whole number from 0 to 1, not 2"):
        env.step([0, 2, 0])


def test_links_and_models_share_a_fields_name():
    aged = load_scenario("slow", age=goal_env.Age("information", 5))
    network = Network([queried(cap=6), aged])
    seen, _ = gymnasium.make(ID, network=network).reset(options={"age": [4, 2]})
    assert list(seen["age"]) == [4, 2] and baselines.MaxAge(network).predict(seen)[0] == 1
    by_hand = evaluate(lambda seen: 1 + seen["age"].argmax(axis=-1), network)
    assert evaluate(baselines.MaxAge(network), network).cost == approx(by_hand.cost)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: baselines.MaxAge(Network([TWO], [2])), "max-age needs an age"),
        (lambda: baselines.Whittle(Network([THREE], [2])), "needs sources with two actions"),
        (lambda: baselines.ModelBased(Network([THREE], [2])), "needs sources with two actions"),
        (lambda: gymnasium.make(ID, network=Network([THREE]), action="scores"), 'use "choices"'),
        (lambda: Network([variation("alarm")], budget=1), "any of 'energy', 'missed'"),
        (lambda: Network([Model(gamble, ["ab"], 1)]), "the passive action 0, and another"),
        (
            lambda: Network([Model(gamble, ["a"], 2, allowed=lambda s, a: a)]),
            "forbidden in the state 'a'",
        ),
        (
            lambda: relax(Network([arm([np.eye(2)] * 2, np.eye(2))])),
            "0 and 1 cannot reach|1 and 0 cannot",
        ),
        (lambda: solve(Network([arm([np.eye(2)[::-1]] * 2, np.eye(2))], [2])), "are periodic"),
    ],
)
def test_what_cannot_be_done_is_named(make, words):
    with pytest.raises(InputError, match=words):
        make()


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_files(suffix, tmp_path):
    odd = Model(lambda s, a: [(1, None if a else "x\n'", 1, a)], [None], ["a", "b"], 0.5)
    network = Network([THREE, "slow", odd, variation("sense and send")], [2, 1, 1, 1])
    goal_env.save_network(network, path := tmp_path / f"one.{suffix}")
    again = goal_env.load_network(path)
    assert again == network and again.sources == network.sources
    assert goal_env.load_network(DATA / "network-files" / f"version-3.{suffix}").n_links == 3
    goal_env.save_model(TWO, tmp_path / "two.npz")
    (tmp_path / "by hand.toml").write_text('sources = ["two.npz", "slow"]')
    assert goal_env.load_network(tmp_path / "by hand.toml") == Network([TWO, "slow"])


@pytest.mark.long
@pytest.mark.parametrize("case, scale", [(CROWDED, 100), (BUDGETED, 10)])
def test_the_lp_index_nears_the_bound(case, scale):
    large = network_of(case).scaled(scale)
    report = evaluate(baselines.LPIndex(large), large, steps=3000)
    assert report.feasible and report.gap_interval[1] < 0.01


@pytest.mark.long
def test_the_bound_is_loose_where_worn_machines_just_fill_the_channels():
    """On average 79 machines need the 80 channels, give or take 11, so some often have to wait.

    The truth is a simulation of how many machines are in each state, which repairs in the order
    of Whittle's indices. It is 3.4% from the bound.
    """
    network, rng = network_of(CROWDED).scaled(10), np.random.default_rng(0)
    machines = [machine(**one) for one in CROWDED["machines"]]
    wait, repair = (block_diag(*(m.transition[a].toarray() for m in machines)) for a in (0, 1))
    cost = np.vstack([m.cost for m in machines])
    order = np.argsort(-np.concatenate(baselines.Whittle(network).indices))
    counts, repaired, costs = np.zeros(len(cost), int), np.zeros(len(cost), int), []
    counts[[0, len(machines[0].states)]] = network.counts
    for _ in range(200_000):
        repaired[order] = np.diff(np.minimum(counts[order].cumsum(), network.channels), prepend=0)
        waiting = counts - repaired
        costs.append(waiting @ cost[:, 0] + repaired @ cost[:, 1])
        counts = (rng.multinomial(waiting, wait) + rng.multinomial(repaired, repair)).sum(axis=0)
    for agent in baselines.Whittle, baselines.LPIndex:
        assert evaluate(agent(network), network).cost == approx(np.mean(costs[100:]), rel=0.004)


@pytest.mark.slow
def test_the_model_based_learner_finds_the_optimum():
    network = Network([TWO, "slow"], [2, 1])
    assert evaluate(baselines.ModelBased(network, steps=20_000), network).gap < 0.02


@pytest.mark.slow
def test_a_learner_runs_on_any_number_of_its_sources():
    from goal_env.agents import train

    model = train("ppo", Network([TWO, "slow"]), steps=500)
    for sources in ["slow", "slow"], [TWO, TWO], ["slow", TWO, TWO]:
        assert evaluate(model, Network(sources)).exact
    with pytest.raises(InputError, match="ppo needs sources with two actions"):
        train("ppo", Network([THREE]))


@pytest.mark.long
@pytest.mark.parametrize(("algorithm", "seed"), [("ppo", 2), ("ppo", 7), ("dqn", 2)])
def test_a_learner_abandons_no_machine(algorithm, seed):
    from goal_env.agents import train

    model = train(algorithm, "machines-v0", seed=seed, steps=100_000)
    assert evaluate(model, "machines-v0").gap < 0.15  # To abandon one make costs 350%.


def test_a_source_whose_optimum_depends_on_the_start_is_named():
    steps = [[[1, 0], [0.5, 0.5]], [[1, 0], [0, 1]]]
    source = Model.from_arrays(steps, [[4, 4], [4, -2]], np.zeros((2, 2)), None)
    with pytest.raises(InputError, match=r"sources\[1\]: the optimum depends on the start"):
        relax(Network([TWO, source]))


def test_a_source_of_one_state():
    one = Model.from_arrays([[[1.0]], [[1.0]]], [[3, 1]], [[0, 1]], None, start=[1.0])
    assert baselines.Whittle(Network([one], [2])).indices[0] == approx([2])


@pytest.mark.parametrize("budget", [None, {"energy": 1, "airtime": 0.2}, {"energy": 1}])
@pytest.mark.parametrize("channels", [1, 2])
def test_a_network_reports_a_resource_only_if_there_is_just_one(budget, channels):
    def slot(state, send):
        yield 1, 1 - state, 1 - send, {"energy": 5 * send, "airtime": send}

    network = goal_env.Network([goal_env.Model(slot, [0], 2, budget)], [1], channels)
    best = goal_env.solve(network)
    report = goal_env.evaluate(best.policy, network)
    expected = 5 if budget and len(budget) == 1 else None
    assert best.resource == report.resource == goal_env.relax(network).resource == expected
    assert f"resource={expected}" in repr(report) and "cost" in repr(best)


def test_the_mask_of_choices_fits_the_action_spaces_sample():
    def model(actions):
        return goal_env.Model(
            lambda s, a: [(1, 1 - s, s, a)], [0], actions, allowed=lambda s, a: a <= 3 * s
        )

    env = gymnasium.make(
        "RemoteActuationNetwork-v0", network=goal_env.Network([model(3), model(4)])
    )
    assert not env.action_space.sample(mask=env.reset(seed=0)[1]["action_mask"]).any()
    mask = env.step([0, 0])[4]["action_mask"]
    assert [len(own) for own in mask] == [3, 4] and env.unwrapped.action_masks().all()


@pytest.mark.long
def test_a_network_whose_optimum_depends_on_its_start_says_so():
    moves = [[[0, 1, 0], [0, 0, 1], [0, 0, 1]], [[1, 0, 0], [1, 0, 0], [0, 0.8, 0.2]]]
    cost, spent = [[-1, 4], [4, 1], [3, 0]], [[1, 0], [1, 0], [2, 2]]
    model = goal_env.Model.from_arrays(moves, cost, spent, start=[0])
    with pytest.raises(goal_env.InputError, match=r"depends on the start.*\(\d, \d\)"):
        goal_env.solve(goal_env.Network([model], counts=[2], channels=1, budget=1))

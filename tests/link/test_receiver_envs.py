"""The environments of links whose receivers pull or guess."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from pytest import approx
from truth_receivers import KINDS, action, powers, random_link

from goal_env import Battery, Channel, InputError, Network, load_scenario, solve
from goal_env.baselines import LPIndex, TablePolicy

ID, NETWORK_ID = "RemoteActuation-v0", "RemoteActuationNetwork-v0"
ENCODINGS = ["dict", "one_hot", "triple", "discrete", "features"]
PARTS = {"channel": Channel([[0.9, 0.1], [0.2, 0.8]], [0.95, 0.2]), "battery": Battery(2, 0.3)}
PULLED = load_scenario("weather", mode="pull", receiver="guess")
MIXED = Network([PULLED, "slow", load_scenario("fast", receiver="guess", **PARTS)], channels=1)


@pytest.mark.parametrize("seed", range(18))
def test_each_step_follows_the_definition(seed):
    s, random = random_link(seed), np.random.default_rng(seed)
    env, power = gymnasium.make(ID, scenario=s, multiplier=0.0), powers(s)
    # The same seed gives the same source whatever the receiver, so a plain twin shows it.
    twin = gymnasium.make(ID, scenario=s, multiplier=0.0, mode="push", receiver="hold")
    seen, x = env.reset(seed=seed)[0], twin.reset(seed=seed)[0]["source"]
    j, k = x, 0
    for _ in range(300):
        assert (seen["sample"], seen["sample_age"]) == (j, k)
        assert seen["estimate"] == action(s, power[k], j)
        assert seen.get("source") == (x if s.mode == "push" else None)
        asks = int(random.random() < 0.1)
        (seen, *_, info), (plain, *_, plain_info) = env.step(asks), twin.step(asks)
        j, middle = (x, 0) if plain_info["delivered"] else (j, k)
        k = min(middle + 1, len(power) - 1)
        truth, age = (plain["source"], k) if s.delay else (x, middle)
        assert info["actuation_cost"] == s.cost[truth, action(s, power[age], j)]
        assert info["reconstruction_error"] == (truth != action(s, power[age], j))
        x = plain["source"]


@pytest.mark.parametrize("observation", ENCODINGS)
@pytest.mark.parametrize(("mode", "receiver"), KINDS)
def test_every_encoding_is_checked_batched_and_read_back(mode, receiver, observation):
    s = load_scenario("weather", mode=mode, receiver=receiver, **PARTS)
    how = {"scenario": s, "observation": observation, "for_training": True}
    check_env(gymnasium.make(ID, **how).unwrapped, skip_render_check=True)
    table = np.random.default_rng(0).random(s._space.shape) < 0.3
    envs = [
        gymnasium.make_vec(ID, 7, **how),
        gymnasium.make_vec(ID, 7, "sync", **how),
        gymnasium.make_vec(ID, 7, **how | {"observation": "dict"}),
    ]
    seen, agent = [env.reset(seed=3)[0] for env in envs], TablePolicy(s, table)
    for _ in range(20):
        assert data_equivalence(seen[0], seen[1])
        actions = agent.predict(seen[0])[0]
        expected = table[tuple(seen[2][name] for name in s._space.names)] & (seen[2]["battery"] > 0)
        assert (actions == expected).all()
        seen = [env.step(actions)[0] for env in envs]


@pytest.mark.parametrize("observation", ENCODINGS)
def test_a_puller_is_shown_nothing_of_the_source(observation):
    env = gymnasium.make(ID, scenario=PULLED, observation=observation)
    first, *others = (
        [env.reset(seed=0, options={"source": x, "sample": "rain", "sample_age": 2})[0]]
        + [env.step(0)[0] for _ in range(3)]
        for x in range(5)
    )
    assert all(data_equivalence(first, other) for other in others)


@pytest.mark.parametrize("observation", ["dict", "features"])
@pytest.mark.parametrize("network", [MIXED, Network([PULLED], [3])], ids=["mixed", "pulled"])
def test_a_network_shows_nothing_of_a_pulled_source(network, observation):
    env = gymnasium.make(NETWORK_ID, network=network, observation=observation)
    check_env(env.unwrapped, skip_render_check=True)
    first, *others = (
        env.reset(seed=0, options={"source": [x, 1, 2], "sample": [3, 0, 1]})[0] for x in range(5)
    )
    assert all(data_equivalence(first, other) for other in others)
    envs = [
        gymnasium.make(NETWORK_ID, network=network, observation=name, for_training=True)
        for name in ("dict", observation)
    ]
    seen, agent = [env.reset(seed=1)[0] for env in envs], LPIndex(network)
    for _ in range(30):
        actions = [agent.predict(one)[0] for one in seen]
        assert np.array_equal(*actions) and seen[1] in envs[1].observation_space
        seen = [env.step(actions[0])[0] for env in envs]


@pytest.mark.parametrize(
    "how", [{"for_training": True}, {"options": {"sample_age": 2}}, {"options": {"sample": 4}}]
)
def test_at_a_start_the_source_follows_the_belief(how):
    s = PULLED.replace(success_prob=1.0)
    is_training = "for_training" in how
    env = gymnasium.make_vec(ID, 4000, scenario=s, observation="dict", for_training=is_training)
    seen = env.reset(seed=0, options=how.get("options"))[0]
    source = np.eye(5)[env.step(np.ones(4000, int))[0]["sample"]]
    belief = np.array(powers(s))[seen["sample_age"], seen["sample"]]
    assert np.eye(5)[seen["sample"]].T @ (source - belief) / 4000 == approx(0, abs=0.02)


def test_the_estimate_cannot_be_set_apart_from_the_sample():
    env = gymnasium.make(ID, scenario=PULLED)
    seen = env.reset(seed=0, options={"sample": 4, "sample_age": 9})[0]
    assert data_equivalence(env.reset(options=seen)[0], seen)
    with pytest.raises(InputError, match="follows from its sample"):
        env.reset(options=seen | {"estimate": 4})


def test_a_tie_goes_to_the_sample_and_else_to_the_lowest():
    cost = [[0, 0, 1], [0, 0, 1], [0, 0, 1]]
    s = load_scenario({"transition": np.full((3, 3), 1 / 3), "cost": cost, "receiver": "guess"})
    env = gymnasium.make(ID, scenario=s)
    assert [env.reset(options={"source": x})[0]["estimate"] for x in range(3)] == [0, 1, 0]
    assert solve(s).policy.shape == (3, 3, 2)


def test_rendering_shows_the_true_source_beside_the_sample():
    env = gymnasium.make(ID, scenario=PULLED, render_mode="ansi")
    env.reset(seed=0, options={"source": "snow", "sample": "rain", "sample_age": 1})
    header, *_, row = (line.split() for line in env.render().splitlines())
    shown = dict(zip(header, row, strict=False))
    assert [shown[key] for key in ("source", "sample", "sample_age")] == ["snow", "rain", "1"]
    env = gymnasium.make(NETWORK_ID, network=MIXED, render_mode="ansi")
    env.reset(seed=0, options={"source": ["snow", 0, 0], "sample": ["rain", 0, 0]})
    assert {"snow", "rain"} <= set(env.render().splitlines()[-3].split())

"""The environments of a network."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from agreement import assert_same
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from known_networks import NETWORKS, THREE, UNLIKE

from goal_env import InputError

ID = "RemoteActuationNetwork-v0"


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

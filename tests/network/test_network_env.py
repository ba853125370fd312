"""The environments of a network."""

import copy

import gymnasium
import numpy as np
import pytest
from agreement import assert_same
from known_networks import UNLIKE

from goal_env import InputError

ID = "RemoteActuationNetwork-v0"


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

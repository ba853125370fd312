"""Changing one setting of a scenario or a network changes what depends on it."""

import gymnasium
import numpy as np
import pytest

import goal_env
from goal_env import Age, Channel, InputError, Network

ID, NETWORK_ID = "RemoteActuation-v0", "RemoteActuationNetwork-v0"
SLOW = goal_env.load_scenario("slow")
PAIR = Network(["slow", "fast"])
pytestmark = pytest.mark.filterwarnings("error::UserWarning:test_replace")


@pytest.mark.parametrize("base", ["slow", "weather"])
@pytest.mark.parametrize("n", [1, 2, 7])
def test_matrices_of_another_size_displace_the_labels(base, n):
    matrices = {"transition": np.full((n, n), 1 / n), "cost": 1 - np.eye(n)}
    env = gymnasium.make(ID, scenario=base, **matrices)
    assert env.unwrapped.scenario == goal_env.Scenario(**matrices)


def test_another_number_of_sources_displaces_the_counts():
    assert gymnasium.make(NETWORK_ID, sources=["slow", "fast"]).unwrapped.network == PAIR


def test_matrices_of_the_same_size_keep_the_labels():
    weather = goal_env.load_scenario("weather")
    assert weather.replace(transition=np.full((5, 5), 0.2)).labels == weather.labels


def test_removing_a_channel_asks_for_a_success_probability():
    link = SLOW.replace(
        channel=Channel([[0.5, 0.5], [0.5, 0.5]], [0.1, 0.5]), age=Age("incorrect", 3)
    )
    with pytest.raises(InputError, match=r"needs a success_prob.*mean is 0\.3"):
        link.replace(channel=None)
    assert link.replace(channel=None, success_prob=0.3).success_prob == 0.3
    assert SLOW.replace(channel=None) == SLOW
    gymnasium.make(ID, scenario=link)

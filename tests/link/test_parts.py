"""Links with an age, a channel with memory, or a battery."""

import gymnasium
import numpy as np
import pytest
import truth_parts
from hypothesis import given, settings
from known_links import BURSTY, links

import goal_env
from goal_env import Age, InputError

ID = "RemoteActuation-v0"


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

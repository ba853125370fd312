"""Each encoding shows the same state, and is scored as it was shown."""

import gymnasium
import pytest
from agreement import assert_same
from gymnasium.utils.env_checker import check_env
from known_links import link

import goal_env
from goal_env import InputError, evaluate, solve
from goal_env._core.load import load_problem
from goal_env.baselines import (
    TablePolicy,
)

ID = "RemoteActuation-v0"
each_encoding = pytest.mark.parametrize("observation", ["dict", "one_hot", "triple", "discrete"])

LINK, NETWORK = "RemoteActuation-v0", "RemoteActuationNetwork-v0"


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


def test_what_is_written_for_training_is_scored():
    def policy(features):  # the pair is one-hot, and the last feature is Z / 128
        wrong = features[:, :16].argmax(axis=1) % 5 != 0
        return wrong & (features[:, -1] < 150.1 / 128)

    def plain(seen):
        return (seen["source"] != seen["estimate"]) & (seen["queue"][:, 0] < 150.1)

    space = gymnasium.make(LINK, for_training=True).observation_space
    expected = evaluate(plain, "slow", queue_limit=400)
    assert expected.feasible and evaluate(policy, "slow", observation=space) == expected
    assert evaluate(policy, "slow", observation="features") == expected
    with pytest.raises(InputError, match="True or False"):
        gymnasium.make(LINK, for_training="yes")


@pytest.mark.slow
def test_features_have_one_queue_in_a_network_and_in_its_score():
    from goal_env._evaluation.inference import infer_policy

    network = goal_env.Network(["slow", "fast"], channels=1, budget=0.25)
    env = gymnasium.make(NETWORK, network=network, for_training=True)
    for shown in ("features", env.observation_space):
        scored = infer_policy(
            lambda rows: 0 * rows[..., 0, 0], load_problem(network), observation=shown
        )
        assert scored.queue.limit == env.unwrapped.queue_limit == 400

import copy

import gymnasium
import numpy as np
import pytest
from agreement import assert_same
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import RecordEpisodeStatistics

import goal_env

ID = "RemoteActuation-v0"


@pytest.mark.parametrize("observation", ["dict", "one_hot", "triple"])
@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("copies", "seed"), [(1, 7), (3, 7), (3, [9, 2, 5])])
def test_the_vector_environment_follows_the_scalar_one(copies, seed, mode, observation):
    shared = {"observation": observation, "max_episode_steps": 7, "scenario": "weather"}
    ours = gymnasium.make_vec(ID, copies, autoreset_mode=mode, **shared)
    theirs = gymnasium.make_vec(ID, copies, "sync", {"autoreset_mode": mode}, **shared)
    assert isinstance(ours, goal_env.RemoteActuationVectorEnv)
    assert ours.observation_space == theirs.observation_space
    assert_same(ours.reset(seed=seed), theirs.reset(seed=seed))
    for t, actions in enumerate(np.random.default_rng(0).integers(0, 2, (40, copies))):
        step = ours.step(actions)
        assert_same(step, theirs.step(actions))
        mask = step[3] & (mode is AutoresetMode.DISABLED)
        mask[0] |= t == 10
        if mask.any():
            assert_same(*(env.reset(options={"reset_mask": mask}) for env in (ours, theirs)))


@pytest.mark.parametrize(("limit", "ends"), [({}, [1000]), ({"max_episode_steps": -1}, [])])
def test_truncation_counts_from_the_last_reset(limit, ends):
    env = gymnasium.make_vec(ID, 2, **limit)
    env.reset(seed=0)
    env.step([0, 0])
    env.reset()
    assert [t for t in range(1, 1500) if env.step([0, 1])[3].any()] == ends


def test_episode_statistics_have_the_true_lengths():
    env = RecordEpisodeStatistics(gymnasium.make_vec(ID, 2, max_episode_steps=5))
    env.reset(seed=0)
    for _ in range(20):
        env.step(np.array([0, 1]))
    assert list(env.length_queue) == [5] * 6


def test_results_are_not_changed_by_later_steps_and_copies_continue():
    env = gymnasium.make_vec(ID, 4, max_episode_steps=3)
    env.reset(seed=0)
    first = env.step([1] * 4)
    kept, twin = copy.deepcopy(first), copy.deepcopy(env)
    for _ in range(10):
        assert_same(env.step([1] * 4), twin.step([1] * 4))
    assert_same(first, kept)


def test_misuse():
    env = gymnasium.make_vec(ID, 2, max_episode_steps=1, autoreset_mode=AutoresetMode.DISABLED)
    with pytest.raises(ResetNeeded):
        env.step([0, 0])
    with pytest.raises(goal_env.InputError, match="2 entries"):
        env.reset(seed=[1])
    env.reset()
    with pytest.raises(goal_env.InputError, match="not 2"):
        env.step([0, 2])
    env.step([0, 0])
    with pytest.raises(ResetNeeded):
        env.step([0, 0])

"""The learners' episodes start near the backlog at which they keep the budget."""

import numpy as np
import pytest
from pytest import approx

import goal_env
from goal_env._core.load import load_problem
from goal_env.agents import load_run, make_training_env, resume, save_run, train
from goal_env.agents._env import training_env

SLOW = goal_env.load_scenario("slow", budget=0.1)
COPIES, LENGTH = 200, 32


def starts(scenario, chance, episodes=60, focus=0.8, **arguments):
    """Each episode's first backlogs in samples, for a policy that sends with `chance(backlog)`."""
    env = training_env(load_problem(scenario), COPIES, LENGTH, focus=focus, **arguments)
    env.seed(0)
    seen, random, found = env.reset(), np.random.default_rng(0), []
    for _ in range(episodes):
        found.append(seen[:, -1] * 128)
        for _ in range(LENGTH):
            seen = env.step((random.random(COPIES) < chance(seen[:, -1] * 128)) * 1)[0]
    return np.array(found)


@pytest.mark.slow
@pytest.mark.parametrize("sample_cost", [1, 50])
@pytest.mark.parametrize("level", [15, 200])
@pytest.mark.sampled(3)
def test_starts_gather_where_the_policy_spends_the_budget(level, sample_cost):
    scenario = SLOW.replace(sample_cost=sample_cost, budget=0.1 * sample_cost)
    found = starts(scenario, lambda backlog: 0.2 * level / (level + backlog), episodes=120)
    steady, others = found[-20:, : COPIES // 4], found[-20:, COPIES // 4 :]
    assert steady.mean() == approx(level, rel=0.15)
    assert (abs(others - level) < 0.5 * (level + 15)).mean() > 0.7
    assert others.min() < 5 and others.max() > 300  # the whole range is still seen


@pytest.mark.slow
@pytest.mark.parametrize(("chance", "level"), [(0.01, 0), (1, 385)])
def test_a_policy_that_never_meets_the_budget_ends_at_that_end(chance, level):
    assert starts(SLOW, lambda _: chance)[-1, 0] == approx(level, abs=0.5)


def test_steady_copies_keep_their_state_and_the_others_do_not():
    env = training_env(load_problem(SLOW), COPIES, 1, focus=0.8)
    env.seed(0)
    env.reset()
    seen, _, _, infos = env.step(np.zeros(COPIES, int))
    last = np.array([info["terminal_observation"] for info in infos])
    kept = (seen[:, :-2] == last[:, :-2]).all(axis=1)
    assert kept[: COPIES // 4].all() and kept[COPIES // 4 :].mean() < 0.3


@pytest.mark.parametrize("off", [{"focus": 0.0}, {"multiplier": 2.0}])
def test_without_focus_or_a_queue_the_starts_are_those_of_for_training(off):
    multiplier = off.get("multiplier", "queue")
    plain = make_training_env(SLOW, COPIES, seed=0, multiplier=multiplier, max_episode_steps=LENGTH)
    plain.reset()
    for _ in range(LENGTH):
        seen = plain.step(np.zeros(COPIES, int))[0]
    assert (starts(SLOW, lambda _: 0, episodes=2, **off)[1] == seen[:, -1] * 128).all()


@pytest.mark.long
def test_dqn_explores_on_all_but_the_steady_copies():
    model = train("dqn", SLOW, steps=2000, num_envs=COPIES, exploration_final_eps=1.0)
    greedy = model.predict(model._last_obs, deterministic=True)[0]
    same = model._sample_action(0, None, COPIES)[0] == greedy
    assert same[: COPIES // 4].all() and same[COPIES // 4 :].mean() == approx(0.5, abs=0.15)


@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
@pytest.mark.sampled(2)
def test_a_resumed_run_keeps_its_focus(tmp_path, algorithm):
    save_run(train(algorithm, SLOW, steps=500), tmp_path)
    assert load_run(tmp_path).hyperparameters["focus"] == 0.8
    assert resume(tmp_path).env.steady == 2

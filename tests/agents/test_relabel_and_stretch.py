"""DQN replays runs at other backlogs, and a finished model's queue is stretched."""

import numpy as np
import pytest
import torch
from pytest import approx
from stable_baselines3 import DQN, PPO

import goal_env
from goal_env import InputError
from goal_env._core.load import load_problem
from goal_env.agents import GapCallback, load_run, resume, save_run, train
from goal_env.agents._charged import Rescale, set_queue_stretch
from goal_env.agents._env import training_env

SLOW = goal_env.load_scenario("slow", budget=0.1)
WITH_BATTERY = SLOW.replace(sample_cost=50, budget=5, battery=goal_env.Battery(2, 0.2))
each_algorithm = pytest.mark.parametrize("algorithm", ["ppo", "dqn"])


def played(scenario, share_of_limit):
    """Return an environment, and the same slots from a first backlog, as `relabel` takes them."""
    env = training_env(load_problem(scenario), 8, 100, focus=0.8)
    env.reward_scale /= 10
    env.seed(0)
    env.set_options({"queue": share_of_limit * env.queue_limit})
    seen, slots = env.reset(), []
    for actions in np.random.default_rng(0).random((30, 8)) < 0.3:
        following, rewards, _, infos = env.step(actions * 1)
        slots.append((seen, following, rewards, [info["cost"] for info in infos]))
        seen = following
    return env.focused, list(map(np.array, zip(*slots, strict=True)))


@pytest.mark.parametrize("scenario", [SLOW, WITH_BATTERY])
@pytest.mark.parametrize(("before", "after"), [(0.5, 0.0), (0.0, 0.2), (1.0, 0.1), (0.1, 1.0)])
def test_a_relabelled_run_is_what_the_environment_gives_there(scenario, before, after):
    env, run = played(scenario, before)
    env._backlog = lambda levels: np.full_like(levels, after * env.queue_limit)
    env.relabel(*run, share=1.0)
    for moved, real in zip(run, played(scenario, after)[1], strict=True):
        np.testing.assert_allclose(moved, real, atol=1e-5)


def test_the_share_asked_for_is_moved_to_near_the_level():
    env, run = played(SLOW, 0.9)
    run = [np.repeat(part, 100, axis=1) for part in run]
    env.relabel(*run, share=0.7)
    firsts = run[0][0, :, -1] * 128
    moved = abs(firsts - 360) > 0.01
    assert moved.mean() == approx(0.7, abs=0.05)
    assert np.median(firsts[moved]) == approx(env._backlog(env._level), rel=0.1)


def test_replay_keeps_what_was_spent_and_leaves_the_buffer_as_it_was():
    model = train("dqn", WITH_BATTERY, steps=400, max_episode_steps=100)
    buffer = model.replay_buffer
    rise = 128 * (buffer.next_observations - buffer.observations)[..., -1]
    assert (buffer.spent == 50 * (rise > 0)).all()
    assert 0 < (buffer.spent > 0).sum() < buffer.actions.sum()  # an empty battery sends nothing
    stored = buffer.observations.copy(), buffer.rewards.copy()
    places = np.arange(8)[:, None], np.arange(8)
    seen = model._targets(places, model.goal_env_recipe["hyperparameters"])[0]
    assert (seen[:, -1].numpy() != stored[0][places][..., -1].ravel()).any()
    assert (buffer.observations == stored[0]).all() and (buffer.rewards == stored[1]).all()


def test_a_stretched_queue_shows_every_backlog_in_order():
    env = training_env(load_problem(SLOW), 1, 1)
    samples = torch.linspace(0, 400, 401)
    seen = torch.zeros(401, 18)
    env.focused.settings.encoding.put_queue(seen.numpy(), samples.numpy())
    shown = Rescale(env.observation_space, stretch=4.0)(seen)
    backlogs = 128 * shown[:, -1].numpy()
    assert backlogs[[0, 40, 400]] == approx([0, 10, 400], abs=0.01)
    assert (np.diff(backlogs) > 0).all()
    assert shown[:, -2].numpy() == approx(np.log1p(backlogs / 16), abs=1e-5)


@pytest.mark.parametrize(("backlog", "stretch"), [(0, 4), (20, 4), (80, 2), (160, 1), (380, 1)])
def test_the_stretch_leaves_room_above_the_level(backlog, stretch):
    env = played(SLOW, 0)[0]
    env._backlog = lambda _: backlog
    assert env.room_to_stretch(4) == approx(stretch)


def stretches(model):
    return {part.stretch for part in model.policy.modules() if isinstance(part, Rescale)}


@pytest.mark.slow
@each_algorithm
def test_the_stretch_is_scored_and_saved_but_not_trained_on(tmp_path, algorithm):
    scores = GapCallback(SLOW, every=10**6)
    model = train(algorithm, SLOW, steps=500, callback=scores)
    [stretch] = stretches(model)
    assert stretch == approx(160 / 45)  # so short a run has not moved the level
    assert scores.history[-1]["gap"] == goal_env.evaluate(model, SLOW).gap
    save_run(model, tmp_path)
    stock = {"ppo": PPO, "dqn": DQN}[algorithm].load(tmp_path / "model.zip")
    assert stretches(stock) == stretches(load_run(tmp_path).model) == {stretch}
    met = set()
    longer = resume(tmp_path, callback=lambda local, _: not met.update(stretches(local["self"])))
    assert met == {1} and stretches(longer) == {stretch}


@pytest.mark.parametrize("off", [{"queue_stretch": 1}, {"focus": 0}, {"multiplier": 2.0}])
def test_without_a_level_nothing_is_stretched(off):
    assert stretches(train("dqn", SLOW, steps=100, **off)) == {1}


def test_stretching_brings_a_threshold_on_z_nearer_the_optimum():
    """The model is made to send when the cost of its error is over a multiple of the price."""
    model = train("dqn", SLOW, steps=8, net_arch=1, layer_norm=False, input_gain=1)
    first, _, last = model.q_net.q_net
    first.weight.data[0] = torch.tensor([*SLOW.cost.ravel(), 0, -256])
    first.bias.data[:] = -256 * 0.4
    last.weight.data[:, 0], last.bias.data[:] = torch.tensor([0, 1]), torch.tensor([0.01, 0])
    reports = []
    for stretch in (1, 4):
        set_queue_stretch(model, stretch)
        reports.append(goal_env.evaluate(model, SLOW))
    plain, stretched = reports
    assert plain.feasible and stretched.feasible and stretched.gap < plain.gap


@pytest.mark.parametrize(
    "bad", [{"queue_stretch": 0.5}, {"relabel": 2}, {"soap": "no"}, {"layer_norm": 1}]
)
def test_a_bad_setting_is_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        train("dqn", SLOW, steps=8, **bad)

import json
import shutil
import subprocess
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pytest
import torch
from cases import DATA
from pytest import approx
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecEnv

import goal_env
from goal_env import InputError, evaluate
from goal_env.agents import GapCallback, load_run, make_training_env, resume, save_run, train

SLOW = goal_env.load_scenario("slow")
each_algorithm = pytest.mark.parametrize("algorithm", ["ppo", "dqn"])


def weights(model):
    return model.policy.parameters_to_vector()


def test_the_training_environment():
    env = make_training_env(SLOW, 3, seed=0, max_episode_steps=4)
    assert isinstance(env, VecEnv) and env.reset().shape == (3, 18)
    for t in range(1, 10):
        observations, _, done, infos = env.step(np.ones(3, int))
        assert done.tolist() == [info["TimeLimit.truncated"] for info in infos] == [t % 4 == 0] * 3
        for seen, info in zip(observations, infos, strict=True):
            assert ("terminal_observation" in info) == (t % 4 == 0) and info["cost"] == 1
            last = info.get("terminal_observation", seen)
            assert last in env.observation_space
            assert info["actuation_cost"] == SLOW.cost.ravel() @ last[:16]


def test_units_do_not_reach_the_learner():
    runs = []
    for s in (SLOW, SLOW.replace(cost=SLOW.cost * 1000 + 7, sample_cost=50, budget=10)):
        env = make_training_env(s, 4, seed=0)
        env.reset()
        runs.append([np.column_stack(env.step(np.arange(4) % 2)[:2]) for _ in range(50)])
    np.testing.assert_allclose(*runs, atol=1e-6)


@pytest.mark.slow
@each_algorithm
@pytest.mark.sampled(2)
@pytest.mark.sampled(2)
def test_a_learner_never_calls_the_solver(algorithm, monkeypatch):
    with monkeypatch.context() as patch:
        patch.delattr("goal_env._mdp.iteration.PolicyIteration.optimise")
        model = train(algorithm, SLOW, seed=0, steps=150_000)
    report = evaluate(model, SLOW)
    assert report.exact and report.feasible and report.gap < 0.05  # silence is 77% above


@pytest.mark.parametrize("trace", [0.0, 0.5])
def test_dqns_targets(trace):
    """With Q = (1, 7) everywhere and no reward, only the worse action is charged its shortfall."""
    settings = {"advantage_weight": 0.5, "centring": 0.1, "trace_lambda": trace, "relabel": 0}
    model = train("dqn", SLOW, steps=500, gamma=0.9, **settings)
    buffer, last = model.replay_buffer, model.q_net_target.q_net[-1]
    last.weight.data[:], last.bias.data[:] = 0, torch.tensor([1.0, 7.0])
    buffer.rewards[:], buffer.dones[:5, 0] = 0, [0, 0, 0, 1, 0]
    buffer.actions[:5, 0, 0] = [0, 1, 0, 1, 1]
    _, _, targets = model._targets((np.arange(5)[:, None], np.array([0])), settings)
    best = 0.9 * 7 - 0.1 * 7
    carried = 0.9 * trace * (best - 7)  # only from a greedy action of the same episode
    worse = best - 3 + carried
    assert targets.ravel().tolist() == approx([worse, best, worse, best, best], abs=1e-4)


@pytest.mark.slow
@each_algorithm
@pytest.mark.sampled(2)
def test_the_seed_decides_the_model_and_the_callback_does_not(algorithm):
    callback = GapCallback(SLOW, every=1000)
    watched = train(algorithm, SLOW, seed=1, steps=3000, callback=callback)
    assert (weights(watched) == weights(train(algorithm, SLOW, seed=1, steps=3000))).all()
    assert (weights(watched) != weights(train(algorithm, SLOW, seed=2, steps=3000))).any()
    assert [point["steps"] for point in callback.history] == [1000, 2000, watched.num_timesteps]
    assert callback.history[-1]["gap"] == evaluate(watched, SLOW).gap


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["dict", "one_hot", "triple"])
def test_a_users_own_model(tmp_path, observation):
    env = gymnasium.make("RemoteActuation-v0", observation=observation, queue_limit=10)
    policy = "MultiInputPolicy" if observation == "dict" else "MlpPolicy"
    model = PPO(policy, env, n_steps=64, n_epochs=1, seed=0)
    model.set_logger(configure(str(tmp_path), ["json"]))
    model.learn(128, callback=GapCallback(SLOW, every=1000, deterministic=False))
    report = evaluate(model, SLOW, deterministic=False)
    logged = json.loads((tmp_path / "progress.json").read_text().splitlines()[-1])
    assert (logged["goal_env/gap"], logged["goal_env/resource"]) == (report.gap, report.resource)
    envs = gymnasium.make_vec("RemoteActuation-v0", 500, observation=observation, queue_limit=10)
    seen, spent = envs.reset(seed=0)[0], []
    for _ in range(300):
        seen, _, _, _, info = envs.step(model.predict(seen)[0])
        spent.append(info["cost"])
    assert report.exact and report.resource == approx(np.mean(spent[100:]), abs=0.007)


def test_a_stock_model_on_the_training_environment_is_scored_after_reloading(tmp_path):
    model = DQN("MlpPolicy", make_training_env(SLOW, queue_limit=30), seed=0).learn(1000)
    model.save(tmp_path / "model")
    assert evaluate(DQN.load(tmp_path / "model"), SLOW, model.get_env()) == evaluate(model, SLOW)


OUTPUTS = """
import sys, torch
from goal_env.agents import load_run
policy = load_run(sys.argv[1]).model.policy
seen = torch.load(sys.argv[2])
dqn = hasattr(policy, "q_net")
found = policy.q_net(seen) if dqn else policy.get_distribution(seen).distribution.probs
torch.save(found, sys.argv[2])
"""


@pytest.mark.long
@pytest.mark.slow
@each_algorithm
def test_a_run_reloads_in_a_new_process(tmp_path, algorithm):
    model = train(algorithm, "weather", seed=3, steps=2000, gamma=0.9)
    save_run(model, tmp_path / "run")
    seen = torch.rand(1000, 27)
    torch.save(seen, file := tmp_path / "seen.pt")
    subprocess.run([sys.executable, "-c", OUTPUTS, tmp_path / "run", file], check=True)
    dqn = algorithm == "dqn"
    mine = model.q_net(seen) if dqn else model.policy.get_distribution(seen).distribution.probs
    assert torch.equal(mine, torch.load(file))
    run = load_run(tmp_path / "run")
    assert (run.scenario, run.seed) == (goal_env.load_scenario("weather"), 3)
    assert run.hyperparameters["gamma"] == 0.9 and "torch" in run.versions
    assert run.normalisation["queue_limit"] == 400


@pytest.mark.slow
def test_train_and_evaluate_commands(cli):
    words = ("train", "ppo", "fast", "--success-prob", 0.5, "--steps", 1000, "--out", "run")
    trained = cli.json(*words)
    assert "gap" in cli.err and trained["success_prob"] == 0.5
    assert cli.json("evaluate", "run") == trained
    assert trained["gap"] == load_run("run").history[-1]["gap"]
    assert cli.json("evaluate", "run", "--sampled")["cost"] != trained["cost"]
    assert "gap" in cli("evaluate", "run", "--plot", "run.png") and Path("run.png").exists()
    assert "overwritten" in cli.refuses(*words)


@pytest.mark.slow
@each_algorithm
@pytest.mark.sampled(2)
def test_a_resumed_run_continues_as_it_began(tmp_path, algorithm):
    first = train(algorithm, SLOW, seed=1, steps=2048, reward_gain=3, multiplier=2.0)
    save_run(first, tmp_path / "first")
    run, rates = load_run(tmp_path / "first"), []

    def watch(local, _):
        rates.append(local["self"].policy.optimizer.param_groups[0]["lr"])
        return True

    model = resume(run, steps=2048, callback=watch)
    assert model.env.normalisation() == first.env.normalisation()
    assert model.env.step(np.ones(8, int))[3][0]["multiplier"] == 2
    assert type(getattr(model, "replay_buffer", 0)) is type(getattr(first, "replay_buffer", 0))
    assert max(rates) == approx(run.hyperparameters["learning_rate"] / 2, rel=0.15)
    assert (weights(run.model) == weights(first)).all() and (weights(model) != weights(first)).any()
    assert (weights(model) == weights(resume(tmp_path / "first"))).all()
    save_run(model, tmp_path / "second")
    second = load_run(tmp_path / "second")
    assert (second.steps, second.model.num_timesteps, second.resumed_at) == (4096, 4096, (2048,))


def test_training_further_by_hand_is_not_silent(tmp_path):
    model = load_run(DATA / "format-1" / "ppo").model
    model.set_env(make_training_env(SLOW, model.n_envs))
    with pytest.warns(UserWarning, match="reward scale.*resume"):
        model.learn(1, callback=GapCallback(SLOW))
    with pytest.warns(UserWarning, match="trained further.*resume"):
        save_run(model, tmp_path)


@pytest.mark.slow
@each_algorithm
@pytest.mark.sampled(2)
def test_the_resume_flag_on_a_format_1_run(cli, algorithm):
    old = load_run(shutil.copytree(DATA / "format-1" / algorithm, "run"))
    elsewhere = cli.json("train", "--resume", "run", "--steps", 500, "--out", "more")
    assert elsewhere["steps"] == old.steps + 500 and load_run("run").steps == old.steps
    assert "its seed is" in cli.refuses("train", "--resume", "run", "--seed", 99)
    assert "its scenario is" in cli.refuses("train", "--resume", "run", "--budget", 0.01)
    assert cli.json("train", algorithm, "--out", "run", "--steps", 500, "--resume") == elsewhere
    assert load_run("run").history[: len(old.history)] == old.history
    assert (weights(load_run(f"run/after-{old.steps}-steps").model) == weights(old.model)).all()


@each_algorithm
def test_format_1_opens(algorithm):
    run = load_run(DATA / "format-1" / algorithm)
    assert evaluate(run.model, run.scenario).cost == approx(run.history[-1]["cost"], rel=1e-3)


def test_a_stored_run_with_our_extractor_and_soap_opens_and_resumes():
    run = load_run(DATA / "format-1" / "ppo-soap")
    longer = resume(run, steps=500)
    assert longer.policy.optimizer.param_groups[0]["step"] > 448
    assert weights(longer) == approx(weights(run.model), abs=0.1)
    assert (weights(longer) != weights(run.model)).any()


@pytest.mark.parametrize("file", ["run.json", "scenario.json", "model.zip"])
def test_a_damaged_run_is_named(tmp_path, file):
    run = shutil.copytree(DATA / "format-1" / "ppo", tmp_path / "run")
    (run / file).write_bytes((run / file).read_bytes()[:200])
    with pytest.raises(InputError, match=file):
        load_run(run)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"gama": 0.9}, "did you mean 'gamma'"), ({"gamma": 2}, "gamma"), ({"steps": 0}, "steps")],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(InputError, match=cause):
        train("ppo", SLOW, **arguments)

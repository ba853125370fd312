"""`goal-env train` with learners that are not PPO or DQN."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from cases import DATA
from pytest import approx

from goal_env import InputError, evaluate
from goal_env.agents import load_run, resume
from goal_env.baselines import ModelBased, QLearning

pytestmark = pytest.mark.slow


@pytest.mark.parametrize(
    ("name", "factory", "task"),
    [
        ("q-learning", QLearning, "battery-v0"),
        ("model-based", ModelBased, "battery-v0"),
        ("model-based", ModelBased, "small-network-v0"),
    ],
)
@pytest.mark.sampled(2)
def test_the_run_is_the_agent_that_python_gives(cli, name, factory, task):
    row = cli.json("train", name, task, "--steps", 3000, "--seed", 4, "--out", "run")
    assert row["cost"] == approx(evaluate(factory(task, steps=3000, seed=4), task).cost)
    assert (row["agent"], row["seed"], row["steps"]) == (name, 4, 3000)
    assert cli.json("evaluate", "run", "--plot", "a.png") == row
    assert evaluate(load_run("run").model, task).cost == row["cost"]
    assert "only ppo and dqn" in cli.refuses("train", "--resume", "run")
    with pytest.raises(InputError, match="only ppo and dqn"):
        resume("run")
    assert "overwritten" in cli.refuses("train", name, task, "--out", "run")


def test_a_users_learner_is_saved_with_its_closure(cli):
    Path("own_learner.py").write_text(
        "def learn(scenario, steps=7):\n    return lambda seen: steps / 100\n"
        "def locked(scenario, steps):\n    import threading\n    return threading.Lock()\n"
    )
    assert cli.json("train", "own_learner:learn", "--out", "run")["resource"] == approx(0.07)
    assert "--trust" in cli.refuses("evaluate", "run")
    assert cli.json("evaluate", "run", "--trust")["steps"] == 7
    assert "cannot be saved" in cli.refuses("train", "own_learner:locked", "--out", "other")
    Path("run/agent.pickle").write_bytes(b"changed")
    assert "damaged" in cli.refuses("evaluate", "run")


def test_a_learner_is_scored_with_the_queue_limit_of_its_own_environment(cli):
    Path("long_queue.py").write_text(
        "import gymnasium\n"
        "def learn(scenario, steps):\n"
        "    gymnasium.make('RemoteActuation-v0', scenario=scenario, queue_limit=7)\n"
        "    return lambda seen: seen['queue'][..., 0] < 8\n"
    )
    assert cli.json("train", "long_queue:learn", "--out", "run")["resource"] == approx(1)
    assert cli.json("evaluate", "run", "--trust")["resource"] == approx(1)


def test_what_cannot_be_trained_is_refused(cli):
    assert "not a learner" in cli.refuses("train", "dpp", "--out", "run")
    assert "a single link" in cli.refuses("train", "q-learning", "small-network-v0", "--out", "run")
    assert "ppo and dqn" in cli.refuses("train", "q-learning", "--multiplier", 1, "--out", "run")
    assert not Path("run").exists()


def test_the_small_learners_need_no_torch(tmp_path):
    code = (
        "import sys\nfrom goal_env._cli.main import main\n"
        "main(['train', 'model-based', 'battery-v0', '--steps', '500', '--out', 'run'])\n"
        "main(['evaluate', 'run'])\nassert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)


@pytest.mark.parametrize("name", ["q-learning", "model-based"])
def test_a_stored_run_of_version_2_opens(cli, name):
    shutil.copytree(DATA / "run-version-2" / name, "run")
    expected = json.loads(Path("run/expected.json").read_text())
    assert cli.json("evaluate", "run")["cost"] == approx(expected["cost"])

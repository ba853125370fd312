"""Opening a run executes nothing from it, and no command replaces a file of the user's."""

import base64
import hashlib
import json
import pickle
import shutil
import zipfile
from pathlib import Path

import pytest
from cases import DATA

import goal_env


class Touching:
    def __reduce__(self):
        return Path.touch, (Path("touched"),)


def restamp(run, name):
    record = json.loads((run / "run.json").read_text())
    record["model_sha256"] = hashlib.sha256((run / name).read_bytes()).hexdigest()
    (run / "run.json").write_text(json.dumps(record))


@pytest.mark.parametrize("learner", ["q-learning", "model-based", "mine-rule"])
def test_code_in_an_agents_pickle_is_not_run(cli, learner):
    run = Path(shutil.copytree(DATA / "release-4/runs/pair" / learner, "run"))
    (run / "agent.pickle").write_bytes(pickle.dumps(Touching()))
    restamp(run, "agent.pickle")
    assert "--trust" in cli.refuses("evaluate", "run")
    assert not Path("touched").exists()


@pytest.mark.parametrize("member", ["data", "policy.pth"])
def test_code_in_a_models_archive_is_not_run(cli, member):
    pytest.importorskip("torch")
    run = Path(shutil.copytree(DATA / "release-4/runs/sensor/ppo", "run"))
    with zipfile.ZipFile(run / "model.zip") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    planted = pickle.dumps(Touching(), 2)
    if member == "data":
        entry = {"policy_class": {":serialized:": base64.b64encode(planted).decode()}}
        planted = json.dumps(json.loads(members["data"]) | entry)
    with zipfile.ZipFile(run / "model.zip", "w") as archive:
        for name, content in (members | {member: planted}).items():
            archive.writestr(name, content)
    restamp(run, "model.zip")
    assert "model.zip" in cli.refuses("evaluate", "run")
    assert not Path("touched").exists()


def test_load_pickle_runs_code_only_when_trusted(cli):
    Path("x.pkl").write_bytes(pickle.dumps(Touching()))
    with pytest.raises(goal_env.InputError, match="trust=True"):
        goal_env.load_pickle("x.pkl")
    assert not Path("touched").exists()
    goal_env.load_pickle("x.pkl", trust=True)
    assert Path("touched").exists()


@pytest.mark.parametrize("flag, name", [("--policy", "cost.csv"), ("--plot", "photo.png")])
def test_a_command_replaces_its_own_file_and_no_other(cli, flag, name):
    Path(name).write_text("mine")
    assert "--force" in cli.refuses("solve", "slow", flag, name)
    assert Path(name).read_text() == "mine"
    cli("solve", "slow", flag, name, "--force")
    first = Path(name).read_bytes()
    cli("solve", "fast", flag, name)
    assert Path(name).read_bytes() != first

"""Seeded runs and exact figures are those of release 3, and what it stored does what it did."""

import json
import pickle
import shutil
from pathlib import PurePosixPath

import pinned_problems
import pytest
import release_3
import samples
from cases import DATA
from pins import differences
from stable_baselines3 import DQN, PPO

import goal_env
from goal_env.agents import load_run, resume

HOME = DATA / "release-3"
STORED = json.loads((DATA / "release-3.json").read_text())
EXPECTED = json.loads((HOME / "expected.json").read_text())
PROBLEMS = pinned_problems.PROBLEMS | release_3.PROBLEMS


def each_sample(pattern):
    names = [name for name in EXPECTED if PurePosixPath("/", name).match(f"/{pattern}")]
    assert names
    return pytest.mark.parametrize("name", names)


def problem_of(name):
    """A sample's folder is named for the problem that it was made for."""
    return PROBLEMS[name.split("/")[1].replace("-", " ")]


@pytest.mark.parametrize("name", STORED)
def test_behaviour_is_that_of_release_3(name):
    assert differences(release_3.CASES[name](), STORED[name]) == []


def test_every_case_was_recorded():
    assert release_3.CASES.keys() == STORED.keys()
    assert all(STORED.values())


@each_sample("*.*")
def test_a_file_opens(name):
    problem = PROBLEMS[name.split(".")[0].replace("-", " ")]
    opened = getattr(goal_env, f"load_{type(problem).__name__.lower()}")(HOME / name)
    assert opened == problem
    assert differences(release_3.problem_record(opened), EXPECTED[name]) == []


@each_sample("specs/*")
def test_a_spec_makes_its_environment(name):
    assert differences(samples.spec_record((HOME / name).read_text()), EXPECTED[name]) == []


@each_sample("pickles/*/*")
def test_a_pickle_opens_and_can_be_pickled_again(name):
    opened = pickle.loads(pickle.dumps(pickle.loads((HOME / name).read_bytes())))
    assert differences(release_3.object_record(opened, problem_of(name)), EXPECTED[name]) == []


@each_sample("runs/*/*")
def test_a_run_opens(name):
    run = load_run(HOME / name)
    assert run.scenario == problem_of(name)
    assert differences(release_3.run_record(run), EXPECTED[name]) == []


@each_sample("runs/fields/???")
def test_a_model_opens_in_stable_baselines_and_resumes(name):
    model = (PPO if name.endswith("ppo") else DQN).load(HOME / name / "model.zip", device="cpu")
    record = samples.model_record(model, problem_of(name))
    assert differences(record, {field: EXPECTED[name][field] for field in record}) == []
    assert resume(HOME / name, steps=100).num_timesteps > model.num_timesteps


def test_a_benchmark_resumes_and_runs_nothing_again(tmp_path, monkeypatch):
    def stored_runs():
        return {file.name: file.read_bytes() for file in tmp_path.glob("benchmark/runs/*")}

    shutil.copytree(HOME, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    before, words = stored_runs(), release_3.BENCHMARK.split()
    output, _ = samples.command("benchmark", *words, "--out", "benchmark", "--json")
    assert stored_runs() == before
    for row, old in zip(json.loads(output), EXPECTED["benchmark"]["rows"], strict=True):
        for key, value in old.items():
            assert row[key] == (pytest.approx(value) if isinstance(value, float) else value), key

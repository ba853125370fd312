"""What users stored with release 2 opens, and does what it did."""

import json
import pickle
import shutil
from pathlib import PurePosixPath

import pytest
import samples
from cases import DATA
from pinned_problems import PROBLEMS
from pins import differences
from stable_baselines3 import DQN, PPO

import goal_env
from goal_env.agents import load_run, resume, save_run

HOME = DATA / "release-2"
EXPECTED = json.loads((HOME / "expected.json").read_text())


def each_sample(*patterns):
    names = [name for name in EXPECTED if any(map(PurePosixPath(name).match, patterns))]
    assert names
    return pytest.mark.parametrize("name", names)


def problem_of(name):
    """A sample's folder is named for the link or network that it was made for."""
    return PROBLEMS[name.split("/")[1].replace("-", " ")]


@each_sample("parts.*", "penalty-table.toml", "network.*")
def test_a_file_opens(name):
    load = goal_env.load_network if name.startswith("network") else goal_env.load_scenario
    assert differences(samples.problem_record(load(HOME / name)), EXPECTED[name]) == []


@each_sample("specs/*")
def test_a_spec_makes_its_environment(name):
    assert differences(samples.spec_record((HOME / name).read_text()), EXPECTED[name]) == []


@each_sample("pickles/*/*")
def test_a_pickle_opens_and_can_be_pickled_again(name):
    opened = pickle.loads((HOME / name).read_bytes())
    assert type(pickle.loads(pickle.dumps(opened))) is type(opened)
    assert differences(samples.object_record(opened, problem_of(name)), EXPECTED[name]) == []


@each_sample("runs/*/*")
def test_a_run_opens(name):
    run = load_run(HOME / name)
    assert run.scenario == problem_of(name)
    record = samples.model_record(run.model, run.scenario) | samples.run_record(run)
    assert differences(record, EXPECTED[name]) == []


@each_sample("runs/parts/*", "runs/wide/*")
def test_stable_baselines_opens_a_model(name):
    model = (PPO if name.endswith("ppo") else DQN).load(HOME / name / "model.zip", device="cpu")
    record = samples.model_record(model, problem_of(name))
    assert differences(record, {field: EXPECTED[name][field] for field in record}) == []


@each_sample("runs/*/*")
def test_a_run_resumes_as_it_began(name, tmp_path):
    before = load_run(HOME / name)
    save_run(resume(HOME / name, steps=300), tmp_path)
    after = load_run(tmp_path)
    assert (after.steps, after.resumed_at) == (1100, (800,))
    assert after.model.num_timesteps >= before.model.num_timesteps + 300
    assert after.hyperparameters.items() >= before.hyperparameters.items()
    assert after.normalisation.items() >= before.normalisation.items()
    weights = zip(before.model.policy.parameters(), after.model.policy.parameters(), strict=True)
    assert any((old != new).any() for old, new in weights)


@pytest.mark.slow
@pytest.mark.parametrize("name", samples.BENCHMARKS)
def test_a_benchmark_resumes_and_runs_nothing_again(name, tmp_path, monkeypatch):
    def stored_runs():
        return {file.name: file.read_bytes() for file in tmp_path.glob(f"{name}/runs/*")}

    shutil.copytree(HOME / name, tmp_path / name)
    for file in HOME.glob("*.toml"):
        shutil.copy(file, tmp_path)
    monkeypatch.chdir(tmp_path)
    before, expected = stored_runs(), EXPECTED[name]["rows"]
    words = samples.BENCHMARKS[name].split()
    output, _ = samples.command("benchmark", *words, "--out", name, "--json")
    assert stored_runs() == before  # a run stores how long it took, so a second one would differ
    assert len(before) == len(expected)
    for row, old in zip(json.loads(output), expected, strict=True):
        for key, value in old.items():
            assert row[key] == (pytest.approx(value) if isinstance(value, float) else value), key

"""What users stored with any release opens, whole, and keeps its exact score."""

import json
import operator
import pickle
import shutil
from pathlib import Path, PurePosixPath

import cloudpickle
import numpy as np
import pandas
import pytest
import stored

import goal_env

DATA = Path(__file__).parents[1] / "data"
RECORDS = json.loads((DATA / "stored.json").read_text())
RUNS = sorted(str(file.parent.relative_to(DATA)) for file in DATA.rglob("run.json"))
#: The arguments of `goal-env benchmark` that made each folder, beside its scenario files.
SWEEPS = {
    "release-2/benchmark": "parts.toml network.toml --agents random dpp lp-index model-based ppo "
    "--steps 200",
    "release-2/suite": "--suite slow-v0 small-network-v0 --agents random model-based --steps 500",
    "release-3/benchmark": "fields.npz text.json arrays.npz pull.toml --agents random dpp "
    "q-learning --steps 200",
    "release-4/benchmark": "pair.toml budgets.npz hidden.npz mixed.toml --agents random "
    "model-based --steps 500",
}


def each(*patterns):
    names = [x for x in RECORDS if ":" not in x and any(map(PurePosixPath("/", x).match, patterns))]
    assert names
    return pytest.mark.parametrize("name", names)


def assert_holds(found, expected, where=""):
    """All that was recorded is still so. Today's record may have more entries."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value, f"{where}/{key}")
    elif isinstance(expected, list):
        assert len(found) == len(expected), where
        for one, value in zip(found, expected, strict=True):
            assert_holds(one, value, where)
    elif isinstance(expected, float):
        assert found == pytest.approx(expected, rel=1e-7, abs=1e-12, nan_ok=True), where
    else:
        assert found == expected, where


@each("/release-*/*.*", "/format-1/*.*", "/*-files/*")
def test_a_file_has_its_optimum(name):
    assert_holds({"cost": stored.optimum(DATA / name)}, RECORDS[name])


@each("specs/*")
def test_a_spec_makes_its_environment(name):
    assert_holds(stored.spec_record((DATA / name).read_text()), RECORDS[name])


@each("policies/*")
def test_a_policy_file_has_its_score(name):
    [problem] = (DATA / "release-4").glob(f"{Path(name).stem}.*")
    assert_holds({"score": stored.exact_score(DATA / name, problem)}, RECORDS[name])


@each("pickles/*/*")
@pytest.mark.sampled(2)
def test_a_pickle_opens_untrusted_and_goes_on_as_it_would_have(name):
    problem = goal_env.load_pickle((DATA / name).with_name("problem.pkl"))
    thing = pickle.loads(cloudpickle.dumps(goal_env.load_pickle(DATA / name)))
    observations = RECORDS[f"observations: {Path(name).parent}"]
    found = stored.record_of(thing, problem, observations)
    if "RandomScheduling" in name:  # Its draws are no stored data.
        found["actions"] = RECORDS[name]["actions"]
    assert_holds(found, RECORDS[name])


@pytest.mark.parametrize("name", [name for name in RUNS if "mine" not in name])
@pytest.mark.sampled(3)
def test_a_run_of_ours_opens_untrusted_with_its_score_and_actions(name):
    from goal_env.agents import load_run

    record = stored.run_record(load_run(DATA / name), RECORDS[f"observations: {name}"])
    assert_holds(record, RECORDS[name])


@pytest.mark.parametrize("name", [name for name in RUNS if "mine" in name])
def test_a_run_of_a_users_learner_opens_only_with_trust(name):
    from goal_env.agents import load_run

    with pytest.raises(goal_env.InputError, match="trust=True"):
        load_run(DATA / name)
    run = load_run(DATA / name, trust=True)
    assert_holds({"score": stored.exact_score(run.model, run.scenario)}, RECORDS[name])


@pytest.mark.slow
@pytest.mark.sampled(3)
@pytest.mark.parametrize("name", [name for name in RUNS if "ppo" in name or "dqn" in name])
def test_a_run_trains_further_and_is_saved_again(name, tmp_path):
    from goal_env.agents import load_run, resume, save_run

    before = load_run(DATA / name)
    save_run(resume(DATA / name, steps=300), tmp_path)
    after = load_run(tmp_path)
    assert (after.steps, after.resumed_at) == (before.steps + 300, (before.steps,))
    assert after.normalisation == before.normalisation
    weights = zip(before.model.policy.parameters(), after.model.policy.parameters(), strict=True)
    assert any((old != new).any() for old, new in weights)


@pytest.mark.parametrize("name", ["release-3/runs/fields/ppo", "release-4/runs/budgets/dqn"])
def test_stable_baselines_opens_a_stored_model(name):
    import stable_baselines3

    model = getattr(stable_baselines3, name[-3:].upper()).load(DATA / name / "model.zip")
    shown = RECORDS[f"observations: {name}"]["features"]
    assert stored.actions(model, shown) == RECORDS[name]["actions"]


@pytest.mark.slow
@pytest.mark.parametrize("name", SWEEPS)
def test_a_results_folder_resumes_and_runs_nothing_again(name, cli, tmp_path):
    def runs():
        return {file.name: file.read_bytes() for file in Path(folder).glob("runs/*")}

    home, folder = name.split("/")
    ignored = shutil.ignore_patterns("pickles")
    shutil.copytree(DATA / home, tmp_path, ignore=ignored, dirs_exist_ok=True)
    before, old = runs(), json.loads(Path(folder, "results.json").read_text())
    rows = cli.json("benchmark", *SWEEPS[name].split(), "--out", folder)
    assert runs() == before
    keys = "scenario", "agent", "cost", "gap", "feasible"
    order = operator.itemgetter("scenario", "agent", "seed")
    expected = [{key: row[key] for key in keys} for row in sorted(old, key=order)]
    assert_holds(sorted(rows, key=order), expected)


def test_the_failed_seeds_of_an_old_table_count_on_the_board():
    table = DATA / "release-4/failed/results.csv"
    for results in table, pandas.read_csv(table):
        board = goal_env.leaderboard(results).set_index("agent")
        assert board.failed.to_dict() == {"random": 0, "half": 1}
        assert np.isinf(board.gap["half"])

"""Model files come back whole, are never unpickled, and are refused clearly if damaged."""

import enum
import io
import json
import zipfile

import numpy as np
import pytest
from cases import ROOT
from known_models import variation
from pytest import approx

from goal_env import InputError, Model, load_model, load_network, load_scenario, save_model, solve


@pytest.mark.parametrize("suffix", [".npz", ".json"])
@pytest.mark.parametrize("budget", [None, 0, 0.1])
def test_a_model_comes_back_equal(tmp_path, suffix, budget):
    model = variation("closed loop").replace(budget=budget)
    save_model(model, path := tmp_path / f"mine{suffix}")
    loaded = load_model(path)
    assert (loaded, loaded.states, loaded.budget) == (model, model.states, budget)
    assert loaded.states[2]._fields == ("wear", "estimate")
    assert load_model(path, budget=0.5).budget == 0.5


@pytest.mark.parametrize("name", ["model-1.npz", "model-1.json"])
def test_version_1_opens(name):
    model = load_model(ROOT / "tests" / "data" / "model-files" / name)
    assert solve(model).cost == approx(1.8672461) and model.states[1]._fields == (
        "wear",
        "estimate",
    )


def test_states_of_any_kind_are_kept_as_data_or_as_text(tmp_path):
    mode = enum.Enum("Mode", "ON").ON
    states = [None, "=cmd", (1, ("a", 2.5)), -3, np.int64(7), mode]
    model = Model(lambda s, a: [(1, s, 0, 0)], states, 1)
    save_model(model, tmp_path / "m.npz")
    assert load_model(tmp_path / "m.npz").states == (*states[:-1], repr(mode))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 5}, "upgrade goal-env"),
        ({"next_state": [99]}, "must fit the 1 rows"),
        ({"next_state": [0.5]}, "whole numbers"),
        ({"probability": [0.5]}, "add up to 0.5"),
        ({"cost": [1, 2]}, "must have 1 entries"),
        ({"outcome_counts": [[2**62, 2**62]]}, "number of outcomes"),
        ({"start": [2]}, "add up to 1"),
        ({"states": {"values": [0], "name": "x", "fields": ["a); import os; ("]}}, "Python"),
        ({"bugdet": 1}, "did you mean 'budget'"),
    ],
)
def test_a_damaged_file_names_its_fault(tmp_path, change, message):
    save_model(Model.from_arrays([[[1]]], [[1]], [[0]]), path := tmp_path / "m.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=f"m.json: .*{message}"):
        load_model(path)


def rewritten(path, member, content):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()} | {member: content}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            archive.writestr(name, data)


def test_a_pickle_or_a_false_size_is_refused(tmp_path):
    np.save(pickled := io.BytesIO(), np.array([print], object))
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**12,)}
    np.lib.format.write_array_header_1_0(huge := io.BytesIO(), header)
    for content in (pickled.getvalue(), huge.getvalue(), b"junk"):
        save_model(variation("closed loop"), path := tmp_path / "m.npz")
        rewritten(path, "cost.npy", content)
        with pytest.raises(InputError, match=r"damaged model file|not valid \.npz"):
            load_model(path)


@pytest.mark.parametrize("version", [(1, 0), (2, 0), (3, 0)])
def test_every_version_of_npy_opens(tmp_path, version):
    save_model(model := variation("closed loop"), path := tmp_path / "m.npz")
    with np.load(path) as archive:
        members = dict(archive)
    for name, values in members.items():
        np.lib.format.write_array(content := io.BytesIO(), np.asfortranarray(values), version)
        rewritten(path, f"{name}.npy", content.getvalue())
    assert load_model(path) == model
    with (path := tmp_path / "p.npy").open("wb") as file:
        np.lib.format.write_array(file, np.full((2, 2), 0.5), version)
    assert load_scenario({"transition": str(path), "cost": str(path)}).transition == approx(0.5)


def test_json_that_would_be_too_large_to_open_is_not_written(tmp_path, monkeypatch):
    monkeypatch.setattr("goal_env._model.files.MAX_FILE_BYTES", 100)
    with pytest.raises(InputError, match=r"save it as \.npz"):
        save_model(variation("closed loop"), tmp_path / "m.json")


def test_other_files_and_kinds_are_told_apart(tmp_path):
    np.savez(tmp_path / "own.npz", transition=np.eye(2))
    with pytest.raises(InputError, match="from_arrays"):
        load_model(tmp_path / "own.npz")
    with pytest.raises(InputError, match="to_model"):
        load_model("slow")
    with pytest.raises(InputError, match=r"must end in \.npz"):
        save_model(variation("closed loop"), tmp_path / "m.toml")
    for load in (load_scenario, load_network):
        with pytest.raises(InputError, match="this is a Model"):
            load(variation("closed loop"))

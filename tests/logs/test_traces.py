import itertools
from collections import Counter

import gymnasium
import numpy as np
import pandas as pd
import pytest
from dialects import NAMES, damaged, dialects
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pytest import approx

import goal_env
from goal_env import InputError, fit_scenario

pytestmark = pytest.mark.filterwarnings("ignore:.*Windows-1252")


def counted(readings, states):
    pairs = Counter(itertools.pairwise(readings))
    counts = np.array([[pairs[a, b] for b in states] for a in states])
    return counts / counts.sum(axis=1, keepdims=True)


def write(path, readings):
    path.write_text("slot,state\n" + "".join(f"{k},{r}\n" for k, r in enumerate(readings)))
    return path


@pytest.mark.slow
@settings(max_examples=200)
@given(dialects(), st.integers(0, 2**32), st.booleans(), st.sampled_from(["state", " STATE "]))
@pytest.mark.filterwarnings("ignore:seen too rarely")
def test_traces_in_any_dialect(tmp_path, dialect, seed, numeric, header):
    rng = np.random.default_rng(seed)
    if numeric:
        values = rng.integers(-2000, 2000, 300) / 100
        cells, states = [dialect.number(str(v)) for v in values], np.digitize(values, [-5, 0.5])
    else:
        cells = rng.choice(NAMES, 300).tolist()
        states = np.array([NAMES.index(cell) for cell in cells])
    for gap in rng.integers(0, 300, 5):
        cells[gap], states[gap] = "NA" if dialect.delimiter == " " else rng.choice(["", "NA"]), -1
    rows = [[k, cell, dialect.number("1.5")] for k, cell in enumerate(cells)]
    path = dialect.write(tmp_path / "t.csv", [["slot", header, "other"], *rows])
    s = fit_scenario(path, "state", bins=[-5, 0.5] if numeric else None)
    order = range(3) if numeric else [NAMES.index(label) for label in s.labels]
    assert s.transition == approx(counted(states.tolist(), order))
    assert (s.cost == 1 - np.eye(s.n_states)).all()


@pytest.mark.slow
@settings(max_examples=200)
@given(damaged(b"t,x\n" + b"0,1.5\n1,2\n2,2\n" * 9), st.sampled_from([None, 2]))
@example(b"t,x\n" + b"0,1.5\n1,2\n2,2\n" * 9 + b"2e999,1.5\n1e999,2\n", None)
@pytest.mark.filterwarnings("ignore::UserWarning", "error::RuntimeWarning")
def test_damage_gives_our_error(tmp_path, content, bins):
    (path := tmp_path / "t.csv").write_bytes(content)
    try:
        assert fit_scenario(path, "x", bins=bins).n_states >= 2
    except InputError as error:
        assert "t.csv" in str(error) and "\n" not in str(error)


@pytest.mark.filterwarnings("ignore:seen too rarely")
def test_sequences_and_data_frames():
    readings = ["a", "b", "b", None, "a", "a", "b", "a"]
    s = fit_scenario(readings)
    assert s.transition == approx(np.array([[1 / 3, 2 / 3], [1 / 2, 1 / 2]]))
    assert s == fit_scenario(pd.DataFrame({"x": readings}), "x")


def test_an_accent_is_one_label_however_it_is_stored():
    assert fit_scenario(["\u00e9", "a", "e\u0301", "a"] * 30).labels == ("a", "\u00e9")


def test_states_at_the_ends_are_trimmed():
    with pytest.warns(UserWarning, match="trimmed 'boot', 'halt'"):
        s = fit_scenario(["boot", "boot", *"aab" * 40, "halt"])
    assert s.labels == ("a", "b")


@pytest.mark.filterwarnings("ignore:seen too rarely")
def test_bins_divide_the_range():
    assert fit_scenario([0, 3, 6, 9] * 5, bins=3).labels == ("< 3", "[3, 6)", ">= 6")


def test_too_many_states(tmp_path):
    with pytest.raises(InputError, match="--bins"):
        fit_scenario(write(tmp_path / "t.csv", range(100_000)), "state")


def test_the_fit_command(cli, tmp_path):
    write(tmp_path / "t.csv", ["=1+1", "=1+1", "ok"] * 20)
    (tmp_path / "c.csv").write_text(",ok,=1+1\nok,0,1\n=1+1,5,0\n")
    words = ("fit", "t.csv", "--column", "state", "--out", "s.toml")
    found = cli.json(*words, "--cost", "c.csv", "--budget", "0.1")
    assert (found["labels"], found["counts"]) == (["ok", "=1+1"], [[0, 19], [20, 20]])
    assert "too rarely" in cli.err
    assert "--force" in cli.refuses(*words)
    s = goal_env.load_scenario("s.toml")
    assert (s.budget, s.cost.tolist()) == (0.1, [[0, 1], [5, 0]])
    assert "=1+1" in cli(*words, "--force") and goal_env.load_scenario("s.toml").budget == 0.2
    assert "did you mean 'state'" in cli.refuses(*words, "--force", "--column", "stat")


@pytest.mark.long
@pytest.mark.slow
def test_replay_of_a_markov_trace_agrees_with_the_model(cli, tmp_path):
    env = gymnasium.make("RemoteActuation-v0", scenario="weather", max_episode_steps=-1)
    env.reset(seed=0)
    labels = env.unwrapped.scenario.labels
    write(tmp_path / "t.csv", [labels[env.step(0)[0]["source"]] for _ in range(100_000)])
    rows = cli.json("replay", "weather", "t.csv", "--column", "state")
    assert len(rows) == 7
    for row, key in itertools.product(rows, ["cost", "resource", "reconstruction_error"]):
        assert row[key] == approx(row[f"predicted_{key}"], rel=0.03)


@pytest.mark.parametrize("seed", range(4))
def test_replay_does_not_call_chance_overspending(cli, tmp_path, seed):
    write(tmp_path / "t.csv", ["sun", "rain"] * 50)
    words = ("replay", "weather", "t.csv", "--column", "state", "--seed", seed)
    rows = cli.json(*words, "--agents", "random", "on-change")
    assert [row["feasible"] for row in rows] == [True, False]


@pytest.mark.slow
def test_replay_shows_a_trace_that_is_not_markov(cli, tmp_path):
    """The fitted source is a coin toss, but the trace moves in every second slot."""
    write(tmp_path / "t.csv", [*[1.5, 1.5, 9, 9] * 500, "", 9, 9])
    cli("fit", "t.csv", "--column", "state", "--out", "s.toml", "--bins", 2, "--success-prob", 1)
    words = ("replay", "s.toml", "t.csv", "--column", "state", "--agents", "on-change")
    [row] = cli.json(*words, "--delay", 0)
    assert (row["steps"], row["cost"], row["resource"]) == approx((2000, 0, 0.5), abs=1e-3)
    goal_env.save_scenario(
        goal_env.load_scenario("s.toml", transition=[[0.9, 0.1], [0.1, 0.9]]), "s.toml"
    )
    [row] = cli.json(*words)
    assert (row["cost"], row["predicted_cost"]) == approx((0.5, 0.1), abs=1e-3)
    assert "OVER BUDGET" in cli(*words)
    assert "none of the scenario's states" in cli.refuses("replay", "weather", *words[2:])

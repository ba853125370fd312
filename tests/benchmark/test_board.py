"""The leaderboard, from frames of results whose right ranking is known."""

import math
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cases import DATA
from hypothesis import given
from hypothesis import strategies as st
from made_up_results import results
from pytest import approx
from scipy.stats import trim_mean

import goal_env
from goal_env import InputError, leaderboard
from goal_env._benchmark.board import interquartile_mean, stratified_interval
from goal_env._benchmark.board_tables import board_cells, gap_cells, gap_tables
from goal_env._benchmark.frames import runs_of
from goal_env._benchmark.summary import median_interval
from goal_env._storage.records import from_cell, to_csv


def test_the_interquartile_mean_and_its_interval():
    rng, levels = np.random.default_rng(0), np.linspace(0.2, 0.8, 12)[:, None]
    for size in (1, 5, 14, 60):
        assert interquartile_mean(gaps := rng.random(size)) == approx(trim_mean(gaps, 0.25))
    # Tasks are not drawn anew, so only the seeds' spread counts.
    assert stratified_interval(np.tile(levels, 5)) == approx((0.5, 0.5))
    intervals = [stratified_interval(levels + rng.normal(0, 0.05, (12, 10))) for _ in range(100)]
    assert sum(low < 0.5 < high for low, high in intervals) >= 93


@given(st.integers(0, 2**32), st.integers(1, 6), st.integers(1, 5))
def test_agents_are_ranked_by_the_trimmed_mean_of_their_gaps(seed, tasks, seeds):
    random = np.random.default_rng(seed)
    gaps = random.exponential(size=(3, tasks, seeds))
    gaps[random.random(gaps.shape) < 0.15] = np.nan
    frame = pd.concat([results(f"a{k}", own) for k, own in enumerate(gaps)])
    board = leaderboard(frame.sample(frac=1, random_state=0))
    assert board["gap"].is_monotonic_increasing and board["rank"].tolist() == [1, 2, 3]
    for line in board.itertuples():
        own = np.nan_to_num(gaps[int(line.agent[1])], nan=np.inf)
        assert line.gap == approx(trim_mean(own.ravel(), 0.25))
        medians = np.median(own, axis=1)
        assert line.worst_gap == medians.max() == medians[int(line.worst_task[1])]
        assert line.over_budget == np.isinf(own).sum() and line.failed == 0
        assert line.gap_low is None if seeds < 5 else line.gap_low <= line.gap_high


def test_failing_and_overspending_without_a_known_charge_rank_below_the_worst_honest_agent():
    lost_a_seed = results("fails", [[0, 0], [0, 0]]).iloc[:-1]
    frames = results("spends", [[np.nan] * 2] * 2), lost_a_seed, results("bad", [[9, 9], [70, 80]])
    board = leaderboard(pd.concat(frames)).set_index("agent")
    assert board.index[-1] == "spends" and board.loc["bad", "gap"] == approx(39.5)
    # One run of four is trimmed, but it still shows.
    assert board.loc["fails", ["gap", "worst_gap", "failed"]].tolist() == [0, math.inf, 1]
    assert board_cells(board.reset_index().replace(np.nan, None).to_dict("records"))[1][-1] == [
        "spends",
        "",
        "∞",
        "",
        "∞ on t0",
        "",
        "",
        "4 over budget",
    ]


def test_seeds_that_share_a_simulation_keep_its_interval():
    [line] = leaderboard(results("a", [[0.1] * 5], gap_low=0.09, gap_high=0.11)).itertuples()
    assert (line.gap_low, line.gap_high) == approx((0.09, 0.11), abs=1e-3)
    unsettled = results("a", [[0.1] * 5], gap_low=-np.inf, gap_high=np.inf, settled=False)
    [line] = leaderboard(unsettled).itertuples()
    assert (line.gap_low, line.gap_high, line.not_settled) == (0, math.inf, 5)


def test_each_budget_is_a_task_and_an_agent_needs_them_all(capsys):
    frames = results("a", [[1]]), results("a", [[3]], budget=0.2), results("b", [[0]])
    [line] = leaderboard(pd.concat(frames)).itertuples()
    assert (line.agent, line.gap, line.tasks, line.worst_task) == ("a", 2, 2, "t0 (budget 0.2)")
    assert "leaving out 'b'" in capsys.readouterr().err


def test_variations_have_boards_of_their_own():
    network = {"links": 3, "channels": 1}
    kinds = [{}, network, {"scenario": "pull-v0"}, {"scenario": "pulled-network-v0", **network}]
    board = leaderboard(pd.concat([results("a", [[k]], **kind) for k, kind in enumerate(kinds)]))
    assert dict(zip(board["board"], board["gap"], strict=True)) == {
        "links": 0,
        "networks": 1,
        "all": 0.5,
        "variation links": 2,
        "variation networks": 3,
        "variations": 2.5,
    }


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda frame: frame.to_dict(), "not a dict"),
        (lambda frame: "no-such-folder", "no-such-folder: No such file"),
        (lambda frame: frame.assign(cost=[1, None]), "a value in every row for 'cost'"),
        (lambda frame: frame.iloc[:0], "no rows"),
        (lambda frame: frame.drop(columns="feasible"), "feasible"),
        (lambda frame: frame.assign(feasible="False"), "True or False"),
        (lambda frame: frame.assign(gap="1%"), "gap of results must hold numbers"),
        (lambda frame: pd.concat([frame, frame]), "several rows for a on t0"),
        (lambda frame: frame.assign(optimum=[1, 2]), "different problems under the name 't0'"),
        (lambda frame: frame.assign(failed_seeds="all"), "must hold seeds"),
    ],
)
def test_a_bad_frame_is_refused(change, cause):
    with pytest.raises(InputError, match=cause):
        leaderboard(change(results("a", [[1, 2]])))


@pytest.mark.slow
def test_the_frame_its_file_and_the_command_give_one_board(cli, in_this_process):
    def fussy(scenario):
        if scenario.battery:
            raise ValueError("no batteries")
        return goal_env.solve(scenario).policy

    agents = {"fussy": fussy, "random": "random", "on-mismatch": "on-mismatch"}
    with pytest.warns(UserWarning, match="no batteries"):
        frame = goal_env.benchmark(
            agents=agents, suite=["slow-v0", "battery-v0"], seeds=2, out="out", workers=1
        )
    board, stored = leaderboard(frame), pd.read_csv(Path("out/leaderboard.csv"))
    assert board["agent"].tolist() == ["on-mismatch", "random", "fussy"]
    assert board["failed"].tolist() == [0, 0, 2]
    pd.testing.assert_frame_equal(board.fillna(np.nan).astype(stored.dtypes), stored)
    assert leaderboard(frame[frame["agent"] == "random"])["agent"].tolist() == ["random"]
    for source in pd.read_csv("out/results.csv"), "out/results.csv", Path("out"):
        pd.testing.assert_frame_equal(leaderboard(source), board)


@pytest.mark.parametrize("suite", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_a_sweep_in_which_every_run_fails_has_a_board(in_this_process, tmp_path, suite):
    tasks = {"suite" if suite else "scenarios": ["slow-v0"]}
    with pytest.warns(UserWarning, match="a run failed"):
        goal_env.benchmark(agents=lambda scenario: 1 / 0, seeds=2, out=tmp_path, **tasks)
    for source in tmp_path, pd.read_csv(tmp_path / "results.csv"):
        [line] = leaderboard(source).itertuples()
        assert (line.agent, line.gap, line.failed) == ("lambda", math.inf, 2)


NOT_TEXT = ["None", "NA", "nan", "null", "N/A", "<NA>", "#N/A", "1.#IND", "", "0.1", "0.10", "1e5"]
NOT_TEXT += [" 7", "inf", "True", "FALSE", "=1+1", "'=1+1", "''=1+1", "'0.1", "'", "5%", "Mar-1"]


@pytest.mark.parametrize("name", NOT_TEXT)
def test_what_would_not_be_read_as_text_is_escaped(name):
    assert to_csv(["name"], [{"name": name}]).splitlines()[1] == f"'{name}"


@pytest.mark.parametrize("name", ["a", "e5", "markov", "2-links.toml", "./s.toml", "'tis"])
def test_other_names_are_written_as_they_are(name):
    assert to_csv(["name"], [{"name": name}]).splitlines()[1] == from_cell(name) == name


@given(st.text("'\" ,.=+-#\t\r\n01eEnNaA"))
def test_any_name_outlasts_pandas(name):
    [cell] = pd.read_csv(StringIO(to_csv(["name", "seed"], [{"name": name}])))["name"]
    assert from_cell(cell) == name


@pytest.mark.parametrize(
    "names", [("None", "NA"), ("0.1", "0.10"), ("=1+1", "'=1+1"), ("true", "TRUE")], ids=" ".join
)
def test_names_outlast_the_file(in_this_process, tmp_path, names):
    scenarios = dict(zip(names, ["slow", "fast"], strict=True))
    agents = dict(zip(names, ["value-iteration", "random"], strict=True))
    frame = goal_env.benchmark(scenarios, agents, out=tmp_path)
    assert set(frame["agent"]) == set(frame["scenario"]) == set(names)
    board, stored = leaderboard(frame), pd.read_csv(tmp_path / "results.csv")
    assert tuple(board["agent"]) == names and set(board["worst_task"]) <= set(names)
    for source in tmp_path, stored, pd.concat([frame[:2], stored[2:]]):
        pd.testing.assert_frame_equal(
            leaderboard(source)[["agent", "gap"]], board[["agent", "gap"]]
        )


def test_a_file_that_escapes_only_formulas_opens(tmp_path):
    cells = ["None", "0.1", "0.10", "'=1", "'tis"]
    frame = pd.concat(results(cell, [[k]]) for k, cell in enumerate(cells))
    frame.to_csv(tmp_path / "results.csv", index=False)
    assert leaderboard(tmp_path)["agent"].tolist() == ["None", "0.1", "0.10", "=1", "'tis"]
    assert "random" in leaderboard(DATA / "release-2" / "suite")["agent"].tolist()


@pytest.mark.parametrize("lost", [{1}, {1, 2, 3}])
def test_failed_runs_outlast_a_file_a_filter_and_a_join(in_this_process, tmp_path, lost):
    def flaky(scenario, seed):
        return 1 / 0 if seed in lost else goal_env.solve(scenario).policy

    agents = {"=flaky": flaky, "random": "random", "broken": lambda scenario: 1 / 0}
    with pytest.warns(UserWarning, match="a run failed"):
        frame = goal_env.benchmark("slow", agents, seeds=4, out=tmp_path)
    assert leaderboard(frame).set_index("agent")["failed"].to_dict() == {
        "=flaky": len(lost),
        "random": 0,
        "broken": 4,
    }
    stored, other = pd.read_csv(tmp_path / "results.csv"), goal_env.benchmark("slow", "periodic")
    assert list(stored) == list(frame)
    for given_rows in stored, frame[frame["agent"] == "=flaky"], pd.concat([frame, other]):
        line = leaderboard(given_rows).set_index("agent").loc["=flaky"]
        assert (line["failed"], line["seeds"]) == (len(lost), 4)
        assert line["gap"] == (math.inf if len(lost) > 1 else approx(0, abs=1e-9))
    assert pd.read_csv(tmp_path / "summary.csv")["agent"].tolist() == ["random", "'=flaky"]
    assert "FAILED SEEDS 1" in (tmp_path / "summary.md").read_text()

    renamed = leaderboard(frame.replace({"scenario": {"slow": "Slow"}})).set_index("agent")
    assert renamed["failed"].to_dict() == {"=flaky": len(lost), "random": 0, "broken": 4}

    mended = goal_env.benchmark("slow", {"=flaky": "value-iteration"}, seeds=lost)
    assert leaderboard(pd.concat([stored, mended]))["failed"].tolist() == [0, 0, 4]


def test_a_shorter_training_does_not_stand_in_for_one_that_failed():
    runs = runs_of(results("a", [[0.1], [0.2]], steps=10))
    failed = {key: runs[0][key] for key in ("scenario", "budget", "agent", "seed")} | {
        "steps": 99,
        "failed": True,
    }
    [(header, rows)] = gap_tables([*runs, failed])
    assert rows == [["t0", "x"], ["t1", "20.00%"]] and "x a seed failed" in header[0]


def test_a_simulated_gap_is_marked():
    line = {
        "scenario": "t",
        "steps": None,
        "gap_median": -0.004,
        "charged_gap_median": 0.02,
        "optimum_is_bound": False,
    }
    line["settled"] = True
    lines = [
        line | {"agent": "a", "exact": False, "feasible": True},
        line | {"agent": "b", "exact": True, "feasible": False},
    ]
    assert gap_cells(lines)[1] == [["t", "~2.00%", "2.00%!"]]


DISTRIBUTIONS = {
    "normal": (lambda random, shape: random.normal(size=shape), 0),
    "lognormal": (lambda random, shape: random.lognormal(size=shape), 1),
    "uniform": (lambda random, shape: random.random(shape), 0.5),
}


@pytest.mark.parametrize("name", DISTRIBUTIONS)
@pytest.mark.parametrize("seeds", [5, 6, 9, 20])
def test_the_interval_of_a_median_covers_95_percent(name, seeds):
    draw, median = DISTRIBUTIONS[name]
    intervals = np.array(list(map(median_interval, draw(np.random.default_rng(0), (1500, seeds)))))
    assert 0.935 < ((intervals[:, 0] <= median) & (median <= intervals[:, 1])).mean() < 0.99


@pytest.mark.slow
@pytest.mark.parametrize("tasks", [1, 3])
def test_the_interval_of_a_board_covers_95_percent_with_five_seeds(tasks):
    samples = np.random.default_rng(0).normal(size=(300, tasks, 5))
    assert np.mean([low < 0 < high for low, high in map(stratified_interval, samples)]) > 0.91


@pytest.mark.parametrize("seeds", [1, 2, 3, 4])
def test_under_five_seeds_give_no_interval(seeds):
    assert (
        median_interval(range(seeds)) == stratified_interval(np.eye(4)[:, :seeds]) == (None, None)
    )

"""`goal_env.benchmark`, as a script or a notebook calls it."""

import functools
import subprocess
import sys
import threading

import pandas as pd
import pytest
from known_models import variation
from pytest import approx

import goal_env
from goal_env import InputError, benchmark, evaluate, load_scenario, plots, solve
from goal_env.baselines import DriftPlusPenalty, Periodic, QLearning, RandomSampling

SCRIPT = """
import goal_env

LEVEL = {level}


class Threshold:
    def __init__(self, scenario):
        self.level = LEVEL

    def __call__(self, seen):
        return abs(seen["source"] - seen["estimate"]) > self.level


frame = goal_env.benchmark("slow", [Threshold, lambda s: Threshold(s)], out="out", workers=1)
print(*frame["agent"], *frame["cost"])
"""


@pytest.mark.long
@pytest.mark.slow
def test_a_scripts_own_agents_run_resume_and_run_again_when_changed(tmp_path):
    def run(level, before=""):
        (tmp_path / "mine.py").write_text(before + SCRIPT.format(level=level))
        done = subprocess.run(
            [sys.executable, "mine.py"], cwd=tmp_path, capture_output=True, text=True
        )
        expected = evaluate(
            lambda seen: abs(seen["source"] - seen["estimate"]) > level, "slow"
        ).cost
        words = done.stdout.split()
        assert words[:2] == ["Threshold", "lambda"], done.stderr
        assert list(map(float, words[2:])) == approx([expected] * 2)
        return done.stderr

    run(0)
    assert "2 of 2 runs are already finished" in run(0, before="# moved down\n\n")
    assert "the code of Threshold has changed" in run(1)


def test_each_skipped_scenario_gets_its_own_reason(in_this_process, capsys):
    pulled = load_scenario("fast", mode="pull")
    benchmark({"pulled": pulled, "plain": "slow", "loop": variation("closed loop")}, "on-mismatch")
    [line] = [line for line in capsys.readouterr().err.splitlines() if "skipping" in line]
    assert line == (
        "skipping on-mismatch on 'pulled': it needs a sender that sees the source, not a receiver "
        "that pulls; and on 'loop': it needs a single link, not a model"
    )


def test_the_frame_is_the_csv_file(in_this_process, tmp_path, capsys):
    scenarios = {"tight": load_scenario("slow", budget=0.1), "loop": variation("closed loop")}
    agents = {"best": "value-iteration", "periodic": "periodic", "blind": RandomSampling}
    frame = benchmark(scenarios, agents, seeds=[3, 4], out=tmp_path)
    assert "skipping periodic on 'loop': it needs a single link" in capsys.readouterr().err
    stored = pd.read_csv(tmp_path / "results.csv")
    assert list(frame) == list(stored) and frame["cost"].tolist() == approx(stored["cost"].tolist())
    costs = frame.groupby(["scenario", "agent"])["cost"].mean()
    assert len(frame) == 10 and set(frame["seed"]) == {3, 4}
    assert costs["loop", "best"] == approx(solve(scenarios["loop"]).cost)
    with pytest.warns(UserWarning, match="code of best has changed"):
        again = benchmark(scenarios, agents | {"best": "random"}, seeds=[3, 4], out=tmp_path)
    assert again.query("agent == 'best'")["gap"].min() > 0.1


def test_lists_are_named_for_what_they_hold(in_this_process):
    links = [load_scenario("slow", budget=budget) for budget in (0.2, 0.5)]
    agents = [functools.partial(DriftPlusPenalty, weight=w) for w in (0.1, 1)]
    frame = benchmark(links, agents)
    assert set(frame["scenario"]) == {"scenario-1", "scenario-2"}
    assert set(frame["agent"]) == {"DriftPlusPenalty-1", "DriftPlusPenalty-2"}


def test_a_failed_run_is_a_row_that_is_not_feasible(in_this_process):
    def flaky(scenario, seed):
        return 0 * scenario.cost + 0 / (seed == 1)

    with pytest.warns(UserWarning, match="flaky on slow.*ZeroDivisionError"):
        rows = benchmark(agents=flaky, seeds=3)
    assert rows.failed.tolist() == [True, False, True] and rows.feasible.mean() == approx(1 / 3)
    assert rows.cost.isna().equals(rows.failed) and "ZeroDivisionError" in rows.error[0]
    assert not rows.attrs
    board = goal_env.leaderboard(pd.concat([rows, benchmark(agents="random", seeds=3)]))
    assert board.set_index("agent").failed.to_dict() == {"random": 0, "flaky": 2}


def test_the_steps_of_a_partial_are_its_own(in_this_process):
    short = functools.partial(QLearning, steps=200)
    assert benchmark(agents=[short, QLearning], steps=300)["steps"].tolist() == [200, 300]
    assert benchmark(agents=short)["steps"].tolist() == [200]


def test_a_second_name_for_a_problem_is_skipped_aloud(in_this_process, capsys):
    assert benchmark({"a": "slow", "b": load_scenario("slow")}, "random")["scenario"].tolist() == [
        "a"
    ]
    assert "skipping 'b': it is the same problem as 'a'" in capsys.readouterr().err


def test_an_agent_prints_its_settings():
    assert repr(DriftPlusPenalty("slow", weight=3)).startswith("<DriftPlusPenalty(weight=3) for ")
    assert repr(RandomSampling("slow")).startswith("<RandomSampling for ")


@pytest.mark.slow
def test_the_suite_has_scores(in_this_process):
    frame = benchmark(agents="round-robin", suite="networks")
    assert frame["scenario"].tolist() == ["small-network-v0", "large-network-v0"]
    assert frame["score"].between(0.05, 0.3).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"agents": [Periodic("slow")]}, "lambda scenario: agent"),
        ({"agents": {"ppo": Periodic}}, "one of goal-env's agents"),
        ({"agents": functools.partial(Periodic, period=threading.Lock())}, "cannot be sent"),
        ({"agents": []}, "agents is empty"),
        ({"scenarios": "slow", "suite": True}, "either"),
        ({"seeds": 0}, "seeds must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises(InputError, match=message):
        benchmark(**arguments)


@pytest.mark.parametrize(("out", "advice"), [(["--out", "o"], "again to resume"), ([], "by --out")])
def test_ctrl_c_says_how_to_resume(cli, monkeypatch, out, advice):
    def interrupted(*_):
        raise KeyboardInterrupt
        yield

    monkeypatch.setattr("goal_env._benchmark.sweep.outcomes", interrupted)
    cli("benchmark", "--agents", "random", *out, status=130)
    assert advice in cli.err


@pytest.mark.parametrize(
    "name", ["sampling_interval", "interval", "cost_high", "gap_median", "may"]
)
def test_a_grids_parameter_may_have_any_name(name, tmp_path, in_this_process, figures):
    def make(**chosen):
        return goal_env.load_scenario("slow", budget=0.1 + 0.1 * (chosen[name] == "=1+1"))

    rows = goal_env.benchmark(goal_env.grid(make, **{name: ["=1+1", "7"]}), "random", out=tmp_path)
    assert rows.get(f"parameter.{name}", rows.get(name)).tolist() == ["=1+1", "7"]
    for results in rows, tmp_path:
        labels = plots.plot_sweep(results, x=name).get_xticklabels()
        assert [label.get_text() for label in labels] == ["=1+1", "7"]

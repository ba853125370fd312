"""The commands on links with parts."""

from pathlib import Path

import gymnasium
import pytest
from agreement import FIGURES
from known_links import ALL, LINKS, link
from pytest import approx

import goal_env
from goal_env import evaluate

ID = "RemoteActuation-v0"


def test_flags_give_and_change_parts(cli):
    flags = ["--age", "incorrect", "--age-cap", 10, "--battery", 2, "--harvest-prob", 0.15]
    flags += ["--channel", "0.9,0.1;0.2,0.8", "--channel-success-prob", "0.95,0.2"]
    found = cli.json("solve", "--budget", 0.1, *flags)
    assert found["cost"] == approx(LINKS["all three"]["optimum"])
    assert f"{found['share_at_cap']:.2%} of slots are at the age's cap" in cli.err
    assert evaluate(found["policy"], ALL).gap == approx(0, abs=1e-9)
    goal_env.save_scenario(ALL, "all.toml")
    words = ("solve", "all.toml", "--age-cap", 30, "--channel", "none", "--battery", "none")
    words += ("--success-prob", 0.8)
    assert cli.json(*words)["cost"] == approx(LINKS["incorrect, delay 1"]["optimum"])
    assert cli.err == ""
    assert "also needs --age-cap" in cli.refuses("solve", "--age", "incorrect")
    assert "place of success_prob" in cli.refuses("solve", "all.toml", "--success-prob", 0.5)
    assert "needs a scenario with an age" in cli.refuses("benchmark", "--agents", "age-threshold")


def test_solve_prints_only_the_states_that_are_reached(cli):
    goal_env.save_scenario(link("Ceran").replace(success_prob=1, budget=0.25), "s.toml")
    rows = [line.split() for line in cli("solve", "s.toml").splitlines()[-5:-1]]
    assert [(row[-4], row[-1]) for row in rows] == [("1", "0"), ("2", "0"), ("3", "0"), ("4", "1")]


@pytest.mark.slow
def test_a_sweep_resumes_and_keeps_its_parts_apart(cli):
    goal_env.save_scenario(ALL, "all.toml")
    words = ("benchmark", "all.toml", "slow", "--agents", "age-threshold", "random", "--out", "out")
    rows = cli.json(*words, "--plot", "agents.png")
    assert [(row["agent"], "age" in row) for row in rows] == [
        ("age-threshold", True),
        ("random", True),
        ("random", False),
    ]
    assert "battery: capacity 2" in cli(*words) and "3 of 3 runs are already" in cli.err
    assert "incorrect, cap 10" in Path("out/results.csv").read_text()
    assert "other settings" in cli.refuses(*words, "--age", "incorrect", "--age-cap", 11)


@pytest.mark.slow
@pytest.mark.long
def test_replay_of_a_markov_trace_agrees_with_the_model(cli):
    env = gymnasium.make(ID, max_episode_steps=-1)
    env.reset(seed=0)
    Path("t.csv").write_text("x\n" + "".join(f"{env.step(0)[0]['source']}\n" for _ in range(10**5)))
    goal_env.save_scenario(ALL, "all.toml")
    agents = ("--agents", "age-threshold", "periodic", "on-change")
    for row in cli.json("replay", "all.toml", "t.csv", "--column", "x", *agents):
        assert [row[k] for k in FIGURES] == approx([row[f"predicted_{k}"] for k in FIGURES], 0.06)

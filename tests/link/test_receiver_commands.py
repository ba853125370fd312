"""Files, commands and pictures of links whose receivers pull or guess."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from drawn import grid
from pytest import approx

import goal_env
from goal_env import Network, load_scenario

PULLED = load_scenario("slow", mode="pull", receiver="guess")


@pytest.mark.parametrize("suffix", ["toml", "json"])
def test_only_files_with_the_new_keys_have_the_new_version(tmp_path, suffix):
    path, plain = tmp_path / f"one.{suffix}", PULLED.replace(mode="push", receiver="hold")
    assert plain == load_scenario("slow") != PULLED == pickle.loads(pickle.dumps(PULLED))
    assert len({plain, PULLED, plain.replace(mode="pull"), plain.replace(receiver="guess")}) == 4
    for link, version, network_version in ((PULLED, "3", "2"), (plain, "1", "1")):
        goal_env.save_scenario(link, path)
        assert load_scenario(path) == link and version in path.read_text()[:24]
        assert ("mode" in path.read_text()) == (link is PULLED)
        goal_env.save_network(network := Network(["fast", link]), path)
        assert goal_env.load_network(path) == network and network_version in path.read_text()[:20]


@pytest.mark.slow
def test_solve_takes_the_flags_and_draws_a_pullers_policy_by_age(cli, figures):
    found = cli.json("solve", "slow", "--mode", "pull", "--receiver", "guess", "--plot", "a.png")
    assert found["cost"] == approx(6.1912028) and found["mode"] == "pull"
    assert found["policy_axes"] == ["sample", "sample_age"]
    drawn = np.ma.filled(grid(figures["a.png"].axes[0]), np.nan)
    shown = ~np.isnan(drawn)
    assert shown.sum() > 16
    assert drawn[shown] == approx(np.array(found["policy"])[:, : drawn.shape[1]][shown])
    text = cli("solve", "slow", "--receiver", "guess", "--plot", "b.png")
    assert (
        "receiver: guess" in text and "4.8450208" in text and "sample_age  share of slots" in text
    )
    assert "Model" in cli.refuses("solve", "--mode", "pull", "--age", "incorrect", "--age-cap", 5)


@pytest.mark.slow
def test_replay_along_the_models_own_trace_gives_the_models_figures(cli):
    random, path = np.random.default_rng(0), [0]
    for draw in random.random(40_000):
        path.append(int(np.cumsum(PULLED.transition[path[-1]])[:-1].searchsorted(draw)))
    Path("log.csv").write_text("state\n" + "\n".join(PULLED.labels[x] for x in path))
    words = ("--column", "state", "--mode", "pull", "--receiver", "guess")
    [row] = cli.json("replay", "slow", "log.csv", *words, "--agents", "age-threshold")
    assert row["cost"] == approx(row["predicted_cost"], rel=0.04)
    assert row["resource"] == approx(0.2, rel=0.02)
    assert "sees the source" in cli.refuses(
        "replay", "slow", "log.csv", *words, "--agents", "on-change"
    )


@pytest.mark.parametrize("as_function", [False, True])
def test_a_gap_ages_the_sample_whether_or_not_the_source_has_moved(as_function):
    from goal_env._core.load import load_problem
    from goal_env._evaluation.inference import infer_policy
    from goal_env._logs.replay import replay
    from goal_env._logs.values import MISSING

    s = PULLED.replace(success_prob=1.0)
    table = np.broadcast_to(np.arange(s._space.shape[1]) >= 2, s._space.shape) * 1.0
    agent = (lambda seen: seen["sample_age"] >= 2) if as_function else table
    policy = infer_policy(agent, load_problem(s))
    for later in (0, 1):  # The second of the two steps meets the age 2, and pulls.
        assert replay(policy, np.array([0, 0, MISSING, later, later]), 0)["resource"] == 0.5


@pytest.mark.slow
def test_a_sweep_runs_the_agents_that_apply(cli, in_this_process):
    words = ("--mode", "pull", "--agents", "periodic", "age-threshold", "--out", "sweep")
    assert "mode: pull" in cli("benchmark", "weather", *words)
    assert "pull" in Path("sweep/results.csv").read_text()

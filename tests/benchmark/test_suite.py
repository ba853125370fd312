import csv
import os
import pty
import subprocess
import sys
from pathlib import Path

import pytest
from pytest import approx

from goal_env import evaluate
from goal_env._benchmark.suite import (
    run_score,
    suite_tasks,
)
from goal_env._tasks.catalogue import LINK_TASKS
from goal_env.baselines import DriftPlusPenalty, RandomSampling

LINKS = list(LINK_TASKS)


@pytest.mark.slow
@pytest.mark.parametrize("name", LINKS[2:])
@pytest.mark.sampled(7)
def test_drift_plus_penalty_falls_short(name):
    assert evaluate(DriftPlusPenalty(name), name).gap > 0.02


def test_the_score_of_a_run():
    def score(cost, feasible=True):
        return run_score(
            {"cost": cost, "optimum": 2, "feasible": feasible, "charged_gap": 1.0}, random_cost=6
        )

    assert [score(2), score(3), score(6), score(9), score(1, False)] == [1, 0.75, 0, 0, 0.5]


@pytest.mark.long
@pytest.mark.slow
def test_a_users_agent_goes_on_the_board(cli, tmp_path):
    (tmp_path / "boarded.py").write_text(
        "import numpy as np\n"
        "def slower(scenario, steps):\n    return np.full((4, 4), min(steps / 1e6, 0.5))"
    )
    words = ("benchmark", "--suite", "slow-v0", "battery-v0", "--seeds", 2, "--out", "out")
    words += ("--agents", "boarded:slower", "random", "value-iteration")
    rows = cli.json(*words)
    mine = [row for row in rows if row["agent"] == "boarded:slower"]
    assert sorted({row["steps"] for row in mine}) == [10**4, 10**5, 10**6] and len(mine) == 12
    for row in rows:
        chance = evaluate(RandomSampling(row["scenario"]), row["scenario"]).cost
        share = (row["cost"] - row["optimum"]) / (chance - row["optimum"])
        assert row["score"] == approx(max(1 - share, 0) * row["feasible"], abs=1e-9)
    with (tmp_path / "out" / "leaderboard.csv").open() as file:
        best, *others = csv.DictReader(file)
    assert (best["agent"], float(best["score"]), len(others)) == ("value-iteration", approx(1), 4)
    assert {"leaderboard.png", "profile.png", "gaps.png"} < {p.name for p in Path("out").iterdir()}
    assert cli.json(*words) == rows and "seed 0" not in cli.err
    assert "over budget" in cli(*words)
    assert "as they are" in cli.refuses("benchmark", "--suite", "--budget", 0.1)


def on_a_terminal(*words):
    reader, terminal = pty.openpty()
    sized = os.environ | {"TQDM_NCOLS": "80", "TQDM_NROWS": "24"}
    command = [Path(sys.executable).with_name("goal-env"), *words]
    with subprocess.Popen(command, stdout=terminal, stderr=terminal, env=sized):
        os.close(terminal)
        with os.fdopen(reader, "rb") as screen:
            shown = b""
            try:
                while block := screen.read1():
                    shown += block
            except OSError:  # how Linux ends a terminal
                pass
    return shown.decode()


@pytest.mark.long
@pytest.mark.slow
def test_a_bar_shows_only_on_a_terminal(cli):
    """The agent takes longer to make than the half second for which a bar is held back."""
    Path("sleepy.py").write_text(
        "import time\ndef agent(scenario):\n    time.sleep(0.6)\n    return scenario.cost > 10\n"
    )
    words = ("benchmark", "--agents", "sleepy:agent", "--seeds", "2")
    assert " left" in on_a_terminal(*words)
    assert " left" not in on_a_terminal(*words, "--json")
    assert " left" not in cli(*words) + cli.err


LEARNT = """
import gymnasium
import numpy as np

def trained_on(observation=None, says=()):
    def factory(scenario):
        env = gymnasium.make(
            "RemoteActuation-v0", scenario=scenario, for_training=True, observation=observation
        )
        policy = {
            None: lambda seen: np.argmax(seen) % 5 != 0,
            "one_hot": lambda seen: seen[:4].argmax() != seen[4:8].argmax() and seen[-1] < 0.5,
            "dict": lambda seen: seen["source"] != seen["estimate"] and seen["queue"][0] < 200,
        }[observation]
        for name in says:
            setattr(policy, name, getattr(env.unwrapped, name))
        return policy
    return factory

SPACE, LIMIT = "observation_space", "queue_limit"
mute_dict, mute_features = trained_on("dict"), trained_on()
half_one_hot, one_hot = trained_on("one_hot", [SPACE]), trained_on("one_hot", [SPACE, LIMIT])
by_space, by_limit = trained_on("dict", [SPACE]), trained_on("dict", [LIMIT])
"""


@pytest.mark.long
@pytest.mark.slow
def test_an_agent_is_scored_on_what_it_says_it_observes_or_else_is_refused(cli):
    Path("learnt.py").write_text(LEARNT)
    told = [f"learnt:{name}" for name in ("one_hot", "half_one_hot", "by_space", "by_limit")]
    told.append("learnt:mute_dict")  # The limit of the environment that it made is taken over.
    agents = "--agents", *told, "learnt:mute_features"
    rows = cli.json("benchmark", "slow-v0", "--workers", 1, *agents, status=1)

    def rule(seen):
        return (seen["source"] != seen["estimate"]) & (seen["queue"][:, 0] < 200)

    known = evaluate(rule, "slow-v0", queue_limit=400)
    assert known.feasible and not evaluate(rule, "slow-v0").feasible
    assert [row["cost"] for row in rows if row["agent"] in told] == approx([known.cost] * 5)
    [failure] = [line for line in cli.err.splitlines() if "FAILED" in line]
    assert "learnt:mute_features" in failure and "name the encoding" in failure


@pytest.mark.long
@pytest.mark.slow
def test_a_changed_agent_is_not_silently_given_its_old_score(cli):
    Path("edited.py").write_text("def rule(scenario):\n    return lambda seen: 0.1\n")
    command = "benchmark", "--suite", "slow-v0", "--agents", "edited:rule", "--out", "out"
    first = cli.json(*command)
    assert cli.json(*command) == first and "has changed" not in cli.err
    Path("edited.py").write_text("def rule(scenario):\n    return lambda seen: 0.2\n")
    assert cli.json(*command) != first and "edited.py of edited:rule has changed" in cli.err


@pytest.mark.slow
def test_slips_in_naming_or_writing_a_factory(cli):
    Path("slips.py").write_text("def forgot(scenario):\n    pass\n")
    assert "slips:forgot" in cli.refuses("benchmark", "--agents", "slips.forgot")
    assert "slips:FACTORY" in cli.refuses("benchmark", "--agents", "slips.py")
    cli("benchmark", "--agents", "slips:forgot", status=1)
    assert "slips:forgot returned None" in cli.err


def test_the_groups_of_tasks():
    networks = ["small-network-v0", "large-network-v0"]
    assert suite_tasks(["links"]) == LINKS and len(LINKS) == 12
    assert suite_tasks([]) == suite_tasks(["links", "networks"]) == LINKS + networks
    variations = suite_tasks(["variations"])
    assert len(variations) == 7 and not set(variations) & {*LINKS, *networks}

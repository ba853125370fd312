import subprocess
import sys

import pytest
from cases import CASES, scenario_of
from pytest import approx

import goal_env


def test_solve(cli):
    found = cli.json("solve", "--sample-cost", 2.5, "--budget", "1/4")
    known = CASES["sample_cost 2.5"]["optimum"]
    assert {key: found[key] for key in known} == approx(known, abs=1e-3)
    assert goal_env.evaluate(found["policy"], scenario_of("sample_cost 2.5")).gap == approx(0)
    assert "drizzle" in cli("solve", "weather") and "3.640914155" in cli.out


def test_solve_shows_a_split_optimum_and_tames_labels(cli):
    goal_env.save_scenario(
        scenario_of("split optimum").replace(labels=["\x1b[2J", "b", "c"]), "s.toml"
    )
    assert cli("solve", "s.toml").count("Probability of each action") == 2 and "\x1b" not in cli.out
    assert sum(cli.json("solve", "s.toml")["policy"]["weights"]) == approx(1)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("", "COMMAND"),
        ("solve slwo", "did you mean 'slow'"),
        ("solve gone.toml", "gone.toml"),
        ("solve --budget -1", "budget must be at least 0"),
        ("solve --budget much", "--budget"),
        ("solve --plot picture.docx", ".png"),
        ("benchmark --success-prob 0.5 2", "success_prob"),
        ("benchmark --agents pop", "did you mean 'ppo'"),
        ("benchmark --agents nowhere:make", "No module named 'nowhere'"),
        ("benchmark --agents ./mine.py:good", "write mine:good"),
        ("benchmark --budget 0,25", "ambiguous"),
        ("solve --success_prob 0.5", "did you mean --success-prob"),
        ("fit t.csv --column x --bins -5,0 --out s.toml", "by ="),
        ("replay slow t.csv --column x --agents ppo", "unknown agent 'ppo'"),
        ("benchmark --seeds 5-2", "seeds"),
        ("benchmark --steps 0", "--steps"),
        ("train a2c --out run", "a2c"),
        ("train ppo --out run --budget 0", "fixed multiplier"),
        ("evaluate nowhere", "run.json"),
        ("fit gone.csv --column x --out s.toml", "gone.csv"),
    ],
)
def test_a_mistake_gets_one_line(cli, words, cause):
    assert cause in cli.refuses(*words.split())


@pytest.mark.long
@pytest.mark.slow
def test_without_the_extras(tmp_path):
    def run(*words):
        program = (
            "import sys; sys.modules.update(torch=None, stable_baselines3=None, distributed=None);"
            "from goal_env._cli.main import main; sys.exit(main())"
        )
        command = [sys.executable, "-c", program, *words]
        return subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)

    done = run("benchmark")
    assert done.returncode == 0 and "on-mismatch" in done.stdout and ".[train]" in done.stderr
    for words, extra in (
        (["benchmark", "--agents", "ppo"], ".[train]"),
        (["train", "dqn", "--out", "run"], ".[train]"),
        (["benchmark", "--agents", "dpp", "--scheduler", "127.0.0.1:1"], ".[cluster]"),
    ):
        done = run(*words)
        assert done.returncode == 2 and extra in done.stderr and "Traceback" not in done.stderr

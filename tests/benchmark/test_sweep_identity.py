"""A sweep's tables never mix the runs of an agent's old code or settings with those of its new."""

import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
import truth
from cases import DATA
from pytest import approx

import goal_env
from goal_env._benchmark.jobs import Case, plan
from goal_env._benchmark.local import run_locally
from goal_env._benchmark.registry import Agent
from goal_env._core.load import load_problem

SLOW = goal_env.load_scenario("slow")
COMMAND = ("benchmark", "--workers", 1, "--out", "out", "--agents")


@pytest.fixture(autouse=True)
def light_workers(tmp_path, monkeypatch):
    """Jobs run in this process, which forgets the agent's modules before each command."""
    from goal_env._benchmark.jobs import run

    def in_this_process(jobs, workers):
        yield from ((job, run(job)) for job in jobs)
        forget()

    def forget():
        for name in [name for name in sys.modules if name.startswith("changing")]:
            del sys.modules[name]

    monkeypatch.setattr("goal_env._benchmark.sweep.run_locally", in_this_process)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield forget
    forget()


def write(name, text):
    Path(name).parent.mkdir(exist_ok=True, parents=True)
    Path(name).write_text(text)


def cost_at(rate):
    return approx(truth.table_averages(SLOW, np.full((4, 4), rate))[0])


def stored(folder):
    return {path.read_bytes() for path in Path("out", folder).glob("*.json")}


RULE = "def rule(scenario):\n    {}\n    return 0 * scenario.cost + RATE\n"


@pytest.mark.parametrize(
    ("module", "statement", "edited"),
    [
        ("changing", "from changing_rate import RATE", "changing_rate.py"),
        ("changing", "import changing_a.b; RATE = changing_a.b.RATE", "changing_a/b.py"),
        ("changing.agent", "from .rate import RATE", "changing/rate.py"),
        ("changing.deep.agent", "from .. import RATE", "changing/__init__.py"),
    ],
)
def test_an_edit_of_an_imported_file_reruns_that_agent_alone(cli, module, statement, edited):
    write(module.replace(".", "/") + ".py", RULE.format(statement))
    write(edited, "RATE = 0.1\n")
    cli(*COMMAND, f"{module}:rule", "random")
    before = stored("runs")
    write(edited, "RATE = 0.15\n")
    rows = cli.json(*COMMAND, f"{module}:rule", "random", "--seeds", 2)
    assert [row["cost"] for row in rows if ":" in row["agent"]] == [cost_at(0.15)] * 2
    assert "1 of 4 runs are already finished" in cli.err and "imports has changed" in cli.err
    assert len(stored("superseded")) == 1 and before < stored("runs") | stored("superseded")


def test_no_old_run_is_lost_over_several_edits(cli):
    old = set()
    for rate, seeds in ((0.1, 2), (0.15, 1), (0.1, 2)):
        write("changing.py", RULE.format(f"RATE = {rate}"))
        old |= stored("runs")
        rows = cli.json(*COMMAND, "changing:rule", "--seeds", seeds)
        assert [row["cost"] for row in rows] == [cost_at(rate)] * seeds
        assert stored("superseded") == old
    write("unrelated.py", "")
    assert cli.json(*COMMAND, "changing:rule", "--seeds", 2) == rows and "changed" not in cli.err


def test_a_refused_sweep_moves_nothing(cli):
    write("changing.py", RULE.format("RATE = 0.1"))
    cli(*COMMAND, "changing:rule", "random")
    before = stored("runs")
    write("changing.py", RULE.format("RATE = 0.15"))
    assert "budget 0.2" in cli.refuses(*COMMAND, "changing:rule", "random", "--budget", 0.3)
    assert stored("runs") == before


def test_a_factorys_settings_are_part_of_a_run(cli, monkeypatch):
    text = (
        "def rule(scenario, rate=float(os.environ['RATE'])):\n    return 0 * scenario.cost + rate"
    )
    write("changing.py", f"import os\n{text}\n")
    for rate in (0.1, 0.15):
        monkeypatch.setenv("RATE", str(rate))
        assert cli.json(*COMMAND, "changing:rule")[0]["cost"] == cost_at(rate)
    assert "settings of changing:rule have changed (rate)" in cli.err


@pytest.mark.slow
@pytest.mark.long
def test_a_learners_hyperparameters_are_part_of_a_run(cli, monkeypatch):
    from goal_env.agents import _settings

    goal_env.save_network({"sources": ["slow"]}, "one.toml")
    command = (*COMMAND, "dqn", "--steps", 16, "--suite", "--", "one.toml")
    cli(*command)
    cli(*command)
    assert "1 of 1 runs are already finished" in cli.err
    defaults = _settings.NetworkDQNHyperparameters.__init__.__kwdefaults__
    monkeypatch.setitem(defaults, "learning_rate", 0.125)
    cli(*command)
    [run] = map(json.loads, stored("runs"))
    assert run["settings"]["learning_rate"] == 0.125 and len(stored("superseded")) == 1


def test_an_agent_may_be_left_out_and_taken_up_again(cli):
    shutil.copytree(DATA / "format-1" / "benchmark", "out")
    before = stored("runs")
    assert [row["agent"] for row in cli.json(*COMMAND, "dpp")] == ["dpp"]
    assert "'ppo' stay" in cli.err and not list(Path("out").glob("curves.*"))
    assert len(cli.json(*COMMAND, "dpp", "ppo", "--steps", 2000)) == 2
    assert "2 of 2 runs are already finished" in cli.err and stored("runs") == before
    assert Path("out/curves.csv").exists()


def test_a_run_stored_with_only_its_files_digest_resumes_until_that_file_changes(
    cli, light_workers
):
    write("changing.py", RULE.format("RATE = 0.1"))
    cli(*COMMAND, "changing:rule")
    [path] = Path("out/runs").iterdir()
    record = json.loads(path.read_text())
    del record["code_sha256"], record["settings"]
    path.write_text(json.dumps(record))
    cli(*COMMAND, "changing:rule")
    assert "1 of 1 runs are already finished" in cli.err
    light_workers()
    write("changing.py", RULE.format("RATE = 0.15"))
    assert cli.json(*COMMAND, "changing:rule")[0]["cost"] == cost_at(0.15)


@pytest.mark.slow
@pytest.mark.long
def test_a_worker_refuses_a_file_that_was_edited_during_the_sweep(tmp_path, monkeypatch):
    write(file := tmp_path / "changing.py", RULE.format("RATE = 0.1"))
    monkeypatch.syspath_prepend(tmp_path)
    jobs = plan(
        [Case("slow", load_problem(SLOW))], [Agent("changing:rule")], [0], [None], curves=False
    )
    write(file, RULE.format("RATE = 0.15"))
    [(_, outcome)] = run_locally(jobs, 1)
    assert "changing.py was edited during the sweep" in outcome

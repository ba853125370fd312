import csv
import ctypes
import json
import os
import shutil
import signal
import subprocess
import sys
import time
import weakref
from pathlib import Path

import numpy as np
import psutil
import pytest
from cases import CASES, DATA
from pytest import approx

import goal_env
from goal_env._benchmark.summary import median_interval
from goal_env._core.load import load_problem

# `held` notes each start in a folder, and from the second seed on waits there for a file.
AGENTS = """
import os, pathlib, time, uuid
import numpy as np

def drawn(scenario):
    print("chatter")
    return np.random.random(scenario.cost.shape)

def fragile(scenario, seed):
    if seed == 1:
        raise RuntimeError("no luck")
    if seed == 2:
        os._exit(9)
    return drawn(scenario)

def held(scenario, seed):
    notes = pathlib.Path(os.environ["NOTES"])
    (notes / f"{seed}-{os.getpid()}-{uuid.uuid4().hex}").touch()
    while seed and not (notes / "go").exists():
        time.sleep(0.05)
    return drawn(scenario)

rng = np.random.default_rng(0)

def own_generator(scenario):
    return rng.random(scenario.cost.shape)

def late_torch(scenario):
    import torch
    return torch.rand(scenario.cost.shape).numpy()

def parent(scenario):
    import multiprocessing
    (child := multiprocessing.Process(target=print)).start()
    child.join()
    return drawn(scenario)
"""
COMMAND = [sys.executable, "-m", "goal_env", "benchmark"]
#: The command, with less time for a lost scheduler to come back.
IMPATIENT = """
import sys
from goal_env._benchmark import executors
from goal_env._cli.main import main

assert executors._CONNECT_SECONDS > 3
executors._CONNECT_SECONDS = 3
sys.exit(main())
"""


@pytest.fixture
def notes(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(AGENTS)
    (tmp_path / "notes").mkdir()
    monkeypatch.setenv("NOTES", str(tmp_path / "notes"))
    yield tmp_path / "notes"
    sys.modules.pop("mine", None)


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def table(path):
    with Path(path).open(newline="") as file:
        return list(csv.DictReader(file))


@pytest.mark.slow
def test_an_agent_over_the_budget_ranks_last(cli):
    rows = cli.json(
        "benchmark", "--budget", 0.1, "--agents", "OnMismatch,random", "value_iteration"
    )
    assert [row["agent"] for row in rows] == ["value-iteration", "random", "on-mismatch"]
    assert rows[0]["cost"] == approx(CASES["slow budget=0.1"]["optimum"]["cost"])
    assert rows[2]["gap"] < 0 and not rows[2]["feasible"]
    lines = cli("benchmark", "--budget", 0.1, "--agents", "on-mismatch", "random").splitlines()
    assert lines[-1].startswith("on-mismatch") and lines[-1].endswith("OVER BUDGET")


@pytest.mark.slow
@pytest.mark.long
def test_a_sweep_and_its_files(cli, notes):
    goal_env.save_scenario("fast", "=1+1.toml")
    words = ["benchmark", "slow", "=1+1.toml", "--success-prob", "0.2,0.8", "--budget", 0.1, 0.2]
    rows = cli.json(*words, "--agents", "mine:drawn", "periodic", "--seeds", 3, "--out", "out")
    keys = ("scenario", "success_prob", "budget", "agent", "seed")
    assert len({tuple(row[key] for key in keys) for row in rows}) == len(rows) == 48
    stored = json.loads(Path("out/results.json").read_text())
    assert [float(row["cost"]) for row in table("out/results.csv")] == [r["cost"] for r in stored]
    assert {row["scenario"] for row in table("out/summary.csv")} == {"slow", "'=1+1.toml"}
    line = next(line for line in table("out/summary.csv") if line["agent"] == "mine:drawn")
    low, middle, high = sorted(row["gap"] for row in stored[:3])
    assert [float(line["gap_median"]), float(line["gap_worst"])] == [middle, high] and low < high
    assert line["gap_low"] == line["gap_high"] == ""
    assert Path("out/summary.md").read_text().count("\n") == 2 + 16


@pytest.mark.slow
@pytest.mark.long
def test_a_simulated_score_shows_its_margins(cli):
    cli("benchmark", "--agents", "dpp", "--budget", 0.123457, "--out", "out")
    [run] = table("out/results.csv")
    margin = (float(run["cost_high"]) - float(run["cost_low"])) / 2
    assert margin > 0 and f"simulated (cost ±{margin:.2g}, " in cli.out


def test_the_bootstrap_interval_is_near_the_binomial_one():
    assert median_interval(range(1, 102)) == approx((41, 61), abs=1.5)
    assert median_interval([0.3]) == (None, None)


@pytest.mark.slow
@pytest.mark.long
def test_failures_are_reported_and_the_rest_kept(cli, notes):
    words = ("benchmark", "--agents", "mine:fragile", "--seeds", 4, "--out", "out")
    assert [row["seed"] for row in cli.json(*words, status=1) if not row["failed"]] == [0, 3]
    assert "RuntimeError: no luck" in cli.err and "exit code 9" in cli.err
    assert "(at mine.py:11, while making the agent" in cli.err
    assert [row["seed"] for row in table("out/results.csv") if not row["cost"]] == ["1", "2"]
    assert "no luck" in Path("out/summary.md").read_text()


@pytest.mark.slow
def test_other_settings_are_never_mixed_in(cli):
    goal_env.save_scenario("slow", "s.toml")
    words = ("benchmark", "s.toml", "--agents", "random", "--out", "out")
    cli(*words)
    cli(*words, "--seeds", 2)
    assert "1 of 2 runs are already finished" in cli.err
    before = Path("out/results.csv").read_bytes()
    assert "one has budget 0.2, which" in cli.refuses(*words, "--seeds", 2, "--budget", 0.1)
    assert "one has seed 1, which" in cli.refuses(*words)
    goal_env.save_scenario("fast", "s.toml")
    assert "labels of s.toml have changed" in cli.refuses(*words, "--seeds", 2)
    next(Path("out/runs").iterdir()).write_text("{")
    goal_env.save_scenario("slow", "s.toml")
    assert "Move the file away" in cli.refuses(*words, "--seeds", 2)
    assert Path("out/results.csv").read_bytes() == before
    Path("results.csv").write_text("mine")
    assert "overwritten" in cli.refuses(*words, "--out", ".")


def test_format_1_resumes(cli):
    shutil.copytree(DATA / "format-1" / "benchmark", "out")
    words = ("benchmark", "--agents", "dpp", "ppo", "--steps", 2000, "--out", "out")
    assert len(cli.json(*words)) == 2 and "2 of 2 runs are already finished" in cli.err
    assert table("out/curves.csv")[-1]["agent"] == "ppo"


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGKILL])
def test_a_sweep_resumes_after_being_stopped(cli, notes, how):
    words = ["--agents", "mine:held", "--seeds", "3", "--workers", "1", "--out", "out"]
    with subprocess.Popen(
        COMMAND + words,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    ) as process:
        try:
            [note] = wait_for(lambda: list(notes.glob("1-*")))
            worker = psutil.Process(int(note.name.split("-")[1]))
            assert "another benchmark" in cli.refuses("benchmark", *words)
        finally:
            process.send_signal(how)
        assert "Traceback" not in process.stderr.read()  # which ends when the worker does
    wait_for(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    (notes / "go").touch()
    assert [row["seed"] for row in cli.json("benchmark", *words)] == [0, 1, 2]
    assert sorted(note.name[0] for note in notes.glob("*-*")) == ["0", "1", "1", "2"]


@pytest.mark.long
@pytest.mark.slow
def test_a_cluster_that_loses_a_worker_gives_the_same_numbers(cli, notes, tmp_path):
    from distributed import LocalCluster

    words = ["--agents", "mine:held", "ppo", "dqn", "--steps", "2000", "--seeds", "2", "--json"]
    goal_env.save_network({"sources": ["slow", "fast"]}, "network.toml")
    goal_env.save_scenario(goal_env.load_scenario(age=goal_env.Age("incorrect", 5)), "age.toml")
    others = ["benchmark", "network.toml", "age.toml", "--agents", "myopic,age-threshold"]
    (elsewhere := tmp_path / "elsewhere").mkdir()
    with LocalCluster(n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0") as cluster:
        address = cluster.scheduler_address
        worker = [sys.executable, "-m", "distributed.cli.dask_worker", address, "--no-nanny"]
        worker += ["--host", "127.0.0.1", "--nthreads", "1", "--no-dashboard"]
        worker += ["--dashboard-address", "127.0.0.1:0"]
        processes = [subprocess.Popen(worker, cwd=elsewhere) for _ in range(2)]
        try:
            cluster.wait_for_workers(2, timeout=120)
            sweep = [*COMMAND, *words, "--scheduler", address]
            processes.append(client := subprocess.Popen(sweep, stdout=subprocess.PIPE))
            [note] = wait_for(lambda: list(notes.glob("1-*")))
            psutil.Process(int(note.name.split("-")[1])).parent().kill()
            (notes / "go").touch()
            remote = json.loads(client.communicate(timeout=240)[0])
            assert cli.json(*others, "--scheduler", address) == cli.json(*others)
            online = ["benchmark", "--online", "rover-v0", "--agents", "psrl", "--steps", "500"]
            assert cli.json(*online, "--scheduler", address) == cli.json(*online)
            drawing = ("benchmark", "--agents", "mine:own_generator", "--seeds", 3)
            first = goal_env.evaluate(np.random.default_rng(0).random((4, 4)), "slow").cost
            costs = [row["cost"] for row in cli.json(*drawing, "--scheduler", address)]
            assert costs == approx([first] * 3)
        finally:
            for process in processes:
                process.kill()
                process.wait()
    assert len(list(notes.glob("1-*"))) == 2 and len(remote) == 6
    assert remote == cli.json("benchmark", *words)


@pytest.mark.long
@pytest.mark.slow
def test_a_lost_scheduler_fails_the_unfinished_runs(cli, notes):
    import dask
    from distributed import LocalCluster

    words = ["--agents", "mine:parent", "mine:held", "--seeds", "2", "--out", "out"]
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "3s"}),  # Closing waits this long.
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
    ):
        sweep = [sys.executable, "-c", IMPATIENT, "benchmark", *words]
        sweep += ["--scheduler", cluster.scheduler_address]
        with subprocess.Popen(sweep, stderr=subprocess.PIPE, text=True) as client:
            try:
                lines = [client.stderr.readline() for _ in range(4)]
                cluster.sync(cluster.scheduler.close)
                rest = client.communicate(timeout=120)[1]
            finally:
                (notes / "go").touch()
                client.kill()
    assert sum(" gap " in line for line in lines) == 3
    assert client.returncode == 1 and "stopped answering" in rest
    assert [row["failed"].lower() for row in table("out/results.csv")].count("true") == 1


@pytest.mark.slow
@pytest.mark.long
def test_a_factory_that_imports_torch_late_is_seeded(cli, notes):
    import torch

    [row] = cli.json("benchmark", "--agents", "mine:late_torch", "--seeds", "7-7")
    drawn = torch.rand((4, 4), generator=torch.Generator().manual_seed(7)).numpy()
    assert row["cost"] == goal_env.evaluate(drawn, "slow").cost


def obey_permissions():
    """Root may write anywhere, unless it gives up CAP_DAC_OVERRIDE."""
    if os.geteuid() == 0:
        ctypes.CDLL(None).prctl(24, 1, 0, 0, 0)


@pytest.mark.long
@pytest.mark.slow
def test_a_finished_sweep_in_a_read_only_folder_is_printed(cli):
    words = ["--agents", "random", "--out", "out", "--json"]
    printed = cli("benchmark", *words)
    paths = [Path("out"), *Path("out").rglob("*")]
    for path in paths:
        path.chmod(0o555)
    try:
        again, more = (
            subprocess.run(
                COMMAND + words + seeds, capture_output=True, text=True, preexec_fn=obey_permissions
            )
            for seeds in ([], ["--seeds", "2"])
        )
    finally:
        for path in paths:
            path.chmod(0o755)
    assert (again.returncode, again.stdout) == (0, printed)
    assert more.returncode == 2 and "read-only, with 1 run still to do" in more.stderr


@pytest.mark.slow
def test_a_worker_lets_go_of_its_earlier_models(monkeypatch):
    import goal_env.agents
    from goal_env._benchmark import registry, runs

    models, train = [], goal_env.agents.train

    def noted(*arguments, **settings):
        assert [model() for model in models] == [None] * len(models)
        models.append(weakref.ref(model := train(*arguments, **settings)))
        return model

    monkeypatch.setattr(goal_env.agents, "train", noted)
    for seed in range(2):
        outcome = runs.run(registry.Agent("dqn"), load_problem("slow"), seed, 200, curve=False)
        assert isinstance(outcome, runs.Result), outcome

import importlib
import json
import os
import shutil
import site
import subprocess
import sys
import venv
import zipfile

import pytest
from cases import ROOT

PUBLIC = {
    "goal_env": "Network Relaxation RemoteActuationNetworkEnv RemoteActuationNetworkVectorEnv "
    "Model RemoteActuationModelEnv RemoteActuationModelVectorEnv load_model save_model "
    "benchmark benchmark_online grid load_network load_pickle relax save_network "
    "RecordRegret Age Battery Channel ConvergenceError Frontier InputError Mixture "
    "RemoteActuationEnv RemoteActuationVectorEnv Report Scenario Solution evaluate "
    "choose_cap leaderboard fit_scenario frontier load_scenario save_scenario solve",
    "goal_env.baselines": "LPIndex MaxAge ModelBased Myopic QLearning "
    "RandomScheduling RoundRobin Whittle "
    "BeliefPolicy Threshold psrl rvi_q ucrl "
    "AgeThreshold DriftPlusPenalty LookaheadDPP OnChange OnMismatch Periodic "
    "RandomSampling TablePolicy ValueIteration",
    "goal_env.agents": "GapCallback Run load_run make_training_env resume save_run train "
    "ppo_lagrangian sb3_dqn sb3_ppo",
    "goal_env.plots": "plot_ages plot_comparison plot_frontier plot_policy plot_thresholds "
    "plot_sweep plot_regret plot_weights plot_gaps plot_leaderboard plot_profile plot_online",
}


@pytest.mark.parametrize("name", PUBLIC)
def test_public_names_are_deliberate(name):
    module = importlib.import_module(name)
    shown = {key for key in vars(module) if key[0] != "_" and f"{name}.{key}" not in PUBLIC}
    assert shown == set(module.__all__) == set(PUBLIC[name].split())


def run(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.mark.slow
@pytest.mark.parametrize("route", ["wheel", pytest.param("git", marks=pytest.mark.long)])
def test_installed_outside_the_checkout(tmp_path, route):
    source, home, user = tmp_path / "source", tmp_path / "venv", tmp_path / "user"
    for folder in ("goal_env", "baselines", "agents"):
        shutil.copytree(
            ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__")
        )
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    if route == "git":
        identity = ["-c", "user.name=test", "-c", "user.email=test@example.invalid"]
        for words in (["init", "-q"], ["add", "."], [*identity, "commit", "-qm", "All"]):
            run("git", *words, cwd=source)
    where = f"git+{source.as_uri()}" if route == "git" else source
    pip, offline = [sys.executable, "-m", "pip"], ["--no-deps", "--no-index", "--quiet"]
    run(*pip, "wheel", *offline, "--no-build-isolation", "--wheel-dir", tmp_path, where)
    [wheel] = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0] for name in names if ".dist-info" not in name} == {"goal_env"}
    assert "goal_env/py.typed" in names
    assert sum(name.endswith(".py") for name in names) == len(
        list(source.glob("[abg][!u]*/**/*.py"))
    )

    # A new venv that borrows our dependencies, but not our editable install.
    venv.create(home)
    run(*pip, "--python", home / "bin" / "python", "install", *offline, wheel)
    (next(home.glob("lib/*/site-packages")) / "borrowed.pth").write_text(site.getsitepackages()[0])
    (user / "baselines").mkdir(parents=True)
    (user / "baselines" / "__init__.py").write_text("raise SystemExit('the wrong baselines')")
    (user / "agents.py").write_text("def mine(scenario): return scenario.cost > 10")
    words = ["benchmark", "--agents", "dpp,ppo,agents:mine", "--steps", "500", "--json"]
    clean = {key: value for key, value in os.environ.items() if key != "PYTHONPATH"}
    rows = json.loads(run(home / "bin" / "goal-env", *words, cwd=user, env=clean))
    assert {row["agent"] for row in rows} == {"dpp", "ppo", "agents:mine"}
    program = "import goal_env.baselines as b; print(b.__file__)"
    assert str(home) in run(home / "bin" / "python", "-c", program, cwd=source, env=clean)

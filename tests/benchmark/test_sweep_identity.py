"""A sweep's tables never mix the runs of an agent's old code or settings with those of its new."""

import json
import shutil
import sys
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import truth
from cases import DATA
from pytest import approx

import goal_env
from goal_env._benchmark.executors import outcomes

pytestmark = pytest.mark.slow
SLOW = goal_env.load_scenario("slow")
COMMAND = ("benchmark", "--workers", 1, "--out", "out", "--agents")


@pytest.fixture(autouse=True)
def forgotten_modules(monkeypatch):
    """A command has a process of its own, in which the agent's modules are not yet imported."""

    def forget():
        for name in [name for name in sys.modules if name.startswith("changing")]:
            del sys.modules[name]

    def forgetting(*arguments):
        yield from outcomes(*arguments)
        forget()

    monkeypatch.setattr("goal_env._benchmark.sweep.outcomes", forgetting)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield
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
        (
            "changing",
            "import sys; sys.path += ['far']; from changing_x import RATE",
            "far/changing_x.py",
        ),
        ("changing", "RATE = __import__('changing_' + 'y').RATE", "changing_y.py"),
        ("changing", "RATE = float(open('rate.txt').read().split()[-1])", "rate.txt"),
    ],
)
@pytest.mark.sampled(2)
def test_an_edit_of_a_file_that_was_read_reruns_that_agent_alone(cli, module, statement, edited):
    write(module.replace(".", "/") + ".py", RULE.format(statement))
    write(edited, "RATE = 0.1\n")
    cli(*COMMAND, f"{module}:rule", "random")
    before = stored("runs")
    write(edited, "RATE = 0.15\n")
    rows = cli.json(*COMMAND, f"{module}:rule", "random", "--seeds", 2)
    assert [row["cost"] for row in rows if ":" in row["agent"]] == [cost_at(0.15)] * 2
    assert (
        "1 of 4 runs are already finished" in cli.err
        and f"{edited} of {module}:rule has changed" in cli.err
    )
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


def test_a_value_that_is_set_on_a_module_reaches_the_worker(cli, monkeypatch):
    write("changing.py", "RATE = 0.1\n" + RULE.format("pass"))
    monkeypatch.syspath_prepend(".")
    import changing

    for changing.RATE in 0.1, 0.15:
        with warnings.catch_warnings(action="ignore"):
            [cost] = goal_env.benchmark(SLOW, changing.rule, out="out").cost
        assert cost == cost_at(changing.RATE)


def test_an_edit_of_a_method_of_the_state_class_reruns_the_agent(cli):
    for edge, expected in (0, 1), (1, 0.5):

        class State(NamedTuple):
            level: int

            def is_high(self, edge=edge):
                return self.level >= edge

        def agent(model):
            return np.eye(2)[[int(state.is_high()) for state in model.states]]

        model = goal_env.Model(lambda s, a: [(1, type(s)(1 - s.level), 0, a)], [State(0)], 2)
        with warnings.catch_warnings(action="ignore"):
            assert goal_env.benchmark(model, agent, out="out").resource[0] == approx(expected)


def test_a_refused_sweep_moves_nothing(cli):
    write("changing.py", RULE.format("RATE = 0.1"))
    cli(*COMMAND, "changing:rule", "random")
    before = stored("runs")
    write("changing.py", RULE.format("RATE = 0.15"))
    assert "budget 0.2" in cli.refuses(*COMMAND, "changing:rule", "random", "--budget", 0.3)
    assert stored("runs") == before


def test_an_environment_variable_is_part_of_a_run(cli, monkeypatch):
    text = (
        "def rule(scenario, rate=float(os.environ['RATE'])):\n    return 0 * scenario.cost + rate"
    )
    write("changing.py", f"import os\n{text}\n")
    for rate in (0.1, 0.15):
        monkeypatch.setenv("RATE", str(rate))
        assert cli.json(*COMMAND, "changing:rule")[0]["cost"] == cost_at(rate)
    assert "variable RATE of changing:rule has changed" in cli.err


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

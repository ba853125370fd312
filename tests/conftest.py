import json
import os
from collections import Counter
from importlib.util import find_spec

os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"

import pytest
from hypothesis import HealthCheck, settings

from goal_env._cli.main import main

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=int(os.environ.get("EXAMPLES", 40)),
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Of a test that is marked `sampled(n)`, all cases but every nth are `long`."""
    counts = Counter()
    for item in items:
        if (mark := item.get_closest_marker("sampled")) and not item.get_closest_marker("long"):
            counts[item.function] += 1
            if counts[item.function] % mark.args[0]:
                item.add_marker("long")


def _skip_without_torch(report):
    """`make lowest` has no torch. A test or a file that fails for lack of it is skipped there."""
    causes = [f"No module named '{name}'" for name in ("torch", "stable_baselines3", "sb3_contrib")]
    causes.append("needs goal-env[train]")
    if report.failed and not find_spec("torch") and any(x in report.longreprtext for x in causes):
        report.outcome, report.longrepr = "skipped", (report.nodeid, 0, "needs torch")
    return report


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    return _skip_without_torch((yield))


@pytest.hookimpl(wrapper=True)
def pytest_make_collect_report():
    return _skip_without_torch((yield))


class Command:
    """Runs goal-env in this process, in a folder of its own."""

    def __init__(self, capfd):
        self._capfd = capfd

    def __call__(self, *words, status=0):
        self._capfd.readouterr()
        got = main([str(word) for word in words])
        self.out, self.err = self._capfd.readouterr()
        assert got == status, self.err
        return self.out

    def json(self, *words, status=0):
        return json.loads(self(*words, "--json", status=status))

    def refuses(self, *words):
        """The one line that a mistake gets."""
        assert self(*words, status=2) == ""
        [line] = self.err.splitlines()
        return line


@pytest.fixture
def cli(capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path / "nothing")  # so that sys.path is put back
    return Command(capfd)


@pytest.fixture
def figures(monkeypatch):
    """The figures that commands have saved, by the name of the file. They are really saved."""
    from matplotlib import pyplot

    from goal_env.plots import _figures

    saved, save = {}, _figures.save

    def noted(figure, path):
        save(figure, path)
        saved[path.name] = figure

    monkeypatch.setattr(_figures, "save", noted)
    yield saved
    pyplot.close("all")


@pytest.fixture
def in_this_process(monkeypatch):
    """Sweeps start no workers. This saves seconds in a test that is not about the workers."""
    from goal_env._benchmark.runs import run

    def outcomes(jobs, *_):
        for job in jobs:
            yield job, run(job.agent, job.problem, job.seed, job.steps, curve=job.curve)

    monkeypatch.setattr("goal_env._benchmark.sweep.outcomes", outcomes)

import importlib
import re
import runpy
import sys

import pytest
from cases import ROOT

import goal_env.agents

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_snippets_run(page, tmp_path, monkeypatch, capsys):
    """The snippets of a page run in order, with training cut short. Each page prints something."""
    from stable_baselines3.common.base_class import BaseAlgorithm

    setup = BaseAlgorithm._setup_learn
    monkeypatch.setattr(BaseAlgorithm, "_setup_learn", lambda s, _, *a, **k: setup(s, 64, *a, **k))
    monkeypatch.setitem(goal_env.agents.train.__kwdefaults__, "steps", 500)
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    names, files = {}, []
    for snippet in blocks(page, "python"):
        if named := re.match(r"# (\w+)\.py\n", snippet):
            (tmp_path / f"{named[1]}.py").write_text(snippet)
            files.append(named[1])
            monkeypatch.delitem(sys.modules, named[1], raising=False)
            importlib.invalidate_caches()
        else:
            exec(compile(snippet, page.name, "exec"), names)
    for module in files:
        del sys.modules[module]
    assert capsys.readouterr().out


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.name)
def test_examples_run(script, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name, "--steps", "500"])
    runpy.run_path(str(script), run_name="__main__")
    assert re.search(r"(gap|cost:?) -?\d", capsys.readouterr().out)


def test_the_examples_plug_into_the_benchmark(cli, monkeypatch, tmp_path):
    monkeypatch.chdir(ROOT / "examples")
    agents = ["contrib_agent:trpo", "own_policy:costly_errors"]
    rows = cli.json("benchmark", "--agents", *agents, "--steps", 500, "--out", tmp_path)
    assert sorted(row["agent"] for row in rows) == agents and (tmp_path / "curves.png").exists()

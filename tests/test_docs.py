"""The pages' snippets and the examples run, and print what tests/printed says that they do.

Each has a file there with all its output. `...` stands for any text on one line, and `<number>`
for a number that depends on a training or a simulation. Every other character must be as written.
"""

import importlib
import re
import runpy
import sys

import pytest
from cases import ROOT

import goal_env.agents

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))
LONG = {"own_algorithm", "study", "three_ages", "torch_ppo"}
PRINTED = ROOT / "tests" / "printed"
WILDCARDS = {"...": r".*", "<number>": r"-?\d[\d,]*(?:\.\d+)?(?:e[-+]\d+)?"}


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.MULTILINE | re.DOTALL)


WITH_SNIPPETS = [page for page in PAGES if blocks(page, "python")]


def fits(line, expected):
    pieces = re.split(f"({'|'.join(map(re.escape, WILDCARDS))})", expected)
    pattern = "".join(WILDCARDS.get(piece) or re.escape(piece) for piece in pieces)
    return re.fullmatch(pattern, line.rstrip()) is not None


def assert_prints(source, output):
    expected, lines = (PRINTED / f"{source.name}.txt").read_text().splitlines(), output.splitlines()
    # A line that fits is written as it was expected, so that a failure shows only the others.
    for k, (line, wanted) in enumerate(zip(lines, expected, strict=False)):
        lines[k] = wanted if fits(line, wanted) else line
    assert lines == expected


def test_only_the_wildcards_are_free():
    expected = "gap <number>%, cost 4.71, ... (exact)"
    assert fits("gap -1.5e-05%, cost 4.71, any words (exact)", expected)
    assert not fits("gap nan%, cost 4.71, any words (exact)", expected)
    assert not fits("gap 1%, cost 4.72, any words (exact)", expected)
    assert not fits("gap 1%, cost 4.71, any words (exact) and more", expected)


def test_the_generated_pages_are_those_of_the_source():
    pages = runpy.run_path(str(ROOT / "docs" / "generate.py"))["pages"]()
    assert [path.name for path, text in pages.items() if path.read_text("utf-8") != text] == []


def test_each_page_and_example_has_its_output():
    sources = [*WITH_SNIPPETS, *EXAMPLES]
    assert {path.stem for path in PRINTED.iterdir()} == {source.name for source in sources}


@pytest.mark.slow
@pytest.mark.parametrize("page", WITH_SNIPPETS, ids=lambda page: page.name)
def test_snippets_run(page, tmp_path, monkeypatch, capsys):
    """The snippets of a page run in order, with training cut short."""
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
    assert_prints(page, capsys.readouterr().out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text())
    assert [target for target in targets if not (page.parent / target).exists()] == []
    for file, section in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)", page.read_text()):
        headings = re.findall(r"^#+ (.*)", (page.parent / (file or page.name)).read_text(), re.M)
        assert section in [re.sub(r"[^\w -]", "", x.lower()).replace(" ", "-") for x in headings]


@pytest.mark.slow
@pytest.mark.parametrize(
    "script",
    [pytest.param(x, id=x.name, marks=[pytest.mark.long] * (x.stem in LONG)) for x in EXAMPLES],
)
def test_examples_run(script, monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", [script.name, "--steps", "500"])
    runpy.run_path(str(script), run_name="__main__")
    assert_prints(script, capsys.readouterr().out)


@pytest.mark.long
@pytest.mark.slow
def test_the_examples_plug_into_the_benchmark(cli, monkeypatch, tmp_path):
    monkeypatch.chdir(ROOT / "examples")
    agents = ["contrib_agent:trpo", "own_policy:costly_errors"]
    rows = cli.json("benchmark", "--agents", *agents, "--steps", 500, "--out", tmp_path)
    assert sorted(row["agent"] for row in rows) == agents and (tmp_path / "curves.png").exists()

from pathlib import Path

import numpy as np
import pytest
from cases import CASES
from drawn import legend, lines, words
from pytest import approx

AGENTS = ["value-iteration", "dpp", "lookahead-dpp", "on-mismatch"]
QUANTITIES = {
    "reconstruction_error": "reconstruction error",
    "cost": "actuation cost",
    "resource": "resource per slot",
}


def assert_drawn(figures, found):
    """Each plot, alone and in the figure of all six, shows the numbers that were printed."""
    plots = [(source, key) for source in ("slow", "fast") for key in QUANTITIES]
    for (source, key), panel in zip(plots, figures["paper.png"].axes, strict=True):
        alone = figures[f"{source}_{key}.png"]
        assert legend(alone) == AGENTS + ["budget"] * (key == "resource")
        for ax in (panel, *alone.axes):
            assert words(ax) == (f"{source} source", "success probability", QUANTITIES[key])
            for agent in AGENTS:
                points = [[k / 10, found[source, agent, k][key]] for k in range(1, 11)]
                assert lines(ax)[agent] == approx(np.array(points))
    assert lines(panel)["budget"][0, 1] == 0.2
    assert legend(figures["paper.png"]) == [*AGENTS, "budget"]


@pytest.mark.long
@pytest.mark.slow
def test_the_findings_in_the_docs(cli, figures):
    rows = cli.json("paper", "--out", "out")
    assert len(list(Path("out").glob("*.png"))) == len(list(Path("out").glob("*.pdf"))) == 7
    found = {(r["scenario"], r["agent"], round(10 * r["success_prob"])): r for r in rows}
    assert len(found) == 80 and all(row["exact"] for row in rows)
    assert_drawn(figures, found)
    for (source, agent, tenths), row in found.items():
        best, baseline = (found[source, a, tenths] for a in ("value-iteration", "on-mismatch"))
        if agent == "dpp" and tenths >= 7:
            assert row["gap"] < 0.002
        if agent == "value-iteration":
            known = CASES[f"{source} p={tenths / 10}"]["optimum"]
            assert row["cost"] == approx(known["cost"], abs=1e-6)
            cheaper = baseline["cost"] < best["cost"] - 1e-9
            assert cheaper == (source == "slow" and tenths in (8, 9))
            more_errors = best["reconstruction_error"] > baseline["reconstruction_error"] - 1e-9
            assert more_errors == (source == "slow")
            assert (best["resource"] < 1e-12) == (source == "fast" and tenths <= 5)
    assert [round(found[s, "dpp", 1]["gap"], 2) for s in ("slow", "fast")] == [0.06, 0.27]

from pathlib import Path

from cases import CASES
from pytest import approx


def test_the_findings_in_the_docs(cli):
    rows = cli.json("paper", "--out", "out")
    assert len(list(Path("out").glob("*.png"))) == len(list(Path("out").glob("*.pdf"))) == 7
    found = {(r["scenario"], r["agent"], round(10 * r["success_prob"])): r for r in rows}
    assert len(found) == 80 and all(row["exact"] for row in rows)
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

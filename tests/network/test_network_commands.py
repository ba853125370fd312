"""The commands on networks."""

from pathlib import Path

import pytest
from known_networks import KNOWN, THREE
from pytest import approx

import goal_env


@pytest.mark.slow
def test_a_file_names_its_sources_beside_it(cli):
    goal_env.save_scenario("fast", "plant/fast.toml")
    Path("plant/n.toml").write_text('sources = ["slow", "fast.toml"]\nbudget = "1/5"')
    found = cli.json("solve", "plant/n.toml", "--plot", "n.png")
    assert found["cost"] == approx(KNOWN["slow and fast, with a budget"]["optimum"])
    assert not found["optimum_is_bound"] and "optimal cost  13.0483" in cli("solve", "plant/n.toml")
    assert cli.json("solve", "plant/n.toml", "--scale", 50)["optimum_is_bound"]
    assert "too large" in cli.err and "unknown" in cli("solve", "plant/n.toml", "--scale", 50)
    assert "--delay is for a link" in cli.refuses("solve", "plant/n.toml", "--delay", 0)
    assert "--channels is for a network" in cli.refuses("solve", "--channels", 2)
    assert "counts[0]" in cli.refuses("solve", "plant/n.toml", "--scale", 1.5)
    assert "single link" in cli.refuses("benchmark", "plant/n.toml", "--agents", "dpp")


@pytest.mark.slow
def test_a_sweep_over_sizes_and_channels(cli):
    goal_env.save_network(THREE, "n.toml")
    words = ("benchmark", "n.toml", "--agents", "random", "round-robin", "--out", "out")
    rows = cli.json(*words, "--channels", "1,2", "--scale", 1, 10, "--plot", "sizes.pdf")
    cases = {(row["links"], row["channels"], row["optimum_is_bound"]) for row in rows}
    assert cases == {(3, 1, False), (3, 2, False), (30, 10, True), (30, 20, True)}
    assert cli(*words, "--channels", 1, 2, "--scale", 1, 10).count("gap from a bound") == 4
    assert "8 of 8 runs are already" in cli.err and Path("out/sizes.png").exists()
    assert Path("out/summary.md").read_text().count("(bound)") == 4

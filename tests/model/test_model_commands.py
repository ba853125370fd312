"""The commands take a model's file."""

import numpy as np
import pytest
from known_models import ANSWERS, variation
from pytest import approx

from goal_env import Model, save_model

OPTIMUM = ANSWERS["power levels"]["optimum"]


@pytest.fixture
def file(cli):
    save_model(variation("power levels"), "power.npz")
    return "power.npz"


@pytest.mark.slow
def test_solve(cli, file, figures):
    text = cli("solve", file, "--plot", "best.png")
    assert "states 16, actions 3, budget 0.4" in text and "source 1, estimate 0" in text
    found = cli.json("solve", file)
    assert found["cost"] == approx(OPTIMUM) and found["state_values"][0] == [0, 0]
    policy, frontier = figures["best.png"].axes
    assert {policy.get_xlabel(), policy.get_ylabel()} == {"source", "estimate"}
    assert policy.images[0].get_array().shape == (4, 4, 3)
    assert min(frontier.lines[0].get_ydata()) <= OPTIMUM
    assert cli.json("solve", file, "--budget", 0.1)["resource"] == approx(0.1)


def test_what_is_for_links_is_refused(cli, file):
    assert "only --budget" in cli.refuses("solve", file, "--success-prob", 0.5)
    assert "not a model" in cli.refuses("benchmark", file, "--agents", "periodic")


@pytest.mark.slow
def test_a_sweep_has_no_reconstruction_error(cli, file, in_this_process):
    words = "benchmark", file, "--agents", "value-iteration", "random", "--out", "out"
    rows = cli.json(*words)
    assert [(r["agent"], r["states"], r["reconstruction_error"]) for r in rows] == [
        ("value-iteration", 16, None),
        ("random", 16, None),
    ]
    assert rows[0]["cost"] == approx(OPTIMUM)
    assert "reconstruction" not in cli(*words, "--plot", "sweep.png")


@pytest.mark.slow
def test_a_frontier_on_a_log_scale_is_still_straight_between_corners(figures):
    from goal_env.plots import plot_frontier

    model = Model.from_arrays([[[1]], [[1]]], [[1000, 1]], [[0, 1]], 0.5)
    ax = plot_frontier(model)
    across, heights = map(np.array, ax.lines[0].get_data())
    assert ax.get_yscale() == "log"
    assert np.exp(np.interp(0.5, across, np.log(heights))) == approx(500.5, rel=1e-3)

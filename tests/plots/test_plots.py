from pathlib import Path

import numpy as np
import pytest
from known_links import link
from matplotlib import pyplot
from pytest import approx

import goal_env
from goal_env import plots
from goal_env.baselines import (
    AgeThreshold,
    DriftPlusPenalty,
    OnMismatch,
)

LABELS = ["=1+1", "$x_{$", "_c", "d"]
SLOW = goal_env.load_scenario("slow", budget=0.1, labels=LABELS)


@pytest.fixture
def ax():
    figure, ax = pyplot.subplots()
    yield ax
    figure.canvas.draw()  # which fails on a label that is taken for a formula
    pyplot.close("all")


def test_policy(ax):
    table = goal_env.solve(SLOW).policy
    assert plots.plot_policy(table, SLOW, ax) is ax
    [image] = ax.images
    assert (image.get_array() == table).all()
    assert image.get_alpha()[2, 2] < 1 == image.get_alpha()[1, 1]  # estimate 2 is never sent
    assert [label.get_text() for label in ax.get_xticklabels()] == LABELS


def test_comparison(ax):
    left, right = plots.plot_comparison(OnMismatch(SLOW), SLOW)
    assert (left.images[0].get_array() == 1 - np.eye(4)).all()
    assert (right.images[0].get_array() == goal_env.solve(SLOW).policy).all()


def test_thresholds(ax):
    step = SLOW.transition @ SLOW.cost
    plots.plot_thresholds(DriftPlusPenalty(SLOW, 2), SLOW, ax)
    plots.plot_thresholds(lambda o: o["queue"][:, 0] < 10 * o["source"], SLOW, ax)
    rule, function = (image.get_array().data for image in ax.images)
    assert rule == approx(2 * 0.8 * (step - np.diag(step)[:, None]), abs=1e-6)
    assert function[:, 0].tolist() == [0, 10, 20, 30]
    with pytest.raises(goal_env.InputError, match="no threshold"):
        plots.plot_thresholds(OnMismatch(SLOW), SLOW, ax)


def test_frontier(ax):
    plots.plot_frontier(SLOW, {"_$x_{$": OnMismatch(SLOW)}, ax)
    assert np.interp(0.1, *ax.lines[0].get_data()) == approx(5.112189579)
    assert ax.lines[-1].get_xydata()[0] == approx([0.230882, 4.645577], abs=1e-6)
    assert ax.get_legend().get_texts()[-1].get_text() == "_$x_{$"


def test_weights_with_and_without_a_lattice(ax):
    plots.plot_weights(SLOW, [0.5, 5], ax)
    (short, dear), (long, cheap) = ax.lines[0].get_xydata()
    assert short < long and dear > cheap == goal_env.evaluate(DriftPlusPenalty(SLOW, 5), SLOW).cost
    simulated = plots.plot_weights(SLOW.replace(budget=0.1 + np.pi * 1e-7), [5])
    assert simulated.lines[0].get_xydata()[0] == approx([long, cheap], rel=0.02)


def test_commands_save_png_and_pdf(cli):
    goal_env.save_scenario(SLOW, "$x_{$.toml")
    cli("solve", "$x_{$.toml", "--plot", "new/policy.pdf")
    cli("benchmark", "$x_{$.toml", "--agents", "random", "--plot", "agents.png")
    assert Path("new/policy.pdf").read_bytes().startswith(b"%PDF")
    assert pyplot.imread("agents.png").std() > 0


def test_the_plot_of_starting_ages(cli):
    agent = AgeThreshold(s := link("incorrect, delay 1"))
    ages = plots.plot_ages(agent, s).images[0].get_array()
    assert set(ages[~np.eye(4, dtype=bool)].tolist()) == {
        agent.threshold - (agent.probability >= 0.5)
    }
    goal_env.save_scenario(link("battery of 2"), "s.toml")
    cli("solve", "s.toml", "--plot", "s.png")
    assert Path("s.png").stat().st_size > 10_000

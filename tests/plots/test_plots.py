from pathlib import Path

import gymnasium
import numpy as np
import pytest
import truth
from cases import CASES
from drawn import cell_texts, colour_bar, grid, legend, lines, ticks, words
from known_links import link
from matplotlib import pyplot
from pytest import approx

import goal_env
from goal_env import plots
from goal_env.baselines import (
    AgeThreshold,
    DriftPlusPenalty,
    LookaheadDPP,
    OnMismatch,
)

ID = "RemoteActuation-v0"
LABELS = ["=1+1", "$x_{$", "_c", "d"]
SLOW = goal_env.load_scenario("slow", budget=0.1, labels=LABELS)
OPTIMUM = CASES["slow budget=0.1"]["optimum"]["cost"]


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
    assert [label.get_text() for label in ax.get_xticklabels()] == LABELS == ticks(ax.yaxis)
    assert truth.table_averages(SLOW, grid(ax)) == approx((OPTIMUM, 0.1))
    assert np.array(cell_texts(ax), float) == approx(table, abs=0.005)
    assert words(ax) == ("", "estimate", "source")
    assert colour_bar(ax) == "send probability (pale: rare state)" and image.get_clim() == (0, 1)


def test_comparison(ax):
    left, right = plots.plot_comparison(OnMismatch(SLOW), SLOW)
    assert (left.images[0].get_array() == 1 - np.eye(4)).all()
    assert (right.images[0].get_array() == goal_env.solve(SLOW).policy).all()
    assert truth.table_averages(SLOW, grid(right)) == approx((OPTIMUM, 0.1))
    assert (left.get_title(), right.get_title()) == ("agent", "optimum")


def test_thresholds(ax):
    step = SLOW.transition @ SLOW.cost
    plots.plot_thresholds(DriftPlusPenalty(SLOW, 2), SLOW, ax)
    plots.plot_thresholds(lambda o: o["queue"][:, 0] < 10 * o["source"], SLOW, ax)
    rule, function = (image.get_array().data for image in ax.images)
    assert rule == approx(2 * 0.8 * (step - np.diag(step)[:, None]), abs=1e-6)
    assert function[:, 0].tolist() == [0, 10, 20, 30]
    assert [row[0] for row in cell_texts(ax)] == ["never", "10", "20", "30"]
    assert words(ax) == ("", "estimate", "source") and colour_bar(ax) == "sends while Z is below"
    with pytest.raises(goal_env.InputError, match="no threshold"):
        plots.plot_thresholds(OnMismatch(SLOW), SLOW, ax)


def test_frontier(ax):
    plots.plot_frontier(SLOW, {"_$x_{$": OnMismatch(SLOW)}, ax)
    assert np.interp(0.1, *ax.lines[0].get_data()) == approx(5.112189579)
    assert ax.lines[-1].get_xydata()[0] == approx([0.230882, 4.645577], abs=1e-6)
    assert legend(ax) == ["optimum", "budget", "_$x_{$"]
    assert words(ax) == ("", "resource per slot", "actuation cost")
    assert lines(ax)["budget"][:, 0].tolist() == [0.1, 0.1]
    for budget in np.linspace(0, 0.25, 11):
        known = truth.optimal_cost(SLOW.replace(budget=budget))
        assert np.interp(budget, *lines(ax)["optimum"].T) == approx(known)


@pytest.mark.slow
def test_weights_against_a_rollout(ax):
    plots.plot_weights(SLOW, [0.2, 1], ax)
    assert legend(ax) == ["dpp", "lookahead-dpp", "optimum"]
    assert words(ax) == ("", "mean backlog Z", "actuation cost")
    assert lines(ax)["optimum"][:, 1] == approx([OPTIMUM] * 2)
    assert [text.get_text() for text in ax.texts] == ["W = 0.2", "1"]
    assert np.array([text.xy for text in ax.texts]) == approx(lines(ax)["dpp"])
    for name, kind in (("dpp", DriftPlusPenalty), ("lookahead-dpp", LookaheadDPP)):
        env = gymnasium.make_vec(ID, 500, scenario=SLOW, queue_limit=1000, max_episode_steps=-1)
        agent, seen, slots = kind(SLOW, 0.2), env.reset(seed=0)[0], []
        for _ in range(1500):
            seen, _, _, _, info = env.step(agent.predict(seen)[0])
            slots.append([seen["queue"].mean(), info["actuation_cost"].mean()])
        assert lines(ax)[name][0] == approx(np.mean(slots[750:], axis=0), rel=0.03)


@pytest.mark.slow
@pytest.mark.long
def test_weights_with_and_without_a_lattice(ax):
    plots.plot_weights(SLOW, [0.5, 5], ax)
    (short, dear), (long, cheap) = ax.lines[0].get_xydata()
    assert short < long and dear > cheap == goal_env.evaluate(DriftPlusPenalty(SLOW, 5), SLOW).cost
    simulated = plots.plot_weights(SLOW.replace(budget=0.1 + np.pi * 1e-7), [5])
    assert simulated.lines[0].get_xydata()[0] == approx([long, cheap], rel=0.02)


@pytest.mark.slow
def test_commands_save_png_and_pdf(cli):
    goal_env.save_scenario(SLOW, "$x_{$.toml")
    cli("solve", "$x_{$.toml", "--plot", "new/policy.pdf")
    cli("benchmark", "$x_{$.toml", "--agents", "random", "--plot", "agents.png")
    assert Path("new/policy.pdf").read_bytes().startswith(b"%PDF")
    assert pyplot.imread("agents.png").std() > 0


@pytest.mark.slow
def test_the_plot_of_starting_ages(ax):
    agent = AgeThreshold(s := link("incorrect, delay 1"))
    ages = plots.plot_ages(agent, s, ax).images[0].get_array()
    assert set(ages[~np.eye(4, dtype=bool)].tolist()) == {
        agent.threshold - (agent.probability >= 0.5)
    }
    assert words(ax) == ("", "estimate", "source") and colour_bar(ax) == "starts to send at age"


def test_starting_ages_that_differ_by_state(ax):
    s = SLOW.replace(age=goal_env.Age("information", 6))
    table = np.zeros((4, 4, 7))
    for source in range(3):
        table[source, :, source + 2 :] = 1
    texts = np.array(cell_texts(plots.plot_ages(table, s, ax)))
    assert texts.diagonal()[:3].tolist() == ["2", "3", "4"] and texts[3, 2] == "never"
    assert texts[:, 3].tolist() == [""] * 4  # State 3 is never sent, so is not the estimate again.
    with pytest.raises(goal_env.InputError, match="needs a scenario with an age"):
        plots.plot_ages(OnMismatch(SLOW), SLOW)


def test_regret(ax):
    agent = OnMismatch(SLOW)
    report, regrets = goal_env.evaluate(agent, SLOW), goal_env.solve(SLOW).regrets
    assert plots.plot_regret(agent, SLOW, ax) is ax
    silent, sending, [budget] = ([bar.get_width() for bar in bars] for bars in ax.containers)
    assert not any(silent)  # it is silent only where a sample would change nothing
    assert sum(sending) == approx(100 * report.lost_to_actions / report.optimum)
    assert sum(sending) + budget == approx(100 * report.gap)
    *states, last = (label.get_text() for label in ax.get_yticklabels())
    assert last == "overspending"
    losing = {f"{LABELS[i]}, {LABELS[j]}" for i, j in np.argwhere(regrets[..., 1]) if i != j}
    assert set(states) == losing
    with pytest.raises(goal_env.InputError, match="not a network"):
        plots.plot_regret(lambda o: 0, "small-network-v0", ax)

"""The pictures of a leaderboard, from a frame of results."""

import itertools

import numpy as np
import pandas as pd
import pytest
from drawn import lines, ticks
from made_up_results import results
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from pytest import approx

from goal_env import InputError, plots
from goal_env._benchmark.registry import NAMES, Agent
from goal_env._problems.load import load_problem
from goal_env.plots._styles import line_styles


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def texts(ax):
    return [text.get_text() for text in ax.texts]


def learner(name, gaps):
    return pd.concat([results(name, [[gap]], 10**k) for k, gap in enumerate(gaps, 4)])


def test_one_length_of_training_gives_a_bar_for_each_agent():
    frames = results("ppo", [[0.02]], 1000), results("$x$", [[0.5]]), results("no", [[np.nan]])
    ax = plots.plot_leaderboard(pd.concat(frames))
    assert [bar.get_width() for bar in ax.patches] == approx([2, 50])
    assert ticks(ax.yaxis) == ["ppo", "$x$", "no"]
    assert texts(ax) == ["2.00%", "50.0%", "1 over budget"]
    assert pyplot.gcf() is ax.figure  # so a notebook shows it


def test_many_agents_come_down_to_a_few_that_are_named_apart():
    rules = [results(name, [[0.1 * k]]) for k, name in enumerate(NAMES[:7])]
    learners = [learner(name, [0.3, 0.0101 - k / 1e6]) for k, name in enumerate(["ppo", "dqn"])]
    ax = plots.plot_leaderboard(pd.concat([*rules, *learners, results("mine", [[np.nan]])]))
    assert sorted(texts(ax)) == ["dpp", "dqn", "mine (∞)", "ppo"] and ax.get_legend() is None
    assert lines(ax)["ppo"] == approx(np.array([[1e4, 30], [1e5, 1.01]]))
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(one.overlaps(other) for one, other in itertools.combinations(boxes, 2))
    named = {text.get_text(): text for text in ax.texts}
    height = ax.transData.transform((1e5, 10))[1]
    assert named["dpp"].get_window_extent().containsy(height)
    assert named["dpp"].get_color() == line_styles(["dpp"])["dpp"]["color"]


def test_the_other_figures_take_the_frame_too():
    frame = pd.concat([learner("a", [0.5, 0.02]), results("b", [[0.3]])])
    [ax] = plots.plot_gaps(frame)
    assert lines(ax)["a"][:, 1] == approx([50, 2]) and lines(ax)["b"][0, 1] == approx(30)
    [ax] = plots.plot_profile(frame)
    allowed, shares = lines(ax)["a"].T
    assert shares.tolist() == (allowed >= 2).tolist()
    with pytest.raises(InputError, match="links"):
        plots.plot_leaderboard(frame, "networks")


@pytest.mark.parametrize("task", ["incorrect-v0", "small-network-v0"])
def test_agents_that_meet_differ_in_colour_and_each_keeps_its_own(task):
    names = [name for name in NAMES if Agent(name).applies(load_problem(task))] + ["mine"]
    together = line_styles(names)
    assert together == {name: line_styles([name])[name] for name in names}
    colours = np.array([to_rgb(style["color"]) for style in together.values()])
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(colours, 2)) > 0.15


def test_users_agents_do_not_share_a_colour():
    assert len({style["color"] for style in line_styles("abcdefg").values()}) == 7

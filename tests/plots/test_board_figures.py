"""The pictures of a leaderboard, from a frame of results."""

import itertools

import numpy as np
import pandas as pd
import pytest
from drawn import lines, ticks
from hypothesis import given
from hypothesis import strategies as st
from made_up_results import results
from matplotlib import pyplot
from matplotlib.colors import to_rgb
from pytest import approx

from goal_env import InputError, plots
from goal_env._benchmark.frames import runs_of
from goal_env._benchmark.registry import USUAL, Agent
from goal_env._benchmark.summary import summarise
from goal_env._core.load import load_problem
from goal_env.plots._figures import sweep_figure
from goal_env.plots._styles import line_styles


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    pyplot.close("all")


def texts(ax):
    return [text.get_text() for text in ax.texts]


def learner(name, gaps):
    return pd.concat([results(name, [[gap]], 10**k) for k, gap in enumerate(gaps, 4)])


def test_one_length_of_training_gives_a_point_for_each_agent():
    frames = results("ppo", [[0.02]], 1000), results("$x$", [[0.5]]), results("no", [[np.nan]])
    ax = plots.plot_leaderboard(pd.concat(frames))
    assert [lines(ax)[name][0, 0] for name in ("ppo", "$x$")] == approx([2, 50])
    assert not ax.patches
    assert ticks(ax.yaxis) == ["ppo", "$x$", "no"]
    assert texts(ax) == ["2.00%", "50.0%", "1 over budget"]
    assert pyplot.gcf() is ax.figure  # so a notebook shows it


def test_many_agents_come_down_to_a_few_that_are_named_apart():
    rules = [results(name, [[0.1 * k]]) for k, name in enumerate(USUAL[:7])]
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


def test_a_band_of_gaps_stops_at_zero():
    frame = pd.concat(results("a", [[0.01, 0.01, 0.01, 0.02, 0.9]], steps) for steps in (10, 100))
    assert summarise(runs_of(frame))[0]["gap_low"] < -0.2  # Student's interval is symmetric
    [ax] = plots.plot_gaps(frame)
    heights = ax.collections[0].get_paths()[0].vertices[:, 1]
    assert [heights.min(), heights.max()] == approx([0, 90])


@pytest.mark.parametrize("task", ["incorrect-v0", "small-network-v0"])
def test_agents_that_meet_differ_in_colour_and_each_keeps_its_own(task):
    names = [name for name in USUAL if Agent(name).applies(load_problem(task))] + ["mine"]
    together = line_styles(names)
    assert all(together[name]["color"] == line_styles([name])[name]["color"] for name in names)
    colours = np.array([to_rgb(style["color"]) for style in together.values()])
    assert min(np.linalg.norm(a - b) for a, b in itertools.combinations(colours, 2)) > 0.15


def test_users_agents_do_not_share_a_colour():
    for names in "abcdefg", [f"lambda-{k}" for k in range(1, 10)]:
        assert len({style["color"] for style in line_styles(names).values()}) == len(names)


@given(st.lists(st.text() | st.sampled_from(USUAL), min_size=1, max_size=9, unique=True))
def test_a_style_changes_only_to_keep_agents_apart(names):
    together, alone = line_styles(names), {name: line_styles([name])[name] for name in names}
    assert len({style["color"] for style in together.values()}) == len(names)
    assert together == line_styles(names[::-1])
    assert len({style["marker"] for style in together.values()}) >= min(len(names), 7)
    for key in "color", "marker":
        if len({style[key] for style in alone.values()}) == len(names):
            assert all(together[name][key] == alone[name][key] for name in names)


def test_a_point_tells_of_the_bad_runs_that_its_mean_leaves_out():
    spends = results("spends", [[0.01, 0.01]] * 3 + [[np.nan, np.nan]])
    unsure = results("unsure", [[0.02, 0.02, 0.02, 0.02, np.nan]] * 4)
    assert texts(plots.plot_leaderboard(pd.concat([spends, unsure]))) == [
        "1.00%; 2 over budget",
        "2.00% (2.00% to ∞); 4 over budget",
    ]


def test_a_line_breaks_where_its_agent_overspends():
    frame = pd.concat([learner("dips", [0.5, np.nan, 0.1]), learner("ends", [0.4, 0.2, np.nan])])
    ax = plots.plot_leaderboard(frame)
    assert lines(ax)["dips"][:, 1] == approx([50, np.inf, 10])
    assert texts(ax) == ["dips*", "ends (∞)", "* a run failed or overspent"]


def test_the_best_of_our_agents_is_never_crowded_out():
    theirs = [learner(f"mine-{k}", [0.5, 0.2]) for k in range(9)]
    shown = texts(plots.plot_leaderboard(pd.concat([*theirs, learner("ppo", [0.3, 0.1])])))
    assert len(shown) == 9 and "ppo" in shown and shown[-1] == "2 agents left out"


def test_a_network_at_fault_has_no_point_against_size():
    frames = [
        results("a", [[gap]], links=3 * scale, channels=scale, scale=scale, budget=None)
        for scale, gap in enumerate([0.1, np.nan, 0.3], 1)
    ]
    [ax] = sweep_figure([], summarise(runs_of(pd.concat(frames)))).axes
    assert lines(ax)["a"][:, 1] == approx([10, np.inf, 30])


def test_failed_runs_show_in_the_other_figures():
    frame = pd.concat([results("a", [[0, 0], [0, 0]]).iloc[:-1], results("b", [[1], [1]])])
    [ax] = plots.plot_profile(frame)
    assert lines(ax)["a"][-1, 1] == 0.75
    first, _ = plots.plot_gaps(frame.assign(failed_seeds=["2", "2", None, None, None]))
    assert list(lines(first)) == ["b"] and first.get_xlabel() == ""

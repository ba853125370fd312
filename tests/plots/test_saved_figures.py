"""What is in the figures that the commands save."""

import csv
from pathlib import Path

import numpy as np
import pytest
import truth
from cases import CASES
from drawn import band, cell_texts, colour_bar, grid, legend, lines, ticks, words
from known_links import LINKS, link
from known_networks import KNOWN, NETWORKS, THREE
from logs import STATES, chain, levels, walk, write
from pytest import approx

import goal_env
import goal_env.plots
from goal_env.baselines import LPIndex, Myopic
from goal_env.plots._figures import curves_figure

SLOW = goal_env.load_scenario("slow", budget=0.1)
OPTIMUM = CASES["slow budget=0.1"]["optimum"]["cost"]
FRONTIER = ("resource per slot", "actuation cost")
GAP = "gap to the optimum (%)"
#: It sends on a mismatch, with a chance that grows with its steps and with its seed.
LEARNER = """
import numpy as np

def chance(seed, steps):
    return 0.1 * (1 + seed) + np.log10(steps) / 50

def learner(scenario, seed, steps):
    return chance(seed, steps) * (1 - np.eye(4))
"""


def cost_of(scenario, table):
    return truth.table_averages(scenario, np.broadcast_to(table, (4, 4)))[0]


def test_solve_draws_the_optimal_policy_and_the_frontier(cli, figures):
    cli("solve", "--budget", 0.1, "--plot", "s.png")
    policy, frontier = figures["s.png"].axes
    assert truth.table_averages(SLOW, grid(policy)) == approx((OPTIMUM, 0.1))
    assert words(policy) == ("", "estimate", "source") and words(frontier)[1:] == FRONTIER
    assert np.interp(0.1, *lines(frontier)["optimum"].T) == approx(OPTIMUM)
    assert legend(frontier) == ["optimum", "budget"]


def test_solve_adds_the_ages_of_a_link_that_has_them(cli, figures):
    """Over a perfect channel, a budget of a quarter is best spent at every fourth age."""
    goal_env.save_scenario(link("Ceran").replace(success_prob=1, budget=0.25), "s.toml")
    cli("solve", "s.toml", "--plot", "s.png")
    policy, ages, frontier = figures["s.png"].axes
    assert grid(policy)[0, 1:5] == approx([0, 0, 0, 1]) and policy.get_xlabel() == "age"
    assert cell_texts(ages) == [["4"]] and colour_bar(ages) == "starts to send at age"
    assert np.interp([0.25, 0.5], *lines(frontier)["optimum"].T) == approx([2.5, 1.5])


def test_solve_draws_a_link_with_a_battery(cli, figures):
    goal_env.save_scenario(s := link("battery of 2"), "s.toml")
    cli("solve", "s.toml", "--plot", "s.png")
    frontier = lines(figures["s.png"].axes[-1])["optimum"]
    assert np.interp(s.budget, *frontier.T) == approx(LINKS["battery of 2"]["optimum"])


def test_solve_draws_the_policies_of_a_networks_relaxation(cli, figures):
    goal_env.save_network(network := NETWORKS["slow and fast, with a budget"], "n.toml")
    cli("solve", "n.toml", "--plot", "n.png")
    axes = figures["n.png"].axes
    assert [ax.get_title() for ax in axes] == [f"sources[{k}] in the relaxation" for k in (0, 1)]
    averages = map(truth.table_averages, network.sources, map(grid, axes))
    bound = KNOWN["slow and fast, with a budget"]["bound"]
    assert np.sum(list(averages), axis=0) == approx([bound, network.budget])


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("age", [None, goal_env.Age("incorrect", 3)], ids=["plain", "age"])
def test_train_draws_the_model_beside_the_optimum(cli, figures, age):
    from goal_env.agents import load_run

    goal_env.save_scenario(s := SLOW.replace(age=age), "s.toml")
    row = cli.json("train", "dqn", "s.toml", "--steps", 500, "--out", "run", "--plot", "r.png")
    agent, optimum, *ages, thresholds, frontier, regret = figures["r.png"].axes
    assert (agent.get_title(), optimum.get_title()) == ("agent", "optimum")
    assert [colour_bar(ax) for ax in ages] == ["starts to send at age"] * (2 if age else 0)
    assert colour_bar(thresholds) == "sends while Z is below"
    assert lines(frontier)["dqn"][0] == approx([row["resource"], row["cost"]])
    assert legend(frontier) == ["optimum", "budget", "dqn"]
    assert sum(bar.get_width() for bar in regret.patches) == approx(100 * row["gap"], abs=1e-6)
    model = load_run("run").model
    assert grid(agent) == approx(grid(goal_env.plots.plot_policy(model, s)), nan_ok=True)
    if age is None:
        assert cost_of(s, grid(optimum)) == approx(OPTIMUM)
    cli("evaluate", "run", "--plot", "again.png")
    assert grid(figures["again.png"].axes[-3]) == approx(grid(thresholds))


@pytest.mark.slow
def test_train_draws_a_networks_model_beside_its_rivals(cli, figures):
    goal_env.save_network(THREE, "n.toml")
    row = cli.json("train", "dqn", "n.toml", "--steps", 500, "--out", "run", "--plot", "r.png")
    [ax] = figures["r.png"].axes
    costs = [row["cost"], *(goal_env.evaluate(a(THREE), THREE).cost for a in (LPIndex, Myopic))]
    gaps = 100 * (np.array(costs) / KNOWN["three slow"]["optimum"] - 1)
    assert [bar.get_width() for bar in ax.patches] == approx(gaps, abs=1e-4)
    assert [text.get_text() for text in ax.texts] == [f"{gap:.2f}" for gap in gaps]
    assert ticks(ax.yaxis) == ["dqn", "lp-index", "myopic"] and ax.get_xlabel() == GAP


def test_a_sweep_places_each_agent_on_each_frontier(cli, figures, in_this_process):
    cli("benchmark", "slow", "fast", "--agents", "random", "on-mismatch", "--plot", "a.png")
    for name, ax in zip(("slow", "fast"), figures["a.png"].axes, strict=True):
        s, known, drawn = goal_env.load_scenario(name), CASES[f"{name} p=0.8"], lines(ax)
        assert words(ax) == (f"{name} (p 0.8, budget 0.2)", *FRONTIER)
        assert legend(ax) == ["optimum", "budget", "random", "on-mismatch"]
        assert np.interp(0.2, *drawn["optimum"].T) == approx(known["optimum"]["cost"])
        assert drawn["random"][0] == approx([0.2, cost_of(s, 0.2)])
        assert drawn["on-mismatch"][0][::-1] == approx(truth.table_averages(s, 1 - np.eye(4)))


@pytest.mark.slow
def test_a_sweep_of_networks_draws_the_gap_against_the_size(cli, figures, in_this_process):
    goal_env.save_network(THREE, "n.toml")
    options = ("--agents", "round-robin", "--scale", 1, 10, "--out", "out", "--plot", "a.png")
    costs = {row["links"]: row["cost"] for row in cli.json("benchmark", "n.toml", *options)}
    known = KNOWN["three slow"]
    gaps = 100 * (np.array([costs[3] / known["optimum"], costs[30] / known["bound"] / 10]) - 1)
    for [ax] in (figures["a.png"].axes, figures["sizes.png"].axes):
        assert approx(np.array([[3, 30], gaps]), abs=1e-4) == lines(ax)["round-robin"].T
        assert ticks(ax.xaxis) == ["3", "30*"] and legend(ax) == ["round-robin"]
        across = "links (*: the gap is from a lower bound)"
        assert words(ax) == ("n.toml, M 1 at scale 1", across, "gap (%)")


@pytest.mark.slow
def test_a_sweep_draws_the_learning_curve_that_it_stores(cli, figures, in_this_process):
    cli("benchmark", "--agents", "dqn", "--steps", 500, "--out", "out")
    with Path("out/curves.csv").open() as file:
        points = [[int(row["steps"]), 100 * float(row["gap"])] for row in csv.DictReader(file)]
    [ax] = figures["curves.png"].axes
    assert lines(ax)["dqn"] == approx(np.array(points))
    assert words(ax) == ("slow (p 0.8, budget 0.2)", "training steps", GAP)
    assert legend(figures["curves.png"]) == ["dqn"]


def test_a_learning_curve_is_the_median_in_a_band_of_all_seeds():
    case = {"scenario": "slow", "success_prob": 0.8, "budget": 0.2, "agent": "ppo"}
    gaps = {200: [0.01, 0.09, 0.02], 100: [0.5, 0.1, 0.4]}
    rows = [
        case | {"steps": steps, "seed": seed, "gap": gap}
        for steps in gaps
        for seed, gap in enumerate(gaps[steps])
    ]
    [ax] = (figure := curves_figure(rows)).axes
    assert lines(ax)["ppo"] == approx(np.array([[100, 40], [200, 2]]))
    assert band(ax) == approx(np.array([[10, 1], [50, 9]]))
    assert legend(figure) == ["ppo", "best to worst seed"]


@pytest.mark.long
@pytest.mark.slow
def test_the_suite_draws_its_board_its_gaps_and_its_profile(cli, figures, in_this_process):
    Path("drawn_agent.py").write_text(LEARNER)
    name, steps, s = "drawn_agent:learner", [1e4, 1e5, 1e6], goal_env.load_scenario("slow-v0")
    options = ("--seeds", 3, "--out", "out", "--plot", "a.png")
    rows = cli.json("benchmark", "--suite", "slow-v0", "--agents", name, "random", *options)
    chances = 0.1 * np.arange(1, 4) + np.log10(steps)[:, None] / 50
    costs = np.vectorize(lambda chance: cost_of(s, chance * (1 - np.eye(4))))(chances)
    best, random = truth.optimal_cost(s), cost_of(s, 0.2)
    gaps = 100 * (costs / best - 1)
    assert all(row["feasible"] for row in rows)

    for figure in (figures["leaderboard.png"], figures["a.png"]):
        [ax] = figure.axes  # Of three seeds, the interquartile mean drops none.
        assert approx(np.array([steps, gaps.mean(axis=1)])) == lines(ax)[name].T
        assert lines(ax)["random"][:, 1] == approx(100 * (random / best - 1))
        assert words(ax) == ("Links: 1 task, 3 seeds", "training steps", GAP)
        assert sorted(text.get_text() for text in ax.texts) == [name, "random"]

    [ax] = figures["gaps.png"].axes
    assert approx(np.array([steps, np.median(gaps, axis=1)])) == lines(ax)[name].T
    assert not ax.collections  # Three seeds give no interval.
    assert lines(ax)["random"][0, 1] == approx(100 * (random / best - 1))
    assert words(ax) == ("slow-v0", "training steps", GAP)
    assert sorted(legend(figures["gaps.png"])) == [name, "random"]

    [ax] = figures["profile.png"].axes
    allowed, shares = lines(ax)[name].T
    assert shares == approx([np.mean(gaps[-1] <= most) for most in allowed])
    assert set(np.round(3 * shares)) == {0, 1, 2, 3}
    assert words(ax) == ("links", GAP, "share of runs within it")
    assert sorted(legend(figures["profile.png"])) == [name, "random"]


def test_fit_draws_the_readings_the_states_and_the_matrix(cli, figures, tmp_path):
    readings = levels(states := walk())
    write(tmp_path / "t.csv", "level", ([reading] for reading in readings))
    cli("fit", "t.csv", "--column", "level", "--bins", "3,6", "--out", "s.toml", "--plot", "f.png")
    series, matrix, first = figures["f.png"].axes
    trace, *edges = (line.get_ydata() for line in series.lines)
    assert trace == approx(readings) and [edge[0] for edge in edges] == [3, 6]
    assert first.lines[0].get_ydata() == approx([STATES.index(state) for state in states[:200]])
    assert np.array(cell_texts(matrix), float) == approx(chain(states), abs=0.005)
    assert words(matrix) == ("the fitted transition matrix", "to", "from")
    assert words(first) == ("its first 200 slots", "slot", "state")
    assert ticks(matrix.xaxis) == ticks(first.yaxis) == [*goal_env.load_scenario("s.toml").labels]

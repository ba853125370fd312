"""The map of a policy, grids of parameters, and the plot of a sweep."""

import drawn
import numpy as np
import pandas
import pytest
from hidden_models import known
from known_models import queried, variation
from matplotlib import pyplot
from pytest import approx

import goal_env
from goal_env import InputError, Mixture, benchmark, grid, plots, solve
from goal_env.plots._styles import action_colour, line_styles

SENSING = variation("sense and send")


@pytest.fixture(autouse=True)
def _closed():
    yield
    pyplot.close("all")


def action_at(ax, x, y, count):
    """The action that a cell is coloured by, or None if it is blank."""
    left, _, low, _ = ax.images[0].get_extent()
    colour = ax.images[0].get_array()[int(y - low), int(x - left)]
    return next((a for a in range(count) if np.allclose(colour, action_colour(a, count))), None)


def test_the_map_has_each_states_action():
    best = solve(SENSING)
    ax = plots.plot_policy(best.policy, SENSING, x="age", y="stored")
    for state, row in zip(SENSING.states, best.policy, strict=True):
        assert action_at(ax, state.age, state.stored, 3) == row.argmax()
    assert action_at(ax, 2, 30, 3) is None and drawn.words(ax) == ("", "age", "stored")
    assert drawn.legend(ax) == ["idle", "sense", "send", "mixed"]
    mixed = {
        state[::-1]
        for state, row in zip(SENSING.states, best.policy, strict=True)
        if row.max() < 0.999
    }
    assert set(map(tuple, ax.lines[0].get_xydata())) == mixed
    assert ax.figure.get_size_inches()[0] == 3.5


def test_other_fields_and_a_mixtures_tables_make_panels():
    model = variation("random delay")
    policy = solve(model).policy
    axes = plots.plot_policy(policy, model, x="source", y="packet").figure.axes
    assert [ax.get_title() for ax in axes] == [f"estimate {k}" for k in range(4)]
    ax = plots.plot_policy(policy, model, x="source", y="packet", where={"estimate": 2})
    assert (
        len(ax.figure.axes) == 1
        and (ax.images[0].get_array() == axes[2].images[0].get_array()).all()
    )
    both = Mixture(tuple(np.eye(2)[[a] * 80] for a in (0, 1)), (0.5, 0.5))
    axes = plots.plot_policy(both, queried()).figure.axes
    assert [(ax.get_title(), action_at(ax, 3, 1, 2)) for ax in axes] == [
        ("table 0", 0),
        ("table 1", 1),
    ]
    with pytest.raises(InputError, match="did you mean 'packet'"):
        plots.plot_policy(policy, model, x="packets")


def test_by_default_it_shows_where_the_action_changes():
    model = queried(cap=500)
    ax = plots.plot_policy(lambda seen: seen["age"] >= 30, model)
    assert drawn.words(ax)[1:] == ("age", "asked") and 30 < ax.get_xlim()[1] < 100
    assert [action_at(ax, age, 0, 2) for age in (29, 30)] == [0, 1]


def test_a_map_over_the_belief():
    model = known("unseen channel")
    ax = plots.plot_policy(solve(model).policy, model, x="belief", y="age")
    frame = solve(model).to_frame()
    assert np.asarray(ax.collections[-1].get_offsets()) == approx(
        frame[["P(good=1)", "age"]].to_numpy()
    )
    is_dark = ax.collections[-1].get_facecolors()[:, 0] < 0.5
    assert (is_dark == (frame["action 1"] > 0.5)).all() and ax.get_xlabel() == "P(good=1)"


@pytest.mark.parametrize("count", [2, 3, 4, 5, 9])
def test_actions_read_in_grey(count):
    greys = np.array([action_colour(a, count) for a in range(count)]) @ [0.299, 0.587, 0.114]
    assert np.diff([1, *greys]).max() < -0.06


def test_no_two_agents_in_a_picture_share_a_colour():
    names = ["dpp", "lp-index", "belief", "whittle", *(f"agent {k}" for k in range(0, 110, 11))]
    assert len({style["color"] for style in line_styles(names).values()}) == len(names)


def test_a_loss_that_is_only_rounding_has_no_bar():
    ax = plots.plot_regret(solve(SENSING).policy, SENSING)
    assert not ax.patches and not drawn.ticks(ax.yaxis)


def make(success, budget, cost=None):
    return queried(p=success).replace(budget=budget)


def eager(model):
    return lambda seen: seen["age"] >= 12


def test_a_grid_has_columns_resumes_and_grows(tmp_path, in_this_process, capsys):
    benchmark(grid(make, success=[0.5, 0.9], budget=[0.05, 0.1]), ["random", eager], out=tmp_path)
    cases = grid(make, success=np.array([0.5, 0.7, 0.9]), budget=[0.05, 0.1])
    rows = benchmark(cases, ["random", eager], out=tmp_path)
    assert "8 of 12 runs are already finished" in capsys.readouterr().err
    stored = pandas.read_csv(tmp_path / "results.csv")
    pandas.testing.assert_frame_equal(
        stored[["success", "budget", "cost"]], rows[["success", "budget", "cost"]]
    )
    assert "success" in pandas.read_csv(tmp_path / "summary.csv")
    for results in rows, tmp_path:
        axes = plots.plot_sweep(results, x="success").figure.axes
        assert [ax.get_title() for ax in axes] == ["budget 0.05", "budget 0.1"]
        lines, own = drawn.lines(axes[1]), rows.query("budget == 0.1")
        optima = [(p, solve(make(p, 0.1)).cost) for p in (0.5, 0.7, 0.9)]
        assert lines["optimum"] == approx(np.array(optima))
        assert lines["random"] == approx(
            own.query("agent == 'random'")[["success", "cost"]].to_numpy()
        )
        assert lines["eager over a budget"] == approx(
            own.query("not feasible")[["success", "cost"]].to_numpy()
        )


def test_a_parameter_never_takes_a_results_column(in_this_process):
    """This one changes nothing either, and each of its values still has a row."""
    rows = benchmark(grid(make, success=0.7, budget=0.1, cost=["low", "high"]), ["random"])
    assert list(rows["parameter.cost"]) == ["low", "high"] and rows["cost"].nunique() == 1
    assert drawn.ticks(plots.plot_sweep(rows, x="cost", y="gap").xaxis) == ["low", "high"]
    slow = goal_env.load_scenario("slow")
    cases = grid(
        goal_env.Scenario, transition=slow.transition, cost=slow.cost, success_prob=[0.4, 0.8]
    )
    assert cases["success_prob=0.8"] == slow.replace(labels=None)
    with pytest.raises(InputError, match="a list of values"):
        grid(make, success=0.5)


def test_measures_bounds_and_intervals(in_this_process):
    def budgets(radio):
        return SENSING.replace(budget={"sensing": 0.1, "radio": radio})

    rows = benchmark(grid(budgets, radio=[0.02, 0.04]), ["random"])
    ax = plots.plot_sweep(rows, x="radio", y="stale")
    assert drawn.lines(ax)["random"][:, 1] == approx(rows["resource.stale"])
    assert drawn.lines(plots.plot_sweep(rows, x="radio", y="radio"))["random"][:, 1] == approx(
        [0.02, 0.04]
    )
    rows = rows.assign(
        optimum_is_bound=[False, True], cost_low=rows["cost"] - 1, cost_high=rows["cost"] + 2
    )
    ax = plots.plot_sweep(rows, x="radio")
    styles = {line.get_label(): line.get_linestyle() for line in ax.lines}
    assert (styles["optimum"], styles["lower bound"]) == ("-", "--")
    assert np.array(ax.collections[-1].get_segments())[..., 1] == approx(
        rows[["cost_low", "cost_high"]].to_numpy()
    )


def test_values_that_read_alike_are_each_a_case():
    cases = grid(lambda chance: make(chance(), 0.1), chance=[lambda: 0.5, lambda: 0.9])
    assert list(cases) == ["chance=#0", "chance=#1"]
    assert [solve(x).cost for x in cases.values()] == [solve(make(p, 0.1)).cost for p in (0.5, 0.9)]


def test_a_resource_is_not_taken_for_the_parameter_of_its_name(in_this_process):
    cases = grid(lambda radio: SENSING.replace(budget={"radio": radio}), radio=[0.05, 0.1])
    rows = benchmark(cases, {"idle": lambda model: lambda seen: 0})
    lines = drawn.lines(plots.plot_sweep(rows, x="radio", y="radio"))
    assert lines["idle"].tolist() == [[0.05, 0], [0.1, 0]]
    with pytest.raises(InputError, match="you mean 'stale'"):
        plots.plot_sweep(rows, x="radio", y="stael")


@pytest.mark.parametrize("chosen", [{}, {"x": "stored", "y": "age"}, {"where": {"stored": 1}}])
def test_a_comparison_draws_both_over_the_same_fields(chosen):
    left, right = plots.plot_comparison(lambda seen: seen["stored"] > 9, SENSING, **chosen)
    assert drawn.words(left)[1:] == drawn.words(right)[1:]
    assert left.get_title().removeprefix("agent") == right.get_title().removeprefix("optimum")

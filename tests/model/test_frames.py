"""Policies as frames and CSV files, their thresholds, and the best threshold rule."""

import collections
import enum
import io
import pickle
import runpy
from typing import NamedTuple

import numpy as np
import pandas
import pytest
import truth_models
from cases import ROOT
from hidden_models import known
from known_models import gamble, queried, variation
from pytest import approx

import goal_env
from goal_env import InputError, Mixture, Model, evaluate, frontier, load_scenario, solve
from goal_env.baselines import AgeThreshold, TablePolicy, Threshold

harvesting = runpy.run_path(str(ROOT / "examples" / "study.py"))["harvesting"]


class Mood(enum.Enum):
    CALM, WILD = 1, 2


class Odd(NamedTuple):
    share: float
    send: bool
    mood: object


def odd(state, action):
    for share, mood in (1 / 3, Mood.CALM), (0.1 + 0.2, "=1+1"), (1e-7, None), (2.0, 'a,b;"c"'):
        yield (
            0.25,
            Odd(share, bool(action), mood),
            state.share * (1 - action) + state.send / 9,
            action,
        )


def split(state, action):
    """Its optimum stays for good in either state, by a draw at the start."""
    yield 1, 1 - state if action == 2 else state, [[1, 9, 50], [9, 0, 50]][state][action], action


PROBLEMS = {
    "budgets": variation("sense and send"),
    "text states": Model(gamble, ["a"], 2, 0.2),
    "odd fields": Model(odd, [Odd(2.0, False, None)], ["=wait", "send"], 0.3),
    "tuples": Model(lambda s, a: [(1, (1 - s[0], a), s[0] * (1 - a), a)], [(0, 0)], 2, 0.2),
    "mixture": Model(split, [0], 3, 0.4),
    "link": load_scenario("slow", age=goal_env.Age("incorrect", 4)),
    "pulled link": load_scenario("fast", mode="pull"),
    "hidden": known("unseen channel"),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_a_frame_comes_back_in_any_order_and_through_csv(name, cli):
    best = solve(problem := PROBLEMS[name])
    frame = pickle.loads(pickle.dumps(best)).to_frame()
    assert frame.filter(like="share").iloc[:, -1].sum() == approx(1)
    assert ("table" in frame) == isinstance(best.policy, Mixture) >= (name == "mixture")
    through_csv = pandas.read_csv(io.StringIO(frame.to_csv()))
    frame.to_csv("excel.csv", sep=";", decimal=",", float_format="%.15G", encoding="utf-8-sig")
    for given in frame.sample(frac=1, random_state=0).iloc[:, ::-1], through_csv, "excel.csv":
        assert evaluate(given, problem).cost == approx(best.cost, rel=1e-9)
    assert evaluate(TablePolicy(problem, frame), problem).cost == approx(best.cost)
    (goal_env.save_model if isinstance(problem, Model) else goal_env.save_scenario)(
        problem, "one.json"
    )
    cli("solve", "one.json", "--policy", "best.csv")
    assert cli.json("evaluate", "best.csv", "one.json")["cost"] == approx(best.cost, rel=1e-9)


def test_the_columns_are_the_true_chains():
    best, model = solve(harvesting(0.2, cap=30)), harvesting(0.2, cap=30)
    frame = best.to_frame()
    assert list(frame) == ["age", "energy", "share", "relative_value", "wait", "send"]
    assert list(zip(frame["age"], frame["energy"], strict=True)) == list(model.states)
    steps = sum(matrix.toarray() * best.policy[:, [a]] for a, matrix in enumerate(model.transition))
    share, values = frame["share"].to_numpy(), frame["relative_value"].to_numpy()
    assert share @ steps == approx(share)
    assert (model.cost * best.policy).sum(axis=1) + steps @ values - values == approx(best.cost)
    assert frontier(queried()).corners[1].to_frame()["relative_value"].isna().all()


def test_a_frame_is_tried_on_other_parameters_and_may_leave_out_fields():
    frame = solve(queried()).to_frame()
    assert evaluate(frame, queried(off=1.0)).cost == approx(0.591555, abs=1e-6)
    by_age = pandas.DataFrame(
        {"age": range(1, 60), "action 1": [0] * 8 + [1] * 51, "action 0": [1] * 8 + [None] * 51}
    )
    assert evaluate(by_age, queried()) == evaluate(lambda seen: seen["age"] >= 9, queried())


@pytest.mark.parametrize(
    ("edit", "words"),
    [
        (lambda frame: frame[frame["age"] != 7], "no row for age=7, asked="),
        (lambda frame: frame.drop(columns="asked"), "several rows for age="),
        (lambda frame: frame.drop(columns="action 1"), "lacks a column for the actions 'action 1'"),
        (
            lambda frame: frame.drop(columns=["age", "asked"])[1:],
            "has nothing for Queried",
        ),
        (lambda frame: frame.assign(**{"action 1": 0.5}), "must add up to 1"),
        (lambda frame: frame.assign(**{"action 1": "yes"}), "probabilities"),
        (lambda frame: frame[:0], "no rows"),
    ],
)
def test_a_frame_that_does_not_fit_is_refused(edit, words):
    with pytest.raises(InputError, match=words):
        evaluate(edit(solve(queried()).to_frame()), queried())


def test_users_text_stays_text_in_the_file(cli, tmp_path):
    goal_env.save_model(PROBLEMS["odd fields"], "one.json")
    cli("solve", "one.json", "--policy", "best.csv")
    text = (tmp_path / "best.csv").read_text()
    assert "'=wait" in text and "'=1+1" in text and ",=" not in text


def test_thresholds():
    """On a perfect channel, one try in 4.5 slots is the threshold 4 or 5, with equal chances."""

    class Aged(NamedTuple):
        age: int

    def slot(state, send):
        yield 1, Aged(1 if send else min(state.age + 1, 20)), state.age, send

    model = Model(slot, [Aged(1)], ["wait", "send"], 1 / 4.5)
    [row] = solve(model).thresholds("age").to_dict("records")
    assert row == {
        "age": 4,
        "from": "wait",
        "to": "send",
        "probability": approx(0.5),
        "only_once": True,
    }
    agent = Threshold(model, "age", action="send")
    assert (agent.threshold, agent.probability) == approx((5, 0.5))
    rows = solve(variation("sense and send")).thresholds("age").query("stored == 3")
    assert list(rows["to"]) == ["sense", "send"] and not rows["only_once"].any()
    assert solve(PROBLEMS["hidden"]).thresholds("P(good=1)")["only_once"].all()
    with pytest.raises(InputError, match="did you mean 'age'"):
        solve(model).thresholds("ages")


@pytest.mark.parametrize("budget", [None, 0.05, 0.15])
def test_the_threshold_rule_is_the_best_of_its_kind(budget):
    model = harvesting(0.2, cap=30).replace(budget=budget)
    arrays = [matrix.toarray() for matrix in model.transition], model.cost, model.resource, None
    ages, costs = np.array([state.age for state in model.states]), []
    for edge in np.arange(1, 31, 0.25):
        sends = np.clip(ages + 1 - edge, 0, 1)
        cost, spent = truth_models.table_averages(arrays, np.c_[1 - sends, sends], model.start)
        costs += [cost] * (spent <= (budget or 1))
    report = evaluate(Threshold(model, "age"), model)
    assert report.feasible and report.forbidden == 0
    assert 0.98 * min(costs) <= report.cost <= min(costs) + 1e-9


def test_the_threshold_rule_on_links_budgets_and_hidden_fields():
    link = load_scenario("information-v0")
    assert evaluate(Threshold(link), link).cost == approx(evaluate(AgeThreshold(link), link).cost)
    alarm = variation("alarm").replace(budget={"energy": 0.3, "missed": 0.1})
    assert evaluate(Threshold(alarm, "source"), alarm).feasible
    with pytest.raises(InputError, match="no threshold on 'source' for 'send' keeps"):
        Threshold(alarm.replace(budget={"energy": 0, "missed": 0.01}), "source")
    assert evaluate(Threshold(PROBLEMS["hidden"]), PROBLEMS["hidden"]).resource == approx(0.3)
    with pytest.raises(InputError, match="the hidden 'good'"):
        Threshold(PROBLEMS["hidden"], "good")


def test_one_belief_has_one_setting_of_thresholds():
    best = goal_env.solve(known("unseen channel"))
    frame, found = best.to_frame(), best.thresholds("age")
    beliefs = np.unique(found["P(good=1)"])
    assert np.diff(beliefs).min() > 0.9e-9 and set(beliefs) == set(frame["P(good=1)"])


Quality = enum.Enum("Quality", "good bad")


def with_a_second_field(name, values):
    State = collections.namedtuple("State", ["age", name])

    def slot(state, send):
        success = send * (0.9 if state[1] == values[0] else 0.3)
        for age, p in (1, success), (min(state.age + 1, 5), 1 - success):
            for value in values:
                yield p / 2, State(age, value), age, send

    return goal_env.Model(slot, [State(1, values[0])], ["wait", "send"], 0.3)


@pytest.mark.parametrize(
    "name, values", [("probability", (0.9, 0.3)), ("to", (None, "a")), ("link", tuple(Quality))]
)
def test_thresholds_beside_any_field(name, values):
    plain = goal_env.solve(with_a_second_field("x", (0, 1))).thresholds("age")
    found = goal_env.solve(with_a_second_field(name, values)).thresholds("age")
    assert set(found[name].dropna()) == set(values) - {None} and len(found.columns) == 6
    assert found.dropna(subset="age").iloc[:, 1:].values.tolist() == (
        plain.dropna().iloc[:, 1:].values.tolist()
    )


def test_an_enum_has_no_thresholds_and_is_matched_through_files(tmp_path):
    best = goal_env.solve(model := with_a_second_field("link", tuple(Quality)))
    with pytest.raises(goal_env.InputError, match="link have no order"):
        best.thresholds("link")
    best.to_frame().to_csv(tmp_path / "policy.csv", index=False)
    goal_env.save_model(model, tmp_path / "model.npz")
    assert abs(goal_env.evaluate(tmp_path / "policy.csv", tmp_path / "model.npz").gap) < 1e-9

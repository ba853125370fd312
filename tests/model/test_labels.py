"""Labels are matched by name, and states that are numbers are seen as they are."""

import itertools
import pickle
from typing import NamedTuple

import gymnasium
import numpy as np
import pandas
import pytest
from pytest import approx

import goal_env
from goal_env import InputError, Model, Network, baselines, evaluate, solve

ID = "RemoteActuationModel-v0"


class State(NamedTuple):
    age: int
    energy: int


def harvesting(names=("wait", "send")):
    def slot(state, action):
        send = int(names[action] == "send" and state.energy > 0)
        for age, p in (1, 0.7 * send), (min(state.age + 1, 6), 1 - 0.7 * send):
            for gained, q in (1, 0.3), (0, 0.7):
                yield p * q, State(age, min(state.energy - send + gained, 5)), age, send

    return Model(slot, [State(1, 0)], list(names), 0.2)


MODEL = harvesting()
BEST = solve(MODEL)


@pytest.mark.parametrize(
    "edit",
    [
        lambda frame: frame[["send", "wait"]],
        lambda frame: frame[["send", "wait"]].sample(frac=1, random_state=0),
        lambda frame: frame.set_index(["energy", "age"])[["send", "wait"]].sort_index(),
        lambda frame: frame.set_index("energy"),
        lambda frame: frame.rename(columns=str.title),
        lambda frame: frame.rename(columns={"wait": 0, "send": 1})[[1, "energy", 0, "age"]],
        lambda frame: frame.melt(["age", "energy"], ["wait", "send"]).pivot(
            index=["energy", "age"], columns="variable", values="value"
        ),
        lambda frame: frame[["send", "wait"]].set_axis(pandas.Index(MODEL.states))[::-1],
        lambda frame: goal_env.Mixture((frame[["send", "wait"]], frame[::-1]), (0.5, 0.5)),
    ],
)
def test_a_frame_is_read_by_its_labels(edit):
    policy = edit(BEST.to_frame())
    assert evaluate(policy, MODEL).cost == approx(BEST.cost)
    assert evaluate(baselines.TablePolicy(MODEL, policy), MODEL).cost == approx(BEST.cost)


@pytest.mark.parametrize(
    "edit",
    [
        lambda frame: frame[["wait", "send"]].set_axis(["idle", "go"], axis=1),
        lambda frame: frame[["wait", "send"]].rename(index=lambda row: f"s{row}"),
        lambda frame: frame.set_index(["age", "energy"]).rename_axis(["a", "e"]),
        lambda frame: frame.pivot(index="age", columns="energy", values="send"),
    ],
)
def test_a_frame_whose_labels_match_nothing_is_refused(edit):
    with pytest.raises(InputError):
        evaluate(edit(BEST.to_frame()), MODEL)


@pytest.mark.parametrize(
    "policy",
    [
        BEST.policy,
        pickle.loads(pickle.dumps(BEST.policy.copy())),
        baselines.Threshold(MODEL, "age"),
        baselines.LookaheadDPP(MODEL, weight=1),
    ],
)
def test_actions_are_matched_by_name_in_another_model(policy):
    swapped = harvesting(("send", "wait"))
    assert evaluate(policy, swapped).cost == approx(evaluate(policy, MODEL).cost)
    with pytest.raises(InputError, match="has the actions 'wait', 'send'"):
        evaluate(policy, harvesting(("idle", "send")))


def test_a_links_states_are_matched_by_name():
    link, order = goal_env.load_scenario("weather"), [2, 0, 4, 1, 3]
    grid = np.ix_(order, order)
    moved = link.replace(
        transition=link.transition[grid], cost=link.cost[grid], labels=np.array(link.labels)[order]
    )
    for policy in solve(link).policy, baselines.DriftPlusPenalty(link, weight=1):
        assert evaluate(policy, moved).cost == approx(evaluate(policy, link).cost)


@pytest.mark.parametrize("axes", list(itertools.permutations(["source", "estimate"])))
def test_a_links_pivot_is_read_by_the_names_of_its_axes(axes):
    table = solve("slow").to_frame().pivot(index=axes[0], columns=axes[1], values="sending")
    assert evaluate(table, "slow").gap == approx(0, abs=1e-9)


def test_from_arrays_matches_columns_to_the_names_of_actions():
    moves = [[[0.9, 0.1], [0.1, 0.9]], [[1, 0], [1, 0]]]
    cost = pandas.DataFrame({"repair": [3, 3], "wait": [0, 10]})
    resource = pandas.DataFrame({"Wait": [0, 0], "Repair": [1, 1]})
    best = solve(Model.from_arrays(moves, cost, resource, actions=["wait", "repair"]))
    assert (best.cost, best.resource) == approx((3 / 11, 1 / 11))
    with pytest.raises(InputError, match="the actions are 'idle', 'repair'"):
        Model.from_arrays(moves, cost, resource, actions=["idle", "repair"])
    with pytest.raises(InputError, match="pass actions="):
        Model.from_arrays(moves, cost, resource)


def ageing(number, budget=0.25):
    """The age is the state, and is written as `number(age)`."""
    ages = {number(age): age for age in range(1, 13)}

    def slot(state, send):
        older = min(ages[state] + 1, 12)
        return [(0.7 * send, number(1), 1, send), (1 - 0.7 * send, number(older), older, send)]

    return Model(slot, [number(1)], 2, budget)


NUMBERS = [lambda age: age, lambda age: age - 7, lambda age: age / 10, lambda age: 1000 * age]


@pytest.mark.parametrize("number", NUMBERS)
def test_states_that_are_numbers_are_seen_as_their_values(number):
    model, edge = ageing(number), (number(4) + number(5)) / 2
    right = evaluate(np.eye(2)[[0] * 4 + [1] * 8], model).cost
    assert evaluate(lambda seen: seen["value"] > edge, model).cost == approx(right)
    by_triple = evaluate(lambda seen: seen[..., 0] > edge, model, observation="triple")
    assert by_triple.cost == approx(right)
    with pytest.raises(KeyError, match="state"):
        evaluate(lambda seen: seen["state"] >= 5, model)

    agent = baselines.TablePolicy(model, np.eye(2)[[0] * 4 + [1] * 8])
    for observation in "dict", "triple", "one_hot":
        env = gymnasium.make(ID, model=model, observation=observation)
        for age in 4, 5:
            seen, _ = env.reset(options={"value": number(age)})
            assert seen in env.observation_space and agent.predict(seen)[0] == (age == 5)


@pytest.mark.parametrize("number", NUMBERS)
def test_a_network_shows_such_states_as_their_values_too(number):
    network = Network([ageing(number, None)], [2])
    env = gymnasium.make("RemoteActuationNetwork-v0", network=network)
    seen, _ = env.reset(options={"value": [number(2), number(6)]})
    assert list(seen) == ["value"] and seen["value"].tolist() == [number(2), number(6)]
    assert seen in env.observation_space and baselines.Whittle(network).predict(seen)[0] == 2
    oldest = evaluate(lambda seen: seen["value"] - number(0), network)
    assert oldest.gap == approx(0, abs=1e-3)


def test_an_index_that_may_be_states_or_rows_is_refused():
    model = Model(lambda s, a: [(1, 1 - s, 1 + 9 * (a != s), a)], [1], 2)
    frame = pandas.DataFrame(np.eye(2))
    with pytest.raises(InputError, match="states or the numbers of rows"):
        evaluate(frame, model)
    assert evaluate(frame.rename_axis("state"), model).cost == 1


@pytest.mark.parametrize("digits", ["%.17g", "%.15g"])
def test_a_frame_of_float_states_that_converge_is_read_back(digits, tmp_path):
    class Filter(NamedTuple):
        variance: float

    def slot(state, send):
        later = 0.8 * state.variance + 1
        return [(0.7 * send, Filter(1.0), 1, send), (1 - 0.7 * send, Filter(later), later, send)]

    frame = solve(model := Model(slot, [Filter(1.0)], 2, 0.2)).to_frame()
    frame.to_csv(tmp_path / "policy.csv", float_format=digits)
    for policy in frame, tmp_path / "policy.csv":
        assert evaluate(policy, model).gap == approx(0, abs=1e-9)

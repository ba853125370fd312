"""A state is its value: in a model, in its files and pickles, and when a policy moves."""

import copy
import dataclasses
import enum
import json
import pickle
import warnings
from collections import namedtuple
from typing import NamedTuple

import gymnasium
import numpy as np
import pandas as pd
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from known_models import queried
from pytest import approx
from stable_baselines3 import PPO

import goal_env
from goal_env import InputError, Model, baselines, evaluate, solve
from goal_env._model.view import TAKEN_BY_TORCH
from goal_env.agents import load_run, save_run, train

ID = "RemoteActuationModel-v0"
HOME, AWAY = queried(), queried(off=1.0)
pytestmark = pytest.mark.filterwarnings("error::UserWarning:test_states")


class Idle(NamedTuple):
    n: int


class Busy(NamedTuple):
    n: int


class Light(enum.Enum):
    RED, GREEN = 0, 1


@dataclasses.dataclass(frozen=True)
class Holder:
    inner: object


First, Second = enum.IntEnum("First", "A"), enum.IntEnum("Second", "A")
RIVALS = [(Idle(0), Busy(0)), (First.A, Second.A)]
RIVALS += [(wrap(Idle(0)), wrap(Busy(0))) for wrap in (Holder, Idle, lambda s: (3, frozenset([s])))]


def alternating(first, second):
    """It costs 1 to leave the first state, and 10 to leave the second."""
    return Model(
        lambda s, a: [(1, second, 1, 0) if repr(s) == repr(first) else (1, first, 10, 0)],
        [first],
        1,
    )


def by_hand(table, made_for, model):
    rows = dict(zip(made_for.states, np.asarray(table).tolist(), strict=True))
    return np.array([rows[state] for state in model.states])


@pytest.mark.parametrize("states", RIVALS, ids=repr)
def test_equal_states_of_two_classes_stay_apart(states, tmp_path):
    model = alternating(*states)
    assert model.n_states == 2 and solve(model).cost == approx(5.5)
    goal_env.save_model(model, tmp_path / "model.json")
    stored = goal_env.load_model(tmp_path / "model.json")
    assert stored == model and len(set(stored.states)) == 2
    for other in stored, alternating(*states[::-1]):
        assert evaluate(solve(model).policy, other).cost == approx(5.5)


def test_a_plain_tuple_stands_for_a_named_one_unless_that_is_ambiguous():
    assert Model(lambda s, a: [(0.5, (0,), 0, 0), (0.5, Idle(0), 0, 0)], [Idle(0)], 1).n_states == 1
    for order in [(0,), Idle(0), Busy(0)], [Idle(0), Busy(0), (0,)]:
        with pytest.raises(InputError, match="always write the class"):
            Model(lambda s, a, order=order: [(1 / 3, one, 0, 0) for one in order], ["start"], 1)


def test_a_policy_is_matched_by_state():
    assert HOME.states != AWAY.states and set(HOME.states) == set(AWAY.states)
    policy = solve(HOME).policy
    assert evaluate(by_hand(policy, HOME, AWAY), AWAY).cost == approx(0.591555, abs=1e-6)
    for same in (
        policy,
        policy.copy(),
        copy.deepcopy(policy),
        pickle.loads(pickle.dumps(policy)),
        1.0 * policy.astype(np.float32),
        goal_env.Mixture((policy, policy), (0.5, 0.5)),
        baselines.TablePolicy(HOME, policy),
        baselines.TablePolicy(AWAY, policy),
        baselines.ValueIteration(HOME).policy,
        pd.DataFrame(policy, list(map(repr, HOME.states))).iloc[::-1, ::-1],
    ):
        assert evaluate(same, AWAY).cost == approx(0.591555, abs=1e-6)
    corner = goal_env.frontier(queried(cap=5)).corners[2].policy
    other = queried(cap=5, off=1.0)
    assert evaluate(corner, other) == evaluate(by_hand(corner, queried(cap=5), other), other)


def test_a_table_whose_rows_were_moved_by_hand_is_taken_as_it_stands():
    policy, order = solve(HOME).policy, [HOME.states.index(state) for state in AWAY.states]
    (filled := np.zeros_like(policy))[:] = policy[order]
    for table in policy[order], filled, policy.take(order, 0), np.eye(80)[order] @ policy:
        assert evaluate(table, AWAY).cost == approx(0.591555, abs=1e-6)
    assert repr(policy).startswith("array(") and type(policy.sum()) is np.float64


@given(st.permutations(range(4)), st.integers(0, 99))
def test_the_order_of_the_states_changes_no_score(order, seed):
    random, states = np.random.default_rng(seed), ["a", Light.RED, (1, Light.GREEN), 2.5]
    chances, costs = random.dirichlet(np.ones(4), (4, 2)), random.random((4, 2))

    def slot(state, action):
        here = states.index(state), action
        return [
            (p, after, costs[here], action) for p, after in zip(chances[here], states, strict=True)
        ]

    model, other = (Model(slot, [states[k] for k in ks], 2, 0.25) for ks in (range(4), order))
    for agent in solve(model).policy, baselines.DriftPlusPenalty(model, 2):
        assert evaluate(agent, other).cost == approx(evaluate(agent, model).cost)


def test_other_states_are_refused_or_named():
    policy = solve(HOME).policy
    renamed = queried(off=1.0, kind=namedtuple("Other", "asked age"))
    assert evaluate(policy, renamed).cost == approx(0.591555, abs=1e-6)
    assert evaluate(policy, queried(cap=30)).exact
    with pytest.raises(InputError, match=r"nothing for Queried\(age=41"):
        evaluate(policy, queried(cap=50))
    arrays = Model.from_arrays(HOME.transition, HOME.cost, HOME.resource, 0.15)
    with pytest.raises(InputError, match=r"other states.*bare array"):
        evaluate(policy, arrays)
    assert evaluate(np.asarray(policy), arrays).gap == approx(0, abs=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["features", "discrete", "own"])
@pytest.mark.sampled(3)
def test_a_learner_is_scored_on_the_features_that_it_was_trained_with(observation, tmp_path):
    home, away = (queried(cap=6, off=off).replace(budget=None) for off in (0.3, 1.0))
    env = gymnasium.make(ID, model=home, observation=observation.replace("own", "features"))
    if observation == "own":
        model = train("ppo", home, steps=64)
    else:
        model = PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(32)
    seen = np.array([env.reset(options=state._asdict())[0] for state in away.states])
    logits = model.policy.get_distribution(model.policy.obs_to_tensor(seen)[0]).distribution.logits
    model.policy.action_net.bias.data[1] -= torch.diff(logits).quantile(0.5).item()
    table = np.eye(2)[model.predict(seen, deterministic=True)[0]]
    assert 0 < table[:, 1].mean() < 1
    known = evaluate(table, away).cost

    model.save(tmp_path / "model")
    learners = [model, PPO.load(tmp_path / "model", env)]
    if observation == "own":
        save_run(model, tmp_path / "run")
        learners.append(load_run(tmp_path / "run").model)
    for learner in learners:
        with pytest.warns(UserWarning, match="another model than"):
            assert evaluate(learner, away).cost == approx(known)

    def function(seen):
        return model.predict(seen, deterministic=True)[0]

    with pytest.warns(UserWarning, match="another model than"):
        assert evaluate(function, away, env).cost == approx(known)


def test_a_field_that_torch_cannot_take_gets_a_warning():
    names = {name for name in dir(torch.nn.ModuleDict()) if "_" not in name}
    assert names <= TAKEN_BY_TORCH
    state = namedtuple("State", "age type")(0, 0)
    model = Model(lambda s, a: [(1, state, 0, 0)], [state], 2)
    with pytest.warns(UserWarning, match="MultiInputPolicy fails on a field named 'type'"):
        gymnasium.make(ID, model=model)
    assert gymnasium.make(ID, model=model, for_training=True).reset()[0].ndim == 1


def test_a_pickle_keeps_the_classes_that_can_be_imported():
    assert pickle.loads(pickle.dumps(alternating(*Light))).states == tuple(Light)
    content = pickle.dumps(local := alternating(*enum.Enum("Local", "A B")))
    with pytest.warns(UserWarning, match="the states are text"):
        assert pickle.loads(content) == local


def test_a_file_with_a_repeated_state_is_refused(tmp_path):
    goal_env.save_model(alternating("low", "high"), path := tmp_path / "model.json")
    content = json.loads(path.read_text())
    for twice in "low", 0, [1, 2]:
        with pytest.raises(InputError, match="more than once"):
            goal_env.load_model(content | {"states": {"values": [twice, twice]}})
    # Release 3 wrote this for two objects that print alike.
    assert goal_env.load_model(content | {"states": {"values": ["<Node>"] * 2}}).n_states == 2


def guessing(states):
    """The right action is 1 in the second of the states."""
    return Model(
        lambda s, a: [(0.5, after, 1 + 9 * (a != states.index(s)), a) for after in states],
        [states[0]],
        2,
    )


def test_a_sweep_tells_models_apart_by_the_names_of_their_states(in_this_process, tmp_path):
    def agent(model):
        return np.eye(2)[[int("high" in repr(state)) for state in model.states]]

    models = {"right": guessing(["low", "high"]), "wrong": guessing(["high", "low"])}
    for names in "low high", "high low":
        models[names] = guessing(list(enum.IntEnum("Level", names, start=0)))
    assert goal_env.benchmark(models, agent)["cost"].tolist() == [1, 10, 1, 10]
    goal_env.benchmark({"m": models["right"]}, agent, out=tmp_path)
    with pytest.raises(InputError, match="have changed"):
        goal_env.benchmark({"m": models["wrong"]}, agent, out=tmp_path)


@pytest.mark.slow
def test_states_reach_a_worker_with_their_classes():
    local = enum.Enum("Local", "OFF ON")

    class Level(NamedTuple):
        value: float

        def is_high(self):
            return self.value > 1

    def agent(model):
        is_on = [
            s.is_high() if isinstance(s, Level) else s in (local.ON, Light.GREEN)
            for s in model.states
        ]
        return np.eye(2)[np.array(is_on, int)]

    models = [guessing(list(local)), guessing(list(Light)), guessing([Level(0.5), Level(1.5)])]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert goal_env.benchmark(models, agent, workers=1)["cost"].tolist() == [1, 1, 1]


def test_what_is_not_known_of_a_cap_is_not_reported(cli):
    best = solve(HOME.replace(budget=0))
    assert np.isnan(best.share_at_cap) and "cap" not in repr(best) + best._repr_html_()
    goal_env.save_model(HOME, "model.npz")
    assert cli.json("solve", "model.npz")["share_at_cap"] is None


@pytest.mark.parametrize("agent", [baselines.DriftPlusPenalty, baselines.LookaheadDPP])
@pytest.mark.parametrize("tie", [(0, 0), (0.3, 0.1 + 0.2), (-2, -2), (1e-30, 1e-30)])
@pytest.mark.parametrize("budget", [None, 0.5])
def test_drift_plus_penalty_breaks_a_tie_towards_spending_less(agent, tie, budget):
    for resource in [0, 1, 0], [0, 1, 1e-9]:
        model = Model.from_arrays([[[1]]] * 3, [[1e12, *tie]], [resource], budget)
        assert agent(model).predict({"state": 0})[0] == 2

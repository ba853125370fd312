"""`RemoteActuationModel-v0`, scalar and vector."""

import copy
import pickle
from typing import NamedTuple

import gymnasium
import numpy as np
import pytest
import truth_models
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from hypothesis import given, settings
from hypothesis import strategies as st
from known_models import gamble, two_sensors, variation
from pytest import approx

from goal_env import InputError, Model, RecordRegret, baselines, evaluate, solve

ID = "RemoteActuationModel-v0"
ENCODINGS = ["dict", "one_hot", "triple", "discrete", "features"]


MODELS = {
    "fields": variation("power levels"),
    "no budget": variation("closed loop").replace(budget=None),
    "no fields": Model(gamble, ["a", "b"], 2, 0.2),
    "large": two_sensors(20),
}


def test_the_dict_has_the_fields_or_else_the_place():
    def keys(name):
        return set(gymnasium.make(ID, model=MODELS[name]).observation_space)

    assert keys("fields") == {"source", "estimate", "queue"}
    assert keys("no budget") == {"wear", "estimate"}
    assert keys("no fields") == {"state", "queue"}


def test_a_step_draws_a_whole_outcome_and_prices_it():
    env = gymnasium.make_vec(ID, 20_000, model=MODELS["no fields"], multiplier=2.0)
    env.reset(seed=0, options={"state": 0})
    seen, reward, _, _, info = env.step(np.ones(20_000, int))
    rows = np.column_stack([seen["state"], info["actuation_cost"], info["cost"]])
    drawn, counts = np.unique(rows, axis=0, return_counts=True)
    assert drawn.tolist() == [[0, 0, 0], [0, 10, 3], [1, 1, 1]]
    assert counts / 20_000 == approx([0.7, 0.1, 0.2], abs=0.01)
    assert reward == approx(-info["actuation_cost"] - 2 * (info["cost"] - 0.2))
    assert seen["queue"][:, 0] == approx(info["cost"])


@settings(max_examples=12)
@given(st.integers(0, 10**6), st.sampled_from(ENCODINGS), st.booleans())
def test_the_vector_environment_is_the_scalar_one_seed_for_seed(seed, observation, for_training):
    *arrays, budget = truth_models.random_model(seed)
    model = Model.from_arrays(*arrays, budget or None)
    how = {"model": model, "observation": observation, "for_training": for_training}
    ours, theirs = (
        gymnasium.make_vec(ID, 3, mode, max_episode_steps=20, **how) for mode in (None, "sync")
    )
    assert data_equivalence(ours.reset(seed=seed)[0], theirs.reset(seed=seed)[0])
    for actions in np.random.default_rng(seed).integers(model.n_actions, size=(50, 3)):
        assert data_equivalence(ours.step(actions)[:4], theirs.step(actions)[:4])


@pytest.mark.parametrize("observation", ENCODINGS)
@pytest.mark.parametrize("name", MODELS)
def test_an_agent_reads_every_encoding(name, observation):
    model = MODELS[name]
    actions = np.random.default_rng(0).integers(model.n_actions, size=model.n_states)
    agent = baselines.TablePolicy(model, np.eye(model.n_actions)[actions])
    shown, places = (
        gymnasium.make(ID, model=model, observation=observation),
        gymnasium.make(ID, model=model, observation="discrete", queue_levels=1),
    )
    seen, place = shown.reset(seed=1)[0], places.reset(seed=1)[0]
    for step in range(40):
        assert agent.predict(seen)[0] == actions[place]
        seen, place = (env.step(step % model.n_actions)[0] for env in (shown, places))


def test_reset_sets_fields_and_refuses_a_state_that_is_not_there():
    env = gymnasium.make(ID, model=variation("closed loop"))
    seen, _ = env.reset(options={"wear": 2, "queue": 3})
    assert (seen["wear"], seen["estimate"], seen["queue"]) == (2, 0, 3)
    with pytest.raises(InputError, match="no state with wear=1, estimate=2"):
        env.reset(options={"wear": 1, "estimate": 2})


@pytest.mark.parametrize("action", [3, -1, 0.5, "1", [0, 1], np.nan])
def test_a_bad_action_is_refused(action):
    env = gymnasium.make(ID, model=MODELS["fields"]).unwrapped
    env.reset()
    with pytest.raises(InputError, match="action"):
        env.step(action)


def test_bad_arguments_are_refused():
    with pytest.raises(InputError, match="needs model="):
        gymnasium.make(ID)
    with pytest.raises(InputError, match="has no price"):
        gymnasium.make(ID, model=MODELS["no budget"], multiplier=1)
    with pytest.raises(InputError, match="this is a Model"):
        gymnasium.make("RemoteActuation-v0", scenario=MODELS["fields"])


def test_copies_and_specs_step_alike():
    env = gymnasium.make(ID, model=MODELS["fields"], budget=0.1)
    others = [gymnasium.make(EnvSpec.from_json(env.spec.to_json()))]
    for one in (env, *others):
        one.reset(seed=3)
    others += [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    for _ in range(20):
        step = env.step(2)
        assert all(data_equivalence(other.step(2), step) for other in others)


@pytest.mark.slow
def test_rendering_shows_the_states():
    def rendered(mode):
        env = gymnasium.make(ID, model=variation("closed loop"), render_mode=mode)
        env.reset(seed=0)
        first = env.render()
        env.step(1)
        return first, env.render()

    assert rendered("ansi")[1].splitlines()[1].split() == [
        "0",
        "wear",
        "0,",
        "estimate",
        "0",
        "0",
        "1",
        "0",
    ]
    assert not np.array_equal(*rendered("rgb_array"))


def test_recorded_regret_has_the_mean_that_evaluate_reports():
    model = MODELS["fields"]
    agent = baselines.RandomSampling(model, seed=0)
    env = RecordRegret(gymnasium.make_vec(ID, 500, model=model, max_episode_steps=-1))
    seen, regrets = env.reset(seed=0)[0], []
    for _ in range(400):
        seen, _, _, _, info = env.step(agent.predict(seen)[0])
        regrets.append(info["regret"])
    assert np.mean(regrets[100:]) == approx(evaluate(agent, model).lost_to_actions, rel=0.03)
    assert set(np.unique(regrets)) <= set(solve(model).regrets.ravel())


class Level(NamedTuple):
    level: float


def test_whole_floats_and_plain_tuples_keep_their_fields_names():
    model = Model(lambda s, a: [(1, (1.0 - s.level,), 0, 0)], [Level(0)], 1)
    assert gymnasium.make(ID, model=model).observation_space["level"].n == 2


def test_a_field_that_cannot_be_named_is_explained():
    model = Model(lambda s, a: [(1, Level(-s.level), 0, 0)], [Level(1)], 2)
    with pytest.raises(KeyError, match="whole numbers from 0 up"):
        evaluate(lambda seen: seen["level"] > 0, model)


def test_a_huge_field_is_refused_only_as_one_hot():
    model = Model(lambda s, a: [(1, Level(2**40 - s.level), 0, 0)], [Level(0)], 1)
    with pytest.raises(InputError, match="large values"):
        gymnasium.make(ID, model=model, observation="one_hot")
    seen, _ = gymnasium.make(ID, model=model, observation="features").reset()
    assert baselines.RandomSampling(model).predict(seen)[0] == 0

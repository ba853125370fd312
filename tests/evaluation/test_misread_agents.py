"""An agent that could be misread gets its true score, or a message that names the cause."""

import copy
import functools
import importlib
import json
import pickle
import random
import sys
import warnings

import gymnasium
import numpy as np
import pytest
import torch
import truth
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper, VecNormalize

import goal_env
from goal_env import Age, Battery, Network, evaluate
from goal_env.agents import GapCallback, train
from goal_env.baselines import Myopic, OnMismatch, TablePolicy

ID, NETWORK_ID = "RemoteActuation-v0", "RemoteActuationNetwork-v0"
SLOW = goal_env.load_scenario("slow")
NO_LATTICE = SLOW.replace(budget=np.pi / 10)
PAIR = Network(["slow", "fast"])
ON_MISMATCH = truth.table_averages(SLOW, 1 - np.eye(4))[0]
pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning:test_misread_agents"),
    pytest.mark.filterwarnings("ignore:.*not yet long-run averages"),
]


def wrong(obs):
    return obs["source"] != obs["estimate"]


# Each sends on a mismatch until it has been called 1,000 times, which is after the first check.
TIRING = """
import functools, itertools, threading
calls = 0

def wrong(obs):
    return obs["source"][:] != obs["estimate"]

def closure():
    count = [0]
    def policy(obs):
        count[0] += 1
        return wrong(obs) & (count[0] < 1000)
    return policy

def count():
    global calls
    calls += 1
    return calls

def in_a_global():
    return lambda obs: wrong(obs) & (count() < 1000)

def imported_late():
    def policy(obs):
        import tiring
        return wrong(obs) & (tiring.count() < 1000)
    return policy

class Base:
    calls = 0
    @property
    def fresh(self):
        Base.calls += 1
        return Base.calls < 1000

class in_a_base_class(Base):
    def __call__(self, obs):
        return wrong(obs) & self.fresh

class hidden_from_pickle:
    def __init__(self):
        self.clock = itertools.count()
    def __getstate__(self):
        return {}
    def __call__(self, obs):
        return wrong(obs) & (next(self.clock) < 1000)

def in_a_generator():
    clock = (k for k in itertools.count())
    return lambda obs: wrong(obs) & (next(clock) < 1000)

def thread_local():
    kept = threading.local()
    def policy(obs):
        kept.calls = getattr(kept, "calls", 0) + 1
        return wrong(obs) & (kept.calls < 1000)
    return policy

def behind_a_library():
    import torch
    return torch.no_grad()(closure())
"""
MEMORIES = ["closure", "in_a_global", "imported_late", "in_a_base_class", "hidden_from_pickle"]
MEMORIES += ["in_a_generator", "thread_local", "behind_a_library"]


@pytest.mark.parametrize("folder", ["site-packages", "project"])
@pytest.mark.parametrize("name", MEMORIES)
def test_a_memory_is_found_wherever_its_code_is(tmp_path, monkeypatch, folder, name):
    (tmp_path / folder).mkdir()
    (tmp_path / folder / "tiring.py").write_text(TIRING)
    monkeypatch.syspath_prepend(tmp_path / folder)
    try:
        report = evaluate(getattr(importlib.import_module("tiring"), name)(), SLOW, steps=600)
    finally:
        del sys.modules["tiring"]
    assert not report.exact


def test_a_function_that_counts_its_calls_is_simulated_after_a_short_probe():
    calls = [0]

    def policy(obs):
        calls[0] += 1
        return wrong(obs)

    assert not evaluate(policy, SLOW, steps=900).exact
    assert calls[0] < 10_000


@pytest.mark.slow
@pytest.mark.parametrize("problem", [NO_LATTICE, PAIR.replace(budget=0.3)])
@pytest.mark.long
def test_a_function_is_only_given_true_observations(problem):
    kept, raised = [], []

    def policy(obs):
        kept.append(obs)
        try:
            return wrong(obs) * (obs["queue"][..., 0] < 3).reshape(
                -1, *[1] * (problem != NO_LATTICE)
            )
        except BaseException as error:
            raised.append(error)
            raise

    assert not evaluate(policy, problem, steps=30).exact
    assert raised == [] and all(isinstance(obs["queue"], np.ndarray) for obs in kept)
    assert all(pickle.loads(pickle.dumps(obs)).keys() == obs.keys() for obs in kept[-200:])


@pytest.mark.parametrize(
    "queue_of",
    [
        lambda o: o.get("queue"),
        lambda o: dict(o)["queue"],
        lambda o: {**o}["queue"],
        lambda o: ({} | o)["queue"],
        lambda o: (o | {})["queue"],
        lambda o: o.copy()["queue"],
        lambda o: o.pop("queue"),
        lambda o: copy.copy(o)["queue"],
        lambda o: list(o.values())[-1],
        lambda o: dict(o.items())["queue"],
        lambda o: (lambda queue, **_: queue)(**o),
    ],
)
def test_every_way_of_reading_the_queue_is_noticed(queue_of):
    def policy(obs):  # the queue matters only in a narrow band
        return wrong(obs)[:] & (abs(queue_of(obs)[:, 0] - 50) > 1e-4)

    assert not evaluate(policy, NO_LATTICE, steps=30).exact


@pytest.mark.slow
def test_a_function_that_leaves_the_queue_alone_is_exact_on_any_budget():
    class Constant:
        def __call__(self, obs):
            return 0.25

    report = evaluate(lambda obs: obs.get("source") != obs["estimate"], NO_LATTICE)
    assert report.exact and report.cost == approx(ON_MISMATCH)
    known = truth.table_averages(SLOW, np.full((4, 4), 0.25))[0]
    for policy in (Constant(), lambda *_: 0.25, functools.partial(lambda p, obs: p, 0.25)):
        report = evaluate(policy, NO_LATTICE, steps=30)
        assert report.exact and report.cost == approx(known)


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ({"observation": "onehot"}, "unknown observation 'onehot'"),
        ({"observation": gymnasium.spaces.Discrete(3)}, "no encoding"),
        ({"queue_limit": -1}, "queue_limit"),
        ({"queue_levels": 4}, "queue_levels"),
        ({"deterministic": "no"}, "deterministic"),
    ],
)
def test_a_reference_agent_is_told_of_a_bad_argument(arguments, named):
    for agent, problem in ((OnMismatch(SLOW), SLOW), (Myopic(PAIR), PAIR)):
        with pytest.raises(goal_env.InputError, match=named):
            evaluate(agent, problem, **arguments)


@given(st.data(), st.sampled_from([{}, {"battery": Battery(2, 0.5)}, {"age": Age("incorrect", 2)}]))
def test_integer_arrays_are_batches_of_indices(data, parts):
    link = SLOW.replace(**parts)
    shape = link._space.shape
    table = np.random.default_rng(0).integers(2, size=shape)
    count = data.draw(st.sampled_from([len(shape) + 1, sum(shape) + 1]))
    indices = np.array(data.draw(st.lists(st.integers(0, 2), min_size=count, max_size=count)))
    able = np.unravel_index(indices, shape)[-1] > 0 if "battery" in parts else 1
    agent = TablePolicy(link, table)
    agent.predict(np.zeros(len(shape) + 1, np.float32))
    for batch in (indices, list(indices), torch.as_tensor(indices)):
        assert agent.predict(batch)[0].tolist() == (table.ravel()[indices] * able).tolist()


def test_a_list_of_three_integers_is_ambiguous():
    with pytest.raises(goal_env.InputError, match="one observation or a batch"):
        OnMismatch(SLOW).predict([0, 1, 0])
    assert OnMismatch(SLOW).predict([0.0, 1.0, 0.0])[0].tolist() == 1


def trained(env, kind=PPO, policy="MlpPolicy"):
    options = {"n_steps": 32, "batch_size": 32, "n_epochs": 1} if kind is PPO else {}
    return kind(policy, env, seed=0, policy_kwargs={"net_arch": [4]}, **options).learn(32)


def triples():
    return gymnasium.make(ID, observation="triple", queue_limit=2)


def test_training_on_frozen_statistics_is_no_fault():
    assert evaluate(trained(VecNormalize(DummyVecEnv([triples]), training=False)), SLOW).exact


class Flipped(goal_env.RemoteActuationEnv):
    def step(self, action):
        return super().step(1 - action)


class Flipping(gymnasium.Wrapper):
    def step(self, action):
        return self.env.step(1 - action)


class FlippingAll(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_async(self, actions):
        self.venv.step_async(1 - actions)

    def step_wait(self):
        return self.venv.step_wait()


def test_a_subclass_with_its_own_step_is_refused():
    class Inheriting(Flipped):
        pass

    model = trained(gymnasium.wrappers.FlattenObservation(Inheriting(queue_limit=2)))
    with pytest.raises(goal_env.InputError, match="Inheriting has a step of its own"):
        evaluate(model, SLOW)


def test_wrappers_with_their_own_step_are_refused():
    for env, name in (
        (DummyVecEnv([triples, lambda: Flipping(triples())]), "Flipping has"),
        (FlippingAll(DummyVecEnv([triples])), "FlippingAll"),
        (SubprocVecEnv([lambda: Flipping(triples())], "fork"), "one copy of its environment"),
    ):
        model = trained(env)
        with pytest.raises(goal_env.InputError, match=name):
            evaluate(model, SLOW)
        env.close()


def test_wrappers_that_leave_observations_and_actions_alone_are_passed_over():
    class Renamed(goal_env.RemoteActuationEnv):
        pass

    env = gymnasium.wrappers.TransformReward(Renamed(observation="triple", queue_limit=2), abs)
    model = trained(gymnasium.wrappers.RecordEpisodeStatistics(env))
    report = evaluate(model, SLOW, observation="triple")
    assert report.exact and report == evaluate(model, SLOW, triples())
    with pytest.raises(goal_env.InputError, match="does not show observation='one_hot'"):
        evaluate(model, SLOW, observation="one_hot")


def generators():
    return pickle.dumps([random.getstate(), np.random.get_state(), torch.get_rng_state().numpy()])  # noqa: NPY002


def test_draws_from_global_generators_follow_the_seed_and_leave_no_trace():
    def drawing(obs):
        return wrong(obs)[:] * (random.random() + np.random.random() + torch.rand(1).item()) / 3  # noqa: NPY002

    exploring = DQN("MultiInputPolicy", gymnasium.make(NETWORK_ID, network=PAIR), buffer_size=9)
    exploring.exploration_rate = 0.5
    for agent, problem in (
        (drawing, SLOW),
        (train("ppo", PAIR, steps=64), PAIR),
        (exploring, PAIR),
    ):
        before = generators(), json.dumps(exploring.action_space.np_random.bit_generator.state)
        score = functools.partial(evaluate, agent, problem, deterministic=False, steps=30)
        first = score(seed=0)
        after = generators(), json.dumps(exploring.action_space.np_random.bit_generator.state)
        random.random(), np.random.random(), torch.rand(1), exploring.action_space.sample()  # noqa: NPY002
        assert after == before and score(seed=0) == first != score(seed=1)


@pytest.mark.slow
def test_sampled_scores_do_not_change_a_training(monkeypatch):
    monkeypatch.setattr("goal_env.agents._callback.score", goal_env.agents._callback.rough_score)
    callback = GapCallback(PAIR, every=100, deterministic=False)
    watched, plain = (train("ppo", PAIR, steps=256, callback=c) for c in (callback, None))
    assert len(callback.history) > 1
    assert (watched.policy.parameters_to_vector() == plain.policy.parameters_to_vector()).all()


@pytest.mark.parametrize("algorithm", ["dqn", "ppo"])
@pytest.mark.parametrize("channels", [1, 2])
def test_a_model_of_one_link_acts_on_any_number_of_channels(algorithm, channels):
    own = Network(["slow"], channels=channels)
    model, costs = train(algorithm, own, steps=64), []
    for network in (own, own.replace(channels=3 - channels)):
        single = gymnasium.make(NETWORK_ID, network=network, observation="features")
        copies = gymnasium.make_vec(NETWORK_ID, 3, network=network, observation="features")
        for env in (single, copies):
            seen = env.reset(seed=0)[0]
            for _ in range(20):
                action = model.predict(seen)[0]
                seen, *_, info = env.step(action)
                assert np.array_equal(np.ravel(info["cost"]), np.ravel(action))
                assert network is not own or action in env.action_space
        costs.append(evaluate(model, network).cost)
    assert costs[0] == approx(costs[1])


@pytest.mark.parametrize("kind", ["incorrect", "consecutive", "information"])
def test_a_start_has_an_age_that_can_arise(kind):
    link = SLOW.replace(age=Age(kind, 2))
    env, met = goal_env.RemoteActuationEnv(link), set()
    env.reset(seed=0)
    for send in np.random.default_rng(0).random(2000) < 0.2:
        seen = env.step(int(send))[0]
        met.add((bool(wrong(seen)), int(seen["age"])))
    network = Network([link, "fast"])
    for env, spread in (
        (goal_env.RemoteActuationEnv(link), lambda x: x),
        (goal_env.RemoteActuationVectorEnv(3, link), lambda x: x),
        (goal_env.RemoteActuationNetworkEnv(network), lambda x: [x, 0]),
        (goal_env.RemoteActuationNetworkVectorEnv(3, network), lambda x: [x, 0]),
    ):
        for estimate in (0, 1):
            start = {"source": spread(0), "estimate": spread(estimate)}
            least = min(age for is_wrong, age in met if is_wrong == estimate)
            assert (env.reset(options=start)[0]["age"] == spread(least)).all()
            for age in range(3):
                with warnings.catch_warnings(record=True) as caught:
                    warnings.simplefilter("always")
                    seen = env.reset(options=start | {"age": spread(age)})[0]
                assert (seen["age"] == spread(age)).all()
                assert len(caught) == ((bool(estimate), age) not in met)


def rollout(model, env, steps=40_000):
    """The mean cost and resource of a model's greedy actions, in its own environment."""
    seen, paid, known = env.reset(seed=0)[0], [], {}
    for _ in range(steps):
        if (key := seen.tobytes()) not in known:
            known[key] = int(model.predict(seen, deterministic=True)[0])
        seen, *_, info = env.step(known[key])
        paid.append((info["actuation_cost"], info["cost"]))
    return np.mean(paid, axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    "wrap",
    [
        lambda env: gymnasium.wrappers.TransformAction(env, lambda a: 1 - a, None),
        lambda env: gymnasium.wrappers.TransformObservation(
            env, lambda x: np.r_[x[3::-1], x[4:]], None
        ),
    ],
)
def test_a_loaded_model_is_scored_as_it_acts_behind_its_wrappers(tmp_path, wrap):
    fast = goal_env.load_scenario("fast")
    plain = goal_env.RemoteActuationEnv(fast, observation="one_hot", queue_limit=2)
    model = PPO("MlpPolicy", env := wrap(plain), policy_kwargs={"net_arch": []})
    model.policy.action_net.weight.data[:] = 0  # It sends where it sees the source 0 or 1.
    model.policy.action_net.weight.data[1, :4] = torch.tensor([1, 1, -1, -1])
    model.policy.action_net.bias.data[:] = 0
    model.save(tmp_path / "model")
    with pytest.raises(goal_env.InputError, match=r"PPO\.load\(path, env=env\)"):
        evaluate(PPO.load(tmp_path / "model"), fast)
    report = evaluate(PPO.load(tmp_path / "model", env=env), fast)
    assert report.exact and report == evaluate(PPO.load(tmp_path / "model"), fast, env=env)
    assert (report.cost, report.resource) == approx(rollout(model, env), rel=0.03, abs=0.01)
    assert report.cost != approx(evaluate(model, fast, plain).cost, rel=0.1)


def test_a_frame_stack_is_refused_with_a_hint_of_the_history():
    stacked = gymnasium.wrappers.FrameStackObservation(triples(), 2)
    with pytest.raises(goal_env.InputError, match='observation="history"'):
        evaluate(lambda seen: 0, SLOW, stacked)


def test_a_predict_without_a_state_is_exact_and_so_meets_a_rare_trap():
    class Idle:
        def predict(self, seen):
            return 0 * seen["state"], None

    def slot(trapped, repair):
        if trapped:
            return [(1, 1 - repair, 100, repair)]
        return [(1e-9, 1, 1, 0), (1 - 1e-9, 0, 1, 0)]

    report = evaluate(Idle(), goal_env.Model(slot, [0], 2))
    assert report.exact and report.cost == approx(100)


def test_predict_is_told_when_a_run_starts():
    class Counting:
        def predict(self, seen, state=None, episode_start=None):
            count = np.where(episode_start, 0, 9 if state is None else state)
            return (count == 0) * 1, (count + 1) % 5

    assert evaluate(Counting(), SLOW, steps=1500).resource == approx(0.2, abs=1e-3)

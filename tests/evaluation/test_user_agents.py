"""Whatever a user brings to `evaluate` gets its true score, or an error that says why not."""

import functools
import itertools
import random

import gymnasium
import numpy as np
import pandas as pd
import pytest
import torch
import truth
from gymnasium.wrappers import FlattenObservation
from pytest import approx
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

import goal_env
from goal_env import InputError, evaluate
from goal_env.agents import train
from goal_env.baselines import OnChange, OnMismatch, Periodic

ID = "RemoteActuation-v0"
SLOW = goal_env.load_scenario("slow")
MISMATCH = 1 - np.eye(4)
pytestmark = [
    pytest.mark.filterwarnings("error::UserWarning:test_user_agents"),
    pytest.mark.filterwarnings("ignore:.*not yet long-run averages"),
]


def wrong(obs):
    return obs["source"] != obs["estimate"]


def assert_simulated(policy, known, steps=4500, **how):
    report = evaluate(policy, SLOW, steps=steps, **how)
    low, high = report.cost_interval
    assert not report.exact and abs(report.cost - known) < high - low < 0.1 * known


def drawing_functions():
    rng = np.random.default_rng(0)
    return {
        "batch": lambda o: wrong(o) & (rng.random(len(wrong(o))) < 0.4),
        "one draw for all": lambda o: wrong(o) & (rng.random() < 0.4),
        "stdlib": lambda o: bool(wrong(o)) and random.random() < 0.4,
        "unseeded": lambda o: wrong(o) & (np.random.default_rng().random(len(wrong(o))) < 0.4),
        "torch": lambda o: torch.bernoulli(0.4 * torch.as_tensor(wrong(o))[:]),
    }


@pytest.mark.slow
@pytest.mark.parametrize("name", drawing_functions())
@pytest.mark.sampled(3)
def test_a_function_that_draws_is_simulated(name):
    random.seed(0)
    torch.manual_seed(0)
    known = truth.table_averages(SLOW, 0.4 * MISMATCH)[0]
    assert known == approx(7.7526, abs=1e-4)
    assert_simulated(drawing_functions()[name], known)


@pytest.mark.slow
def test_a_function_with_a_memory_is_simulated():
    clock, kept = itertools.count(), {}

    def on_change(obs):
        moved = obs["source"][:] != kept.get("source", obs["source"])
        kept["source"] = obs["source"]
        return moved

    assert_simulated(lambda obs: next(clock) % 5 == 0, evaluate(Periodic(SLOW), SLOW).cost)
    assert_simulated(on_change, evaluate(OnChange(SLOW), SLOW).cost)


@pytest.mark.slow
def test_a_memory_that_shows_late_is_noticed():
    class Tiring:
        calls = 0

        def __call__(self, obs):
            self.calls += 1
            return wrong(obs)[:] & (self.calls < 2000)

    report = evaluate(Tiring(), SLOW, steps=3000)
    assert not report.exact


@functools.cache
def cached(source, estimate):
    return source != estimate


@pytest.mark.parametrize(
    ("policy", "observation"),
    [
        (lambda o: float(np.all(wrong(o))), "dict"),
        (lambda o: 1 if wrong(o) else 0, "dict"),
        (lambda o: wrong(o) * (o["queue"][0] >= 0), "dict"),
        (lambda o: np.full(len(o["source"]), wrong(o).all()), "dict"),
        (lambda o: float((o["source"][:] != o["estimate"]).any()), "dict"),
        (lambda o: cached(int(o["source"]), int(o["estimate"])), "dict"),
        (lambda o: o[0] != o[1], "triple"),
        (lambda o: np.argmax(o[:4]) != np.argmax(o[4:8]), "one_hot"),
        (lambda o: o % 4 != o // 4 % 4, "discrete"),
    ],
)
def test_a_function_of_one_observation_is_exact(policy, observation):
    report = evaluate(policy, SLOW, observation=observation, steps=1000)
    assert report.exact and report.cost == approx(4.645577, abs=1e-6)


def test_a_functions_own_error_comes_through():
    with pytest.raises(KeyError, match="sorce"):
        evaluate(lambda obs: 1 if obs["sorce"] else 0, SLOW)
    with pytest.raises(InputError, match="None"):
        evaluate(lambda obs: 1 if wrong(obs) else None, SLOW)


@pytest.mark.slow
def test_an_agent_that_predicts_one_observation_at_a_time():
    class Mine:
        def predict(self, obs):
            return (1 if wrong(obs) else 0), None

    report = evaluate(Mine(), SLOW)
    assert report.exact and report.cost == approx(4.645577)


def test_a_reference_agent_with_a_patched_predict():
    agent = OnMismatch(SLOW)
    agent.predict = lambda obs: (0 * obs["source"], None)
    assert evaluate(agent, SLOW, steps=300).resource == 0


def test_a_data_frame_is_matched_by_name():
    s, table = goal_env.load_scenario("weather"), np.triu(np.ones((5, 5)), 1)
    frame = pd.DataFrame(table, s.labels, s.labels).sort_index().sort_index(axis=1)
    assert evaluate(frame, s) == evaluate(table, s)


def test_a_table_over_discrete_observations():
    env = gymnasium.make(ID, observation="discrete", queue_levels=4, queue_limit=8)
    start = {"source": 2, "estimate": 1, "queue": 6}
    assert (env.observation_space.n, env.reset(options=start)[0]) == (64, 3 * 16 + 2 * 4 + 1)
    table = np.multiply.outer([1, 0.5, 0, 0], MISMATCH).ravel()
    found = evaluate(table, SLOW, observation="discrete", queue_limit=8)
    by_level = np.array([1, 0.5, 0, 0, 0])
    known = evaluate(
        lambda o: wrong(o) * by_level[(o["queue"][:, 0] / 2 + 1e-6).astype(int)],
        SLOW,
        queue_limit=8,
    )
    assert found.exact and found.cost == approx(known.cost)
    with pytest.raises(InputError, match="argmax"):
        evaluate(np.zeros((64, 2)), SLOW, observation="discrete")
    with pytest.raises(InputError, match='observation="discrete"'):
        evaluate(table, SLOW)


@pytest.mark.slow
def test_a_torch_module_for_logits_and_for_q_values():
    torch.manual_seed(3)
    net = torch.nn.Linear(9, 2)
    net.weight.data[:, -1] = 0
    pairs = torch.tensor([[*np.eye(4)[i], *np.eye(4)[j], 0] for i, j in np.ndindex(4, 4)]).float()
    for head in (lambda out: out.softmax(-1)[..., 1], lambda out: out.argmax(-1)):
        report = evaluate(
            lambda obs, head=head: head(net(torch.as_tensor(obs))), SLOW, observation="one_hot"
        )
        known = truth.table_averages(SLOW, head(net(pairs)).detach().numpy().reshape(4, 4))
        assert report.exact and (report.cost, report.resource) == approx(known, rel=1e-5)
    with pytest.raises(InputError, match=r"softmax.*argmax"):
        evaluate(net, SLOW, observation="one_hot")


def spending(model, env, deterministic=False):
    """The mean resource of a model in a Stable-Baselines3 vector environment."""
    seen, spent = env.reset(), []
    for _ in range(700):
        seen, _, _, infos = env.step(model.predict(seen, deterministic=deterministic)[0])
        spent.append([info["cost"] for info in infos])
    return np.mean(spent[100:])


def small_ppo(env, policy="MlpPolicy", kind=PPO):
    """Trained a little, and then made to depend strongly on what it observes."""
    model = kind(policy, env, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(32)
    model.policy.action_net.weight.data *= 300
    return model


@pytest.mark.slow
@pytest.mark.parametrize("observation", ["dict", "discrete"])
def test_a_model_behind_flatten_observation(tmp_path, observation):
    def make():
        return FlattenObservation(gymnasium.make(ID, observation=observation))

    env = DummyVecEnv([make] * 20)
    model = small_ppo(env)
    model.save(tmp_path / "model")
    report = evaluate(PPO.load(tmp_path / "model", env), SLOW, deterministic=False)
    start = [{"queue": 100.0 * (report.resource > SLOW.budget)}] * 20
    env.set_options(start)
    assert report.exact and report.resource == approx(spending(model, env), abs=0.025)


@pytest.mark.parametrize("kind", [PPO, DQN])
@pytest.mark.parametrize("observation", ["dict", "one_hot", "triple"])
def test_a_model_that_has_lost_its_normaliser(tmp_path, kind, observation):
    venv = DummyVecEnv([lambda: gymnasium.make(ID, observation=observation)])
    env = VecNormalize(venv, norm_obs_keys=["queue"] if observation == "dict" else None)
    options = {"n_steps": 64, "n_epochs": 1} if kind is PPO else {}
    policy = "MultiInputPolicy" if observation == "dict" else "MlpPolicy"
    model = kind(policy, env, seed=0, **options).learn(64)
    model.save(tmp_path / "model")
    env.save(tmp_path / "statistics")
    loaded = kind.load(tmp_path / "model")
    with pytest.raises(InputError, match="VecNormalize its statistics"):
        evaluate(loaded, SLOW)
    loaded.set_env(VecNormalize.load(tmp_path / "statistics", venv))
    assert evaluate(loaded, SLOW) == evaluate(model, SLOW)


def test_normalised_rewards_alone_are_no_fault(tmp_path):
    venv = DummyVecEnv([lambda: gymnasium.make(ID, observation="one_hot")])
    small_ppo(VecNormalize(venv, norm_obs=False)).save(tmp_path / "model")
    assert evaluate(PPO.load(tmp_path / "model", venv), SLOW).exact


@pytest.mark.slow
def test_a_model_that_acts_by_its_own_code_is_held_to_it():
    class Guarded(PPO):
        def predict(self, observation, *arguments, **keywords):
            return (observation[:, 0] != observation[:, 1]) * 1, None

    class Restless(PPO):
        def predict(self, observation, *arguments, **keywords):
            draws = np.random.default_rng().random(len(observation))
            return (observation[:, 0] != observation[:, 1]) * (draws < 0.4), None

    env = gymnasium.make(ID, observation="triple")
    assert evaluate(Guarded("MlpPolicy", env), SLOW).cost == approx(4.645577)
    assert evaluate(Guarded("MlpPolicy", env), SLOW, deterministic=False).cost == approx(4.645577)
    assert_simulated(Restless("MlpPolicy", env), 7.7526)


def test_a_model_that_is_scored_on_another_scenario_gets_a_notice():
    with pytest.warns(UserWarning, match="another link.*budget=0.2"):
        evaluate(train("ppo", SLOW, steps=100), goal_env.load_scenario("fast", budget=0.1))
    env = gymnasium.make(ID, observation="triple", success_prob=0.5)
    with pytest.warns(UserWarning, match="success_prob=0.5"):
        evaluate(small_ppo(env), SLOW)


@pytest.mark.long
@pytest.mark.slow
def test_a_model_whose_worker_processes_have_closed():
    name = f"goal_env:{ID}"
    env = SubprocVecEnv([lambda: gymnasium.make(name, observation="one_hot", queue_limit=10)])
    model = small_ppo(env)
    before = evaluate(model, SLOW, deterministic=False)
    env.close()
    with pytest.raises(InputError, match="closed"):
        evaluate(model, SLOW)
    one = gymnasium.make(ID, observation="one_hot", queue_limit=10)
    assert evaluate(model, SLOW, one, deterministic=False) == before


@pytest.mark.slow
def test_results_print_readably():
    assert repr(goal_env.solve(SLOW)).startswith("Solution(cost=4.7149864,")
    assert repr(evaluate(MISMATCH, SLOW)).startswith("Report(gap=-1.47%, cost=4.64558, optimum")
    assert "±" in repr(evaluate(lambda o: random.random() < 0.5, SLOW, steps=600))
    curve = goal_env.frontier(goal_env.Scenario(*truth.dense(12)))
    assert len(repr(curve).splitlines()) == 15 and repr(curve).startswith("Frontier with 66")


@pytest.mark.parametrize("key", [np.argmax, lambda seen: len(tuple(seen))])
def test_a_function_that_takes_the_dict_for_an_array_is_told(key):
    table = MISMATCH.ravel()
    with pytest.raises(InputError, match="reads none of its entries"):
        evaluate(lambda seen: table[key(seen)], SLOW)


@pytest.mark.slow
def test_a_function_may_carry_its_space():
    def policy(seen):
        return MISMATCH.ravel()[np.argmax(seen[..., :16], axis=-1)]

    policy.observation_space = gymnasium.make(ID, for_training=True).observation_space
    assert evaluate(policy, SLOW).cost == approx(truth.table_averages(SLOW, MISMATCH)[0])

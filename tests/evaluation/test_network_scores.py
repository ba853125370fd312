"""Scores of users' policies on networks."""

import gymnasium
import numpy as np
import pytest
from agreement import assert_agrees, rollout
from known_networks import NETWORKS, THREE
from pytest import approx

from goal_env import evaluate
from goal_env.baselines import MaxAge, RandomScheduling

ID = "RemoteActuationNetwork-v0"


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.long
def test_functions_give_actions_or_scores():
    known = evaluate(MaxAge(network := NETWORKS["Tripathi-Modiano, lossy"]), network)
    for policy in (lambda o: o["age"], lambda o: 1 + int(np.argmax(o["age"]))):
        assert evaluate(policy, network).cost == approx(known.cost) and known.exact
    assert evaluate(lambda o: o["age"] * 1.0, network.replace(budget=0.5)).exact
    rng = np.random.default_rng(0)
    drawn = evaluate(lambda o: 1 - rng.random(o["age"][:, :].shape), network, steps=3000)
    assert not drawn.exact
    assert drawn.cost == approx(evaluate(RandomScheduling(network), network).cost, rel=0.02)


@pytest.mark.slow
@pytest.mark.long
def test_stock_ppo_is_the_control(cli):
    from stable_baselines3 import PPO

    for network in (THREE, THREE.replace(channels=2)):
        env = gymnasium.make(ID, network=network)
        model = PPO("MultiInputPolicy", env, n_steps=64, seed=0).learn(64)
        report = evaluate(model, network, deterministic=False, steps=600)
        assert_agrees(rollout(model, network, 100, 600)[0], report)

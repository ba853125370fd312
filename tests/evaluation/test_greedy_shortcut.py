"""A model's greedy actions without the checks of `predict` are those with them."""

import gymnasium
import numpy as np
import pytest
from sb3_contrib import QRDQN
from stable_baselines3 import A2C, DQN, PPO

import goal_env  # noqa: F401
from goal_env._evaluation.stable_baselines import greedy_predictor


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", [PPO, A2C, DQN, QRDQN])
def test_on_random_observations(algorithm):
    env = gymnasium.make("RemoteActuationModel-v0", model="hybrid-arq-v0", observation="one_hot")
    model = algorithm("MlpPolicy", env, seed=0)
    predict = greedy_predictor(model, is_usual=True)
    for rows in (1, 500):
        observed = np.random.default_rng(rows).normal(0, 5, (rows, *env.observation_space.shape))
        plain = model.predict(observed := observed.astype(np.float32), deterministic=True)[0]
        assert predict(observed).tolist() == plain.tolist()
    assert len(set(plain)) > 1
    model.policy.set_training_mode(True)  # Dropout would then be on, so `predict` must end that.
    assert predict(observed).tolist() == plain.tolist() and not model.policy.training

"""A network's learners log, call back and refuse as a user of Stable-Baselines3 expects."""

import pytest
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import BaseCallback

from goal_env import InputError
from goal_env.agents import train


class Rollouts(BaseCallback):
    begun = ended = 0

    def _on_rollout_start(self):
        self.begun += 1

    def _on_rollout_end(self):
        self.ended += 1

    def _on_step(self):
        return True


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_logs_episodes_callbacks_and_loading(algorithm, tmp_path, monkeypatch):
    seen = Rollouts()
    model = train(algorithm, "small-network-v0", steps=640, max_episode_steps=20, callback=seen)
    assert seen.begun == seen.ended > 1
    assert [episode["l"] for episode in model.ep_info_buffer] == [20] * 32
    monkeypatch.setattr(model.logger, "dump", lambda step: None)
    model.dump_logs()
    assert model.logger.name_to_value["rollout/ep_len_mean"] == 20
    assert model.logger.name_to_value["train/n_updates"] > 1
    model.save(tmp_path / "model.zip")
    for stock in (PPO, DQN):
        with pytest.raises(InputError, match="load_run"):
            stock.load(tmp_path / "model.zip")

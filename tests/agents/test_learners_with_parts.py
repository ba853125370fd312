"""PPO and DQN on a link with parts."""

import pytest
from known_links import ALL
from link_agents import AGENTS

import goal_env
from goal_env import evaluate


@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_learners_improve(cli, algorithm):
    goal_env.save_scenario(ALL, "all.toml")
    from goal_env.agents import load_run, save_run, train

    save_run(train(algorithm, ALL, steps=60_000), "run")
    row, chance = cli.json("evaluate", "run"), evaluate(AGENTS["random"](ALL), ALL)
    assert load_run("run").scenario == ALL and row["feasible"] and row["gap"] < chance.gap / 4

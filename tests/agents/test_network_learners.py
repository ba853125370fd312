"""PPO and DQN on networks."""

import pytest
from agreement import assert_agrees, rollout
from known_networks import THREE, UNLIKE

from goal_env import InputError, Network, evaluate
from goal_env.baselines import RandomScheduling


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_learners_share_weights_and_move_to_a_larger_network(cli, algorithm, monkeypatch):
    from goal_env.agents import load_run, resume, save_run, train

    with monkeypatch.context() as patch:
        patch.delattr("goal_env._mdp.iteration.PolicyIteration.optimise")
        model = train(algorithm, THREE, steps=100_000)
    save_run(model, "run")
    run, report = load_run("run"), evaluate(model, THREE)
    assert report.exact and report.gap < 0.06  # max-age is 13% above
    assert cli.json("evaluate", "run")["cost"] == report.cost and run.scenario == THREE
    larger = THREE.scaled(10)
    moved = evaluate(run.model, larger, steps=900)
    assert moved.optimum_is_bound and moved.gap < 0.1
    assert_agrees(rollout(Greedy(run.model), larger, 30, 600, observation="features")[0], moved)
    assert resume(run, steps=2000).num_timesteps >= 102_000
    with pytest.raises(InputError, match=r"sources\[1\] is none of the kinds"):
        evaluate(model, Network(["slow", "fast"]))


class Greedy:
    def __init__(self, model):
        self.predict = lambda seen: model.predict(seen, deterministic=True)


@pytest.mark.long
@pytest.mark.slow
@pytest.mark.parametrize("algorithm", ["ppo", "dqn"])
def test_learners_with_several_channels_and_a_budget(algorithm):
    from goal_env.agents import train

    network = UNLIKE.replace(channels=2)
    first, second = (train(algorithm, network, steps=3000, seed=1) for _ in range(2))
    assert (first.policy.parameters_to_vector() == second.policy.parameters_to_vector()).all()
    chance = evaluate(RandomScheduling(network), network)
    model = train(algorithm, network, steps=30_000, seed=1)
    assert evaluate(model, network, steps=3000).gap < chance.gap / 2

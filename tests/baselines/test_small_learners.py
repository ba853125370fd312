"""The learners that need no PyTorch."""

import subprocess
import sys

import numpy as np
import pytest
from pytest import approx
from truth import birth_death
from truth_networks import random_network

import goal_env
from goal_env import evaluate
from goal_env._core.load import load_problem
from goal_env._envs import experience
from goal_env._network import learning
from goal_env.baselines import ModelBased, QLearning


@pytest.mark.slow
def test_the_small_learners_need_no_torch():
    program = (
        "import sys, gymnasium, goal_env; from goal_env.baselines import *;"
        "ModelBased('slow', steps=500); QLearning('slow', steps=500);"
        "print({'torch', 'stable_baselines3', 'matplotlib', 'pandas'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "set()\n"


@pytest.mark.slow
@pytest.mark.parametrize(("learner", "steps"), [(ModelBased, 10**4), (QLearning, 10**5)])
@pytest.mark.parametrize("name", ["slow", "weather"])
@pytest.mark.sampled(3)
def test_the_small_learners_learn_from_what_happens(learner, steps, name, monkeypatch):
    """Told of one scenario and run in another, they are good for the one that they ran in."""
    true = goal_env.load_scenario(name)
    n = true.n_states
    told = true.replace(transition=np.full((n, n), 1 / n), cost=np.eye(n), success_prob=0.1)
    real = experience.Settings
    monkeypatch.setattr(
        experience, "Settings", lambda _, *more, **named: real(load_problem(true), *more, **named)
    )
    report = evaluate(learner(told, steps=steps), true)
    assert report.feasible and report.gap < 0.03


@pytest.mark.slow
def test_the_estimate_has_every_part():
    true = goal_env.load_scenario("all-parts-v0")
    found = ModelBased(true, steps=100_000).estimate
    assert found.transition == approx(true.transition, abs=0.015)
    assert found.channel.transition == approx(true.channel.transition, abs=0.01)
    assert found.channel.success_prob == approx(true.channel.success_prob, abs=0.02)
    assert found.battery.harvest_prob == approx(true.battery.harvest_prob, abs=0.01)
    assert goal_env.solve(found).cost == approx(goal_env.solve(true).cost, rel=0.1)


def test_model_based_on_a_network():
    network = goal_env.Network(["slow", "fast"], channels=1)
    assert evaluate(ModelBased(network, steps=10**4), network).gap < 0.01


@pytest.mark.slow
@pytest.mark.parametrize("learner", [ModelBased, QLearning])
def test_small_learners_keep_the_budget_however_little_they_have_learnt(learner):
    scenario = goal_env.Scenario(*birth_death(5), budget=0.125)
    assert evaluate(learner(scenario, steps=3), scenario).feasible


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_counting_slots_together_gives_the_estimate_of_counting_each(monkeypatch, seed):
    sources = [*random_network(seed)["sources"], goal_env.load_scenario("fast", mode="pull")]
    network = load_problem(goal_env.Network(sources, channels=2))
    [together] = learning.estimate_network(network, 3, [166], seed)
    monkeypatch.setattr(learning, "_SLOTS_COUNTED_TOGETHER", 1)
    assert list(learning.estimate_network(network, 3, [166], seed)) == [together]


@pytest.mark.slow
@pytest.mark.parametrize("task", ["bursty-v0", "pull-v0", "hybrid-arq-v0", "small-network-v0"])
def test_a_curve_of_model_based_comes_from_the_one_run(task, monkeypatch):
    alone = ModelBased(task, steps=2000, seed=3)
    played, points, step = [], [], experience.Copies.step

    def counted_step(env, actions):
        played.append(len(actions))
        return step(env, actions)

    monkeypatch.setattr(experience.Copies, "step", counted_step)
    watched = ModelBased(
        task, steps=2000, seed=3, callback=lambda steps, _: points.append((steps, sum(played)))
    )
    assert points == [(steps, steps) for steps in range(250, 2001, 250)]
    assert watched.estimate == alone.estimate

"""The baselines that are Stable-Baselines3 with its own defaults."""

import pytest
from pytest import approx

import goal_env
from goal_env._core.load import load_problem
from goal_env.agents import ppo_lagrangian, sb3_dqn, sb3_ppo
from goal_env.agents._stock import _PIDLagrangian


@pytest.mark.parametrize("learner", [sb3_ppo, sb3_dqn, ppo_lagrangian])
@pytest.mark.parametrize(
    ("name", "value"), [("steps", 0), ("steps", 2.5), ("seed", -1), ("seed", 2**32)]
)
def test_bad_steps_or_a_bad_seed_are_named(learner, name, value):
    with pytest.raises(ValueError, match=f"^{name} must be"):
        learner("slow", **{name: value})


def prices_after(env, action, rounds):
    """The price after each round of the controller, for a policy with one action."""
    prices = []
    for _ in range(rounds):
        for _ in range(512):
            observation, _, _, truncated, _ = env.step(action)
            assert observation[-1] == 0
            if truncated:
                env.reset()
        prices.append(env._prices.item())
    return prices


@pytest.mark.parametrize("sample_cost", [1, 50])
def test_the_price_follows_the_controller_in_any_unit(sample_cost):
    link = goal_env.load_scenario("slow", budget=0.1 * sample_cost, sample_cost=sample_cost)
    env = _PIDLagrangian(load_problem(link))
    env.reset(seed=0)
    # Always sending is an error of 1: 0.05 for it, 0.02 a round for its sum, 0.05 for its rise.
    assert prices_after(env, 1, 4) == approx([0.12, 0.09, 0.11, 0.13])
    assert prices_after(env, 0, 2) == approx([0.01, 0])


@pytest.mark.slow
def test_the_curve_of_ppo_lagrangian_has_a_point_for_each_update_and_ends_with_its_policy():
    points = []
    table = ppo_lagrangian("slow", steps=4000, callback=lambda *point: points.append(point))
    assert [steps for steps, _ in points] == [2048, 4096]
    assert points[-1][1] is table

"""What a new user is likely to try either works, or says what would."""

import itertools

import gymnasium
import numpy as np
import pytest

from goal_env import InputError, benchmark, evaluate, load_network, load_scenario, relax, solve


def test_solve_and_relax_take_overrides():
    assert solve("slow", budget=0.1).cost == solve(load_scenario("slow", budget=0.1)).cost
    two = load_network("small-network-v0", channels=2)
    assert relax("small-network-v0", channels=2).cost == relax(two).cost
    with pytest.raises(InputError, match="did you mean 'budget'"):
        solve("slow", bugdet=0.1)


def test_a_solution_points_to_its_policy():
    with pytest.raises(InputError, match=r"\.policy"):
        evaluate(solve("slow"), "slow")


@pytest.mark.parametrize(
    ("typed", "meant"),
    [("--bugdet", "--budget"), ("--success_prob", "--success-prob"), ("--work=2", "--workers")],
)
def test_a_mistyped_flag_gets_the_nearest(cli, typed, meant):
    assert f"did you mean {meant}?" in cli.refuses("benchmark", "slow", typed)


ENVIRONMENTS = {
    "slow-v0": ("RemoteActuation-v0", "scenario"),
    "small-network-v0": ("RemoteActuationNetwork-v0", "network"),
    "closed-loop-v0": ("RemoteActuationModel-v0", "model"),
}


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
@pytest.mark.parametrize(("task", "other"), list(itertools.permutations(ENVIRONMENTS, 2)))
def test_a_problem_of_another_kind_is_told_its_environment(make, task, other):
    (right, keyword), (wrong, its_keyword) = ENVIRONMENTS[task], ENVIRONMENTS[other]
    with pytest.raises(InputError, match=f'"{right}", {keyword}='):
        make(wrong, **{its_keyword: task})
    assert make(right, **{keyword: task}).reset(seed=0)


def test_a_factory_is_not_taken_for_a_policy():
    with pytest.raises(InputError, match=r"pass factory\(scenario\)"):
        evaluate(lambda scenario: lambda seen: 0, "slow")
    with pytest.raises(AttributeError, match="called with the scenario first"):
        evaluate(lambda scenario: scenario.cost > 10, "slow")


def test_a_table_that_is_shown_a_dict_is_told_to_say_what_it_observes():
    with pytest.raises(IndexError, match="needs env= or an observation_space"):
        evaluate(lambda seen: np.zeros(160)[seen], "slow")


@pytest.mark.parametrize(
    ("agent", "hint"),
    [
        (lambda seen: seen["estimate"] > 0, "pass lambda scenario: policy"),
        (lambda scenario: lambda seen: seen["source"] > 0, "with the keys 'estimate'"),
    ],
)
def test_a_sweep_passes_the_hint_on(in_this_process, agent, hint):
    with pytest.warns(UserWarning, match=hint):
        assert benchmark(load_scenario("fast", mode="pull"), agent).failed.all()

"""What a new user is likely to try either works, or says what would."""

import pytest

from goal_env import InputError, evaluate, load_network, load_scenario, relax, solve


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

"""Nearly decomposable sources: each answer agrees with arithmetic in many digits, or is refused."""

import numpy as np
import pytest
from pytest import approx
from truth_precise import Process, rare_link

from goal_env import ConvergenceError, Scenario, evaluate, solve
from goal_env._link.whittle import link_index

#: The source leaves state 1 once in 10¹¹ slots, and then takes 10²² to come back.
LONG_ABSENCE = {
    "transition": [
        [0, 1e-22, 1e-22, 1],
        [1e-24, 1 - 4e-12, 1e-30, 4e-12],
        [0, 5e-18, 0.99, 0.01],
        [1 - 2e-11, 5e-26, 2e-11, 0],
    ],
    "cost": [[0, 0.1, 0.5, 0.9], [0.7, 0, 0.3, 0.2], [0.4, 0.9, 0, 0.6], [0.8, 0.2, 0.3, 0.5]],
    "success_prob": 0.5,
    "budget": 0.1,
}
LINKS = [LONG_ABSENCE, *map(rare_link, range(30))]


def assert_true_indices(link):
    """Each state sends just below its index, and is silent just above it."""
    truth = Process([link], depth=200)
    indices = truth.on_states(link_index(Scenario(**link))[0])
    for index in np.unique(indices):
        if index > 1e-8:
            below = min(index * (1 - 1e-5) - 1e-8, 1e60)
            assert (truth.advantages(below)[indices == index] > 0).all()
        if np.isfinite(index):
            assert (truth.advantages(index * (1 + 1e-5) + 1e-8)[indices == index] <= 0).all()


@pytest.mark.parametrize("link", LINKS)
def test_optima_and_scores(link):
    scenario, truth = Scenario(**link), Process([link], depth=200)
    best = solve(scenario)
    assert truth.bound(best.multiplier, scenario.budget) == approx(best.cost, abs=1e-8)
    assert evaluate(best.policy, scenario).cost == approx(best.cost, abs=1e-8)
    drawn = np.random.default_rng(0).choice([0, 0, 0.3, 1], scenario.cost.shape)
    for table in (*getattr(best.policy, "tables", [best.policy]), drawn, 0 * drawn):
        report = evaluate(table, scenario)
        assert [report.cost, report.resource] == approx(truth.table_averages(table), abs=1e-9)


@pytest.mark.parametrize("link", LINKS)
def test_whittles_indices(link):
    assert_true_indices(link)


def test_whittles_indices_with_an_age_are_right_or_refused():
    refused = 0
    for seed in range(25):
        try:
            assert_true_indices(rare_link(seed, 3) | {"age": {"kind": "incorrect", "cap": 2}})
        except ConvergenceError:
            refused += 1
    assert refused <= 8


def test_estimates_that_tie_have_finite_indices_on_a_very_slow_source():
    move = 1e-12
    link = Scenario([[1 - move, move], [move, 1 - move]], 1 - np.eye(2), 1.0, delay=0)
    assert link_index(link)[0] == approx((1 - np.eye(2)) / (2 * move), rel=1e-6)

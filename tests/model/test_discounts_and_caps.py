"""Discounting, caps that do not matter, and matrices as papers print them."""

import numpy as np
import pytest
from known_models import variation
from pytest import approx

from goal_env import InputError, Model, choose_cap, evaluate, load_model, solve


def walk(error, send):
    kept = 0 if send else error
    for move, p in (-1, 0.3), (0, 0.4), (1, 0.3):
        yield p, min(max(kept + move, -30), 30), abs(kept), send


@pytest.mark.parametrize(
    ("discount", "optimum"), [(0.9, 0.5542689), (0.95, 0.6383954), (0.9999, 0.7331311)]
)
def test_the_discounted_walk_has_its_closed_form(discount, optimum):
    """The first two are those of Chakravorty and Mahajan."""
    assert solve(Model(walk, [0], 2, 0.1).discounted(discount)).cost == approx(optimum, abs=1e-7)


def test_discounting_keeps_budgets_and_forbidden_actions():
    model = variation("sense and send").replace(budget={"sensing": 0.1, "radio": 0.12})
    assert solve(model.discounted(0.95)).cost == approx(5.8836863)


@pytest.mark.parametrize("seed", range(5))
def test_a_policys_averages_are_its_discounted_sums(seed):
    rng = np.random.default_rng(seed)
    moves, table, start = (
        rng.dirichlet([0.3] * 5, (2, 5)),
        rng.dirichlet([1, 1], 5),
        rng.dirichlet([1] * 5),
    )
    cost, spent = rng.random((2, 5, 2))
    report = evaluate(table, Model.from_arrays(moves, cost, spent, start=start).discounted(0.8))
    visits = start @ np.linalg.inv(np.eye(5) - 0.8 * np.einsum("sa,ast->st", table, moves))
    assert [report.cost, report.resource] == approx(
        [0.2 * visits @ (table * x).sum(1) for x in (cost, spent)]
    )


def test_a_discount_out_of_range_or_with_hidden_fields_is_refused():
    for discount in 0, 1.1, "0.9":
        with pytest.raises(InputError, match="discount"):
            Model(walk, [0], 2).discounted(discount)
    with pytest.raises(InputError, match="to_beliefs"):
        load_model("unseen-channel-v0").discounted(0.9)


def ageing(cap, budget):
    return Model(
        lambda age, send: [(1, 1 if send else min(age + 1, cap), age, send)], [1], 2, budget
    )


@pytest.mark.parametrize("period", [2, 50, 300])
def test_the_chosen_cap_gives_the_optimum_without_one(period):
    assert solve(choose_cap(lambda cap: ageing(cap, 1 / period))).cost == approx((period + 1) / 2)


def test_an_optimum_that_grows_with_the_cap_is_refused():
    with pytest.raises(InputError, match="still moves"):
        choose_cap(lambda cap: Model(lambda s, a: [(1, s, cap, 0)], [0], 1))


@pytest.mark.parametrize("places", [6, 7, 8])
def test_rows_that_are_off_by_their_rounding_are_rescaled(places):
    moves = np.random.default_rng(0).dirichlet(np.ones(9), (1, 9))
    cost = np.arange(9.0)[:, None]
    found = solve(Model.from_arrays(moves.round(places), cost, 0 * cost)).cost
    assert found == approx(solve(Model.from_arrays(moves, cost, 0 * cost)).cost, rel=1e-5)
    with pytest.raises(InputError, match="add up to"):
        Model.from_arrays(moves.round(places) + 10.0 ** (1 - places), cost, 0 * cost)

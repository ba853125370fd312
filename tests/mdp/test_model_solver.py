"""`solve` and `frontier` of a `Model`, against known answers, linear programs and closed forms."""

import numpy as np
import pytest
import truth_models
import truth_parts
from cases import DATA
from hypothesis import given, settings
from hypothesis import strategies as st
from known_models import ANSWERS, model_fault, two_sensors, variation
from pytest import approx
from scipy import sparse

from goal_env import (
    InputError,
    Mixture,
    Model,
    Scenario,
    evaluate,
    frontier,
    load_model,
    load_scenario,
    solve,
)
from goal_env._markov import linear
from goal_env._model.mdp import model_mdp

SEEDS = st.integers(0, 10**6)


def arrays_of(model):
    return model.transition, model.cost, model.resource, model.budget


@pytest.mark.parametrize("name", ANSWERS)
def test_the_five_variations(name):
    model, known = variation(name), ANSWERS[name]
    best = solve(model)
    assert (model.n_states, model.budget) == (known["states"], known["budget"])
    assert (best.cost, best.lower_bound) == approx((known["optimum"],) * 2, abs=1e-7)
    # At a corner of the frontier, every slope between its two sides is an optimal multiplier.
    on_the_left = solve(model.replace(budget=model.budget * (1 - 1e-6))).multiplier
    assert best.multiplier - 1e-5 <= known["multiplier"] <= on_the_left + 1e-5
    slope = (best.cost - solve(model.replace(budget=model.budget + 1e-6)).cost) / 1e-6
    assert best.multiplier == approx(slope, abs=1e-4)


@given(SEEDS)
def test_random_models_match_the_linear_program(seed):
    arrays = truth_models.random_model(seed)
    assert model_fault(arrays, truth_models.optimal_cost(*arrays)) is None


@given(SEEDS)
def test_values_and_regrets_satisfy_the_optimality_equation(seed):
    transition, cost, resource, budget = truth_models.random_model(seed)
    best = solve(Model.from_arrays(transition, cost, resource, budget))
    values, gain = best.relative_values, best.cost + best.multiplier * best.resource
    ahead = np.column_stack([matrix @ values for matrix in transition])
    regrets = cost + best.multiplier * resource + ahead - values[:, None] - gain
    assert best.regrets == approx(regrets, abs=1e-7)
    assert (best.regrets.min(axis=1) == 0).all()


@settings(max_examples=15)
@given(SEEDS)
def test_the_frontier_is_the_optimum_at_every_budget(seed):
    *arrays, _ = truth_models.random_model(seed)
    model = Model.from_arrays(*arrays)
    curve = frontier(model)
    for budget in (0, 0.03, 0.4, 5):
        assert curve.cost_at(budget) == approx(truth_models.optimal_cost(*arrays, budget), abs=1e-7)
    for corner in curve.corners:
        report = evaluate(corner.policy, model)
        assert (report.cost, report.resource) == approx((corner.cost, corner.resource), abs=1e-8)


@settings(max_examples=20)
@given(SEEDS, st.sampled_from([1e-12, 1e-3, 1e12]), st.sampled_from([1e-12, 7.0, 1e12]))
def test_other_units_only_rescale_the_answer(seed, per_cost, per_resource):
    transition, cost, resource, budget = truth_models.random_model(seed)
    plain = solve(Model.from_arrays(transition, cost, resource, budget))
    budget = budget and budget * per_resource
    best = solve(Model.from_arrays(transition, cost * per_cost, resource * per_resource, budget))
    rescaled = best.cost / per_cost, best.multiplier * per_resource / per_cost
    assert rescaled == approx((plain.cost, plain.multiplier), abs=1e-8)


@settings(max_examples=25)
@given(SEEDS)
def test_a_link_has_the_optimum_of_its_model(seed):
    link = Scenario(**truth_parts.random_link(seed))
    try:
        best = solve(link.to_model())
    except InputError as error:  # A link that cannot deliver keeps the estimate that it began with.
        assert "cannot reach each other" in str(error)
        assert solve(link).cost == approx(solve(link.replace(budget=0)).cost)
    else:
        own = solve(link)
        assert (best.cost, best.resource) == approx((own.cost, own.resource), abs=1e-8)
        assert best.multiplier == approx(own.multiplier, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("options", [{}, {"delay": 0}, {"mode": "pull"}, {"receiver": "guess"}])
def test_each_kind_of_receiver_has_the_optimum_of_its_model(options):
    link = load_scenario("slow", budget=0.1, **options)
    assert solve(link.to_model()).cost == approx(solve(link).cost, rel=1e-9)


@pytest.mark.parametrize(("cap", "budget"), [(30, 0.25), (1000, 0.25), (1000, 0.01), (1000, 1)])
def test_steep_costs_have_their_closed_form(cap, budget):
    def slot(age, send):
        after = 1 if send else min(age + 1, cap)
        yield 1, after, 1.5**after, send

    periodic = np.mean(1.5 ** np.arange(1, round(1 / budget) + 1))
    assert solve(Model(slot, [1], 2, budget)).cost == approx(periodic, rel=1e-9)


def test_a_long_corridor_with_its_reward_at_the_far_end():
    def slot(place, swim):
        for move, chance in ((1, 0.6), (-1, 0.4)) if swim else ((-1, 1),):
            yield chance, min(max(place + move, 0), 99), 1.0 * (place < 99), swim

    assert solve(Model(slot, [0], 2)).cost == approx(1 - 1 / 3, rel=1e-9)


def test_an_optimum_that_is_split_between_classes_is_a_mixture():
    stay, switch = np.eye(2), np.eye(2)[::-1]
    cost, resource = [[1, 1, 9], [9, 0, 9]], [[0, 0, 0], [0, 1, 0]]
    model = Model.from_arrays([stay, stay, switch], cost, resource, 0.25)
    best = solve(model)
    assert isinstance(best.policy, Mixture) and best.cost == approx(0.75)
    assert evaluate(best.policy, model).resource == approx(0.25)


def test_an_optimum_that_depends_on_the_start_names_two_states():
    def two_ends(costs):
        return Model(
            lambda s, a: [(1, s if s in costs else "LR"[a], costs.get(s, 0), 0)], ["go"], 2
        )

    with pytest.raises(InputError, match=r"'L' and 'R' cannot reach.*depends on the start.*1 .* 2"):
        solve(two_ends({"L": 1, "R": 2}))
    assert solve(two_ends({"L": 3, "R": 3})).cost == 3

    def can_break(cost_if_whole):
        def slot(state, push):
            yield 1, "broken" if push else state, 5 if state == "broken" else cost_if_whole, 0

        return Model(slot, ["whole"], 2)

    with pytest.raises(InputError, match=r"depends on the start.*'whole'.*'broken'"):
        solve(can_break(1))
    best = solve(can_break(7))
    assert best.cost == evaluate(best.policy, can_break(7)).cost == 5


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(2))
def test_the_krylov_method_agrees_with_factorising(seed, monkeypatch):
    rng, size = np.random.default_rng(seed), 400
    places = np.repeat(np.arange(size), 4)
    transition = [
        sparse.csr_array(
            (np.full(4 * size, 0.25), (places, rng.integers(size, size=4 * size))), (size, size)
        )
        for _ in range(3)
    ]
    model = Model.from_arrays(transition, rng.random((size, 3)), [[0, 1, 2]] * size, 0.3)
    plain = solve(model)
    model_mdp.cache_clear()
    monkeypatch.setattr(linear, "_SMALL", 2)
    monkeypatch.setattr(linear, "_MOST_ENTRIES", 0)
    best = solve(model)
    assert (best.cost, best.multiplier) == approx((plain.cost, plain.multiplier), rel=1e-7)
    assert evaluate(best.policy, model).cost == approx(plain.cost, rel=1e-9)


@settings(max_examples=20)
@given(SEEDS)
def test_putting_the_hubs_last_changes_no_answer(seed):
    arrays = truth_models.random_model(seed)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(linear, "_SMALL", 2)
        assert model_fault(arrays, truth_models.optimal_cost(*arrays)) is None


def test_the_krylov_method_gives_way_on_parts_that_are_hardly_joined(monkeypatch):
    monkeypatch.setattr(linear, "_SMALL", 2)
    monkeypatch.setattr(linear, "_WORK_OF_ITERATING", 0)
    moves = np.kron(np.eye(2), np.full((5, 5), 0.2))
    moves[0, 5], moves[5, 0] = 1e-15, 3e-15
    model = Model.from_arrays([moves], np.repeat([[0.0], [4.0]], 5, axis=0), np.zeros((10, 1)))
    assert solve(model).cost == approx(1, rel=1e-9)


@pytest.mark.slow
def test_a_larger_model_matches_the_linear_program():
    model = two_sensors(40)
    assert solve(model).cost == approx(truth_models.optimal_cost(*arrays_of(model)), rel=1e-6)


def test_an_optimum_near_0_is_not_asked_for_more_digits_than_a_float_has():
    """This is a learner's early estimate, in which a free state is left once in 10⁶ slots."""
    model = load_model(DATA / "nearly-free.npz")
    best = solve(model)
    assert 0 <= best.cost - best.lower_bound < 1e-11 and 1e-5 < best.cost < 2e-5
    assert best.cost == approx(truth_models.optimal_cost(*arrays_of(model)), abs=1e-8)

"""Models on which a sparse solver may stall, or lose its digits."""

import families
import numpy as np
import pytest
import truth_models
from hypothesis import given, settings
from hypothesis import strategies as st
from known_models import family_fault, queried, tandem
from pytest import approx
from scipy import sparse
from truth import birth_death

from goal_env import Age, ConvergenceError, InputError, Model, Scenario, evaluate, solve
from goal_env._evaluation.agent import rule_of
from goal_env._evaluation.simulation import simulate
from goal_env._markov import linear
from goal_env._mdp import prices
from goal_env._mdp.iteration import PolicyIteration
from goal_env._mdp.listed import ListedMDP
from goal_env._mdp.process import regrets
from goal_env._model.mdp import model_mdp
from goal_env.baselines import DriftPlusPenalty

each_family = pytest.mark.parametrize("family", families.FAMILIES)


@each_family
@settings(max_examples=8)
@given(st.integers(6, 40), st.integers(0, 10**6))
def test_a_small_member_has_the_optimum_that_300_digits_give(family, size, seed):
    assert family_fault(family, size, seed) is None


@pytest.mark.slow
@each_family
@settings(max_examples=3)
@given(st.integers(300, 1000), st.integers(0, 10**6))
def test_a_larger_member_proves_itself(family, size, seed):
    assert family_fault(family, size, seed) is None


@each_family
@pytest.mark.parametrize("way", [{}, {"_WORK_OF_ITERATING": 0}])
@settings(max_examples=2)
@given(st.integers(0, 10**6))
def test_factorising_and_iterating_give_the_same_as_300_digits(family, way, seed):
    with pytest.MonkeyPatch.context() as patch:
        for name, value in ({"_SMALL": 2, "_DENSE": 2} | way).items():
            patch.setattr(linear, name, value)
        model_mdp.cache_clear()
        assert family_fault(family, 30, seed) is None


@pytest.mark.parametrize("size", [400, 4000])
def test_river_swim(size):
    model = Model.from_arrays(*families.river_swim(size))
    best = solve(model)
    report = evaluate(best.policy, model)
    assert report.exact and [best.cost, best.lower_bound, report.cost] == approx([-3 / 7] * 3, 1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_a_ring_has_the_linear_programs_optimum(seed):
    arrays = *families.member("ring", 300, seed)[:3], 0.2
    assert solve(Model.from_arrays(*arrays)).cost == approx(
        truth_models.optimal_cost(*arrays), 1e-6
    )


def test_queues_in_tandem_have_the_linear_programs_optimum():
    model = tandem(20)
    known = truth_models.optimal_cost(model.transition, model.cost, model.resource, model.budget)
    assert solve(model).cost == approx(known, 1e-6)


@pytest.mark.parametrize("chance", [1e-8, 1e-15, 1e-40, 1e-200])
def test_an_action_is_judged_inside_a_part_that_is_hardly_ever_left(chance):
    """Two rooms have the shares 3/4 and 1/4. In the second, action 1 saves 1 of 4."""
    moves = np.kron(np.eye(2), np.full((5, 5), 0.2))
    moves[0, 5], moves[5, 0] = chance, 3 * chance
    moves[0, 0], moves[5, 5] = 0.2 - chance, 0.2 - 3 * chance
    cost = np.repeat([[0.0, 1.0], [4.0, 3.0]], 5, axis=0)
    best = solve(Model.from_arrays([moves] * 2, cost, 0 * cost))
    assert [best.cost, best.lower_bound] == approx([0.75] * 2, 1e-7)
    assert best.regrets == approx(np.repeat([[0, 1], [1, 0]], 5, axis=0), abs=1e-6)


def test_traps_that_take_over_1e300_slots_to_leave_are_refused():
    states = np.arange(1000)
    right = np.where((states + 250) % 500 < 250, 0.001, 0.999)  # The traps are at 250 and 750.
    steps = sparse.csr_array((right, (states, np.minimum(states + 1, 999))), (1000, 1000))
    steps += sparse.csr_array((1 - right, (states, np.maximum(states - 1, 0))), (1000, 1000))
    with pytest.raises(ConvergenceError, match="1e-300"):
        solve(Model.from_arrays([steps], states[:, None], 0 * states[:, None]))


@pytest.mark.slow
def test_a_link_as_a_model_has_the_links_optimum():
    link = Scenario(*birth_death(16), budget=0.05, age=Age("incorrect", 100))
    assert solve(link.to_model()).cost == approx(solve(link).cost, 1e-8)


@pytest.mark.slow
@pytest.mark.long
def test_a_long_queue_on_a_model_has_the_cost_that_a_simulation_gives():
    model = queried(p=0.3, off=0.5)
    agent = DriftPlusPenalty(model)
    low, high = simulate(rule_of(agent), None, 0).intervals["cost"]
    assert (report := evaluate(agent, model)).exact and low < report.cost < high < 1.01 * low


def test_a_failure_gives_the_best_bounds(monkeypatch):
    known = solve(model := tandem(10, 0.3)).cost
    monkeypatch.setattr(prices, "MOST_CHORDS", 2)
    with pytest.raises(ConvergenceError, match="is from") as failure:
        solve(model)
    low, _, high = str(failure.value).split("is from ")[1].split(". ")[0].split()
    assert float(low) < known < float(high) < np.inf


@given(st.integers(0, 10**6))
def test_the_core_takes_any_resources_and_allowed_actions(seed):
    """Forbidding an action is the same as making it far too costly."""
    steps, cost, *_ = families.member("expander", 12, seed)
    rng = np.random.default_rng(seed)
    resources, own, allowed = rng.random((2, 3, 12)), rng.random(2), rng.random((3, 12)) < 0.5
    allowed[1] = True
    mdp = ListedMDP(steps, cost.T, resources, np.full(12, 1 / 12), allowed)
    policy, proof = PolicyIteration(mdp).optimise(own)
    priced = np.where(allowed, cost.T + np.tensordot(own, resources, 1), 1e6).T
    assert policy.gain(own) == approx(truth_models.optimal_cost(steps, priced, priced, None), 1e-7)
    assert allowed[policy.actions, np.arange(12)].all() and np.isfinite(regrets(mdp, proof)).all()


@pytest.mark.parametrize("family", ["ring", "grid", "drift"])
def test_an_optimum_of_0_is_proven_to_the_size_of_the_costs_that_cancel(family):
    steps, cost, resource, _ = families.member(family, 600, 1)
    shift = solve(Model.from_arrays(steps, cost, resource)).cost
    best = solve(Model.from_arrays(steps, cost - shift, resource))
    assert [best.cost, best.lower_bound] == approx([0, 0], abs=1e-7)


@given(st.integers(0, 10**6))
def test_two_copies_of_a_model_that_never_meet_have_its_optimum(seed):
    steps, cost, resource, budget = truth_models.random_model(seed)
    twice = [sparse.block_diag([matrix] * 2) for matrix in steps]
    model = Model.from_arrays(twice, np.tile(cost, (2, 1)), np.tile(resource, (2, 1)), budget)
    try:
        best = solve(model)
    except InputError as error:
        assert "no one table is optimal" in str(error)
        return
    report, known = (
        evaluate(best.policy, model),
        truth_models.optimal_cost(steps, cost, resource, budget),
    )
    assert report.feasible and [best.cost, report.cost] == approx([known] * 2, abs=1e-7)
